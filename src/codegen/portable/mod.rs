//! The vector machine in Cranelift's 128-bit vectors, for any processor that Cranelift supports.

mod arithmetic;
mod shuffles;

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F32X4, F64X2, I8X16, I64};
use cranelift_codegen::ir::{Block, Endianness, InstBuilder, MemFlagsData, Opcode, Type, Value};
use cranelift_frontend::{FunctionBuilder, Variable};
use einsumc_ir::loops::{Kernel, Offsets, Readahead};
use einsumc_ir::{Combination, Kind, combination_of, kind_of};

use super::abi::Frame;
use super::cranelift::ACCESS;
use super::kernel;
use super::lanes::{Fetch, Lanes, byte_mask};
use super::machine::*;
use crate::target::Target;

/// Fills in the body of a kernel whose entry block is current and whose arguments are `arguments`.
pub(super) fn build(
    builder: &mut FunctionBuilder,
    arguments: [Value; 4],
    kernel: &Kernel,
    target: &Target,
    has_fma: bool,
) {
    let mut declare = |count, ty| (0..count).map(|_| builder.declare_var(ty)).collect::<Vec<_>>();
    let levels = kernel::loop_levels(&kernel.axes);
    let multiplies_floats = combination_of(kernel.formula.semiring) == Combination::Product
        && matches!(kind_of(kernel.formula.arithmetic), Kind::Float | Kind::Complex);
    let mut portable = Portable {
        registers: declare(target.vector_registers, I8X16),
        pointers: declare(4, I64),
        counters: declare(levels, I64),
        saved: declare(3 * levels, I64),
        blocks: Vec::new(),
        held: Vec::new(),
        has_fma,
        multiplies_floats,
        builder,
    };
    for (&pointer, argument) in portable.pointers.iter().zip(arguments) {
        portable.builder.def_var(pointer, argument);
    }
    kernel::emit(kernel, &mut portable);
}

struct Portable<'a, 'f> {
    builder: &'a mut FunctionBuilder<'f>,
    /// All hold bytes, and are cast for each operation.
    registers: Vec<Variable>,
    pointers: Vec<Variable>,
    counters: Vec<Variable>,
    saved: Vec<Variable>,
    blocks: Vec<Block>,
    /// Offsets that are read once for many addresses, each with its level and its displacement.
    held: Vec<((usize, usize), Value)>,
    /// Without the instruction, Cranelift's `fma` is a library call for each lane.
    has_fma: bool,
    multiplies_floats: bool,
}

impl Portable<'_, '_> {
    fn read(&mut self, register: Register, ty: Type) -> Value {
        let bytes = self.builder.use_var(self.registers[register.0]);
        self.cast(bytes, ty)
    }

    fn write(&mut self, register: Register, value: Value) {
        let bytes = self.cast(value, I8X16);
        self.builder.def_var(self.registers[register.0], bytes);
    }

    /// Undoes an earlier cast, which would hide from Cranelift what instruction made the value.
    fn cast(&mut self, mut value: Value, ty: Type) -> Value {
        let graph = &self.builder.func.dfg;
        if let Some(source) = graph.value_def(value).inst()
            && graph.insts[source].opcode() == Opcode::Bitcast
        {
            value = graph.inst_args(source)[0];
        }
        if self.builder.func.dfg.value_type(value) == ty {
            return value;
        }
        self.builder.ins().bitcast(
            ty,
            MemFlagsData::new().with_endianness(Endianness::Little),
            value,
        )
    }

    fn vector_constant(&mut self, ty: Type, bits: u128) -> Value {
        let constant = self.builder.func.dfg.constants.insert(bits.to_le_bytes()[..].into());
        self.builder.ins().vconst(ty, constant)
    }

    fn base_and_displacement(&mut self, address: Address) -> (Value, i32) {
        let mut base = self.builder.use_var(self.pointers[address.pointer]);
        for entry in address.entries.into_iter().flatten() {
            let listed = self.listed_offset(entry, address.pointer);
            base = self.builder.ins().iadd(base, listed);
        }
        match i32::try_from(address.offset) {
            Ok(displacement) => (base, displacement),
            Err(_) => (add_constant(self.builder, base, address.offset), 0),
        }
    }

    fn listed_offset(&mut self, entry: ListEntry, operand: usize) -> Value {
        let displacement = entry.displacement(operand);
        let held = self.held.iter().find(|held| held.0 == (entry.level, displacement));
        held.map(|held| held.1).unwrap_or_else(|| {
            let counter = self.builder.use_var(self.counters[entry.level]);
            self.builder.ins().load(I64, ACCESS, counter, displacement as i32)
        })
    }

