//! Keeps loaded vectors in the registers that accumulators leave free.
//!
//! A tile is straight-line code, so every future use is known: the vector to evict is the one that
//! is needed last (Belady's rule).

use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Emitter;
use super::table::{Location, Table};
use crate::codegen::lanes::Lanes;
use crate::codegen::machine::{Binary, Lane, Register, Unary};

/// A vector of an input, as the arithmetic wants it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Load {
    pub input: usize,
    pub location: Location,
    /// For one side of a complex product: the real (0) or imaginary (1) parts, each twice.
    pub part: Option<u8>,
}

const NEVER: usize = usize::MAX;

pub(super) struct Loads {
    /// In the order of their use.
    uses: Vec<Load>,
    /// For each use, the next one of the same load.
    next_uses: Vec<usize>,
    first_uses: FxHashMap<Load, usize>,
    now: usize,
    slots: Vec<Slot>,
}

struct Slot {
    register: Register,
    wanted_at: usize,
    pinned: bool,
}

impl Loads {
    pub fn new(uses: Vec<Load>, registers: Range<usize>) -> Loads {
        let mut first_uses = FxHashMap::with_capacity_and_hasher(uses.len(), Default::default());
        let mut next_uses = vec![NEVER; uses.len()];
        for (time, load) in uses.iter().enumerate().rev() {
            next_uses[time] = first_uses.insert(*load, time).unwrap_or(NEVER);
        }
        let slot = |number| Slot { register: Register(number), wanted_at: NEVER, pinned: false };
        Loads { uses, next_uses, first_uses, now: 0, slots: registers.map(slot).collect() }
    }

    /// A register that stays the caller's until [`Loads::unpin`].
    pub fn temporary(&mut self) -> Register {
        let slot = (self.slots.iter_mut().rev().filter(|slot| !slot.pinned))
            .max_by_key(|slot| slot.wanted_at)
            .expect("the schedule leaves registers for loads");
        (slot.wanted_at, slot.pinned) = (NEVER, true);
        slot.register
    }

    /// A register that is free again as soon as the next is asked for.
    pub fn spare(&mut self) -> Register {
        let register = self.temporary();
        self.slot(register).pinned = false;
        register
    }

    pub fn unpin(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.pinned = false);
    }

    fn slot(&mut self, register: Register) -> &mut Slot {
        let first = self.slots[0].register.0;
        &mut self.slots[register.0 - first]
    }
}

impl Emitter<'_> {
    /// The register that holds the next load in order. It is pinned, and not to be written.
    pub(super) fn next_load(&mut self, loads: &mut Loads, table: &Table) -> Register {
        let (now, load) = (loads.now, loads.uses[loads.now]);
        let held = loads.slots.iter().find(|slot| slot.wanted_at == now).map(|slot| slot.register);
        let register =
            held.or_else(|| self.load_transposed(loads, table, load)).unwrap_or_else(|| {
                let register = loads.temporary();
                self.load_alone(register, load, &table.patterns[load.location.pattern], loads);
                register
            });
        let wanted_at = loads.next_uses[now];
        *loads.slot(register) = Slot { register, wanted_at, pinned: true };
        loads.now += 1;
        register
    }

    fn load_alone(&mut self, to: Register, load: Load, lanes: &Lanes, loads: &mut Loads) {
        let address = self.address(load.input, load.location.offset);
        let input = self.kernel.formula.inputs[load.input];
        match load.part {
            Some(part) if input.dtype == self.kernel.formula.arithmetic && lanes.is_broadcast() => {
                self.algebra.broadcast_part(self.machine, to, address, part);
            }
            Some(part) => {
                self.algebra.load_input(self.machine, to, address, lanes, input, loads);
                let op = Unary::Pairs { lane: self.algebra.lane, picks: [part; 2] };
                self.machine.unary(op, to, to);
            }
            None => self.algebra.load_input(self.machine, to, address, lanes, input, loads),
        }
    }

    /// The number of elements in 16 bytes: the side of the squares that are transposed.
    pub(super) fn transpose_side(&self) -> usize {
        16 / self.algebra.element_bytes()
    }

    /// Loads a strided vector together with those that follow it in memory, if they are needed
    /// soon: 16 adjacent bytes at a time, transposed in registers.
    fn load_transposed(
        &mut self,
        loads: &mut Loads,
        table: &Table,
        load: Load,
    ) -> Option<Register> {
        let (side, lanes) = (self.transpose_side(), &table.patterns[load.location.pattern]);
        let free = loads.slots.iter().filter(|slot| !slot.pinned).count();
        if side == 1 || load.part.is_some() || free < side + 2 || !lanes.is_strided() {
            return None;
        }
        let soon = loads.now..loads.now + side * loads.slots.len() / 2;
        let times: SmallVec<[usize; 4]> = (0..side)
            .map(|step| {
                let offset = load.location.offset.plus((step * lanes.size) as isize);
                let neighbour = Load { location: Location { offset, ..load.location }, ..load };
                loads.first_uses.get(&neighbour).copied().filter(|time| soon.contains(time))
            })
            .collect::<Option<_>>()?;

        let address = self.address(load.input, load.location.offset);
        let input = self.kernel.formula.inputs[load.input];
        let mut rows: SmallVec<[Register; 4]> = SmallVec::new();
        for row in 0..side {
            let starts = lanes.offsets.chunks(side).map(|square| square[row % square.len()]);
            let steps = (0..side).map(|step| (step * lanes.size) as isize);
            let offsets = starts.flat_map(|start| steps.clone().map(move |step| start + step));
            let register = loads.temporary();
            let lanes = Lanes { size: lanes.size, offsets: offsets.collect() };
            self.algebra.load_input(self.machine, register, address, &lanes, input, loads);
            rows.push(register);
        }
        let spare = self.transpose(&mut rows, loads.temporary());
        loads.slot(spare).pinned = false;
        for (&register, &wanted_at) in rows.iter().zip(&times) {
            *loads.slot(register) = Slot { register, wanted_at, pinned: false };
        }
        Some(rows[0])
    }

    /// Transposes each 16-byte square, renaming `rows`. Returns the register left over.
    fn transpose(&mut self, rows: &mut [Register], mut spare: Register) -> Register {
        let mut zip = |rows: &mut [Register], lane, first: usize, second: usize| {
            let (a, b) = (rows[first], rows[second]);
            self.machine.binary(Binary::ZipLow, lane, spare, a, b);
            self.machine.binary(Binary::ZipHigh, lane, a, a, b);
            (rows[first], rows[second], spare) = (spare, a, b);
        };
        if rows.len() == 2 {
            zip(rows, Lane::F64, 0, 1);
        } else {
            zip(rows, Lane::F32, 0, 1);
            zip(rows, Lane::F32, 2, 3);
            zip(rows, Lane::F64, 0, 2);
            zip(rows, Lane::F64, 1, 3);
            rows.swap(1, 2);
        }
        spare
    }
}
