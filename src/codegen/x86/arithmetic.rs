//! Operations between registers.

use iced_x86::Code::*;
use iced_x86::Instruction;
use iced_x86::Register::K1;

use super::memory::{EXTRACT_16, EXTRACT_32};
use super::{Forms, X86};
use crate::codegen::machine::{Binary, Lane, Machine, Register, Unary, splat};
use crate::target::Vnni;

const SHIFT_LEFT_64: Forms = [VEX_Vpsllq_ymm_ymm_imm8, EVEX_Vpsllq_zmm_k1z_zmmm512b64_imm8];
const SHIFT_RIGHT_64: Forms = [VEX_Vpsrlq_ymm_ymm_imm8, EVEX_Vpsrlq_zmm_k1z_zmmm512b64_imm8];
const PERMUTE_32: Forms = [VEX_Vpermilps_ymm_ymmm256_imm8, EVEX_Vpermilps_zmm_k1z_zmmm512b32_imm8];

/// The one instruction for an operation. Where AVX2 has none, both forms are AVX-512's.
#[rustfmt::skip]
fn forms(op: Binary, lane: Lane) -> Forms {
    use {Binary::*, Lane::*};
    match (op, lane) {
        (Add, F32) => [VEX_Vaddps_ymm_ymm_ymmm256, EVEX_Vaddps_zmm_k1z_zmm_zmmm512b32_er],
        (Add, F64) => [VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er],
        (Add, I32 | U32) => [VEX_Vpaddd_ymm_ymm_ymmm256, EVEX_Vpaddd_zmm_k1z_zmm_zmmm512b32],
        (Add, I64 | U64) => [VEX_Vpaddq_ymm_ymm_ymmm256, EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64],
        (Multiply, F32) => [VEX_Vmulps_ymm_ymm_ymmm256, EVEX_Vmulps_zmm_k1z_zmm_zmmm512b32_er],
        (Multiply, F64) => [VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er],
        (Multiply, I32 | U32) => [VEX_Vpmulld_ymm_ymm_ymmm256, EVEX_Vpmulld_zmm_k1z_zmm_zmmm512b32],
        (Multiply, I64 | U64) => [EVEX_Vpmullq_zmm_k1z_zmm_zmmm512b64; 2],
        (Max, F32) => [VEX_Vmaxps_ymm_ymm_ymmm256, EVEX_Vmaxps_zmm_k1z_zmm_zmmm512b32_sae],
        (Max, F64) => [VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae],
        (Max, I32) => [VEX_Vpmaxsd_ymm_ymm_ymmm256, EVEX_Vpmaxsd_zmm_k1z_zmm_zmmm512b32],
        (Max, U32) => [VEX_Vpmaxud_ymm_ymm_ymmm256, EVEX_Vpmaxud_zmm_k1z_zmm_zmmm512b32],
        (Max, I64) => [EVEX_Vpmaxsq_zmm_k1z_zmm_zmmm512b64; 2],
        (Max, U64) => [EVEX_Vpmaxuq_zmm_k1z_zmm_zmmm512b64; 2],
        (Min, F32) => [VEX_Vminps_ymm_ymm_ymmm256, EVEX_Vminps_zmm_k1z_zmm_zmmm512b32_sae],
        (Min, F64) => [VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae],
        (Min, I32) => [VEX_Vpminsd_ymm_ymm_ymmm256, EVEX_Vpminsd_zmm_k1z_zmm_zmmm512b32],
        (Min, U32) => [VEX_Vpminud_ymm_ymm_ymmm256, EVEX_Vpminud_zmm_k1z_zmm_zmmm512b32],
        (Min, I64) => [EVEX_Vpminsq_zmm_k1z_zmm_zmmm512b64; 2],
        (Min, U64) => [EVEX_Vpminuq_zmm_k1z_zmm_zmmm512b64; 2],
        (And, _) => [VEX_Vandps_ymm_ymm_ymmm256, EVEX_Vandps_zmm_k1z_zmm_zmmm512b32],
        (Or, _) => [VEX_Vorps_ymm_ymm_ymmm256, EVEX_Vorps_zmm_k1z_zmm_zmmm512b32],
        (Xor, _) => [VEX_Vxorps_ymm_ymm_ymmm256, EVEX_Vxorps_zmm_k1z_zmm_zmmm512b32],
        (Equal, I32 | U32 | F32) => [VEX_Vpcmpeqd_ymm_ymm_ymmm256, EVEX_Vpcmpeqd_kr_k1_zmm_zmmm512b32],
        (Equal, _) => [VEX_Vpcmpeqq_ymm_ymm_ymmm256, EVEX_Vpcmpeqq_kr_k1_zmm_zmmm512b64],
        (ZipLow, I32 | U32 | F32) => [VEX_Vpunpckldq_ymm_ymm_ymmm256, EVEX_Vpunpckldq_zmm_k1z_zmm_zmmm512b32],
        (ZipLow, _) => [VEX_Vpunpcklqdq_ymm_ymm_ymmm256, EVEX_Vpunpcklqdq_zmm_k1z_zmm_zmmm512b64],
        (ZipHigh, I32 | U32 | F32) => [VEX_Vpunpckhdq_ymm_ymm_ymmm256, EVEX_Vpunpckhdq_zmm_k1z_zmm_zmmm512b32],
        (ZipHigh, _) => [VEX_Vpunpckhqdq_ymm_ymm_ymmm256, EVEX_Vpunpckhqdq_zmm_k1z_zmm_zmmm512b64],
    }
}

