//! Narrow integers that are multiplied and added several at a time.

use std::fmt;

/// Terms of a sum that are adjacent in memory, and that a contraction reads as one element. The
/// product of two groups is the sum of their members' products, which x86-64 computes in one
/// instruction for each 32-bit lane: of `I16x2` by `I16x2`, or of `U8x4` by `I8x4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Group {
    I8x2,
    U8x2,
    I16x2,
    I8x4,
    U8x4,
    /// Each member counts as 128 more than it is, which makes it unsigned.
    BiasedI8x4,
}

impl Group {
    pub fn terms(self) -> usize {
        match self {
            Group::I8x2 | Group::U8x2 | Group::I16x2 => 2,
            Group::I8x4 | Group::U8x4 | Group::BiasedI8x4 => 4,
        }
    }

    /// What loading makes of it.
    pub fn in_register(self) -> Group {
        match self {
            Group::I8x2 | Group::U8x2 | Group::I16x2 => Group::I16x2,
            Group::I8x4 => Group::I8x4,
            Group::U8x4 | Group::BiasedI8x4 => Group::U8x4,
        }
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Group::I8x2 => "i8x2",
            Group::U8x2 => "u8x2",
            Group::I16x2 => "i16x2",
            Group::I8x4 => "i8x4",
            Group::U8x4 => "u8x4",
            Group::BiasedI8x4 => "i8x4+128",
        })
    }
}
