//! One step of a [`Readahead`], whose state is in the frame.

use std::mem::offset_of;

use einsumc_ir::loops::{Readahead, ReadaheadLoop};
use iced_x86::Register::RAX;
use iced_x86::{Code, Instruction, MemoryOperand};

use super::{X86, frame_field};
use crate::codegen::abi::Frame;

impl X86 {
    pub(super) fn emit_readahead(&mut self, readahead: &Readahead) {
        let cursor = frame_field(offset_of!(Frame, readahead));
        let (moved, done) = (self.assembler.new_label(), self.assembler.new_label());
        self.emit(Instruction::with2(Code::Mov_r64_rm64, RAX, cursor));
        self.emit(Instruction::with2(Code::Test_rm64_r64, RAX, RAX));
        self.assembler.jump(Code::Je_rel32_64, done);
        // The line is not needed for a whole block, so it stays out of the L1 cache.
        let line = MemoryOperand::with_base_displ(RAX, readahead.start.into());
        self.emit(Instruction::with1(Code::Prefetcht1_m8, line));
        for (level, &ReadaheadLoop { count, step }) in readahead.loops.iter().enumerate() {
            let counter = frame_field(Frame::readahead_counter_offset(level));
            self.emit(Instruction::with2(Code::Add_rm64_imm32, RAX, step));
            self.emit(Instruction::with1(Code::Inc_rm64, counter));
            self.emit(Instruction::with2(Code::Cmp_rm64_imm32, counter, count));
            self.assembler.jump(Code::Jb_rel32_64, moved);
            self.emit(Instruction::with2(Code::Mov_rm64_imm32, counter, 0));
        }
        self.emit(Instruction::with2(Code::Xor_r64_rm64, RAX, RAX));
        self.assembler.bind(moved);
        self.emit(Instruction::with2(Code::Mov_rm64_r64, cursor, RAX));
        self.assembler.bind(done);
    }
}
