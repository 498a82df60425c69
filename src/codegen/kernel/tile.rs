//! One tile: accumulate its cells in registers, then finish and store them.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::tensor::Update;
use smallvec::SmallVec;

use super::loads::{Load, Loads};
use super::table::{Location, Offset, Table, Term, moved};
use super::{Emitter, loop_levels};
use crate::codegen::lanes::Lanes;
use crate::codegen::machine::{Address, Condition, Register, Unary};
use crate::machine_model::REFERENCE;

/// One vector of the output, or one element where the lanes are summed.
#[derive(Clone, Copy)]
struct Cell {
    location: Location,
    /// The first of its accumulators: `chains` times `parts` of them.
    sum: Register,
}

/// One instruction's worth of accumulation.
#[derive(Clone, Copy)]
struct Accumulation {
    sum: Register,
    /// The loads that it takes from the tile's list: those of one term, or of two.
    loads: usize,
    /// The lanes that count, where the others would add rubbish to a sum across lanes.
    partial: Option<usize>,
}

/// One part of one cell's term in an update.
#[derive(Clone, Copy)]
struct Turn {
    cell: usize,
    row: usize,
    vector: usize,
    part: usize,
}

/// Rows of an output within this many bytes share no set of the L1 cache, so any order suits them.
const COMPACT_BYTES: usize = REFERENCE.caches.l1_way;

