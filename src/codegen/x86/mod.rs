//! The vector machine in AVX2 and AVX-512.
//!
//! Registers are assigned by position. The pointers stay where the System V convention passes
//! them, the innermost counters are `r8` to `r11`, and `rax` and `k1` are temporaries, as are the
//! highest vector registers in a kernel that is not plain. Nothing needs saving for the caller.

mod arithmetic;
mod assembler;
mod memory;

use std::fmt::Write;
use std::mem::offset_of;

use einsumc_ir::loops::Kernel;
use iced_x86::Register::{R8, R9, R10, R11, RAX, RCX, RDI, RDX, RSI, RSP};
use iced_x86::{Code, Decoder, IcedError, Instruction, MemoryOperand};

pub(super) use self::assembler::Assembled;
use self::assembler::Assembler;
use super::abi::Frame;
use super::kernel;
use super::lanes::Lanes;
use super::machine::*;
use crate::target::{Isa, Target};

const POINTERS: [iced_x86::Register; 4] = [RDI, RSI, RDX, RCX];
const COUNTERS: [iced_x86::Register; 4] = [R8, R9, R10, R11];
/// Each level of loop has stack slots for three pointers and a counter.
const LEVEL_BYTES: usize = 32;

pub(super) fn assemble(kernel: &Kernel, target: &Target) -> Result<Assembled, IcedError> {
    let temporaries = if kernel.formula.is_plain() { 0 } else { 3 };
    let mut x86 = X86 {
        assembler: Assembler::new(),
        wide: target.isa == Isa::Avx512,
        registers: target.vector_registers - temporaries,
        mask: None,
    };
    let levels = kernel::loop_levels(&kernel.axes);
    let uses_stack = levels > COUNTERS.len() || kernel.axes.iter().any(|axis| axis.varies);
    let stack = (levels * LEVEL_BYTES) as i32;
    if uses_stack {
        x86.emit(Instruction::with2(Code::Sub_rm64_imm32, RSP, stack));
    }
    kernel::emit(kernel, &mut x86);
    if uses_stack {
        x86.emit(Instruction::with2(Code::Add_rm64_imm32, RSP, stack));
    }
    x86.emit(Ok(Instruction::with(Code::VEX_Vzeroupper)));
    x86.emit(Ok(Instruction::with(Code::Retnq)));
    x86.assembler.finish()
}

/// Lists machine code in Intel's syntax.
pub(super) fn disassemble(code: &[u8]) -> String {
    let mut text = String::new();
    for instruction in Decoder::new(64, code, 0) {
        _ = writeln!(text, "  {:04x}  {instruction}", instruction.ip());
    }
    text
}

struct X86 {
    assembler: Assembler,
    /// AVX-512, not AVX2.
    wide: bool,
    registers: usize,
    /// What `k1` is known to hold.
    mask: Option<u64>,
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

    /// Valid until `rax` is next used, which holds an offset too large for a displacement.
    fn memory(&mut self, address: Address) -> MemoryOperand {
        let base = POINTERS[address.pointer];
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

    fn place(&mut self, label: Label) {
        self.mask = None;
        self.assembler.place(label.0);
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

    fn advance(&mut self, operand: usize, bytes: isize) {
        let further = self.memory(Address { pointer: operand, offset: bytes });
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

    fn reduce_two(&mut self, op: Binary, lane: Lane, sum: Register, a: Register, b: Register) {
        self.float_extreme(op, lane, sum, sum, &[a, b]);
    }

    fn copy_prefix(&mut self, to: Register, from: Register, bytes: usize) {
        self.blend(to, from, (1 << (bytes / 4)) - 1);
    }
}
