//! Which free axes are rows and which are columns, and how many of each a tile takes.

use einsumc_ir::loops::{Axis, Formula, GenericAxis, GenericKernel, GenericSum, Summation};
use einsumc_ir::tensor::Update;

use super::vectorisation::{Vectorisation, moves};
use crate::summation::{Axes, volume};
use crate::target::Target;

/// A list this long takes no further axis: the call that sweeps it is no longer a noticeable cost.
const AMPLE_LIST: usize = 64;
/// Up to this many terms, a better tile saves less than its kernel takes to generate.
const MODEST_TERMS: usize = 1 << 15;
/// The shapes of tiles are few, because each is a kernel to generate.
const ROWS_IN_TILE: [usize; 3] = [1, 4, 6];
const MOST_COLUMNS: usize = 4;
/// The vectors in one column of a long axis that no rows share, which keeps its list short.
const VECTORS_IN_LONG_COLUMN: usize = 4;
/// What reading its offset adds to a load.
const LISTED_LOAD: f64 = 1.2;
/// Starting a tile.
const TILE_CYCLES: f64 = 6.0;

/// A kernel, and the axes that each of its loops covers, innermost first.
pub(super) struct Tile {
    pub kernel: GenericKernel,
    /// The vectorised axes as one. If it is free, each column is a piece of it.
    pub lanes: Axis,
    /// The others: those of [`Tile::summed`], [`Tile::columns`], [`Tile::rows`] and [`Tile::outer`].
    axes: Axes,
    /// Where each of the first three groups ends.
    ends: [usize; 3],
    pub terms: usize,
    pub cycles: f64,
}

impl Tile {
    #[inline(always)]
    pub fn choose(
        mut axes: Axes,
        summation: &Summation,
        mut formula: Formula,
        vectorisation: Vectorisation,
        target: &Target,
    ) -> Tile {
        let terms = volume(&axes);
        let mut lengths = axes.iter().rev().zip(summation.axes.iter().rev());
        formula.resumable |= lengths.any(|(axis, summed)| summed.block < axis.extent);
        let lanes = Axis {
            extent: volume(&axes[vectorisation.axes.clone()]),
            strides: axes.drain(vectorisation.axes).next_back().map_or([0; 3], |it| it.strides),
        };
        let (width, sum) = match summation.round() {
            _ if summation.axes.is_empty() => (1, GenericSum::Nothing),
            1 => (1, GenericSum::Sequential),
            round => {
                let has_short_rounds = !lanes.extent.is_multiple_of(round);
                (round, GenericSum::Interleaved { has_short_rounds })
            }
        };
        let every = GenericAxis { tile: 1, moves: [true; 2] };
        let along_lanes = GenericAxis { tile: width, moves: moves(&lanes) };
        axes.reverse();
        let mut tile = Tile {
            kernel: GenericKernel { formula, rows: every, columns: every, lanes: along_lanes, sum },
            lanes,
            ends: [axes.iter().take_while(|axis| axis.is_summed()).count(); 3],
            axes,
            terms,
            cycles: 0.0,
        };
        if terms <= MODEST_TERMS {
            tile.fit_modestly(target);
        } else {
            tile.fit(target);
        }
        tile
    }

    pub fn summed(&self) -> &[Axis] {
        &self.axes[..self.ends[0]]
    }

    pub fn columns(&self) -> &[Axis] {
        &self.axes[self.ends[0]..self.ends[1]]
    }

    pub fn rows(&self) -> &[Axis] {
        &self.axes[self.ends[1]..self.ends[2]]
    }

    /// The free axes that no list covers.
    pub fn outer(&self) -> &[Axis] {
        &self.axes[self.ends[2]..]
    }

    /// About the length of all the lists.
    pub fn offsets(&self) -> usize {
        (volume(self.rows()) + self.column_count()).saturating_add(volume(self.summed()))
    }

    /// The pieces of the vectorised axis, if that is free.
    pub fn pieces(&self) -> usize {
        if self.sums_lanes() { 1 } else { self.lanes.extent.div_ceil(self.kernel.lanes.tile) }
    }

    pub fn column_count(&self) -> usize {
        self.pieces() * volume(self.columns())
    }

    pub fn sums_lanes(&self) -> bool {
        matches!(self.kernel.sum, GenericSum::Interleaved { .. })
    }

    /// One shape of tile, in which any input may move along any axis, so that few kernels serve all.
    fn fit_modestly(&mut self, target: &Target) {
        if !self.lanes.is_summed() {
            self.kernel.lanes.tile = self.width(target.registers().lanes(&self.kernel.formula));
        }
        self.take_columns((AMPLE_LIST / 4).div_ceil(self.pieces()), |_| true);
        self.take_rows(AMPLE_LIST, |_| true);
        if !self.sums_lanes() {
            self.kernel.columns.tile = MOST_COLUMNS.min(self.room(target));
        }
        self.cycles = self.cycles_with(1, self.kernel.columns.tile, target);
    }

    fn take_columns(&mut self, enough: usize, wanted: impl Fn(&Axis) -> bool) {
        self.ends[1] += move_to_front(&mut self.axes[self.ends[0]..], enough, wanted);
        self.ends[2] = self.ends[1];
    }

