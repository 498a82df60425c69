//! The gradients of `max-plus` and `min-plus`: which term each best value came from.
//!
//! A cell's weight goes whole to its first best term, and from there to the one cell of each input
//! that this term read. So the cells that one cell of the result reaches form a single assignment,
//! however many tie, and only those cells are ever visited.

use super::scalar::{Scalar, combine, identity, loader, with_scalar};
use super::{Access, InterpretError, Label, Op, Program, Term};
use crate::{DType, Kind, Reduction, identity_wraps, kind_of, reduction_of};

/// How many terms pass between two calls of `is_cancelled`.
const POLL_INTERVAL: usize = 1 << 20;

/// Fills in the `gradients`, which are zero at first, of each input of a program that has run.
///
/// The program has no regions, writes each value with one op, and ends with the op whose result has
/// the `cotangent`. `values` are its values in order, and like all else here are row-major.
pub fn trace_back(
    program: &Program,
    values: &[&[u8]],
    cotangent: (DType, &[u8]),
    gradients: &mut [(DType, &mut [u8])],
    is_cancelled: &dyn Fn() -> bool,
) -> Result<(), InterpretError> {
    let positions = vec![0; program.labels.len()];
    let mut tracer = Tracer { program, values, positions, is_cancelled, terms: 0 };
    with_scalar!(program.arithmetic, T => tracer.run::<T>(cotangent, gradients))
}

/// Cells in row-major order and their weights. A cell may be listed more than once.
type Weights<T> = Vec<(usize, T)>;

/// The cell of each input that a term reads.
type Cells = [usize; 2];

/// What stays the same for all the terms that read one input of an op.
struct Reader<'a, T> {
    bytes: &'a [u8],
    size: usize,
    load: fn(&[u8]) -> T,
    /// Whether a term that reads the identity is dropped.
    absorbs: bool,
}

struct Tracer<'a> {
    program: &'a Program,
    values: &'a [&'a [u8]],
    /// By label.
    positions: Vec<usize>,
    is_cancelled: &'a dyn Fn() -> bool,
    terms: usize,
}

impl<'a> Tracer<'a> {
    fn run<T: Scalar>(
        &mut self,
        (dtype, cotangent): (DType, &[u8]),
        gradients: &mut [(DType, &mut [u8])],
    ) -> Result<(), InterpretError> {
        let program = self.program;
        let mut weights: Vec<Weights<T>> = vec![Vec::new(); program.values.len()];
        if let Some(last) = program.ops.last() {
            let cells = cotangent.chunks_exact(dtype.size()).map(loader::<T>(dtype)).enumerate();
            weights[last.result.value.index()] = cells.filter(|it| it.1 != T::ZERO).collect();
        }
        for op in program.ops.iter().rev() {
            let walk = TermWalk::new(program, op);
            let readers: Vec<_> = op.inputs.iter().map(|input| self.reader::<T>(input)).collect();
            for (cell, weight) in totals(&mut weights[op.result.value.index()]) {
                let best = self.best_term(op, &readers, &walk, cell)?;
                for (input, cell) in op.inputs.iter().zip(best.into_iter().flatten()) {
                    weights[input.value.index()].push((cell, weight));
                }
            }
        }
        // Inputs come first among the values.
        for ((dtype, gradient), weights) in gradients.iter_mut().zip(&mut weights) {
            for (cell, weight) in totals(weights) {
                weight.store(*dtype, &mut gradient[cell * dtype.size()..]);
            }
        }
        Ok(())
    }

    /// `None` if every term of the cell is ruled out.
    fn best_term<T: Scalar>(
        &mut self,
        op: &Op,
        readers: &[Reader<'_, T>],
        walk: &TermWalk,
        cell: usize,
    ) -> Result<Option<Cells>, InterpretError> {
        let is_minimum = reduction_of(self.program.semiring) == Reduction::Min;
        let is_better =
            |new: T, old| if is_minimum { new.is_below(old) } else { new.is_above(old) };
        let mut best: Option<(T, Cells)> = None;
        op.accesses().flat_map(Access::labels).for_each(|label| self.positions[label.index()] = 0);
        loop {
            let mut has_term = walk.has_terms && self.solve(&op.result, walk, cell);
            while has_term {
                let first = self.cells(op);
                for position in 0..walk.run.length {
                    self.poll()?;
                    let Some(first) = first else { break };
                    let cells = [0, 1].map(|side| first[side] + position * walk.run.steps[side]);
                    if let Some(term) = self.term(readers, cells)
                        && best.is_none_or(|old| is_better(term, old.0))
                    {
                        best = Some((term, cells));
                    }
                }
                has_term = self.advance(&walk.summed);
            }
            if !self.advance(&walk.free) {
                return Ok(best.map(|(_, cells)| cells));
            }
        }
    }

    /// Sets the solved labels so that `result` is at `cell`, if that can be done.
    fn solve(&mut self, result: &Access, walk: &TermWalk, cell: usize) -> bool {
        let value = self.program.value(result.value);
        for &(axis, inner_cells, Term { coefficient, label }) in &walk.solved {
            self.positions[label.index()] = 0;
            let wanted = (cell / inner_cells % value.shape[axis]) as isize;
            let position = (wanted - self.position(result, axis)) / coefficient as isize;
            if !(0..self.program.extent(label) as isize).contains(&position) {
                return false;
            }
            self.positions[label.index()] = position as usize;
        }
        self.cell(result) == Some(cell)
    }

    fn reader<T: Scalar>(&self, input: &Access) -> Reader<'a, T> {
        let Program { semiring, arithmetic, .. } = *self.program;
        let (bytes, dtype) =
            (self.values[input.value.index()], self.program.value(input.value).dtype);
        let absorbs = identity_wraps(semiring, arithmetic) && input.has_padding();
        Reader { bytes, size: dtype.size(), load: loader(dtype), absorbs }
    }

