//! The vector machine in AVX2 and AVX-512.
//!
//! Registers are assigned by position. The pointers stay where the System V convention passes
//! them, the innermost counters are `r8` to `r11`, and `rax` and `k1` are temporaries, as are the
//! highest vector registers in a kernel that is not plain. Only a generic kernel saves
//! registers for its caller: those that hold the offsets of its rows.

mod arithmetic;
mod assembler;
mod memory;
mod readahead;

use std::fmt::Write;
use std::mem::offset_of;

use einsumc_ir::loops::{Deferred, Group, Kernel, Offsets, Readahead};
use iced_x86::Register::{
    R8, R9, R10, R11, R12, R13, R14, R15, RAX, RBP, RBX, RCX, RDI, RDX, RSI, RSP,
};
use iced_x86::{Code, Decoder, IcedError, Instruction, MemoryOperand, Mnemonic};

use self::assembler::Assembler;
use super::abi::Frame;
use super::kernel;
use super::lanes::Lanes;
use super::machine::*;
use crate::host::sync::FirstUse;
use crate::target::{Isa, Target, Vnni};

const POINTERS: [iced_x86::Register; 4] = [RDI, RSI, RDX, RCX];
const COUNTERS: [iced_x86::Register; 4] = [R8, R9, R10, R11];
const ROW_OFFSETS: [iced_x86::Register; 6] = [RBX, RBP, R12, R13, R14, R15];
/// Each level of loop has stack slots for three pointers and a counter.
const LEVEL_BYTES: usize = 32;

pub(super) fn assemble(kernel: &Kernel, target: &Target) -> Result<Vec<u8>, IcedError> {
    let mut x86 = X86 {
        assembler: Assembler::new(),
        wide: target.isa == Isa::Avx512,
        vnni: target.vnni,
        registers: target.registers().for_kernel(&kernel.formula),
        mask: None,
        row_offsets: &ROW_OFFSETS[..listed_rows(kernel).min(ROW_OFFSETS.len())],
        held: None,
    };
    let levels = kernel::loop_levels(&kernel.axes);
    let uses_stack = levels > COUNTERS.len() || kernel.axes.iter().any(|axis| axis.varies);
    let stack = (levels * LEVEL_BYTES) as i32;
    let saved = x86.row_offsets;
    saved.iter().for_each(|&register| x86.emit(Instruction::with1(Code::Push_r64, register)));
    if uses_stack {
        x86.emit(Instruction::with2(Code::Sub_rm64_imm32, RSP, stack));
    }
    if kernel.formula.inputs.iter().any(|input| input.group == Some(Group::BiasedI8x4)) {
        x86.constant(x86.bias(), splat(0x80, 1));
    }
    kernel::emit(kernel, &mut x86);
    if uses_stack {
        x86.emit(Instruction::with2(Code::Add_rm64_imm32, RSP, stack));
    }
    saved.iter().rev().for_each(|&register| x86.emit(Instruction::with1(Code::Pop_r64, register)));
    x86.emit(Ok(Instruction::with(Code::VEX_Vzeroupper)));
    x86.emit(Ok(Instruction::with(Code::Retnq)));
    x86.assembler.finish()
}

fn listed_rows(kernel: &Kernel) -> usize {
    let rows = kernel.axes.first().filter(|axis| matches!(axis.deferred, Deferred::Offsets(_)));
    rows.map(|axis| axis.tile).filter(|&tile| tile > 1).unwrap_or(0)
}

/// Lists a function in Intel's syntax, without the constants that follow it.
pub(super) fn disassemble(code: &[u8]) -> String {
    static TABLES: FirstUse = FirstUse::new();
    TABLES.ensure(|| Decoder::new(64, code, 0).decode().to_string());
    let mut text = String::new();
    let mut furthest_target = 0;
    for instruction in Decoder::new(64, code, 0) {
        _ = writeln!(text, "  {:04x}  {instruction}", instruction.ip());
        furthest_target = furthest_target.max(instruction.near_branch_target());
        let falls_through = !matches!(instruction.mnemonic(), Mnemonic::Ret | Mnemonic::Jmp);
        if !falls_through && furthest_target < instruction.next_ip() {
            break;
        }
    }
    text
}

struct X86 {
    assembler: Assembler,
    /// AVX-512, not AVX2.
    wide: bool,
    vnni: Option<Vnni>,
    registers: usize,
    /// What `k1` is known to hold.
    mask: Option<u64>,
    row_offsets: &'static [iced_x86::Register],
    /// The level and the operand whose entries are in `row_offsets`.
    held: Option<(usize, usize)>,
}

/// An instruction's encodings in AVX2 and in AVX-512.
type Forms = [Code; 2];

impl X86 {
    fn emit(&mut self, instruction: Result<Instruction, IcedError>) {
        self.assembler.emit(instruction);
    }

    fn code(&self, forms: Forms) -> Code {
        forms[usize::from(self.wide)]
    }