    /// Adds what one fetch reads to the lanes of the earlier ones. `ty` has lanes of its width.
    fn fetch(&mut self, earlier: Option<Value>, from: Address, fetch: Fetch, ty: Type) -> Value {
        let (base, displacement) = self.base_and_displacement(from.plus(fetch.offset));
        let vector = if fetch.width == 16 {
            self.builder.ins().load(I8X16, ACCESS, base, displacement)
        } else {
            let scalar = self.builder.ins().load(ty.lane_type(), ACCESS, base, displacement);
            let lane = fetch.mask.trailing_zeros() as usize / fetch.width;
            let is_one_lane = fetch.mask == byte_mask(lane * fetch.width, fetch.width);
            if let Some(earlier) = earlier.filter(|_| is_one_lane) {
                let earlier = self.cast(earlier, ty);
                return self.builder.ins().insertlane(earlier, scalar, lane as u8);
            }
            self.builder.ins().splat(ty, scalar)
        };
        earlier.map_or(vector, |earlier| self.blend(earlier, vector, fetch.mask))
    }

    fn frame_field(&mut self, offset: usize) -> Value {
        let frame = self.builder.use_var(self.pointers[FRAME]);
        self.builder.ins().load(I64, ACCESS, frame, offset as i32)
    }

    fn branch_if(&mut self, condition: IntCC, value: Value, bound: usize, label: Label) {
        let bound = self.builder.ins().iconst(I64, bound as i64);
        self.branch_if_values(condition, value, bound, label);
    }

    fn branch_if_values(&mut self, condition: IntCC, value: Value, bound: Value, label: Label) {
        let taken = self.builder.ins().icmp(condition, value, bound);
        let next = self.builder.create_block();
        self.builder.ins().brif(taken, self.blocks[label.0], &[], next, &[]);
        self.builder.switch_to_block(next);
    }
}

fn add_constant(builder: &mut FunctionBuilder, value: Value, constant: isize) -> Value {
    let constant = builder.ins().iconst(I64, constant as i64);
    builder.ins().iadd(value, constant)
}

/// The vector whose lanes are integers of `bytes` bytes.
fn integers(bytes: usize) -> Type {
    Type::int_with_byte_size(bytes as u16)
        .and_then(|lane| lane.by(16 / bytes as u32))
        .expect("lanes are 1, 2, 4 or 8 bytes wide")
}

/// The vector by whose lanes pieces of `bytes` bytes are moved. Floats stay in vector registers,
/// where integers would pass through general ones.
fn movable(bytes: usize) -> Type {
    match bytes {
        4 => F32X4,
        8 => F64X2,
        16 => I8X16,
        _ => integers(bytes),
    }
}

impl Machine for Portable<'_, '_> {
    fn vector_bytes(&self) -> usize {
        16
    }

    fn registers(&self) -> usize {
        self.registers.len()
    }

    fn new_label(&mut self) -> Label {
        self.blocks.push(self.builder.create_block());
        Label(self.blocks.len() - 1)
    }

    fn bind(&mut self, label: Label) {
        self.builder.ins().jump(self.blocks[label.0], &[]);
        self.builder.switch_to_block(self.blocks[label.0]);
    }

    fn branch(&mut self, condition: Condition, label: Label) {
        match condition {
            Condition::Always => {
                self.builder.ins().jump(self.blocks[label.0], &[]);
                let unreachable = self.builder.create_block();
                self.builder.switch_to_block(unreachable);
            }
            Condition::NotResuming => {
                let resume = self.frame_field(offset_of!(Frame, resume));
                self.branch_if(IntCC::Equal, resume, 0, label);
            }
            Condition::CounterBelow { level, bound } => {
                let counter = self.builder.use_var(self.counters[level]);
                self.branch_if(IntCC::UnsignedLessThan, counter, bound, label);
            }
        }
    }

    fn start_counter(&mut self, level: usize, count: Count) {
        let count = match count {
            Count::Fixed(count) => self.builder.ins().iconst(I64, count as i64),
            Count::List(axis) => self.frame_field(Frame::list_offsets(axis)[0]),
            Count::Passed(axis) => self.frame_field(Frame::length_offset(axis)),
        };
        self.builder.def_var(self.counters[level], count);
    }

    fn count_down(&mut self, level: usize, step: usize, label: Label) {
        let counter = self.builder.use_var(self.counters[level]);
        let left = add_constant(self.builder, counter, -(step as isize));
        self.builder.def_var(self.counters[level], left);
        self.branch_if(IntCC::UnsignedGreaterThanOrEqual, left, step, label);
    }

