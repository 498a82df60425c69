//! A loop structure in Cranelift's IR: addressing, packing and the calls of kernels.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, ExternalName, GlobalValueData, InstBuilder, SigRef, Value};
use cranelift_frontend::FunctionBuilder;
use einsumc_ir::loops::{MAX_READAHEAD_LOOPS, OUTPUT};

use super::structure::{Constant, Hole, LoopStructure};
use crate::codegen::abi::Frame;
use crate::codegen::cranelift::ACCESS;

/// Fills in the body of a nest, and returns the hole that each of its symbols stands for.
pub(super) fn build(
    builder: &mut FunctionBuilder,
    arguments: [Value; 4],
    structure: &LoopStructure,
) -> Vec<(ExternalName, Hole)> {
    let [left, right, output, frame] = arguments;
    let exit = builder.create_block();
    let signature = builder.import_signature(builder.func.signature.clone());
    let mut emitter = Emitter {
        builder,
        structure,
        signature,
        frame,
        exit,
        symbols: Vec::new(),
        blocks: Vec::new(),
    };
    let resume = emitter.field(offset_of!(Frame, resume));
    // Read before any loop overwrites them with the length of a block.
    let lengths: Vec<Value> =
        (0..structure.loops).map(|depth| emitter.whole_length(depth)).collect();
    emitter.level(0, &lengths, [left, right, output], resume);
    emitter.builder.ins().jump(exit, &[]);
    emitter.builder.switch_to_block(exit);
    emitter.symbols
}

struct Emitter<'a, 'f> {
    builder: &'a mut FunctionBuilder<'f>,
    structure: &'a LoopStructure,
    /// Kernels are called as nests are.
    signature: SigRef,
    frame: Value,
    exit: Block,
    symbols: Vec<(ExternalName, Hole)>,
    /// For each loop around what is emitted next.
    blocks: Vec<CurrentBlock>,
}

#[derive(Clone, Copy)]
struct CurrentBlock {
    length: Value,
    /// The positions from its start to the end of the task.
    left: Value,
    /// With a readahead, where its input's next block at this depth starts, or zero.
    next: Option<Value>,
}

impl Emitter<'_, '_> {
    /// Emits all that is inside `depth` loops.
    fn level(&mut self, depth: usize, lengths: &[Value], pointers: [Value; 3], resume: Value) {
        if depth == self.structure.loops {
            return self.innermost(lengths, pointers, resume);
        }
        self.packs(depth, pointers);

        // The state of the loop: what is left of the axis, whether to resume, and the pointers.
        let head = self.builder.create_block();
        let first = [lengths[depth], resume, pointers[0], pointers[1], pointers[OUTPUT]];
        let [left, resume, pointers @ ..] =
            first.map(|_| self.builder.append_block_param(head, I64));
        self.builder.ins().jump(head, &first.map(Into::into));
        self.builder.switch_to_block(head);

        let block = self.constant(Constant::Block(depth));
        let length = self.builder.ins().umin(left, block);
        self.pass_length(depth, length);
        let more = self.builder.ins().icmp(IntCC::UnsignedGreaterThan, left, block);
        let next = self.structure.readahead.map(|input| {
            let (further, outer) =
                (self.plus(pointers[input], Constant::Stride(depth, input)), self.next_block());
            self.builder.ins().select(more, further, outer)
        });
        self.blocks.push(CurrentBlock { length, left, next });
        self.level(depth + 1, lengths, pointers, resume);

        let is_summed = self.constant(Constant::IsSummed(depth));
        let resume = self.builder.ins().bor(resume, is_summed);
        let [a, b, c] = [0, 1, OUTPUT].map(|x| self.plus(pointers[x], Constant::Stride(depth, x)));
        let left = self.builder.ins().isub(left, block);
        let after = self.builder.create_block();
        self.builder.ins().brif(more, head, &[left, resume, a, b, c].map(Into::into), after, &[]);
        self.builder.switch_to_block(after);
    }

    fn packs(&mut self, depth: usize, pointers: [Value; 3]) {
        for (pack, &(input, _)) in
            self.structure.packs.iter().enumerate().filter(|it| it.1.1 == depth)
        {
            let scratch = self.scratch(pack);
            self.call(pack, [pointers[input], pointers[input], scratch]);
            if self.structure.readahead == Some(input) {
                self.start_readahead();
            }
        }
    }

    fn start_readahead(&mut self) {
        let (next, zero) = (self.next_block(), self.builder.ins().iconst(I64, 0));
        self.builder.ins().store(ACCESS, next, self.frame, offset_of!(Frame, readahead) as i32);
        for counter in (0..MAX_READAHEAD_LOOPS).map(Frame::readahead_counter_offset) {
            self.builder.ins().store(ACCESS, zero, self.frame, counter as i32);
        }
    }

    fn next_block(&mut self) -> Value {
        let next = self.blocks.last().and_then(|block| block.next);
        next.unwrap_or_else(|| self.builder.ins().iconst(I64, 0))
    }

    fn innermost(&mut self, lengths: &[Value], pointers: [Value; 3], resume: Value) {
        match self.structure.columns {
            Some(columns) => self.block_of_triangle(columns, lengths, pointers, resume),
            None => {
                let pointers = self.prepare_kernel(pointers, resume);
                self.call(self.structure.packs.len(), pointers);
            }
        }
        if self.structure.loops > 0 {
            let flag = self.field(offset_of!(Frame, cancelled));
            let cancelled = self.builder.ins().atomic_load(I8, ACCESS, flag);
            let carry_on = self.builder.create_block();
            self.builder.ins().brif(cancelled, self.exit, &[], carry_on, &[]);
            self.builder.switch_to_block(carry_on);
        }
    }