    /// The term that reads these cells, unless an infinity rules it out.
    #[inline]
    fn term<T: Scalar>(&self, readers: &[Reader<'_, T>], cells: Cells) -> Option<T> {
        let Program { semiring, arithmetic, .. } = *self.program;
        let mut term = None;
        for (reader, cell) in readers.iter().zip(cells) {
            let element = (reader.load)(&reader.bytes[cell * reader.size..]);
            if reader.absorbs && element == identity(semiring) {
                return None;
            }
            term = Some(term.map_or(element, |left| combine(semiring, left, element)));
        }
        term.filter(|term| *term != identity(semiring) || kind_of(arithmetic) != Kind::Float)
    }

    /// Those at the current positions, unless one is padding.
    fn cells(&self, op: &Op) -> Option<Cells> {
        let mut cells = [0; 2];
        for (input, cell) in op.inputs.iter().zip(&mut cells) {
            *cell = self.cell(input)?;
        }
        Some(cells)
    }

    fn cell(&self, access: &Access) -> Option<usize> {
        let mut axes = self.program.value(access.value).shape.iter().enumerate();
        axes.try_fold(0, |cell, (axis, &length)| {
            let position = usize::try_from(self.position(access, axis)).ok()?;
            (position < length).then(|| cell * length + position)
        })
    }

    fn position(&self, access: &Access, axis: usize) -> isize {
        let index = &access.indices[axis];
        let terms = index.terms.iter().map(|it| it.coefficient * self.positions[it.label.index()]);
        index.offset + terms.sum::<usize>() as isize
    }

    /// Steps the labels like an odometer. After the last position they are back at the first.
    fn advance(&mut self, labels: &[Label]) -> bool {
        labels.iter().rev().any(|&label| {
            let position = &mut self.positions[label.index()];
            *position = if *position + 1 < self.program.extent(label) { *position + 1 } else { 0 };
            *position > 0
        })
    }

    fn poll(&mut self) -> Result<(), InterpretError> {
        self.terms += 1;
        match self.terms.is_multiple_of(POLL_INTERVAL) && (self.is_cancelled)() {
            true => Err(InterpretError::Cancelled),
            false => Ok(()),
        }
    }
}

/// How the terms of one cell of an op's result are listed.
struct TermWalk {
    /// Labels that follow from the cell, in an order in which they can be found: the axis that
    /// gives each, the cells inside that axis, and the label's term there.
    solved: Vec<(usize, usize, Term)>,
    /// The other labels of the result, which share a window with one of those.
    free: Vec<Label>,
    /// Without the label of the run.
    summed: Vec<Label>,
    run: Run,
    has_terms: bool,
}

/// Consecutive terms whose cells are evenly spaced.
struct Run {
    length: usize,
    steps: Cells,
}

impl Run {
    /// Takes the innermost of the `summed` labels, unless it can lead into padding.
    fn take(program: &Program, op: &Op, summed: &mut Vec<Label>) -> Run {
        let is_padded = |label: &mut Label| {
            let indices = op.inputs.iter().flat_map(|input| &input.indices);
            indices.filter(|it| it.padded).flat_map(|it| &it.terms).any(|it| it.label == *label)
        };
        let mut run = Run { length: 1, steps: [0; 2] };
        let Some(label) = summed.pop_if(|label| program.extent(*label) > 1 && !is_padded(label))
        else {
            return run;
        };
        run.length = program.extent(label);
        for (input, step) in op.inputs.iter().zip(&mut run.steps) {
            for (index, &length) in input.indices.iter().zip(&program.value(input.value).shape) {
                let terms = index.terms.iter().filter(|term| term.label == label);
                *step = *step * length + terms.map(|term| term.coefficient).sum::<usize>();
            }
        }
        run
    }
}

impl TermWalk {
    fn new(program: &Program, op: &Op) -> TermWalk {
        let (indices, shape) = (&op.result.indices, &program.value(op.result.value).shape);
        let (mut solved, mut free, mut known) = (Vec::new(), Vec::new(), Vec::new());
        let mut axes: Vec<usize> = (0..indices.len()).collect();
        axes.sort_by_key(|&axis| indices[axis].terms.len());
        for axis in axes {
            let mut unknown = indices[axis].terms.to_vec();
            unknown.retain(|term| !known.contains(&term.label));
            unknown.sort_by_key(|term| program.extent(term.label));
            known.extend(unknown.iter().map(|term| term.label));
            let inner_cells = shape[axis + 1..].iter().fold(1, |n: usize, &l| n.saturating_mul(l));
            match unknown[..] {
                [first, second] if first.label == second.label => free.push(first.label),
                [ref others @ .., longest] => {
                    free.extend(others.iter().map(|term| term.label));
                    solved.push((axis, inner_cells, longest));
                }
                [] => {}
            }
        }
        let has_terms = op.distinct_labels().iter().all(|&label| program.extent(label) > 0);
        let mut summed = if has_terms { op.summed_labels().to_vec() } else { Vec::new() };
        let run = Run::take(program, op, &mut summed);
        TermWalk { solved, free, summed, run, has_terms }
    }
}

/// Takes the weights, and adds up those of each cell.
fn totals<T: Scalar>(weights: &mut Weights<T>) -> Weights<T> {
    let mut weights = std::mem::take(weights);
    weights.sort_by_key(|&(cell, _)| cell);
    weights.dedup_by(|later, first| {
        if later.0 == first.0 {
            first.1 = first.1.plus(later.1);
        }
        later.0 == first.0
    });
    weights
}