#[rustfmt::skip]
fn widening(from: usize, to: usize, signed: bool) -> Forms {
    match (from, signed) {
        (1, true) if to == 2 => [VEX_Vpmovsxbw_ymm_xmmm128, EVEX_Vpmovsxbw_zmm_k1z_ymmm256],
        (1, false) if to == 2 => [VEX_Vpmovzxbw_ymm_xmmm128, EVEX_Vpmovzxbw_zmm_k1z_ymmm256],
        (1, true) => [VEX_Vpmovsxbd_ymm_xmmm64, EVEX_Vpmovsxbd_zmm_k1z_xmmm128],
        (1, false) => [VEX_Vpmovzxbd_ymm_xmmm64, EVEX_Vpmovzxbd_zmm_k1z_xmmm128],
        (2, true) => [VEX_Vpmovsxwd_ymm_xmmm128, EVEX_Vpmovsxwd_zmm_k1z_ymmm256],
        (2, false) => [VEX_Vpmovzxwd_ymm_xmmm128, EVEX_Vpmovzxwd_zmm_k1z_ymmm256],
        (_, true) => [VEX_Vpmovsxdq_ymm_xmmm128, EVEX_Vpmovsxdq_zmm_k1z_ymmm256],
        (_, false) => [VEX_Vpmovzxdq_ymm_xmmm128, EVEX_Vpmovzxdq_zmm_k1z_ymmm256],
    }
}

impl X86 {
    fn three(&mut self, forms: Forms, to: Register, a: Register, b: Register) {
        self.emit(Instruction::with3(
            self.code(forms),
            self.whole(to),
            self.whole(a),
            self.whole(b),
        ));
    }

    fn with_immediate(&mut self, forms: Forms, to: Register, a: Register, immediate: u8) {
        let (to, a) = (self.whole(to), self.whole(a));
        self.emit(Instruction::with3(self.code(forms), to, a, u32::from(immediate)));
    }

    fn two(&mut self, forms: Forms, to: iced_x86::Register, a: iced_x86::Register) {
        self.emit(Instruction::with2(self.code(forms), to, a));
    }

    pub(super) fn emit_multiply_add(
        &mut self,
        lane: Lane,
        sum: Register,
        a: Register,
        b: Register,
    ) {
        let forms = match lane {
            Lane::F32 => {
                [VEX_Vfmadd231ps_ymm_ymm_ymmm256, EVEX_Vfmadd231ps_zmm_k1z_zmm_zmmm512b32_er]
            }
            Lane::F64 => {
                [VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er]
            }
            _ => {
                let product = self.temporary(2);
                self.emit_binary(Binary::Multiply, lane, product, a, b);
                return self.emit_binary(Binary::Add, lane, sum, sum, product);
            }
        };
        self.three(forms, sum, a, b);
    }