    /// Returns where the kernel finds its operands.
    fn prepare_kernel(&mut self, mut pointers: [Value; 3], resume: Value) -> [Value; 3] {
        self.packs(self.structure.loops, pointers);
        for (pack, &(input, _)) in self.structure.packs.iter().enumerate() {
            pointers[input] = self.scratch(pack);
        }
        self.builder.ins().store(ACCESS, resume, self.frame, offset_of!(Frame, resume) as i32);
        pointers
    }

    /// Skips a block above the diagonal. One on it goes strip by strip, until what is left is below.
    fn block_of_triangle(
        &mut self,
        columns: usize,
        lengths: &[Value],
        pointers: [Value; 3],
        resume: Value,
    ) {
        let rows = self.structure.loops - 1;
        let [height, width] = [rows, columns].map(|depth| self.blocks[depth].length);
        let [row, column] = [rows, columns]
            .map(|depth| self.builder.ins().isub(lengths[depth], self.blocks[depth].left));
        let of_task = self.field(offset_of!(Frame, diagonal));
        let within_task = self.builder.ins().isub(row, column);
        let diagonal = self.builder.ins().iadd(of_task, within_task);
        let [head, next, done] = [(); 3].map(|()| self.builder.create_block());
        let reach = self.builder.ins().iadd(diagonal, height);
        self.skip_unless_positive(reach, done);

        let [a, b, c] = self.prepare_kernel(pointers, resume);
        let first = [height, diagonal, a, b, c];
        let [left, diagonal, pointers @ ..] =
            first.map(|_| self.builder.append_block_param(head, I64));
        self.builder.ins().jump(head, &first.map(Into::into));
        self.builder.switch_to_block(head);
        let usual = self.constant(Constant::StripRows);
        let strip = self.builder.ins().umin(left, usual);
        let is_below = self.builder.ins().icmp(IntCC::SignedGreaterThanOrEqual, diagonal, width);
        let strip = self.builder.ins().select(is_below, left, strip);
        let reach = self.builder.ins().iadd(diagonal, strip);
        self.skip_unless_positive(reach, next);

        let whole_tiles = self.next_multiple(reach, Constant::StripColumns);
        let length = self.builder.ins().umin(whole_tiles, width);
        self.pass_length(rows, strip);
        self.pass_length(columns, length);
        self.call(self.structure.packs.len(), pointers);
        // A pack further out reads this again.
        self.pass_length(columns, width);
        self.builder.ins().jump(next, &[]);

        self.builder.switch_to_block(next);
        let left = self.builder.ins().isub(left, strip);
        let [a, b, c] = [0, 1, OUTPUT].map(|x| self.plus(pointers[x], Constant::StripStride(x)));
        self.builder.ins().brif(left, head, &[left, reach, a, b, c].map(Into::into), done, &[]);
        self.builder.switch_to_block(done);
    }

    fn skip_unless_positive(&mut self, value: Value, to: Block) {
        let zero = self.builder.ins().iconst(I64, 0);
        let is_positive = self.builder.ins().icmp(IntCC::SignedGreaterThan, value, zero);
        let carry_on = self.builder.create_block();
        self.builder.ins().brif(is_positive, carry_on, &[], to, &[]);
        self.builder.switch_to_block(carry_on);
    }

    fn next_multiple(&mut self, value: Value, of: Constant) -> Value {
        let (unit, one) = (self.constant(of), self.builder.ins().iconst(I64, 1));
        let last = self.builder.ins().isub(value, one);
        let units = self.builder.ins().udiv(last, unit);
        let units = self.builder.ins().iadd(units, one);
        self.builder.ins().imul(units, unit)
    }

    /// Tells kernels the current length of a loop's axis.
    fn pass_length(&mut self, depth: usize, length: Value) {
        let slot = self.plus(self.frame, Constant::LengthOffset(depth));
        self.builder.ins().store(ACCESS, length, slot, 0);
    }

    /// What a task covers of a loop's axis. The frame's length counts only if it is passed.
    fn whole_length(&mut self, depth: usize) -> Value {
        let extent = self.constant(Constant::Extent(depth));
        let slot = self.plus(self.frame, Constant::LengthOffset(depth));
        let share = self.builder.ins().load(I64, ACCESS, slot, 0);
        self.builder.ins().select(extent, extent, share)
    }

    fn call(&mut self, kernel: usize, [a, b, c]: [Value; 3]) {
        let address = self.hole(Hole::Kernel(kernel));
        self.builder.ins().call_indirect(self.signature, address, &[a, b, c, self.frame]);
    }

    fn scratch(&mut self, pack: usize) -> Value {
        let scratch = self.field(offset_of!(Frame, scratch));
        self.plus(scratch, Constant::ScratchOffset(pack))
    }

    fn field(&mut self, offset: usize) -> Value {
        self.builder.ins().load(I64, ACCESS, self.frame, offset as i32)
    }

    fn plus(&mut self, value: Value, constant: Constant) -> Value {
        let constant = self.constant(constant);
        self.builder.ins().iadd(value, constant)
    }

    fn constant(&mut self, constant: Constant) -> Value {
        self.hole(Hole::Constant(constant))
    }

    /// The address of a distant symbol is left as eight bytes to relocate, on every processor.
    fn hole(&mut self, hole: Hole) -> Value {
        let name = ExternalName::testcase(hole.to_string());
        self.symbols.push((name.clone(), hole));
        let symbol =
            GlobalValueData::Symbol { name, offset: 0.into(), colocated: false, tls: false };
        let symbol = self.builder.create_global_value(symbol);
        self.builder.ins().symbol_value(I64, symbol)
    }
}
