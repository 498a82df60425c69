//! An op on its way to becoming contractions.

use std::ops::Range;

use einsumc_ir::loops::{Advance, Axis, Buffer, Formula, Input, OUTPUT, Place, Resume};
use einsumc_ir::tensor::{
    Access, Coefficient, Home, Label, Load, Op, Program, Term, Update, Value,
};
use einsumc_ir::{DType, Kind, identity_wraps, kind_of, real_type};
use smallvec::SmallVec;

use super::strip_mining::Piece;
use crate::machine_model::REFERENCE;

/// A contraction at a place, whose operands may still have windows.
///
/// An operand's address is its place, plus its stride along each axis, plus the position in each of
/// its windows. Arithmetic on addresses wraps, because padding may put them anywhere.
#[derive(Clone, Debug)]
pub(super) struct PlacedOp {
    pub axes: Vec<LabelledAxis>,
    pub windows: Vec<Window>,
    pub formula: Formula,
    pub coefficient: Coefficient,
    pub places: [Place; 3],
    pub resume: Resume,
    /// The operands that hold just the current block, and so stay put from one block to the next.
    pub holds_block: [bool; 3],
}

#[derive(Clone, Copy, Debug)]
pub(super) struct LabelledAxis {
    pub label: Label,
    pub extent: usize,
    pub strides: [isize; 3],
}

/// An axis of an operand whose position has two terms, or may fall outside it.
#[derive(Clone, Debug)]
pub(super) struct Window {
    pub operand: usize,
    pub terms: SmallVec<[Term; 2]>,
    /// The first position. It is wide so that no sum of terms overflows.
    pub offset: i128,
    pub size: usize,
    pub stride: isize,
}

impl PlacedOp {
    /// The whole of an op, or `None` if no term reaches its result.
    pub fn new(program: &Program, op: &Op) -> Option<PlacedOp> {
        let mut labels = op.accesses().flat_map(Access::labels);
        let result = program.value(op.result.value);
        let is_zero = op.inputs.is_empty() && op.coefficient.is_zero();
        if is_zero || labels.any(|label| program.extent(label) == 0) || result.element_count() == 0
        {
            return None;
        }
        let mut placed = PlacedOp {
            axes: Vec::new(),
            windows: Vec::new(),
            formula: formula(program, op),
            coefficient: op.coefficient,
            places: Default::default(),
            resume: Resume::Never,
            holds_block: [false; 3],
        };
        if op.inputs.is_empty() {
            placed.formula.inputs.push(Input::of(DType::Bool));
            placed.places[0] = Place::new(Buffer::One, 0);
        }
        operands(op).for_each(|(operand, access)| placed.add_operand(program, operand, access));
        placed.trim()
    }

    /// Drops the writes that fall outside the result, where that takes only a shorter label.
    fn trim(mut self) -> Option<PlacedOp> {
        let is_simple = |window: &Window| window.operand == OUTPUT && window.terms.len() < 2;
        while let Some(index) = self.windows.iter().position(is_simple) {
            let window = &self.windows[index];
            if self.overhangs(window) {
                let Term { coefficient, label } = *window.terms.first()?;
                let first_from = |position: i128| {
                    let distance = (position - window.offset).max(0) as u128;
                    distance.div_ceil(coefficient as u128).min(self.extent(label) as u128) as usize
                };
                let (start, end) = (first_from(0), first_from(window.size as i128));
                self.narrow(label, Some(start..end).filter(|kept| !kept.is_empty())?);
            }
            let window = self.windows.remove(index);
            self.fold(&window);
        }
        Some(self)
    }

    fn add_operand(&mut self, program: &Program, operand: usize, access: &Access) {
        let value = program.value(access.value);
        self.places[operand] = home(value);
        for ((index, &size), &stride) in access.indices.iter().zip(&value.shape).zip(&value.strides)
        {
            let mut terms = SmallVec::<[Term; 2]>::new();
            for &term in &index.terms {
                let extent = program.extent(term.label);
                if extent == 1 {
                    continue;
                }
                if self.axis(term.label).is_none() {
                    self.axes.push(LabelledAxis { label: term.label, extent, strides: [0; 3] });
                }
                match terms.iter_mut().find(|other| other.label == term.label) {
                    Some(other) => other.coefficient += term.coefficient,
                    None => terms.push(term),
                }
            }
            // The real parts of complex numbers are every other real number.
            let stride =
                if access.load == Load::RealPart { stride.wrapping_mul(2) } else { stride };
            let window = Window { operand, terms, offset: index.offset as i128, size, stride };
            if window.terms.len() > 1 || index.padded && self.overhangs(&window) {
                self.windows.push(window);
            } else {
                self.fold(&window);
            }
        }
    }