    fn temporary(&self, number: usize) -> Register {
        Register(self.registers + number)
    }

    /// What [`Unary::Bias`] adds, for a whole kernel. Only 64-bit arithmetic uses this temporary.
    fn bias(&self) -> Register {
        self.temporary(1)
    }

    /// The name of a register's first `bytes` bytes.
    fn part(&self, register: Register, bytes: usize) -> iced_x86::Register {
        let first = match bytes {
            64 => iced_x86::Register::ZMM0,
            32 => iced_x86::Register::YMM0,
            _ => iced_x86::Register::XMM0,
        };
        first + register.0 as u32
    }

    fn whole(&self, register: Register) -> iced_x86::Register {
        self.part(register, self.vector_bytes())
    }

    fn half(&self, register: Register) -> iced_x86::Register {
        self.part(register, self.vector_bytes() / 2)
    }

    fn set_mask(&mut self, bits: u64) {
        if self.mask.replace(bits) != Some(bits) {
            self.emit(Instruction::with2(
                Code::Mov_r32_imm32,
                iced_x86::Register::EAX,
                bits as u32,
            ));
            self.emit(Instruction::with2(
                Code::VEX_Kmovd_kr_r32,
                iced_x86::Register::K1,
                iced_x86::Register::EAX,
            ));
        }
    }

    /// Emits an instruction that writes only the lanes in `k1`, and keeps or zeroes the others.
    fn emit_masked(&mut self, instruction: Result<Instruction, IcedError>, zeroing: bool) {
        self.emit(instruction.map(|mut instruction| {
            instruction.set_op_mask(iced_x86::Register::K1);
            instruction.set_zeroing_masking(zeroing);
            instruction
        }));
    }

    /// Valid until `rax` is next used, which holds an offset that is listed or too large for a
    /// displacement. The other offsets of a generic kernel are small.
    fn memory(&mut self, address: Address) -> MemoryOperand {
        let (operand, base) = (address.pointer, POINTERS[address.pointer]);
        let mut index = None;
        for entry in address.entries.into_iter().flatten() {
            let held = self.row_offsets.get(entry.position).copied();
            let held =
                held.filter(|_| index.is_none() && self.held == Some((entry.level, operand)));
            let listed = list_entry(entry, operand);
            match index.replace(held.unwrap_or(RAX)) {
                None if held.is_some() => {}
                None => self.emit(Instruction::with2(Code::Mov_r64_rm64, RAX, listed)),
                Some(first) => {
                    if first != RAX {
                        self.emit(Instruction::with2(Code::Mov_r64_rm64, RAX, first));
                    }
                    self.emit(Instruction::with2(Code::Add_r64_rm64, RAX, listed));
                }
            }
        }
        if let Some(index) = index {
            let (offset, size) = (address.offset as i64, u32::from(address.offset != 0));
            return MemoryOperand::with_base_index_scale_displ_size(base, index, 1, offset, size);
        }
        if i32::try_from(address.offset).is_ok() {
            let size = u32::from(address.offset != 0);
            return MemoryOperand::with_base_displ_size(base, address.offset as i64, size);
        }
        self.emit(Instruction::with2(Code::Mov_r64_imm64, RAX, address.offset as i64));
        MemoryOperand::with_base_index(base, RAX)
    }

    fn on_counter(&mut self, code: Code, level: usize, immediate: usize) {
        self.emit(match COUNTERS.get(level) {
            Some(&counter) => Instruction::with2(code, counter, immediate as i32),
            None => Instruction::with2(code, stack_slot(level, 3), immediate as i32),
        });
    }
}

fn stack_slot(level: usize, slot: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(RSP, (level * LEVEL_BYTES + slot * 8) as i64)
}

/// A generic kernel has no more loops than there are `COUNTERS`.
fn list_entry(entry: ListEntry, operand: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(COUNTERS[entry.level], entry.displacement(operand) as i64)
}

fn frame_field(offset: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(POINTERS[FRAME], offset as i64)
}

impl Machine for X86 {
    fn vector_bytes(&self) -> usize {
        if self.wide { 64 } else { 32 }
    }

    fn registers(&self) -> usize {
        self.registers
    }

    fn new_label(&mut self) -> Label {
        Label(self.assembler.new_label())
    }

    fn bind(&mut self, label: Label) {
        self.mask = None;
        self.assembler.bind(label.0);
    }

    fn branch(&mut self, condition: Condition, label: Label) {
        let jump = match condition {
            Condition::Always => Code::Jmp_rel32_64,
            Condition::NotResuming => {
                let resume = frame_field(offset_of!(Frame, resume));
                self.emit(Instruction::with2(Code::Cmp_rm64_imm8, resume, 0));
                Code::Je_rel32_64
            }
            Condition::CounterBelow { level, bound } => {
                self.on_counter(Code::Cmp_rm64_imm32, level, bound);
                Code::Jb_rel32_64
            }
        };
        self.assembler.jump(jump, label.0);
    }

