//! The small vector machine that kernels are written against.
//!
//! It has vector registers named by position, one pointer for each operand, and one counter for
//! each level of loop. Cranelift implements it in 128 bits and the x86 assembler in 256 and 512.

use einsumc_ir::loops::{Offsets, Readahead};

use super::lanes::Lanes;

pub(super) trait Machine {
    fn vector_bytes(&self) -> usize;
    /// Registers below this number are the kernel's to use.
    fn registers(&self) -> usize;

    fn new_label(&mut self) -> Label;
    fn bind(&mut self, label: Label);
    fn branch(&mut self, condition: Condition, label: Label);
    /// Level 0 is the innermost loop.
    fn start_counter(&mut self, level: usize, count: Count);
    /// Subtracts `step`, and branches while at least `step` is left.
    fn count_down(&mut self, level: usize, step: usize, label: Label);
    /// For a counter that points into an axis's list: moves it on by `step` entries, and branches
    /// unless that is the end.
    fn step_through_list(&mut self, level: usize, axis: usize, step: usize, label: Label);
    /// Says that an operand's offsets in the next `count` entries are about to be used many times.
    fn expect_entries(&mut self, level: usize, operand: usize, count: usize);

    fn advance_by_entry(&mut self, operand: usize, entry: ListEntry);
    fn advance(&mut self, operand: usize, bytes: isize);
    fn save_pointer(&mut self, level: usize, operand: usize);
    fn restore_pointer(&mut self, level: usize, operand: usize);

    /// Fills the low bytes of a register; lanes past the end of `lanes` hold anything.
    fn load(&mut self, to: Register, from: Address, lanes: &Lanes, spare: Spare);
    fn store(&mut self, from: Register, to: Address, lanes: &Lanes, spare: Spare);
    fn prefetch(&mut self, address: Address);
    /// Takes one step, unless the walk is over.
    fn read_ahead(&mut self, readahead: &Readahead);

    /// Repeats 16 little-endian bytes across a register.
    fn constant(&mut self, to: Register, bits: u128);
    fn unary(&mut self, op: Unary, to: Register, a: Register);
    /// `to` may be `a`, but is `b` only if it is both.
    fn binary(&mut self, op: Binary, lane: Lane, to: Register, a: Register, b: Register);
    /// `sum += a * b`
    fn multiply_add(&mut self, lane: Lane, sum: Register, a: Register, b: Register);
    /// Adds to each 32-bit lane the products of its members in `a` and in `b`: two signed ones, or
    /// four, of which those of `a` are unsigned.
    fn multiply_add_groups(&mut self, terms: usize, sum: Register, a: Register, b: Register);
    /// `sum = op(op(sum, a), b)`, where `op` is the `Max` or `Min` of floats.
    fn reduce_two(&mut self, op: Binary, lane: Lane, sum: Register, a: Register, b: Register);
    /// Overwrites the first `bytes` bytes of `to`, a multiple of four.
    fn copy_prefix(&mut self, to: Register, from: Register, bytes: usize);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Register(pub usize);

/// Gives a register to overwrite. Asking costs the kernel a loaded vector, so only moves that come
/// in pieces do.
pub(super) type Spare<'a> = &'a mut dyn FnMut() -> Register;

#[derive(Clone, Copy, Debug)]
pub(super) struct Label(pub usize);

#[derive(Clone, Copy, Debug)]
pub(super) enum Condition {
    Always,
    NotResuming,
    CounterBelow { level: usize, bound: usize },
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Count {
    Fixed(usize),
    /// The current length of this axis of the nest.
    Passed(usize),
    /// The start of this axis's list of offsets.
    List(usize),
}

/// The pointer after the operands' is the frame's.
pub(super) const FRAME: usize = 3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Address {
    pub pointer: usize,
    pub offset: isize,
    /// Each adds its offset for the pointer's operand.
    pub entries: [Option<ListEntry>; 2],
}

/// The entry that lies `position` entries after the one that a counter points to.
#[derive(Clone, Copy, Debug)]
pub(super) struct ListEntry {
    pub level: usize,
    pub position: usize,
}

impl ListEntry {
    /// From the counter to the entry's offset for an operand, in bytes.
    pub fn displacement(self, operand: usize) -> usize {
        self.position * size_of::<Offsets>() + operand * size_of::<isize>()
    }
}

impl Address {
    pub fn new(pointer: usize, offset: isize) -> Address {
        Address { pointer, offset, entries: [None; 2] }
    }

    pub fn plus(self, bytes: isize) -> Address {
        Address { offset: self.offset.wrapping_add(bytes), ..self }
    }
}

/// What a register holds. Narrower integers are widened, and a complex number is two lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
}

impl Lane {
    pub fn bytes(self) -> usize {
        match self {
            Lane::I32 | Lane::U32 | Lane::F32 => 4,
            Lane::I64 | Lane::U64 | Lane::F64 => 8,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Lane::F32 | Lane::F64)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Binary {
    Add,
    Multiply,
    /// NaN wins, here and in `Min`.
    Max,
    Min,
    And,
    Or,
    Xor,
    /// All ones where integers are equal.
    Equal,
    /// Interleaves the lanes in the low half of each 16 bytes of the two inputs.
    ZipLow,
    ZipHigh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unary {
    Copy,
    /// Within each pair of lanes, takes the first from `picks[0]` and the second from `picks[1]`.
    Pairs {
        lane: Lane,
        picks: [u8; 2],
    },
    /// Moves bytes `n..2 * n` to the front. The rest holds anything.
    UpperHalf(usize),
    /// On 32-bit lanes, like the other shifts.
    ShiftLeft(u8),
    ShiftRight(u8),
    ShiftRightSigned(u8),
    /// Adds 128 to each byte.
    Bias,
    /// 1 in each 32-bit lane that is not 0.
    NonZero,
    /// Extends the lanes at the front from one width in bytes to another.
    Widen {
        from: usize,
        to: usize,
        signed: bool,
    },
    /// Cuts 32-bit lanes to this many bytes each, at the front.
    Truncate(usize),
    /// Converts the lanes at the front. Integers go to floats, and floats to the other width.
    Convert {
        from: Lane,
        to: Lane,
    },
    HalfToSingle,
    SingleToHalf,
}

/// Repeats a value of `bytes` bytes to fill a constant.
pub(super) fn splat(value: u64, bytes: usize) -> u128 {
    let value = u128::from(value) & (u128::MAX >> (128 - 8 * bytes));
    (0..16 / bytes).fold(0, |bits, lane| bits | value << (8 * bytes * lane))
}