impl Emitter<'_> {
    pub(super) fn tile(&mut self, first_summed: usize) {
        if first_summed == self.kernel.axes.len() {
            self.mapping_tile();
        } else {
            self.summing_tile(first_summed);
        }
    }

    /// With nothing to sum, each cell is stored as soon as it is computed.
    fn mapping_tile(&mut self) {
        let mut table = Table::default();
        let (vectors, rows) = (self.vectors(&mut table), self.rows(false));
        let terms = self.order_for_transposing(&table, &vectors, &rows);
        let sum = Register(0);
        let split = self.split_input(&table, &vectors[0], &rows);
        let (parts, inputs) = (self.algebra.parts(), self.kernel.formula.inputs.len());
        let mut uses = Vec::with_capacity(terms.len() * parts * inputs);
        for term in &terms {
            (0..parts).for_each(|part| uses.extend(self.loads_of(term, part, split)));
        }
        let mut loads = Loads::new(uses, parts..self.machine.registers());
        let lines = [0, 1, OUTPUT]
            .map(|operand| self.lines_ahead(operand, &table, terms.iter().map(|it| it[operand])));

        for (number, term) in terms.iter().enumerate() {
            self.prefetch(&lines, number, terms.len());
            let cell = Cell { location: term[OUTPUT], sum };
            if self.algebra.is_plain_copy() {
                let sum = self.next_load(&mut loads, &table);
                self.store(&table, Cell { sum, ..cell }, &mut loads);
            } else {
                for part in 0..parts {
                    let accumulation =
                        Accumulation { sum: Register(sum.0 + part), loads: inputs, partial: None };
                    self.emit_accumulation(accumulation, true, &mut loads, &table);
                }
                self.finish(&table, &[cell], split, &mut loads);
            }
            loads.unpin();
        }
    }

    /// Orders the terms so that vectors which are transposed together come one after another.
    fn order_for_transposing(
        &self,
        table: &Table,
        vectors: &[Term],
        rows: &[[Offset; 3]],
    ) -> Vec<Term> {
        let mut rows = rows.to_vec();
        let inputs = 0..self.kernel.formula.inputs.len();
        let strided =
            inputs.into_iter().find(|&x| table.patterns[vectors[0][x].pattern].is_strided());
        let together = strided.map_or(1, |input| {
            rows.sort_by_key(|row| row[input]);
            // The input's lines may evict each other, so each is read in one go if the output allows.
            let is_near = |row: &[Offset; 3]| row[OUTPUT].bytes.unsigned_abs() < COMPACT_BYTES;
            if rows.iter().all(is_near) { rows.len() } else { self.transpose_side() }
        });
        let mut terms = Vec::with_capacity(rows.len() * vectors.len());
        for rows in rows.chunks(together) {
            for vector in vectors {
                terms.extend(rows.iter().map(|row| moved(vector, row)));
            }
        }
        terms
    }

    fn summing_tile(&mut self, first_summed: usize) {
        let mut table = Table::default();
        let (vectors, rows) = (self.vectors(&mut table), self.rows(false));
        let split = self.split_input(&table, &vectors[0], &rows);
        let locations: Vec<Location> = if self.kernel.sums_lanes() {
            let pattern = table.intern(Lanes::broadcast(self.size(OUTPUT), 1));
            rows.iter().map(|row| Location { offset: row[OUTPUT], pattern }).collect()
        } else {
            rows.iter().flat_map(|row| vectors.iter().map(|v| moved(v, row)[OUTPUT])).collect()
        };
        let each = self.kernel.chains * self.algebra.parts();
        let cells: Vec<Cell> = (locations.iter().enumerate())
            .map(|(number, &location)| Cell { location, sum: Register(number * each) })
            .collect();
        let accumulators = cells.len() * each;
        let summed = &self.kernel.axes[first_summed..];
        let mut output_lines = self.lines_ahead(OUTPUT, &table, locations.iter().copied());
        // A loop would repeat them.
        if loop_levels(summed) > 0 {
            self.prefetch(&[std::mem::take(&mut output_lines)], 0, 1);
        }

        // Where all the sum is unrolled, the first term can start each accumulator.
        let unrolled = loop_levels(summed) == 0
            && self.kernel.round() == 1
            && self.algebra.may_start_from_a_term();
        let mut started = vec![!unrolled; accumulators];
        if !unrolled {
            (0..accumulators).for_each(|sum| self.algebra.identity(self.machine, Register(sum)));
        }
        self.sweep(first_summed, self.kernel.axes.len(), &mut |emitter| {
            emitter.accumulate(&rows, split, &mut started, std::mem::take(&mut output_lines));
        });

        let mut temporaries = Loads::new(Vec::new(), accumulators..self.machine.registers());
        self.finish(&table, &cells, split, &mut temporaries);
    }

    /// The body of the summed loops. Each update adds one vector of terms to every cell.
    fn accumulate(
        &mut self,
        rows: &[[Offset; 3]],
        split: usize,
        started: &mut [bool],
        output_lines: Vec<Address>,
    ) {
        let mut table = Table::default();
        let vectors = self.vectors(&mut table);
        // Vectors along summed lanes follow each other into one cell; others have a cell each.
        let together = if self.kernel.sums_lanes() { 1 } else { vectors.len() };
        let (chains, parts) = (self.kernel.chains, self.algebra.parts());

        let turns = self.turns(rows, &vectors[..together], split);
        let depths = self.rows(true);
        let updates: Vec<(&[Offset; 3], &[Term])> = (depths.iter())
            .flat_map(|depth| vectors.chunks(together).map(move |vectors| (depth, vectors)))
            .collect();
        // A tile may hold several rounds along the axes of one, and the last may be short.
        let (along_round, in_round) = match self.kernel.sums_lanes() {
            true => (vectors.len(), chains),
            false => {
                let axes = self.kernel.axes.iter().zip(&self.lengths);
                let lengths = axes.filter(|(axis, _)| axis.round > 1).map(|(_, length)| length);
                (lengths.product(), self.kernel.round())
            }
        };
        let pairs_updates = self.algebra.takes_two_terms()
            && chains == 1
            && !self.kernel.sums_lanes()
            && started[0];

        let inputs = self.kernel.formula.inputs.len();
        let mut accumulations: Vec<Accumulation> = Vec::with_capacity(updates.len() * turns.len());
        let mut uses: Vec<Load> = Vec::with_capacity(accumulations.capacity() * inputs);
        for (number, updates) in updates.chunks(if pairs_updates { 2 } else { 1 }).enumerate() {
            let used = table.patterns[updates[0].1[0][OUTPUT].pattern].offsets.len();
            let partial = (self.kernel.sums_lanes() && used < self.summed_lanes()).then_some(used);
            let chain = number % along_round % in_round;
            for turn in &turns {
                for (depth, vectors) in updates {
                    let term = moved(&moved(&vectors[turn.vector], &rows[turn.row]), depth);
                    uses.extend(self.loads_of(&term, turn.part, split));
                }
                let sum = Register((turn.cell * chains + chain) * parts + turn.part);
                accumulations.push(Accumulation { sum, loads: updates.len() * inputs, partial });
            }
        }

        let [a, b] = [0, 1].map(|input| {
            let loads = uses.iter().filter(|load| load.input == input);
            self.lines_ahead(input, &table, loads.map(|load| load.location))
        });
        let lines = [a, b, output_lines];
        self.kernel.readahead.iter().for_each(|it| self.machine.read_ahead(it));
        let mut loads = Loads::new(uses, started.len()..self.machine.registers());
        for (number, &accumulation) in accumulations.iter().enumerate() {
            self.prefetch(&lines, number, accumulations.len());
            let starts = !std::mem::replace(&mut started[accumulation.sum.0], true);
            self.emit_accumulation(accumulation, starts, &mut loads, &table);
        }
    }

    /// The order within every update. Turns that share a load of the input with more distinct loads
    /// come together, so that only the other input's have to stay in registers.
    fn turns(&self, rows: &[[Offset; 3]], vectors: &[Term], split: usize) -> Vec<Turn> {
        let mut distinct: [SmallVec<[Load; 32]>; 2] = Default::default();
        let mut ranked = Vec::with_capacity(rows.len() * vectors.len() * self.algebra.parts());
        for cell in 0..rows.len() * vectors.len() {
            let (row, vector) = (cell / vectors.len(), cell % vectors.len());
            for part in 0..self.algebra.parts() {
                let mut ranks = [0; 2];
                for load in self.loads_of(&moved(&vectors[vector], &rows[row]), part, split) {
                    let known = &mut distinct[load.input];
                    ranks[load.input] =
                        known.iter().position(|it| *it == load).unwrap_or_else(|| {
                            known.push(load);
                            known.len() - 1
                        });
                }
                ranked.push((ranks, Turn { cell, row, vector, part }));
            }
        }
        let streamed = usize::from(distinct[1].len() > distinct[0].len());
        ranked.sort_by_key(|(ranks, _)| ranks[streamed]);
        ranked.into_iter().map(|(_, turn)| turn).collect()
    }

    /// A complex product has two parts: `split`'s real parts, then its imaginary parts.
    fn loads_of(&self, term: &Term, part: usize, split: usize) -> impl Iterator<Item = Load> {
        let part = (self.algebra.parts() == 2).then_some(part as u8);
        (0..self.kernel.formula.inputs.len()).map(move |input| Load {
            input,
            location: term[input],
            part: part.filter(|_| input == split),
        })
    }

    /// The side of a complex product to take apart: that is free for a broadcast one. Of two
    /// vectors, it is the one that more rows share.
    fn split_input(&self, table: &Table, term: &Term, rows: &[[Offset; 3]]) -> usize {
        let distinct = |input: usize| {
            let mut offsets: Vec<Offset> = rows.iter().map(|row| row[input]).collect();
            offsets.sort_unstable();
            offsets.dedup();
            offsets.len()
        };
        match [0, 1].map(|input| table.patterns[term[input].pattern].is_broadcast()) {
            [false, false] if self.algebra.parts() == 2 => usize::from(distinct(1) < distinct(0)),
            [_, is_broadcast] => usize::from(is_broadcast),
        }
    }

    fn emit_accumulation(
        &mut self,
        accumulation: Accumulation,
        starts: bool,
        loads: &mut Loads,
        table: &Table,
    ) {
        let inputs = &mut [accumulation.sum; 4][..accumulation.loads];
        inputs.fill_with(|| self.next_load(loads, table));
        if starts {
            self.algebra.term(self.machine, accumulation.sum, inputs, loads);
        } else if let Some(used) = accumulation.partial {
            let trial = loads.temporary();
            self.machine.unary(Unary::Copy, trial, accumulation.sum);
            self.algebra.accumulate(self.machine, trial, inputs, loads);
            self.machine.copy_prefix(accumulation.sum, trial, used * self.algebra.element_bytes());
        } else {
            self.algebra.accumulate(self.machine, accumulation.sum, inputs, loads);
        }
        loads.unpin();
    }

    fn finish(&mut self, table: &Table, cells: &[Cell], split: usize, loads: &mut Loads) {
        let formula = &self.kernel.formula;
        for cell in cells {
            self.collapse(cell.sum, split, loads);
            if formula.update != Update::Assign {
                self.algebra.scale_by_alpha(self.machine, cell.sum, loads);
            }
            loads.unpin();
        }

        let (fresh, done) = (self.machine.new_label(), self.machine.new_label());
        if formula.resumable {
            self.machine.branch(Condition::NotResuming, fresh);
            cells.iter().for_each(|&cell| self.add_old(table, cell, false, loads));
            if formula.update == Update::ScaleAdd {
                self.machine.branch(Condition::Always, done);
            }
            self.machine.bind(fresh);
        }
        if formula.update == Update::ScaleAdd {
            cells.iter().for_each(|&cell| self.add_old(table, cell, true, loads));
            self.machine.bind(done);
        }

        for &cell in cells {
            self.algebra.narrow(self.machine, cell.sum, loads);
            loads.unpin();
            self.store(table, cell, loads);
        }
    }

    /// Halves a cell's partial sums until one is left: its accumulators, and then summed lanes.
    fn collapse(&mut self, sum: Register, split: usize, loads: &mut Loads) {
        let parts = self.algebra.parts();
        let (chain, mut chains) = (|number| Register(sum.0 + number * parts), self.kernel.chains);
        for number in 0..chains {
            self.algebra.join_parts(self.machine, chain(number), split, loads);
            loads.unpin();
        }
        while chains > 1 {
            chains /= 2;
            for number in 0..chains {
                self.algebra.reduce(self.machine, chain(number), chain(number + chains));
            }
        }
        if self.kernel.sums_lanes() {
            let upper = loads.temporary();
            let mut bytes = self.summed_lanes() * self.algebra.element_bytes() / 2;
            while bytes >= self.algebra.element_bytes() {
                self.machine.unary(Unary::UpperHalf(bytes), upper, sum);
                self.algebra.reduce(self.machine, sum, upper);
                bytes /= 2;
            }
            loads.unpin();
        }
    }

    fn add_old(&mut self, table: &Table, cell: Cell, scaled: bool, loads: &mut Loads) {
        let old = loads.temporary();
        let (address, lanes) =
            (self.address(OUTPUT, cell.location.offset), &table.patterns[cell.location.pattern]);
        self.algebra.load(self.machine, old, address, lanes, self.kernel.formula.output, loads);
        if scaled {
            self.algebra.scale_by_beta(self.machine, old, loads);
        }
        self.algebra.reduce(self.machine, cell.sum, old);
        loads.unpin();
    }

    fn store(&mut self, table: &Table, cell: Cell, loads: &mut Loads) {
        let address = self.address(OUTPUT, cell.location.offset);
        self.machine.store(cell.sum, address, &table.patterns[cell.location.pattern], &mut || {
            loads.spare()
        });
    }

    /// The lanes of an accumulator that hold partial sums, where the lanes are summed.
    fn summed_lanes(&self) -> usize {
        self.lane_count().min(self.kernel.round().next_power_of_two())
    }
}