    #[rustfmt::skip]
    pub(super) fn emit_multiply_add_groups(&mut self, terms: usize, sum: Register, a: Register, b: Register) {
        let forms = match (self.vnni, terms) {
            (Some(Vnni::Vex), 2) => [VEX_Vpdpwssd_ymm_ymm_ymmm256; 2],
            (Some(Vnni::Vex), _) => [VEX_Vpdpbusd_ymm_ymm_ymmm256; 2],
            (Some(Vnni::Evex), 2) => [EVEX_Vpdpwssd_ymm_k1z_ymm_ymmm256b32, EVEX_Vpdpwssd_zmm_k1z_zmm_zmmm512b32],
            (Some(Vnni::Evex), _) => [EVEX_Vpdpbusd_ymm_k1z_ymm_ymmm256b32, EVEX_Vpdpbusd_zmm_k1z_zmm_zmmm512b32],
            (None, _) => {
                assert_eq!(terms, 2, "only VNNI has groups of four");
                let products = self.temporary(2);
                self.three([VEX_Vpmaddwd_ymm_ymm_ymmm256, EVEX_Vpmaddwd_zmm_k1z_zmm_zmmm512], products, a, b);
                return self.emit_binary(Binary::Add, Lane::I32, sum, sum, products);
            }
        };
        self.three(forms, sum, a, b);
    }

    pub(super) fn emit_binary(
        &mut self,
        op: Binary,
        lane: Lane,
        to: Register,
        a: Register,
        b: Register,
    ) {
        let lacks_64_bits = !self.wide && matches!(lane, Lane::I64 | Lane::U64);
        match op {
            Binary::Max | Binary::Min if lane.is_float() => {
                self.float_extreme(op, lane, to, a, &[b])
            }
            Binary::Max | Binary::Min if lacks_64_bits => self.extreme_64(op, lane, to, a, b),
            Binary::Multiply if lacks_64_bits => self.multiply_64(to, a, b),
            Binary::Equal if self.wide => {
                self.mask = None;
                self.emit(Instruction::with3(
                    self.code(forms(op, lane)),
                    K1,
                    self.whole(a),
                    self.whole(b),
                ));
                let spread =
                    if lane.bytes() == 4 { EVEX_Vpmovm2d_zmm_kr } else { EVEX_Vpmovm2q_zmm_kr };
                self.two([spread; 2], self.whole(to), K1);
            }
            _ => self.three(forms(op, lane), to, a, b),
        }
    }

    /// The extreme of `a` and one or two terms. The instructions return their second input if
    /// either is NaN, so the first needs help; in AVX2 one comparison serves both terms.
    pub(super) fn float_extreme(
        &mut self,
        op: Binary,
        lane: Lane,
        to: Register,
        a: Register,
        terms: &[Register],
    ) {
        const UNORDERED: u32 = 3;
        const ORDERED: u32 = 7;
        let compare = self.code(match lane {
            Lane::F32 => {
                [VEX_Vcmpps_ymm_ymm_ymmm256_imm8, EVEX_Vcmpps_kr_k1_zmm_zmmm512b32_imm8_sae]
            }
            _ => [VEX_Vcmppd_ymm_ymm_ymmm256_imm8, EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae],
        });
        self.emit_unary(Unary::Copy, to, a);
        if self.wide {
            self.mask = None;
            for &term in terms {
                let (to, term) = (self.whole(to), self.whole(term));
                self.emit(Instruction::with4(compare, K1, to, to, ORDERED));
                self.emit_masked(
                    Instruction::with3(self.code(forms(op, lane)), to, to, term),
                    false,
                );
            }
        } else {
            let nan = self.temporary(0);
            let [mask, first, last] =
                [nan, terms[0], terms[terms.len() - 1]].map(|r| self.whole(r));
            self.emit(Instruction::with4(compare, mask, first, last, UNORDERED));
            terms.iter().for_each(|&term| self.three(forms(op, lane), to, term, to));
            self.emit_binary(Binary::Or, lane, to, to, nan);
        }
    }

    fn extreme_64(&mut self, op: Binary, lane: Lane, to: Register, a: Register, b: Register) {
        let (mask, other) = (self.temporary(0), self.temporary(1));
        let mut compared = [a, b];
        if lane == Lane::U64 {
            self.constant(other, splat(1 << 63, 8));
            self.emit_binary(Binary::Xor, lane, mask, other, a);
            self.emit_binary(Binary::Xor, lane, other, other, b);
            compared = [mask, other];
        }
        if op == Binary::Max {
            compared.reverse();
        }
        self.three([VEX_Vpcmpgtq_ymm_ymm_ymmm256; 2], mask, compared[0], compared[1]);
        let [to, a, b, mask] = [to, a, b, mask].map(|register| self.whole(register));
        self.emit(Instruction::with4(VEX_Vblendvpd_ymm_ymm_ymmm256_ymm, to, a, b, mask));
    }