    fn step_through_list(&mut self, level: usize, axis: usize, step: usize, label: Label) {
        self.held.retain(|&((held_level, _), _)| held_level != level);
        let counter = self.builder.use_var(self.counters[level]);
        let next = add_constant(self.builder, counter, (step * size_of::<Offsets>()) as isize);
        self.builder.def_var(self.counters[level], next);
        let end = self.frame_field(Frame::list_offsets(axis)[1]);
        self.branch_if_values(IntCC::UnsignedLessThan, next, end, label);
    }

    fn expect_entries(&mut self, level: usize, operand: usize, count: usize) {
        for entry in (0..count).map(|position| ListEntry { level, position }) {
            let offset = self.listed_offset(entry, operand);
            self.held.push(((level, entry.displacement(operand)), offset));
        }
    }

    fn advance_by_entry(&mut self, operand: usize, entry: ListEntry) {
        let address = Address { entries: [Some(entry), None], ..Address::new(operand, 0) };
        let (further, _) = self.base_and_displacement(address);
        self.builder.def_var(self.pointers[operand], further);
    }

    fn advance(&mut self, operand: usize, bytes: isize) {
        let pointer = self.builder.use_var(self.pointers[operand]);
        let further = add_constant(self.builder, pointer, bytes);
        self.builder.def_var(self.pointers[operand], further);
    }

    fn save_pointer(&mut self, level: usize, operand: usize) {
        let pointer = self.builder.use_var(self.pointers[operand]);
        self.builder.def_var(self.saved[3 * level + operand], pointer);
    }

    fn restore_pointer(&mut self, level: usize, operand: usize) {
        let pointer = self.builder.use_var(self.saved[3 * level + operand]);
        self.builder.def_var(self.pointers[operand], pointer);
    }

    fn load(&mut self, to: Register, from: Address, lanes: &Lanes, _: Spare) {
        // NEON multiplies by one lane of a register. Other arithmetic needs a broadcast, which from
        // a general register leaves the vector pipes alone.
        let as_integer = lanes.is_broadcast() && !self.multiplies_floats;
        let vector = lanes.fetches(16, false).into_iter().fold(None, |earlier, fetch| {
            let ty = if as_integer && fetch.width < 16 { integers } else { movable };
            Some(self.fetch(earlier, from, fetch, ty(fetch.width)))
        });
        self.write(to, vector.expect("there is at least one lane"));
    }

    fn store(&mut self, from: Register, to: Address, lanes: &Lanes, _: Spare) {
        for piece in lanes.pieces() {
            let value = if piece.width == 16 {
                self.read(from, I8X16)
            } else {
                let vector = self.read(from, movable(piece.width));
                self.builder.ins().extractlane(vector, (piece.position / piece.width) as u8)
            };
            let (base, displacement) = self.base_and_displacement(to.plus(piece.offset));
            self.builder.ins().store(ACCESS, value, base, displacement);
        }
    }

    /// Cranelift has no such instruction.
    fn prefetch(&mut self, _: Address) {}

    fn read_ahead(&mut self, _: &Readahead) {}

    fn constant(&mut self, to: Register, bits: u128) {
        let constant = self.vector_constant(I8X16, bits);
        self.write(to, constant);
    }

    fn unary(&mut self, op: Unary, to: Register, a: Register) {
        let result = self.unary_value(op, a);
        self.write(to, result);
    }

    fn binary(&mut self, op: Binary, lane: Lane, to: Register, a: Register, b: Register) {
        let result = self.binary_value(op, lane, a, b);
        self.write(to, result);
    }

    fn multiply_add(&mut self, lane: Lane, sum: Register, a: Register, b: Register) {
        let result = self.multiply_add_value(lane, sum, a, b);
        self.write(sum, result);
    }

    fn multiply_add_groups(&mut self, _: usize, _: Register, _: Register, _: Register) {
        unreachable!("no portable nest has groups")
    }

    fn reduce_two(&mut self, op: Binary, lane: Lane, sum: Register, a: Register, b: Register) {
        let result = self.float_extreme(op, lane, sum, &[a, b]);
        self.write(sum, result);
    }

    fn copy_prefix(&mut self, to: Register, from: Register, bytes: usize) {
        let (kept, taken) = (self.read(to, I8X16), self.read(from, I8X16));
        let blended = self.blend(kept, taken, byte_mask(0, bytes));
        self.write(to, blended);
    }
}
