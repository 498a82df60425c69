//! Loads and stores of any pattern of lanes.
//!
//! AVX-512 masks what it moves. AVX2 blends broadcasts and stores piece by piece, because its
//! masked stores and its gathers are slower than that on many processors.

use iced_x86::Code::*;
use iced_x86::Instruction;

use super::{Forms, X86};
use crate::codegen::lanes::{Fetch, Lanes, Piece};
use crate::codegen::machine::{Address, Machine, Register, Spare};

pub(super) const BROADCAST_16: Forms =
    [VEX_Vbroadcastf128_ymm_m128, EVEX_Vbroadcastf32x4_zmm_k1z_m128];

impl X86 {
    pub(super) fn gather(&mut self, to: Register, from: Address, lanes: &Lanes, spare: Spare) {
        if let Some(width) = lanes.single_fetch() {
            let instruction = self.fetch(to, from, width);
            return self.emit(instruction);
        }
        let fetches = lanes.fetches(self.vector_bytes(), self.wide && lanes.size >= 4);
        if fetches.len() > 1 && !fetches.iter().all(is_whole_lanes) {
            return self.gather_narrow(to, from, lanes);
        }
        for (number, fetch) in fetches.iter().enumerate() {
            let first = number == 0;
            if first && !fetch.overhangs {
                let instruction = self.fetch(to, from.plus(fetch.offset), fetch.width);
                self.emit(instruction);
            } else if self.wide {
                self.set_mask(lane_mask(fetch.mask, 4));
                let instruction = self.fetch(to, from.plus(fetch.offset), fetch.width);
                self.emit_masked(instruction, first);
            } else {
                let other = spare();
                let instruction = self.fetch(other, from.plus(fetch.offset), fetch.width);
                self.emit(instruction);
                self.blend(to, other, lane_mask(fetch.mask, 4));
            }
        }
    }

    /// From four bytes up, all of these take a mask of 32-bit lanes.
    fn fetch(
        &mut self,
        to: Register,
        from: Address,
        width: usize,
    ) -> Result<Instruction, iced_x86::IcedError> {
        let forms = match width {
            1 => [VEX_Vpbroadcastb_ymm_xmmm8, EVEX_Vpbroadcastb_zmm_k1z_xmmm8],
            2 => [VEX_Vpbroadcastw_ymm_xmmm16, EVEX_Vpbroadcastw_zmm_k1z_xmmm16],
            4 => [VEX_Vbroadcastss_ymm_m32, EVEX_Vbroadcastss_zmm_k1z_xmmm32],
            8 => [VEX_Vbroadcastsd_ymm_m64, EVEX_Vbroadcastf32x2_zmm_k1z_xmmm64],
            16 => BROADCAST_16,
            32 => [VEX_Vmovups_ymm_ymmm256, EVEX_Vbroadcastf32x8_zmm_k1z_m256],
            _ => [EVEX_Vmovups_zmm_k1z_zmmm512; 2],
        };
        let memory = self.memory(from);
        Instruction::with2(self.code(forms), self.whole(to), memory)
    }

    /// Bytes and words, one lane at a time.
    fn gather_narrow(&mut self, to: Register, from: Address, lanes: &Lanes) {
        self.constant(to, 0);
        for (lane, &offset) in lanes.offsets.iter().enumerate() {
            if self.wide {
                self.set_mask(1 << lane);
                let code = match lanes.size {
                    1 => EVEX_Vpbroadcastb_xmm_k1z_xmmm8,
                    _ => EVEX_Vpbroadcastw_ymm_k1z_xmmm16,
                };
                let (front, memory) =
                    (self.part(to, 16 * lanes.size), self.memory(from.plus(offset)));
                self.emit_masked(Instruction::with2(code, front, memory), false);
            } else {
                let code = match lanes.size {
                    1 => VEX_Vpinsrb_xmm_xmm_r32m8_imm8,
                    _ => VEX_Vpinsrw_xmm_xmm_r32m16_imm8,
                };
                let (low, memory) = (self.part(to, 16), self.memory(from.plus(offset)));
                self.emit(Instruction::with4(code, low, low, memory, lane as u32));
            }
        }
    }

    /// Overwrites the 32-bit lanes of `to` that are in `mask`.
    pub(super) fn blend(&mut self, to: Register, from: Register, mask: u64) {
        let (to, from) = (self.whole(to), self.whole(from));
        if self.wide {
            self.set_mask(mask);
            self.emit_masked(Instruction::with2(EVEX_Vmovaps_zmm_k1z_zmmm512, to, from), false);
        } else {
            self.emit(Instruction::with4(
                VEX_Vblendps_ymm_ymm_ymmm256_imm8,
                to,
                to,
                from,
                mask as u32,
            ));
        }
    }