    /// Turns an operand's windows into strides. None of them may overhang.
    pub fn flatten(&mut self, operand: usize) {
        let windows: Vec<_> = self.windows.extract_if(.., |it| it.operand == operand).collect();
        windows.iter().for_each(|window| self.fold(window));
    }

    fn fold(&mut self, window: &Window) {
        let operand = window.operand;
        let bytes = self.bytes(operand, window.stride.wrapping_mul(window.offset as isize));
        self.places[operand] = self.places[operand].shifted(bytes);
        for axis in &mut self.axes {
            let stride = window.stride.wrapping_mul(window.coefficient(axis.label) as isize);
            axis.strides[operand] = axis.strides[operand].wrapping_add(stride);
        }
    }

    /// Narrows the op to some positions of a label.
    pub fn narrow(&mut self, label: Label, kept: Range<usize>) {
        self.select(&Piece {
            label,
            start: kept.start,
            length: kept.len(),
            count: 1,
            counter: None,
        });
    }

    /// Narrows the op to the current block of a piece.
    pub fn select(&mut self, piece: &Piece) {
        if !self.holds_block[OUTPUT] && !self.keeps(piece.label) {
            self.resume_after_first_block(piece);
        }
        let Some(axis) = self.axis(piece.label).copied() else { return };
        self.set_extent(piece.label, piece.length);
        for operand in 0..=OUTPUT {
            if self.holds_block[operand] {
                continue;
            }
            let mut stride = axis.strides[operand];
            let to_start = self.bytes(operand, stride.wrapping_mul(piece.start as isize));
            self.places[operand] = self.places[operand].shifted(to_start);
            for window in self.windows.iter_mut().filter(|window| window.operand == operand) {
                let coefficient = window.coefficient(piece.label);
                window.offset += coefficient as i128 * piece.start as i128;
                stride = stride.wrapping_add(window.stride.wrapping_mul(coefficient as isize));
            }
            let bytes = self.bytes(operand, stride.wrapping_mul(piece.length as isize));
            if let Some(counter) = piece.counter.filter(|_| bytes != 0) {
                self.places[operand].advances.push(Advance { counter, bytes });
            }
        }
    }

    fn resume_after_first_block(&mut self, piece: &Piece) {
        // Also for the first block, which then shares its nest with the others.
        self.formula.resumable = true;
        match (&mut self.resume, piece.counter) {
            _ if piece.start > 0 => self.resume = Resume::Always,
            (Resume::Never, Some(counter)) => self.resume = Resume::AfterFirst(vec![counter]),
            (Resume::AfterFirst(counters), Some(counter)) => counters.push(counter),
            (Resume::Always, _) | (_, None) => {}
        }
    }

    pub fn always_resume(&mut self) {
        self.formula.resumable = true;
        self.resume = Resume::Always;
    }

    /// Sends the result, unscaled and unrounded, to a temporary. The caller sets the strides.
    pub fn redirect(&mut self, place: Place) {
        self.places[OUTPUT] = place;
        self.resume = Resume::Never;
        self.formula.resumable = false;
        self.formula.update = Update::Assign;
        self.coefficient = Coefficient::ONE;
        self.formula.output = self.formula.arithmetic;
    }

    /// The formula that takes a temporary to the result from before [`PlacedOp::redirect`].
    pub fn delivery(&self) -> Formula {
        Formula { inputs: [self.temporary_input()].into_iter().collect(), ..self.formula.clone() }
    }

    pub fn temporary_input(&self) -> Input {
        Input::of(self.formula.arithmetic)
    }

    pub fn axis(&self, label: Label) -> Option<&LabelledAxis> {
        self.axes.iter().find(|axis| axis.label == label)
    }

    pub fn extent(&self, label: Label) -> usize {
        self.axis(label).map_or(1, |axis| axis.extent)
    }

    pub fn set_extent(&mut self, label: Label, extent: usize) {
        if let Some(axis) = self.axes.iter_mut().find(|axis| axis.label == label) {
            axis.extent = extent;
        }
    }

    /// The axes longer than 1, without their labels.
    pub fn plain_axes(&self) -> Vec<Axis> {
        let long = self.axes.iter().filter(|axis| axis.extent > 1);
        long.map(|axis| Axis { extent: axis.extent, strides: axis.strides }).collect()
    }

