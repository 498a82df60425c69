//! A kernel, described once for every instruction set: the loops that sweep a tile over a block.

mod algebra;
mod convert;
mod loads;
mod prefetch;
mod table;
mod tile;

use einsumc_ir::loops::{Deferred, Kernel, TiledAxis};

use self::algebra::Algebra;
use self::table::Offset;
use super::machine::{Address, Condition, Count, Label, ListEntry, Machine};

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
        } else if let Deferred::Offsets(operands) = self.kernel.axes[position].deferred {
            self.sweep_list(position, end, operands, body);
        } else if self.kernel.axes[position].varies {
            self.sweep_passed_length(position, end, body);
        } else {
            self.sweep_fixed_length(position, end, body);
        }
    }

    fn sweep_fixed_length(&mut self, position: usize, end: usize, body: Body<'a, '_>) {
        let axis = self.kernel.axes[position];
        let (count, strides) = (axis.length / axis.tile, self.tile_strides(&axis));
        if count == 1 {
            self.sweep(position + 1, end, body);
            self.shift(strides, 1);
        } else {
            let level = self.level(position);
            self.machine.start_counter(level, Count::Fixed(count));
            self.repeat(position, end, level, 1, body);
        }
        if axis.edge != 0 {
            self.sweep_edge(position, end, axis.edge, body);
        }
        self.shift(strides, -(count as isize));
    }

    fn sweep_passed_length(&mut self, position: usize, end: usize, body: Body<'a, '_>) {
        let axis = self.kernel.axes[position];
        let level = self.level(position);
        let lag = self.lag;
        let (edge, done) = (self.machine.new_label(), self.machine.new_label());
        // Inner loops may move a pointer that this axis does not, so all of them are restored.
        let operands = (0..3).filter(|&operand| self.kernel.formula.dtype(operand).is_some());
        operands.clone().for_each(|operand| self.machine.save_pointer(level, operand));
        self.machine.start_counter(level, Count::Passed(axis.axis));
        let has_edges = axis.edge != 0 || axis.deferred == Deferred::Edge;
        if has_edges {
            self.machine.branch(Condition::CounterBelow { level, bound: axis.tile }, edge);
        }
        self.repeat(position, end, level, axis.tile, body);
        if has_edges {
            self.machine.branch(Condition::CounterBelow { level, bound: 1 }, done);
            self.machine.bind(edge);
            match axis.deferred {
                Deferred::Edge => self.sweep_any_edge(position, end, done, body),
                _ => self.sweep_edge(position, end, axis.edge, body),
            }
            self.machine.bind(done);
        }
        operands.for_each(|operand| self.machine.restore_pointer(level, operand));
        self.lag = lag;
    }

    /// A loop over whole tiles, which leaves the pointers at the tile after the last.
    fn repeat(&mut self, position: usize, end: usize, level: usize, by: usize, body: Body<'a, '_>) {
        let lag = self.lag;
        let head = self.machine.new_label();
        self.machine.bind(head);
        self.sweep(position + 1, end, body);
        self.shift(self.tile_strides(&self.kernel.axes[position]), 1);
        for (operand, lag) in lag.into_iter().enumerate() {
            if self.lag[operand] != lag {
                self.machine.advance(operand, self.lag[operand].wrapping_sub(lag));
            }
        }
        self.lag = lag;
        self.machine.count_down(level, by, head);
    }

    /// A loop over a list of offsets. A tile of one position moves the pointers there; a longer one
    /// adds its entries to each address.
    fn sweep_list(&mut self, position: usize, end: usize, operands: [bool; 3], body: Body<'a, '_>) {
        let (axis, level) = (self.kernel.axes[position], self.level(position));
        let moved = (0..3).filter(|&operand| operands[operand] && axis.tile == 1);
        moved.clone().for_each(|operand| self.machine.save_pointer(level, operand));
        self.machine.start_counter(level, Count::List(axis.axis));
        let head = self.machine.new_label();
        self.machine.bind(head);
        let entry = ListEntry { level, position: 0 };
        moved.clone().for_each(|operand| self.machine.advance_by_entry(operand, entry));
        let input =
            (0..2).find(|&input| operands[input]).filter(|_| position == 0 && axis.tile > 1);
        input.into_iter().for_each(|input| self.machine.expect_entries(level, input, axis.tile));
        self.sweep(position + 1, end, body);
        moved.for_each(|operand| self.machine.restore_pointer(level, operand));
        self.machine.step_through_list(level, axis.axis, axis.tile, head);
    }

    /// A copy of `body` for each length of edge, and branches to the one that the counter holds.
    fn sweep_any_edge(&mut self, position: usize, end: usize, done: Label, body: Body<'a, '_>) {
        let (tile, level) = (self.kernel.axes[position].tile, self.level(position));
        let labels: Vec<_> = (1..tile).map(|edge| (edge, self.machine.new_label())).collect();
        for &(edge, label) in &labels[..tile - 2] {
            self.machine.branch(Condition::CounterBelow { level, bound: edge + 1 }, label);
        }
        for (edge, label) in labels.into_iter().rev() {
            self.machine.bind(label);
            self.sweep_edge(position, end, edge, body);
            self.machine.branch(Condition::Always, done);
        }
    }

    fn sweep_edge(&mut self, position: usize, end: usize, edge: usize, body: Body<'a, '_>) {
        let axis = &self.kernel.axes[position];
        self.lengths[position] = edge;
        self.sweep(position + 1, end, body);
        self.lengths[position] = axis.tile;
    }

    /// The distance from one tile to the next in each operand, in bytes.
    fn tile_strides(&self, axis: &TiledAxis) -> [isize; 3] {
        std::array::from_fn(|operand| {
            axis.strides[operand].offset(axis.tile).wrapping_mul(self.size(operand) as isize)
        })
    }

    /// One step past an operand's end may wrap, but is taken back before anything is read.
    fn shift(&mut self, strides: [isize; 3], count: isize) {
        for (lag, stride) in self.lag.iter_mut().zip(strides) {
            *lag = lag.wrapping_add(stride.wrapping_mul(count));
        }
    }

    fn size(&self, operand: usize) -> usize {
        self.kernel.formula.dtype(operand).map_or(0, |dtype| dtype.size())
    }

    /// The counter of an axis's loop.
    fn level(&self, position: usize) -> usize {
        loop_levels(&self.kernel.axes[position + 1..])
    }

    /// The address that lies `offset` from the tile's first element.
    fn address(&self, operand: usize, offset: Offset) -> Address {
        let entries = [0, 1].map(|position| {
            let axis = self.kernel.axes.get(position).filter(|axis| axis.tile > 1)?;
            let is_listed = matches!(axis.deferred, Deferred::Offsets(it) if it[operand]);
            let entry = offset.entries[position].into();
            is_listed.then(|| ListEntry { level: self.level(position), position: entry })
        });
        Address { pointer: operand, offset: self.lag[operand], entries }.plus(offset.bytes)
    }
}
