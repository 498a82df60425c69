//! Operations between registers.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32X4, F64, F64X2, I8X16, I16X8, I32X4};
use cranelift_codegen::ir::{InstBuilder, Type, Value, types};
use smallvec::SmallVec;

use super::{Portable, integers};
use crate::codegen::machine::{Binary, Lane, Register, Unary, splat};

fn vector_of(lane: Lane) -> Type {
    match lane {
        Lane::F32 => F32X4,
        Lane::F64 => F64X2,
        _ => integers(lane.bytes()),
    }
}

/// Without the instruction, Cranelift's `fma` is a library call for each lane.
fn has_fused_multiply_add() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx") && is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    true
}

impl Portable<'_, '_> {
    pub(super) fn multiply_add_value(
        &mut self,
        lane: Lane,
        sum: Register,
        a: Register,
        b: Register,
    ) -> Value {
        let [sum, a, b] = [sum, a, b].map(|register| self.read(register, vector_of(lane)));
        if !lane.is_float() {
            let product = self.builder.ins().imul(a, b);
            self.builder.ins().iadd(sum, product)
        } else if has_fused_multiply_add() {
            self.builder.ins().fma(a, b, sum)
        } else {
            let product = self.builder.ins().fmul(a, b);
            self.builder.ins().fadd(sum, product)
        }
    }

    pub(super) fn binary_value(
        &mut self,
        op: Binary,
        lane: Lane,
        a: Register,
        b: Register,
    ) -> Value {
        if lane.is_float() && matches!(op, Binary::Max | Binary::Min) {
            return self.float_extreme(op, lane, a, &[b]);
        }
        let [a, b] = [a, b].map(|register| self.read(register, vector_of(lane)));
        let (size, signed) = (lane.bytes(), matches!(lane, Lane::I32 | Lane::I64));
        let zip = |start: usize| {
            move |byte: usize| {
                start + byte / (2 * size) * size + byte % size + 16 * (byte / size % 2)
            }
        };
        let ins = self.builder.ins();
        match op {
            Binary::Add if lane.is_float() => ins.fadd(a, b),
            Binary::Add => ins.iadd(a, b),
            Binary::Multiply if lane.is_float() => ins.fmul(a, b),
            Binary::Multiply => ins.imul(a, b),
            Binary::Max | Binary::Min => {
                let above =
                    if signed { IntCC::SignedGreaterThan } else { IntCC::UnsignedGreaterThan };
                let (if_above, otherwise) = if op == Binary::Max { (a, b) } else { (b, a) };
                let is_above = ins.icmp(above, a, b);
                self.builder.ins().bitselect(is_above, if_above, otherwise)
            }
            Binary::And => ins.band(a, b),
            Binary::Or => ins.bor(a, b),
            Binary::Xor => ins.bxor(a, b),
            Binary::Equal => ins.icmp(IntCC::Equal, a, b),
            Binary::ZipLow => self.shuffle(a, b, zip(0)),
            Binary::ZipHigh => self.shuffle(a, b, zip(8)),
        }
    }

    /// The `Max` or `Min` of `sum` and one or two terms, where NaN wins.
    pub(super) fn float_extreme(
        &mut self,
        op: Binary,
        lane: Lane,
        sum: Register,
        terms: &[Register],
    ) -> Value {
        let ty = vector_of(lane);
        let mut sum = self.read(sum, ty);
        let terms: SmallVec<[Value; 2]> = terms.iter().map(|&term| self.read(term, ty)).collect();
        if !cfg!(target_arch = "x86_64") {
            return terms.iter().fold(sum, |sum, &term| match op {
                Binary::Max => self.builder.ins().fmax(sum, term),
                _ => self.builder.ins().fmin(sum, term),
            });
        }
        // There `fmin` takes eight instructions, and this selection one. It keeps a NaN in the sum.
        for &term in &terms {
            let (low, high) = if op == Binary::Max { (sum, term) } else { (term, sum) };
            let wins = self.builder.ins().fcmp(FloatCC::LessThan, low, high);
            let wins = self.cast(wins, ty);
            sum = self.builder.ins().bitselect(wins, term, sum);
        }
        let nan = self.builder.ins().fcmp(FloatCC::Unordered, terms[0], terms[terms.len() - 1]);
        let nan = self.cast(nan, ty);
        self.builder.ins().bor(sum, nan)
    }

    pub(super) fn unary_value(&mut self, op: Unary, a: Register) -> Value {
        let bytes = self.read(a, I8X16);
        match op {
            Unary::Copy => bytes,
            Unary::Pairs { lane, picks } => {
                let size = lane.bytes();
                let pick = |byte: usize| usize::from(picks[byte / size % 2]) * size + byte % size;
                self.shuffle(bytes, bytes, |byte| byte / (2 * size) * 2 * size + pick(byte))
            }
            Unary::UpperHalf(size) => self.shuffle(bytes, bytes, |byte| (byte + size) % 16),
            Unary::ShiftLeft(bits) => self.shift_left(bytes, bits),
            Unary::ShiftRight(bits) => self.shift_right(bytes, bits),
            Unary::ShiftRightSigned(bits) => {
                let (words, bits) = self.shift_operands(bytes, bits);
                self.builder.ins().sshr(words, bits)
            }
            Unary::NonZero => {
                let (words, one) = (self.cast(bytes, I32X4), self.words(1));
                self.builder.ins().umin(words, one)
            }
            Unary::Widen { from: 8, .. } => {
                let zeros = self.vector_constant(I8X16, 0);
                self.blend(zeros, bytes, 0xff)
            }
            Unary::Widen { from, to, signed } => {
                let mut lanes = self.cast(bytes, integers(from));
                for _ in 0..(to / from).ilog2() {
                    let ins = self.builder.ins();
                    lanes = if signed { ins.swiden_low(lanes) } else { ins.uwiden_low(lanes) };
                }
                lanes
            }
            Unary::Truncate(size) => self.truncate(bytes, size),
            Unary::Convert { from, to } => self.convert(bytes, from, to),
            Unary::HalfToSingle => self.half_to_single(bytes),
            Unary::SingleToHalf => self.single_to_half(bytes),
        }
    }