    pub fn windows_of(&self, operand: usize) -> impl Iterator<Item = &Window> {
        self.windows.iter().filter(move |window| window.operand == operand)
    }

    /// Whether an operand's address depends on a label.
    pub fn uses(&self, operand: usize, label: Label) -> bool {
        self.axis(label).is_some_and(|axis| axis.strides[operand] != 0)
            || self.windows_of(operand).any(|window| window.coefficient(label) != 0)
    }

    /// Whether a label is one of the result's, rather than summed.
    pub fn keeps(&self, label: Label) -> bool {
        self.uses(OUTPUT, label)
    }

    /// The distance from a term's first position to its last.
    pub fn reach(&self, term: &Term) -> i128 {
        term.coefficient as i128 * (self.extent(term.label) as i128 - 1)
    }

    /// The number of positions from a window's first to its last.
    pub fn span(&self, window: &Window) -> i128 {
        1 + window.terms.iter().map(|term| self.reach(term)).sum::<i128>()
    }

    pub fn overhangs(&self, window: &Window) -> bool {
        window.offset < 0 || window.offset + self.span(window) > window.size as i128
    }

    pub fn is_padded(&self, operand: usize) -> bool {
        self.windows_of(operand).any(|window| self.overhangs(window))
    }

    /// The number of cells in the box around all that the op reaches of an operand.
    pub fn cells(&self, operand: usize) -> f64 {
        let strided = self.axes.iter().filter(|axis| axis.strides[operand] != 0);
        let spans = self.windows_of(operand).map(|window| self.span(window) as f64);
        strided.map(|axis| axis.extent as f64).chain(spans).product()
    }

    /// The size of that box in the arithmetic type.
    pub fn footprint(&self, operand: usize) -> f64 {
        self.cells(operand) * self.formula.arithmetic.size() as f64
    }

    /// A lower estimate of the time, for decisions that come before there is a nest.
    pub fn rough_cycles(&self) -> f64 {
        let terms = self.axes.iter().map(|axis| axis.extent as f64).product();
        rough_cycles(terms, [0, 1, OUTPUT].map(|x| self.cells(x)), self.formula.arithmetic)
    }

    /// A distance within an operand, from elements to bytes.
    pub fn bytes(&self, operand: usize, elements: isize) -> isize {
        elements.wrapping_mul(self.formula.dtype(operand).map_or(0, |dtype| dtype.size() as isize))
    }
}

/// For some terms, and the cells that they reach of each operand.
pub(super) fn rough_cycles(terms: f64, cells: [f64; 3], arithmetic: DType) -> f64 {
    // A vector of complex numbers takes two multiply-adds.
    let each = if kind_of(arithmetic) == Kind::Complex { 2.0 } else { 1.0 };
    let computing = terms * each * REFERENCE.multiply_add(arithmetic.size());
    let traffic = cells.iter().sum::<f64>() * arithmetic.size() as f64;
    REFERENCE.call + computing + traffic * REFERENCE.cached_byte
}

impl Window {
    /// Zero for a label that the window lacks.
    pub fn coefficient(&self, label: Label) -> usize {
        self.terms.iter().find(|term| term.label == label).map_or(0, |term| term.coefficient)
    }
}

/// An op's accesses, each with its position among a contraction's operands.
pub(super) fn operands(op: &Op) -> impl Iterator<Item = (usize, &Access)> {
    op.inputs.iter().enumerate().chain([(OUTPUT, &op.result)])
}

/// The place of a value's element zero.
pub(super) fn home(value: &Value) -> Place {
    match value.home {
        Home::Input { position, .. } => Place::new(Buffer::Input(position), 0),
        Home::Arena { offset } => Place::new(Buffer::Arena, offset as isize),
        Home::Output { position } => Place::new(Buffer::Output(position), 0),
    }
}

pub(super) fn formula(program: &Program, op: &Op) -> Formula {
    let absorbs = op.inputs.len() == 2 && identity_wraps(program.semiring, program.arithmetic);
    let is_real = op.inputs.iter().any(|input| input.load == Load::RealPart);
    let as_read = |dtype| if is_real { real_type(dtype) } else { dtype };
    let input = |access: &Access| Input {
        dtype: as_read(program.value(access.value).dtype),
        conjugate: !is_real && program.conjugates(access),
        absorbing: absorbs && access.has_padding(),
        group: None,
    };
    Formula {
        inputs: op.inputs.iter().map(input).collect(),
        output: program.value(op.result.value).dtype,
        arithmetic: as_read(program.arithmetic),
        semiring: program.semiring,
        update: program.update_of(op),
        resumable: false,
    }
}