    fn start_counter(&mut self, level: usize, count: Count) {
        let register = COUNTERS.get(level).copied().unwrap_or(RAX);
        self.emit(match count {
            Count::Fixed(count) => Instruction::with2(Code::Mov_r64_imm64, register, count as u64),
            Count::List(axis) => {
                let [start, _] = Frame::list_offsets(axis).map(frame_field);
                Instruction::with2(Code::Mov_r64_rm64, register, start)
            }
            Count::Passed(axis) => Instruction::with2(
                Code::Mov_r64_rm64,
                register,
                frame_field(Frame::length_offset(axis)),
            ),
        });
        if register == RAX {
            self.emit(Instruction::with2(Code::Mov_rm64_r64, stack_slot(level, 3), RAX));
        }
    }

    fn count_down(&mut self, level: usize, step: usize, label: Label) {
        self.on_counter(Code::Sub_rm64_imm32, level, step);
        if step == 1 {
            self.assembler.jump(Code::Jne_rel32_64, label.0);
        } else {
            self.on_counter(Code::Cmp_rm64_imm32, level, step);
            self.assembler.jump(Code::Jae_rel32_64, label.0);
        }
    }

    fn step_through_list(&mut self, level: usize, axis: usize, step: usize, label: Label) {
        let [_, end] = Frame::list_offsets(axis).map(frame_field);
        self.on_counter(Code::Add_rm64_imm32, level, step * size_of::<Offsets>());
        self.emit(Instruction::with2(Code::Cmp_r64_rm64, COUNTERS[level], end));
        self.assembler.jump(Code::Jb_rel32_64, label.0);
        self.held = self.held.filter(|&(held, _)| held != level);
    }

    fn expect_entries(&mut self, level: usize, operand: usize, count: usize) {
        for (position, &register) in self.row_offsets.iter().enumerate().take(count) {
            let listed = list_entry(ListEntry { level, position }, operand);
            self.emit(Instruction::with2(Code::Mov_r64_rm64, register, listed));
        }
        self.held = (count >= self.row_offsets.len()).then_some((level, operand));
    }

    fn advance_by_entry(&mut self, operand: usize, entry: ListEntry) {
        self.emit(Instruction::with2(
            Code::Add_r64_rm64,
            POINTERS[operand],
            list_entry(entry, operand),
        ));
    }

    fn advance(&mut self, operand: usize, bytes: isize) {
        let further = self.memory(Address::new(operand, bytes));
        self.emit(Instruction::with2(Code::Lea_r64_m, POINTERS[operand], further));
    }

    fn save_pointer(&mut self, level: usize, operand: usize) {
        self.emit(Instruction::with2(
            Code::Mov_rm64_r64,
            stack_slot(level, operand),
            POINTERS[operand],
        ));
    }

    fn restore_pointer(&mut self, level: usize, operand: usize) {
        self.emit(Instruction::with2(
            Code::Mov_r64_rm64,
            POINTERS[operand],
            stack_slot(level, operand),
        ));
    }

    fn load(&mut self, to: Register, from: Address, lanes: &Lanes, spare: Spare) {
        self.gather(to, from, lanes, spare);
    }

    fn store(&mut self, from: Register, to: Address, lanes: &Lanes, spare: Spare) {
        self.scatter(from, to, lanes, spare);
    }

    fn prefetch(&mut self, address: Address) {
        let line = self.memory(address);
        self.emit(Instruction::with1(Code::Prefetcht0_m8, line));
    }

    fn read_ahead(&mut self, readahead: &Readahead) {
        self.emit_readahead(readahead);
    }

    fn constant(&mut self, to: Register, bits: u128) {
        if bits == 0 {
            return self.binary(Binary::Xor, Lane::F32, to, to, to);
        }
        self.assembler.load_constant(self.code(memory::BROADCAST_16), self.whole(to), bits);
    }

    fn unary(&mut self, op: Unary, to: Register, a: Register) {
        self.emit_unary(op, to, a);
    }

    fn binary(&mut self, op: Binary, lane: Lane, to: Register, a: Register, b: Register) {
        self.emit_binary(op, lane, to, a, b);
    }

    fn multiply_add(&mut self, lane: Lane, sum: Register, a: Register, b: Register) {
        self.emit_multiply_add(lane, sum, a, b);
    }

    fn multiply_add_groups(&mut self, terms: usize, sum: Register, a: Register, b: Register) {
        self.emit_multiply_add_groups(terms, sum, a, b);
    }

    fn reduce_two(&mut self, op: Binary, lane: Lane, sum: Register, a: Register, b: Register) {
        self.float_extreme(op, lane, sum, sum, &[a, b]);
    }

    fn copy_prefix(&mut self, to: Register, from: Register, bytes: usize) {
        self.blend(to, from, (1 << (bytes / 4)) - 1);
    }
}
