//! Moves between lanes, in the patterns for which NEON has one instruction.
//!
//! For any other, Cranelift looks the bytes up in two particular registers. Freeing those, even
//! after a loop, has it move and spill the accumulators inside.

use cranelift_codegen::ir::types::I8X16;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::Portable;

const IS_NEON: bool = cfg!(target_arch = "aarch64");

impl Portable<'_, '_> {
    /// Interleaves lanes of `size` bytes, from byte `start` of both.
    pub(super) fn zip(&mut self, a: Value, b: Value, size: usize, start: usize) -> Value {
        let pick = |byte| start + byte / (2 * size) * size + byte % size + 16 * (byte / size % 2);
        self.shuffle(a, b, pick)
    }

    /// Fills each pair of lanes with those of its own that `picks` names.
    pub(super) fn pairs(&mut self, vector: Value, size: usize, picks: [u8; 2]) -> Value {
        // All but the swap of words are instructions that take every second lane from a second input.
        let second_input = if size == 4 && picks == [1, 0] { 0 } else { 16 };
        self.permute(vector, |byte| {
            let (pair, side) = (byte / (2 * size) * 2 * size, byte / size % 2);
            side * second_input + pair + usize::from(picks[side]) * size + byte % size
        })
    }

    pub(super) fn rotate(&mut self, vector: Value, bytes: usize) -> Value {
        self.permute(vector, |byte| byte + bytes)
    }

    /// Cuts words to `size` bytes each, at the front.
    pub(super) fn truncate(&mut self, words: Value, size: usize) -> Value {
        if IS_NEON && size == 1 {
            let halves = self.truncate(words, 2);
            return self.permute(halves, |byte| 2 * byte);
        }
        self.permute(words, |byte| byte / size * 4 + byte % size)
    }

    /// Takes a byte for each bit of `mask` that is set.
    pub(super) fn blend(&mut self, kept: Value, taken: Value, mask: u64) -> Value {
        let bytes = std::array::from_fn(|byte| if mask >> byte & 1 == 1 { 0xff } else { 0 });
        let mask = self.vector_constant(I8X16, u128::from_le_bytes(bytes));
        let (kept, taken) = (self.cast(kept, I8X16), self.cast(taken, I8X16));
        self.builder.ins().bitselect(mask, taken, kept)
    }

    /// Picks from the vector followed by itself. On x86-64 a shuffle of one input is the cheaper.
    fn permute(&mut self, vector: Value, pick: impl Fn(usize) -> usize) -> Value {
        self.shuffle(vector, vector, |byte| if IS_NEON { pick(byte) } else { pick(byte) % 16 })
    }

    /// Byte `n` of the result is byte `pick(n)` of `a` followed by `b`.
    fn shuffle(&mut self, a: Value, b: Value, pick: impl Fn(usize) -> usize) -> Value {
        let picks: [u8; 16] = std::array::from_fn(|byte| pick(byte) as u8);
        let immediate = self.builder.func.dfg.immediates.push(picks[..].into());
        let (a, b) = (self.cast(a, I8X16), self.cast(b, I8X16));
        self.builder.ins().shuffle(a, b, immediate)
    }
}