    fn take_rows(&mut self, enough: usize, wanted: impl Fn(&Axis) -> bool) {
        self.ends[2] += move_to_front(&mut self.axes[self.ends[1]..], enough, wanted);
    }

    /// Columns are the axes that the same inputs have as the output's innermost. Rows are those of
    /// the other input, so that each load serves several cells, or failing that any.
    fn fit(&mut self, target: &Target) {
        let registers = target.registers();
        let lanes = registers.lanes(&self.kernel.formula);
        let is_free = !self.lanes.is_summed();
        let innermost = if is_free { Some(&self.lanes) } else { self.outer().first() };
        let role = innermost.map_or([false; 2], moves);
        let shares_columns = |axis: &Axis| (0..2).all(|x| !role[x] || axis.strides[x] == 0);
        let has_shared_rows = self.outer().iter().any(shares_columns);
        if is_free {
            let is_long = self.lanes.extent > AMPLE_LIST * lanes && !has_shared_rows;
            let vectors = if is_long { VECTORS_IN_LONG_COLUMN.min(self.room(target)) } else { 1 };
            self.kernel.lanes.tile = self.width(vectors * lanes);
        }
        self.take_columns(AMPLE_LIST.div_ceil(self.pieces()), |axis| moves(axis) == role);
        self.take_rows(AMPLE_LIST, |axis| !has_shared_rows || shares_columns(axis));
        self.kernel.columns.moves = role;
        self.kernel.rows.moves =
            [0, 1].map(|x| self.rows().iter().any(|axis| axis.strides[x] != 0));

        let room = self.room(target);
        // With nothing to sum, rows only scatter the stores, unless the columns are very few.
        let wants_rows =
            self.kernel.sum != GenericSum::Nothing || self.column_count() < MOST_COLUMNS;
        let most_columns = if self.kernel.lanes.tile > lanes && is_free { 1 } else { MOST_COLUMNS };
        self.cycles = f64::INFINITY;
        for rows in ROWS_IN_TILE.into_iter().filter(|&rows| rows == 1 || wants_rows) {
            for columns in 1..=most_columns.min(room / rows).min(self.column_count()) {
                let cycles = self.cycles_with(rows, columns, target);
                if cycles < self.cycles {
                    (self.cycles, self.kernel.rows.tile, self.kernel.columns.tile) =
                        (cycles, rows, columns);
                }
            }
        }
    }

    /// The cells in one column. A column that overlaps another would add to their old values twice.
    fn width(&self, most: usize) -> usize {
        let extent = self.lanes.extent;
        let longest = if self.reads_output() { extent.trailing_zeros() } else { extent.ilog2() };
        1 << longest.min(most.ilog2())
    }

    fn reads_output(&self) -> bool {
        self.kernel.formula.resumable || self.kernel.formula.update == Update::ScaleAdd
    }

    /// The most rows times columns. A tile without a sum goes cell by cell, so it would add to an
    /// old value twice where a row or a column is repeated.
    fn room(&self, target: &Target) -> usize {
        if self.kernel.sum == GenericSum::Nothing && self.reads_output() {
            return 1;
        }
        let formula = &self.kernel.formula;
        target.registers().for_accumulators(formula) / (self.vectors(target) * formula.parts())
    }

    /// The vectors along the lanes of one row and one column.
    fn vectors(&self, target: &Target) -> usize {
        let lanes = target.registers().lanes(&self.kernel.formula);
        self.kernel.lanes.tile.next_power_of_two().div_ceil(lanes)
    }

    fn cycles_with(&self, rows: usize, columns: usize, target: &Target) -> f64 {
        let (kernel, machine, vectors) = (&self.kernel, &target.machine, self.vectors(target));
        let loads = (0..kernel.formula.inputs.len()).map(|input| {
            let along = |axis: &GenericAxis, count| if axis.moves[input] { count } else { 1 };
            along(&kernel.rows, rows)
                * along(&kernel.columns, columns)
                * along(&kernel.lanes, vectors)
        });
        let cells = (rows * columns * vectors) as f64;
        let mut round = f64::max(
            cells * kernel.formula.parts() as f64 * machine.vector_op,
            loads.sum::<usize>() as f64 * LISTED_LOAD * machine.load,
        );
        let (mut rounds, mut finishing) = (volume(self.summed()), cells * machine.store);
        if kernel.sum != GenericSum::Nothing {
            round = round.max(machine.latency / 2.0) + machine.vector_op;
        }
        if self.sums_lanes() {
            rounds *= self.lanes.extent.div_ceil(kernel.lanes.tile);
            finishing += cells * machine.lane_sum * f64::from(kernel.lanes.tile.ilog2());
        }
        let tiles = volume(self.rows()).div_ceil(rows) * self.column_count().div_ceil(columns);
        let sweep = tiles as f64 * (rounds as f64 * round + finishing + TILE_CYCLES);
        volume(self.outer()) as f64 * (sweep + machine.call)
    }
}

/// Takes the first axes that are `wanted`, until they have `enough` positions, and counts them.
fn move_to_front(axes: &mut [Axis], enough: usize, wanted: impl Fn(&Axis) -> bool) -> usize {
    let (mut count, mut positions) = (0, 1);
    for next in 0..axes.len() {
        if positions < enough && wanted(&axes[next]) {
            positions *= axes[next].extent;
            axes[count..=next].rotate_right(1);
            count += 1;
        }
    }
    count
}
