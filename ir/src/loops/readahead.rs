//! Fetching the block that is packed next, while the kernel works on the present one.

/// The most loops in a [`Readahead`].
pub const MAX_READAHEAD_LOOPS: usize = 6;

/// A walk over the cache lines of an input's next block. The kernel asks for one each time round
/// its innermost loop, so that the next pack finds them in a cache.
///
/// It only prefetches, and so may stray outside its operand.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Readahead {
    pub input: usize,
    /// From the block's first element to the first line, in bytes.
    pub start: i32,
    /// Innermost first.
    pub loops: Vec<ReadaheadLoop>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReadaheadLoop {
    pub count: i32,
    /// In bytes, from one step past the end of the loop inside.
    pub step: i32,
}
