//! The loops over cache blocks, in Cranelift: addressing, packing and the calls of kernels.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, FuncRef, InstBuilder, Value};
use cranelift_frontend::FunctionBuilder;
use einsumc_ir::loops::{Nest, OUTPUT};

use super::abi::Frame;
use super::portable::{ACCESS, add_constant};

/// Fills in the body of a nest. `kernels` are those of its packs, and then its own.
pub(super) fn build(
    builder: &mut FunctionBuilder,
    arguments: [Value; 4],
    nest: &Nest,
    kernels: &[FuncRef],
) {
    let [left, right, output, frame] = arguments;
    let exit = builder.create_block();
    let mut emitter = Emitter { builder, nest, kernels, frame, exit };
    let resume = emitter.field(offset_of!(Frame, resume));
    // Read before any loop overwrites them with the length of a block.
    let lengths: Vec<Value> = (nest.loops.iter())
        .map(|cut| match nest.shares.iter().any(|share| share.axis == cut.axis) {
            true => emitter.field(Frame::length_offset(cut.axis)),
            false => emitter.constant(nest.contraction.axes[cut.axis].extent),
        })
        .collect();
    emitter.level(0, &lengths, [left, right, output], resume);
    builder.ins().jump(exit, &[]);
    builder.switch_to_block(exit);
}

struct Emitter<'a, 'f> {
    builder: &'a mut FunctionBuilder<'f>,
    nest: &'a Nest,
    kernels: &'a [FuncRef],
    frame: Value,
    exit: Block,
}

impl Emitter<'_, '_> {
    /// Emits all that is inside `depth` loops.
    fn level(&mut self, depth: usize, lengths: &[Value], pointers: [Value; 3], resume: Value) {
        let nest = self.nest;
        for (number, pack) in nest.packs.iter().enumerate().filter(|(_, pack)| pack.depth == depth)
        {
            let (source, scratch) = (pointers[pack.input], self.scratch(pack.scratch_offset));
            self.builder.ins().call(self.kernels[number], &[source, source, scratch, self.frame]);
        }
        let Some(cut) = nest.loops.get(depth) else {
            return self.kernel(pointers, resume);
        };

        // The state of the loop: what is left of the axis, whether to resume, and the pointers.
        let head = self.builder.create_block();
        let first = [lengths[depth], resume, pointers[0], pointers[1], pointers[OUTPUT]];
        let [left, resume, pointers @ ..] =
            first.map(|_| self.builder.append_block_param(head, I64));
        self.builder.ins().jump(head, &first.map(Into::into));
        self.builder.switch_to_block(head);

        let block = self.constant(cut.length);
        if nest.kernel.axes.iter().any(|axis| axis.axis == cut.axis && axis.varies) {
            let length = self.builder.ins().umin(left, block);
            self.set_field(Frame::length_offset(cut.axis), length);
        }
        self.level(depth + 1, lengths, pointers, resume);

        let is_summed = nest.contraction.axes[cut.axis].is_summed();
        let resume = if is_summed { self.constant(1) } else { resume };
        let [a, b, c] = [0, 1, OUTPUT].map(|operand| {
            let step = nest.byte_stride(cut.axis, operand).wrapping_mul(cut.length as isize);
            if step == 0 {
                pointers[operand]
            } else {
                add_constant(self.builder, pointers[operand], step)
            }
        });
        let more = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, left, block);
        let left = self.builder.ins().isub(left, block);
        let after = self.builder.create_block();
        self.builder.ins().brif(more, head, &[left, resume, a, b, c].map(Into::into), after, &[]);
        self.builder.switch_to_block(after);
    }

    fn kernel(&mut self, mut pointers: [Value; 3], resume: Value) {
        for pack in &self.nest.packs {
            pointers[pack.input] = self.scratch(pack.scratch_offset);
        }
        if self.nest.kernel.formula.resumable {
            self.set_field(offset_of!(Frame, resume), resume);
        }
        let [a, b, c] = pointers;
        self.builder.ins().call(self.kernels[self.nest.packs.len()], &[a, b, c, self.frame]);

        if !self.nest.loops.is_empty() {
            let flag = self.field(offset_of!(Frame, cancelled));
            let cancelled = self.builder.ins().atomic_load(I8, ACCESS, flag);
            let carry_on = self.builder.create_block();
            self.builder.ins().brif(cancelled, self.exit, &[], carry_on, &[]);
            self.builder.switch_to_block(carry_on);
        }
    }

    fn scratch(&mut self, offset: usize) -> Value {
        let scratch = self.field(offset_of!(Frame, scratch));
        add_constant(self.builder, scratch, offset as isize)
    }

    fn constant(&mut self, value: usize) -> Value {
        self.builder.ins().iconst(I64, value as i64)
    }

    fn field(&mut self, offset: usize) -> Value {
        self.builder.ins().load(I64, ACCESS, self.frame, offset as i32)
    }

    fn set_field(&mut self, offset: usize, value: Value) {
        self.builder.ins().store(ACCESS, value, self.frame, offset as i32);
    }
}
