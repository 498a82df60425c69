//! One tile: accumulate its cells in registers, then finish and store them.

use einsumc_ir::loops::OUTPUT;
use einsumc_ir::tensor::Update;
use smallvec::SmallVec;

use super::loads::{Load, Loads};
use super::table::{Place, Table, Term, moved};
use super::{Emitter, loop_levels};
use crate::codegen::lanes::Lanes;
use crate::codegen::machine::{Condition, Register, Unary};
use crate::target::CACHE_LINE;

/// One vector of the output, or one element where the lanes are summed.
#[derive(Clone, Copy)]
struct Cell {
    place: Place,
    /// The first of its accumulators: `chains` times `parts` of them.
    sum: Register,
}

/// One instruction's worth of accumulation.
#[derive(Clone, Copy)]
struct Step {
    sum: Register,
    /// The loads that it takes from the tile's list: those of one term, or of two.
    loads: usize,
    /// The lanes that count, where the others would add rubbish to a sum across lanes.
    partial: Option<usize>,
}

/// One part of one cell's term in a round.
#[derive(Clone, Copy)]
struct Turn {
    cell: usize,
    row: usize,
    vector: usize,
    part: usize,
}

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
        let split = self.split_input(&table, &vectors[0]);
        let (parts, inputs) = (self.algebra.parts(), self.kernel.formula.inputs.len());
        let mut uses = Vec::with_capacity(terms.len() * parts * inputs);
        for term in &terms {
            (0..parts).for_each(|part| uses.extend(self.loads_of(term, part, split)));
        }
        let mut loads = Loads::new(uses, parts..self.machine.registers());
        for operand in [0, 1, OUTPUT] {
            self.prefetch(operand, &table, terms.iter().map(|term| term[operand]));
        }

        for term in &terms {
            let cell = Cell { place: term[OUTPUT], sum };
            if self.algebra.is_plain_copy() {
                let sum = self.next_load(&mut loads, &table);
                self.store(&table, Cell { sum, ..cell }, &mut loads);
            } else {
                for part in 0..parts {
                    let step = Step { sum: Register(sum.0 + part), loads: inputs, partial: None };
                    self.step(step, true, &mut loads, &table);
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
        rows: &[[isize; 3]],
    ) -> Vec<Term> {
        let mut rows = rows.to_vec();
        let inputs = 0..self.kernel.formula.inputs.len();
        let strided =
            inputs.into_iter().find(|&x| table.patterns[vectors[0][x].pattern].is_strided());
        let side = strided.map_or(1, |input| {
            rows.sort_by_key(|row| row[input]);
            self.transpose_side()
        });
        let mut terms = Vec::with_capacity(rows.len() * vectors.len());
        for square in rows.chunks(side) {
            for vector in vectors {
                terms.extend(square.iter().map(|row| moved(vector, row)));
            }
        }
        terms
    }

    fn summing_tile(&mut self, first_summed: usize) {
        let mut table = Table::default();
        let (vectors, rows) = (self.vectors(&mut table), self.rows(false));
        let split = self.split_input(&table, &vectors[0]);
        let places: Vec<Place> = if self.sums_lanes() {
            let pattern = table.intern(Lanes::broadcast(self.size(OUTPUT), 1));
            rows.iter().map(|row| Place { offset: row[OUTPUT], pattern }).collect()
        } else {
            rows.iter().flat_map(|row| vectors.iter().map(|v| moved(v, row)[OUTPUT])).collect()
        };
        let each = self.kernel.chains * self.algebra.parts();
        let cells: Vec<Cell> = (places.iter().enumerate())
            .map(|(number, &place)| Cell { place, sum: Register(number * each) })
            .collect();
        let accumulators = cells.len() * each;
        self.prefetch(OUTPUT, &table, places.iter().copied());

        // Where all the sum is unrolled, the first term can start each accumulator.
        let summed = &self.kernel.axes[first_summed..];
        let unrolled = loop_levels(summed) == 0 && self.kernel.chains == 1 && !self.sums_lanes();
        let mut started = vec![!unrolled; accumulators];
        if !unrolled {
            (0..accumulators).for_each(|sum| self.algebra.identity(self.machine, Register(sum)));
        }
        self.sweep(first_summed, self.kernel.axes.len(), &mut |emitter| {
            emitter.accumulate(&rows, split, &mut started);
        });

        let mut temporaries = Loads::new(Vec::new(), accumulators..self.machine.registers());
        self.finish(&table, &cells, split, &mut temporaries);
    }

    /// The body of the summed loops.
    fn accumulate(&mut self, rows: &[[isize; 3]], split: usize, started: &mut [bool]) {
        let mut table = Table::default();
        let vectors = self.vectors(&mut table);
        // Vectors along summed lanes follow each other into one cell; others have a cell each.
        let together = if self.sums_lanes() { 1 } else { vectors.len() };
        let (chains, parts) = (self.kernel.chains, self.algebra.parts());

        let turns = self.turns(rows, &vectors[..together], split);
        let depths = self.rows(true);
        let rounds: Vec<(&[isize; 3], &[Term])> = (depths.iter())
            .flat_map(|depth| vectors.chunks(together).map(move |vectors| (depth, vectors)))
            .collect();
        let pairs_rounds =
            self.algebra.takes_two_terms() && chains == 1 && !self.sums_lanes() && started[0];

        let inputs = self.kernel.formula.inputs.len();
        let mut steps: Vec<Step> = Vec::with_capacity(rounds.len() * turns.len());
        let mut uses: Vec<Load> = Vec::with_capacity(steps.capacity() * inputs);
        for (number, rounds) in rounds.chunks(if pairs_rounds { 2 } else { 1 }).enumerate() {
            let used = table.patterns[rounds[0].1[0][OUTPUT].pattern].offsets.len();
            let partial = (self.sums_lanes() && used < self.lane_count()).then_some(used);
            let chain = number % chains;
            for turn in &turns {
                for (depth, vectors) in rounds {
                    let term = moved(&moved(&vectors[turn.vector], &rows[turn.row]), depth);
                    uses.extend(self.loads_of(&term, turn.part, split));
                }
                let sum = Register((turn.cell * chains + chain) * parts + turn.part);
                steps.push(Step { sum, loads: rounds.len() * inputs, partial });
            }
        }

        for input in 0..inputs {
            let places = uses.iter().filter(|load| load.input == input).map(|load| load.place);
            self.prefetch(input, &table, places);
        }
        let mut loads = Loads::new(uses, started.len()..self.machine.registers());
        for step in steps {
            let starts = !std::mem::replace(&mut started[step.sum.0], true);
            self.step(step, starts, &mut loads, &table);
        }
    }

    /// The order within every round. Turns that share a load of the input with more distinct loads
    /// come together, so that only the other input's have to stay in registers.
    fn turns(&self, rows: &[[isize; 3]], vectors: &[Term], split: usize) -> Vec<Turn> {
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
            place: term[input],
            part: part.filter(|_| input == split),
        })
    }

    /// The side of a complex product to take apart: that is free for a broadcast one.
    fn split_input(&self, table: &Table, term: &Term) -> usize {
        usize::from(table.patterns[term[1].pattern].is_broadcast())
    }

    fn step(&mut self, step: Step, starts: bool, loads: &mut Loads, table: &Table) {
        let inputs = &mut [step.sum; 4][..step.loads];
        inputs.fill_with(|| self.next_load(loads, table));
        if starts {
            self.algebra.term(self.machine, step.sum, inputs, loads);
        } else if let Some(used) = step.partial {
            let trial = loads.temporary();
            self.machine.unary(Unary::Copy, trial, step.sum);
            self.algebra.accumulate(self.machine, trial, inputs, loads);
            self.machine.copy_prefix(step.sum, trial, used * self.algebra.element_bytes());
        } else {
            self.algebra.accumulate(self.machine, step.sum, inputs, loads);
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
            self.machine.place(fresh);
        }
        if formula.update == Update::ScaleAdd {
            cells.iter().for_each(|&cell| self.add_old(table, cell, true, loads));
            self.machine.place(done);
        }

        for &cell in cells {
            self.algebra.narrow(self.machine, cell.sum, loads);
            loads.unpin();
            self.store(table, cell, loads);
        }
    }

    /// Reduces a cell's accumulators into the first, and its lanes too where they are summed.
    fn collapse(&mut self, sum: Register, split: usize, loads: &mut Loads) {
        let parts = self.algebra.parts();
        let mut chains = self.kernel.chains;
        while chains > 1 {
            let kept = chains.div_ceil(2);
            for offset in 0..(chains - kept) * parts {
                let to = sum.0 + offset;
                self.algebra.reduce(self.machine, Register(to), Register(to + kept * parts));
            }
            chains = kept;
        }
        self.algebra.join_parts(self.machine, sum, split, loads);
        loads.unpin();
        if self.sums_lanes() {
            let upper = loads.temporary();
            let mut bytes = self.machine.vector_bytes() / 2;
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
            (self.address(OUTPUT, cell.place.offset), &table.patterns[cell.place.pattern]);
        self.algebra.load(self.machine, old, address, lanes, self.kernel.formula.output, loads);
        if scaled {
            self.algebra.scale_by_beta(self.machine, old, loads);
        }
        self.algebra.reduce(self.machine, cell.sum, old);
        loads.unpin();
    }

    fn store(&mut self, table: &Table, cell: Cell, loads: &mut Loads) {
        let address = self.address(OUTPUT, cell.place.offset);
        self.machine
            .store(cell.sum, address, &table.patterns[cell.place.pattern], &mut || loads.spare());
    }

    /// Asks for the lines that `places` will be in, as far ahead as the schedule says.
    fn prefetch(&mut self, operand: usize, table: &Table, places: impl Iterator<Item = Place>) {
        let Some(prefetch) = self.kernel.prefetches.iter().find(|p| p.operand == operand) else {
            return;
        };
        let mut places: Vec<Place> = places.collect();
        places.sort_unstable_by_key(|place| place.offset);
        places.dedup();
        let mut offsets = Vec::with_capacity(places.len() * self.lane_count());
        for Place { offset, pattern } in places {
            offsets.extend(table.patterns[pattern].offsets.iter().map(|lane| offset + lane));
        }
        offsets.sort_unstable();
        let ahead = prefetch.distance.wrapping_mul(self.size(operand) as isize);
        let mut covered = isize::MIN;
        for offset in offsets {
            if offset >= covered {
                self.machine.prefetch(self.address(operand, offset).plus(ahead));
                covered = offset.saturating_add_unsigned(CACHE_LINE);
            }
        }
    }

    fn sums_lanes(&self) -> bool {
        self.kernel.lanes.first().is_some_and(|&axis| self.kernel.axes[axis].summed)
    }
}
