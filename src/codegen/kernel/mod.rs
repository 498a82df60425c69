//! A kernel, described once for every instruction set: the loops that sweep a tile over a block.

mod algebra;
mod convert;
mod loads;
mod table;
mod tile;

use einsumc_ir::loops::{Kernel, TiledAxis};

use self::algebra::Algebra;
use super::machine::{Address, Condition, Count, Machine};

pub(super) fn emit(kernel: &Kernel, machine: &mut dyn Machine) {
    let mut emitter = Emitter {
        kernel,
        algebra: Algebra::new(&kernel.formula),
        machine,
        lengths: kernel.axes.iter().map(|axis| axis.tile).collect(),
        lag: [0; 3],
    };
    let first_summed = kernel.axes.iter().take_while(|axis| !axis.summed).count();
    emitter.sweep(0, first_summed, &mut |emitter| emitter.tile(first_summed));
}

/// The number of counters that a kernel uses.
pub(super) fn loop_levels(axes: &[TiledAxis]) -> usize {
    axes.iter().filter(|axis| axis.varies || axis.length >= 2 * axis.tile).count()
}

struct Emitter<'a> {
    kernel: &'a Kernel,
    algebra: Algebra<'a>,
    machine: &'a mut dyn Machine,
    /// The length of the tile being emitted along each axis: whole, or an edge.
    lengths: Vec<usize>,
    /// How far each pointer is behind the tile, in bytes. Folding this into displacements saves
    /// rewinding a pointer after each loop.
    lag: [isize; 3],
}

type Body<'a, 'b> = &'b mut dyn FnMut(&mut Emitter<'a>);

impl<'a> Emitter<'a> {
    /// Emits `body` inside the loops of the axes `position..end`, once for each mix of edges.
    fn sweep(&mut self, position: usize, end: usize, body: Body<'a, '_>) {
        if position == end {
            body(self);
        } else if self.kernel.axes[position].varies {
            self.sweep_passed_length(position, end, body);
        } else {
            self.sweep_fixed_length(position, end, body);
        }
    }

    fn sweep_fixed_length(&mut self, position: usize, end: usize, body: Body<'a, '_>) {
        let axis = self.kernel.axes[position];
        let (count, steps) = (axis.length / axis.tile, self.steps(&axis));
        if count == 1 {
            self.sweep(position + 1, end, body);
            self.shift(steps, 1);
        } else {
            let level = loop_levels(&self.kernel.axes[position + 1..]);
            self.machine.start_counter(level, Count::Fixed(count));
            self.repeat(position, end, level, 1, body);
        }
        if axis.edge != 0 {
            self.sweep_edge(position, end, body);
        }
        self.shift(steps, -(count as isize));
    }

    fn sweep_passed_length(&mut self, position: usize, end: usize, body: Body<'a, '_>) {
        let axis = self.kernel.axes[position];
        let level = loop_levels(&self.kernel.axes[position + 1..]);
        let lag = self.lag;
        let (edge, done) = (self.machine.new_label(), self.machine.new_label());
        // Inner loops may move a pointer that this axis does not, so all of them are restored.
        let operands = (0..3).filter(|&operand| self.kernel.formula.dtype(operand).is_some());
        operands.clone().for_each(|operand| self.machine.save_pointer(level, operand));
        self.machine.start_counter(level, Count::Passed(axis.axis));
        if axis.edge != 0 {
            self.machine.branch(Condition::CounterBelow { level, bound: axis.tile }, edge);
        }
        self.repeat(position, end, level, axis.tile, body);
        if axis.edge != 0 {
            self.machine.branch(Condition::CounterBelow { level, bound: 1 }, done);
            self.machine.place(edge);
            self.sweep_edge(position, end, body);
            self.machine.place(done);
        }
        operands.for_each(|operand| self.machine.restore_pointer(level, operand));
        self.lag = lag;
    }

    /// A loop over whole tiles, which leaves the pointers at the tile after the last.
    fn repeat(&mut self, position: usize, end: usize, level: usize, by: usize, body: Body<'a, '_>) {
        let lag = self.lag;
        let head = self.machine.new_label();
        self.machine.place(head);
        self.sweep(position + 1, end, body);
        self.shift(self.steps(&self.kernel.axes[position]), 1);
        for (operand, lag) in lag.into_iter().enumerate() {
            if self.lag[operand] != lag {
                self.machine.advance(operand, self.lag[operand].wrapping_sub(lag));
            }
        }
        self.lag = lag;
        self.machine.count_down(level, by, head);
    }

    fn sweep_edge(&mut self, position: usize, end: usize, body: Body<'a, '_>) {
        let axis = &self.kernel.axes[position];
        self.lengths[position] = axis.edge;
        self.sweep(position + 1, end, body);
        self.lengths[position] = axis.tile;
    }

    /// The distance from one tile to the next in each operand, in bytes.
    fn steps(&self, axis: &TiledAxis) -> [isize; 3] {
        std::array::from_fn(|operand| {
            axis.strides[operand].offset(axis.tile).wrapping_mul(self.size(operand) as isize)
        })
    }

    /// One step past an operand's end may wrap, but is taken back before anything is read.
    fn shift(&mut self, steps: [isize; 3], count: isize) {
        for (lag, step) in self.lag.iter_mut().zip(steps) {
            *lag = lag.wrapping_add(step.wrapping_mul(count));
        }
    }

    fn size(&self, operand: usize) -> usize {
        self.kernel.formula.dtype(operand).map_or(0, |dtype| dtype.size())
    }

    /// The address `offset` bytes from the tile's first element.
    fn address(&self, operand: usize, offset: isize) -> Address {
        Address { pointer: operand, offset: self.lag[operand] }.plus(offset)
    }
}