    /// From 32-bit halves: `low * low + ((high * low + low * high) << 32)`.
    fn multiply_64(&mut self, to: Register, a: Register, b: Register) {
        let (cross, other) = (self.temporary(0), self.temporary(1));
        self.with_immediate(PERMUTE_32, cross, a, 0b10_11_00_01);
        self.emit_binary(Binary::Multiply, Lane::I32, cross, cross, b);
        self.with_immediate(SHIFT_RIGHT_64, other, cross, 32);
        self.emit_binary(Binary::Add, Lane::I32, cross, cross, other);
        self.with_immediate(SHIFT_LEFT_64, cross, cross, 32);
        self.three([VEX_Vpmuludq_ymm_ymm_ymmm256; 2], to, a, b);
        self.emit_binary(Binary::Add, Lane::I64, to, to, cross);
    }

    pub(super) fn emit_unary(&mut self, op: Unary, to: Register, a: Register) {
        let (whole, half, low) = (self.whole(to), self.half(a), self.part(to, 16));
        match op {
            Unary::Copy if to == a => {}
            Unary::Copy => self.two(
                [VEX_Vmovaps_ymm_ymmm256, EVEX_Vmovaps_zmm_k1z_zmmm512],
                whole,
                self.whole(a),
            ),
            Unary::Pairs { lane, picks: [first, second] } => {
                let picks = match lane.bytes() {
                    4 => [first, second, first + 2, second + 2],
                    _ => [2 * first, 2 * first + 1, 2 * second, 2 * second + 1],
                };
                let immediate = picks.iter().rev().fold(0, |bits, pick| bits << 2 | pick);
                self.with_immediate(PERMUTE_32, to, a, immediate);
            }
            Unary::UpperHalf(32) => {
                self.emit(Instruction::with3(EXTRACT_32, self.half(to), self.whole(a), 1))
            }
            Unary::UpperHalf(16) => {
                self.emit(Instruction::with3(self.code(EXTRACT_16), low, self.whole(a), 1))
            }
            Unary::UpperHalf(8) => self.with_immediate(PERMUTE_32, to, a, 0b11_10_11_10),
            Unary::UpperHalf(_) => self.with_immediate(PERMUTE_32, to, a, 0b01_01_01_01),
            Unary::ShiftLeft(bits) => {
                self.with_immediate(
                    [VEX_Vpslld_ymm_ymm_imm8, EVEX_Vpslld_zmm_k1z_zmmm512b32_imm8],
                    to,
                    a,
                    bits,
                );
            }
            Unary::ShiftRight(bits) => {
                self.with_immediate(
                    [VEX_Vpsrld_ymm_ymm_imm8, EVEX_Vpsrld_zmm_k1z_zmmm512b32_imm8],
                    to,
                    a,
                    bits,
                );
            }
            Unary::ShiftRightSigned(bits) => {
                self.with_immediate(
                    [VEX_Vpsrad_ymm_ymm_imm8, EVEX_Vpsrad_zmm_k1z_zmmm512b32_imm8],
                    to,
                    a,
                    bits,
                );
            }
            Unary::Bias => self.emit_binary(Binary::Xor, Lane::I32, to, a, self.bias()),
            Unary::NonZero => {
                self.constant(self.temporary(0), splat(1, 4));
                self.emit_binary(Binary::Min, Lane::U32, to, a, self.temporary(0));
            }
            Unary::Widen { from: 8, .. } => self.interleave_zeros(to, a),
            Unary::Widen { from, to: bytes, signed } => {
                let source = self.part(a, self.vector_bytes() * from / bytes);
                self.two(widening(from, bytes, signed), whole, source);
            }
            Unary::Truncate(bytes) => self.truncate(bytes, to, a),
            Unary::Convert { from, to: lane } => self.convert(from, lane, to, a),
            Unary::HalfToSingle => {
                self.two(
                    [VEX_Vcvtph2ps_ymm_xmmm128, EVEX_Vcvtph2ps_zmm_k1z_ymmm256_sae],
                    whole,
                    half,
                );
            }
            Unary::SingleToHalf => {
                const TO_NEAREST: u32 = 0;
                let code = self.code([
                    VEX_Vcvtps2ph_xmmm128_ymm_imm8,
                    EVEX_Vcvtps2ph_ymmm256_k1z_zmm_imm8_sae,
                ]);
                self.emit(Instruction::with3(code, self.half(to), self.whole(a), TO_NEAREST));
            }
        }
    }