    fn truncate(&mut self, words: Value, size: usize) -> Value {
        self.shuffle(words, words, |byte| (byte / size * 4 + byte % size) % 16)
    }

    fn convert(&mut self, bytes: Value, from: Lane, to: Lane) -> Value {
        let lanes = self.cast(bytes, vector_of(from));
        match (from, to) {
            (Lane::F32, _) => self.builder.ins().fvpromote_low(lanes),
            (Lane::F64, _) => self.builder.ins().fvdemote(lanes),
            (_, Lane::F32) => self.builder.ins().fcvt_from_sint(F32X4, lanes),
            (Lane::I32 | Lane::U32, _) => {
                let wide = self.builder.ins().swiden_low(lanes);
                self.builder.ins().fcvt_from_sint(F64X2, wide)
            }
            // x86-64 has no instruction for these below AVX-512.
            _ => (0..2).fold(self.vector_constant(F64X2, 0), |result, lane| {
                let integer = self.builder.ins().extractlane(lanes, lane);
                let float = match from {
                    Lane::I64 => self.builder.ins().fcvt_from_sint(F64, integer),
                    _ => self.builder.ins().fcvt_from_uint(F64, integer),
                };
                self.builder.ins().insertlane(result, float, lane)
            }),
        }
    }

    fn half_to_single(&mut self, bytes: Value) -> Value {
        let halves = self.cast(bytes, I16X8);
        let halves = self.builder.ins().uwiden_low(halves);
        let (sign, magnitude) = self.split_sign(halves, 0x8000);
        // Scaling by the difference of the exponents' biases also normalises subnormals.
        let moved = self.shift_left(magnitude, 13);
        let (moved, scale) = (self.cast(moved, F32X4), self.singles(2f32.powi(112)));
        let finite = self.builder.ins().fmul(moved, scale);
        let finite = self.cast(finite, I32X4);
        let exponent = self.words(0x7f80_0000);
        let special = self.builder.ins().bor(finite, exponent);
        let single = self.select_above(magnitude, 0x7bff, special, finite);
        let sign = self.shift_left(sign, 16);
        self.builder.ins().bor(single, sign)
    }

    /// Rounds to the nearest, ties to even.
    fn single_to_half(&mut self, bytes: Value) -> Value {
        let words = self.cast(bytes, I32X4);
        let (sign, magnitude) = self.split_sign(words, 0x8000_0000);

        // Adding 0.5 leaves a subnormal half's bits, rounded, at the end of the mantissa.
        let (float, one_half) = (self.cast(magnitude, F32X4), self.singles(0.5));
        let aligned = self.builder.ins().fadd(float, one_half);
        let aligned = self.cast(aligned, I32X4);
        let subnormal = self.add_word(aligned, 0.5f32.to_bits().wrapping_neg());

        let kept = self.shift_right(magnitude, 13);
        let (odd, _) = self.split_sign(kept, 1);
        let rebiased = self.add_word(magnitude, 0xfff_u32.wrapping_sub(112 << 23));
        let rounded = self.builder.ins().iadd(rebiased, odd);
        let normal = self.shift_right(rounded, 13);

        let (infinity, nan) = (self.words(0x7c00), self.words(0x7e00));
        let half = self.select_above(magnitude, 2f32.powi(-14).to_bits() - 1, normal, subnormal);
        let half = self.select_above(magnitude, 65536f32.to_bits() - 1, infinity, half);
        let half = self.select_above(magnitude, f32::INFINITY.to_bits(), nan, half);
        let sign = self.shift_right(sign, 16);
        let half = self.builder.ins().bor(half, sign);
        self.truncate(half, 2)
    }

    fn words(&mut self, word: u32) -> Value {
        self.vector_constant(I32X4, splat(word.into(), 4))
    }

    fn singles(&mut self, single: f32) -> Value {
        self.vector_constant(F32X4, splat(single.to_bits().into(), 4))
    }

    fn add_word(&mut self, words: Value, word: u32) -> Value {
        let constant = self.words(word);
        self.builder.ins().iadd(words, constant)
    }

    /// One bit of each word, and the rest.
    fn split_sign(&mut self, words: Value, bit: u32) -> (Value, Value) {
        let bit = self.words(bit);
        let sign = self.builder.ins().band(words, bit);
        (sign, self.builder.ins().bxor(words, sign))
    }

    fn select_above(&mut self, words: Value, bound: u32, above: Value, otherwise: Value) -> Value {
        let bound = self.words(bound);
        let is_above = self.builder.ins().icmp(IntCC::SignedGreaterThan, words, bound);
        self.builder.ins().bitselect(is_above, above, otherwise)
    }

    fn shift_operands(&mut self, vector: Value, bits: u8) -> (Value, Value) {
        (self.cast(vector, I32X4), self.builder.ins().iconst(types::I32, i64::from(bits)))
    }

    fn shift_left(&mut self, vector: Value, bits: u8) -> Value {
        let (words, bits) = self.shift_operands(vector, bits);
        self.builder.ins().ishl(words, bits)
    }

    fn shift_right(&mut self, vector: Value, bits: u8) -> Value {
        let (words, bits) = self.shift_operands(vector, bits);
        self.builder.ins().ushr(words, bits)
    }
}