    pub(super) fn scatter(&mut self, from: Register, to: Address, lanes: &Lanes, spare: Spare) {
        let pieces = lanes.pieces();
        if self.wide && lanes.size >= 4 && pieces.len() > 1 {
            let segments = lanes.segments(64);
            if 2 * segments.len() <= pieces.len() {
                for segment in segments {
                    self.set_mask(lane_mask(segment.mask, 4));
                    let memory = self.memory(to.plus(segment.offset));
                    let store =
                        Instruction::with2(EVEX_Vmovups_zmmm512_k1z_zmm, memory, self.whole(from));
                    self.emit_masked(store, false);
                }
                return;
            }
        }
        let mut extracted = (0, from);
        for piece in pieces {
            let quarter = piece.position / 16;
            if piece.width < 16 && quarter != extracted.0 {
                extracted = (quarter, spare());
                let low = self.part(extracted.1, 16);
                self.emit(Instruction::with3(
                    self.code(EXTRACT_16),
                    low,
                    self.whole(from),
                    quarter as u32,
                ));
            }
            let source = if piece.width < 16 { extracted.1 } else { from };
            self.store_piece(source, to, piece);
        }
    }

    /// A piece under 16 bytes is taken from the front 16 of `from`.
    fn store_piece(&mut self, from: Register, to: Address, piece: Piece) {
        let mut memory = self.memory(to.plus(piece.offset));
        if self.wide && piece.width == 2 {
            // Bochs 2.7, which tests these kernels, scales a short displacement of this one wrongly.
            memory.displ_size = 8;
        }
        let position = if piece.width < 16 { piece.position % 16 } else { piece.position };
        let (index, low) = ((position / piece.width) as u32, self.part(from, piece.width));
        let plain = |forms| Instruction::with2(self.code(forms), memory, low);
        let indexed = |forms, source| Instruction::with3(self.code(forms), memory, source, index);
        let instruction = match (piece.width, index) {
            (1, _) => indexed([VEX_Vpextrb_r32m8_xmm_imm8, EVEX_Vpextrb_r32m8_xmm_imm8], low),
            (2, _) => indexed([VEX_Vpextrw_r32m16_xmm_imm8, EVEX_Vpextrw_r32m16_xmm_imm8], low),
            (4, 0) => plain([VEX_Vmovss_m32_xmm, EVEX_Vmovss_m32_k1_xmm]),
            (4, _) => indexed([VEX_Vextractps_rm32_xmm_imm8, EVEX_Vextractps_rm32_xmm_imm8], low),
            (8, 0) => plain([VEX_Vmovlps_m64_xmm, EVEX_Vmovlps_m64_xmm]),
            (8, _) => plain([VEX_Vmovhps_m64_xmm, EVEX_Vmovhps_m64_xmm]),
            (16, 0) => plain([VEX_Vmovups_xmmm128_xmm, EVEX_Vmovups_xmmm128_k1z_xmm]),
            (16, _) => indexed(EXTRACT_16, self.whole(from)),
            (32, 0) => plain([VEX_Vmovups_ymmm256_ymm, EVEX_Vmovups_ymmm256_k1z_ymm]),
            (32, _) => indexed([EXTRACT_32; 2], self.whole(from)),
            _ => plain([EVEX_Vmovups_zmmm512_k1z_zmm; 2]),
        };
        self.emit(instruction);
    }
}

pub(super) const EXTRACT_16: Forms =
    [VEX_Vextractf128_xmmm128_ymm_imm8, EVEX_Vextractf32x4_xmmm128_k1z_zmm_imm8];
pub(super) const EXTRACT_32: iced_x86::Code = EVEX_Vextractf64x4_ymmm256_k1z_zmm_imm8;

/// Whether a mask of 32-bit lanes can pick what a fetch keeps.
fn is_whole_lanes(fetch: &Fetch) -> bool {
    fetch.width >= 4 && (0..16).all(|lane| matches!(fetch.mask >> (4 * lane) & 0xf, 0 | 0xf))
}

/// One bit a lane, from one bit a byte.
fn lane_mask(bytes: u64, size: usize) -> u64 {
    (0..64 / size).fold(0, |mask, lane| mask | (bytes >> (lane * size) & 1) << lane)
}