    /// Follows each 64-bit lane at the front with a zero.
    fn interleave_zeros(&mut self, to: Register, a: Register) {
        if self.wide {
            self.set_mask(0b0101_0101);
            let expand =
                Instruction::with2(EVEX_Vexpandpd_zmm_k1z_zmmm512, self.whole(to), self.whole(a));
            self.emit_masked(expand, true);
        } else {
            self.with_immediate([VEX_Vpermq_ymm_ymmm256_imm8; 2], to, a, 0b01_01_00_00);
            self.with_immediate([VEX_Vpsrldq_ymm_ymm_imm8; 2], to, to, 8);
        }
    }

    fn truncate(&mut self, bytes: usize, to: Register, a: Register) {
        if self.wide {
            let code = if bytes == 1 {
                EVEX_Vpmovdb_xmmm128_k1z_zmm
            } else {
                EVEX_Vpmovdw_ymmm256_k1z_zmm
            };
            return self.two([code; 2], self.part(to, 16 * bytes), self.whole(a));
        }
        // Each half gathers its own bytes, and then the halves are joined.
        let (other, joined) = (self.temporary(0), if bytes == 1 { Lane::I32 } else { Lane::I64 });
        self.constant(other, if bytes == 1 { 0x0c08_0400 } else { 0x0d0c_0908_0504_0100 });
        self.three([VEX_Vpshufb_ymm_ymm_ymmm256; 2], to, a, other);
        self.emit_unary(Unary::UpperHalf(16), other, to);
        self.emit_binary(Binary::ZipLow, joined, to, to, other);
    }

    #[rustfmt::skip]
    fn convert(&mut self, from: Lane, lane: Lane, to: Register, a: Register) {
        let (whole, half) = (self.whole(a), self.half(a));
        let (forms, source) = match (from, lane) {
            (Lane::F64, _) => {
                let forms = [VEX_Vcvtpd2ps_xmm_ymmm256, EVEX_Vcvtpd2ps_ymm_k1z_zmmm512b64_er];
                return self.two(forms, self.half(to), whole);
            }
            (Lane::F32, _) => ([VEX_Vcvtps2pd_ymm_xmmm128, EVEX_Vcvtps2pd_zmm_k1z_ymmm256b32_sae], half),
            (Lane::I64 | Lane::U64, _) if !self.wide => return self.convert_64(from, to, a),
            (Lane::I64, _) => ([EVEX_Vcvtqq2pd_zmm_k1z_zmmm512b64_er; 2], whole),
            (Lane::U64, _) => ([EVEX_Vcvtuqq2pd_zmm_k1z_zmmm512b64_er; 2], whole),
            (_, Lane::F32) => ([VEX_Vcvtdq2ps_ymm_ymmm256, EVEX_Vcvtdq2ps_zmm_k1z_zmmm512b32_er], whole),
            _ => ([VEX_Vcvtdq2pd_ymm_xmmm128, EVEX_Vcvtdq2pd_zmm_k1z_ymmm256b32_er], half),
        };
        self.two(forms, self.whole(to), source);
    }

    /// Puts each half of an integer in the mantissa of a power of two, takes those powers away
    /// exactly, and lets one addition do the rounding.
    fn convert_64(&mut self, from: Lane, to: Register, a: Register) {
        let (low, constant) = (self.temporary(0), self.temporary(1));
        let low_base = 2f64.powi(52);
        // Flipping the sign bit adds 2^63.
        let high_base = 2f64.powi(84) + if from == Lane::I64 { 2f64.powi(63) } else { 0.0 };
        self.constant(low, splat(low_base.to_bits(), 8));
        self.blend(low, a, 0b0101_0101);
        self.with_immediate(SHIFT_RIGHT_64, to, a, 32);
        self.constant(constant, splat(high_base.to_bits(), 8));
        self.emit_binary(Binary::Xor, Lane::F64, to, to, constant);
        self.constant(constant, splat((-high_base - low_base).to_bits(), 8));
        self.emit_binary(Binary::Add, Lane::F64, to, to, constant);
        self.emit_binary(Binary::Add, Lane::F64, to, to, low);
    }
}
