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
        } else if self.has_fma {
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
        let ins = self.builder.ins();
        match op {
            Binary::Add if lane.is_float() => ins.fadd(a, b),
            Binary::Add => ins.iadd(a, b),
            Binary::Multiply if lane.is_float() => ins.fmul(a, b),
            Binary::Multiply => ins.imul(a, b),
            Binary::Max if lane == Lane::I32 => ins.smax(a, b),
            Binary::Min if lane == Lane::I32 => ins.smin(a, b),
            Binary::Max if lane == Lane::U32 => ins.umax(a, b),
            Binary::Min if lane == Lane::U32 => ins.umin(a, b),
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
            Binary::ZipLow => self.zip(a, b, size, 0),
            Binary::ZipHigh => self.zip(a, b, size, 8),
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
            Unary::Bias => unreachable!("no portable nest has groups"),
            Unary::Pairs { lane, picks } => self.pairs(bytes, lane.bytes(), picks),
            Unary::UpperHalf(size) => self.rotate(bytes, size),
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
                self.zip(bytes, zeros, 8, 0)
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
        let moved = self.shift_left(magnitude, 13);
        let normal = self.add_word(moved, 112 << 23);
        // No single on the way is subnormal or rounded, so the floating-point mode has no say.
        let (units, unit) = (self.builder.ins().fcvt_from_sint(F32X4, magnitude), 2f32.powi(-24));
        let unit = self.singles(unit);
        let subnormal = self.builder.ins().fmul(units, unit);
        let subnormal = self.cast(subnormal, I32X4);
        let finite = self.select_above(magnitude, 0x3ff, normal, subnormal);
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

        let subnormal = self.nearest_subnormal_half(magnitude);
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

    /// The bits of the half nearest to each positive single below 2^-14. Every operation is exact,
    /// so that the floating-point mode has no say.
    fn nearest_subnormal_half(&mut self, magnitude: Value) -> Value {
        let (bound, scale) = (self.words(2f32.powi(-14).to_bits()), self.singles(2f32.powi(24)));
        let bounded = self.builder.ins().smin(magnitude, bound);
        let bounded = self.cast(bounded, F32X4);
        let units = self.builder.ins().fmul(bounded, scale);
        let whole = self.builder.ins().fcvt_to_sint_sat(I32X4, units);
        let truncated = self.builder.ins().fcvt_from_sint(F32X4, whole);
        let fraction = self.builder.ins().fsub(units, truncated);
        let fraction = self.cast(fraction, I32X4);

        // The lowest bit of an odd number tips a tie over one half.
        let (odd, _) = self.split_sign(whole, 1);
        let tipped = self.builder.ins().iadd(fraction, odd);
        let next = self.add_word(whole, 1);
        self.select_above(tipped, 0.5f32.to_bits(), next, whole)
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
