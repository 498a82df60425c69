//! Working memory: reused from run to run, never cleared, and kept only up to a bound.
//!
//! Touching fresh pages costs more than most contractions that write them. Each thread keeps one
//! small block, which it takes without a lock; larger blocks are kept for the whole process. So are
//! those of large results, where their owner hands them back.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ops::RangeInclusive;
use std::ptr::{self, NonNull};

use einsumc_ir::tensor::ARENA_ALIGNMENT;

use crate::error::{Error, ErrorKind, Result};
use crate::host::memory::{HUGE_PAGE, LEAST_MACHINE_BYTES, advise_huge_pages, machine_bytes};
use crate::host::sync::Mutex;

/// The most that a thread keeps for itself.
const THREAD_BYTES: usize = 96 << 10;

/// The most that the process keeps in larger blocks, and again in those of results.
const RETAINED_BYTES: usize = 256 << 20;

thread_local! {
    static OWN: Cell<Option<Block>> = const { Cell::new(None) };
}

/// Each has the least recently used first. They are apart so that neither evicts the other.
static RETAINED: Mutex<Vec<Block>> = Mutex::new(Vec::new());
static RETAINED_RESULTS: Mutex<Vec<Block>> = Mutex::new(Vec::new());

/// Memory for one run. Nothing else has it meanwhile, not even a run inside this one.
pub(crate) struct Lease(Option<Block>);

impl Lease {
    #[inline]
    pub fn new(bytes: usize) -> Result<Lease> {
        if bytes == 0 {
            return Ok(Lease(None));
        }
        let kept = if bytes <= THREAD_BYTES {
            OWN.try_with(Cell::take).ok().flatten().filter(|block| block.bytes() >= bytes)
        } else {
            take_best_fit(&mut RETAINED.lock(), bytes..=usize::MAX)
        };
        kept.map_or_else(|| Block::allocate(bytes), Ok).map(|block| Lease(Some(block)))
    }

    #[inline]
    pub fn start(&self) -> *mut u8 {
        self.0.as_ref().map_or(ptr::null_mut(), |block| block.start.as_ptr())
    }
}

impl Drop for Lease {
    #[inline]
    fn drop(&mut self) {
        match self.0.take() {
            // A thread that is ending has nowhere to keep the block, which frees it.
            Some(block) if block.bytes() <= THREAD_BYTES => {
                _ = OWN.try_with(|own| own.set(Some(block)))
            }
            Some(block) => retain(&RETAINED, block),
            None => {}
        }
    }
}

/// Uninitialised memory for a large result, which a later result may have once it is dropped.
#[doc(hidden)]
pub struct ResultMemory(Option<Block>);

impl ResultMemory {
    /// A smaller block is not worth keeping: allocators do that themselves.
    pub const LEAST_BYTES: usize = 32 << 20;

    /// At least so many bytes, and hardly more, since a result may live long.
    pub fn new(bytes: usize) -> Option<ResultMemory> {
        let kept =
            take_best_fit(&mut RETAINED_RESULTS.lock(), bytes..=bytes.saturating_add(bytes / 8));
        kept.or_else(|| Block::allocate_or_make_room(bytes)).map(|block| ResultMemory(Some(block)))
    }

    /// It is aligned to a cache line.
    pub fn start(&self) -> *mut u8 {
        self.0.as_ref().map_or(ptr::null_mut(), |block| block.start.as_ptr())
    }
}

impl Drop for ResultMemory {
    fn drop(&mut self) {
        if let Some(block) = self.0.take_if(|block| block.bytes() >= ResultMemory::LEAST_BYTES) {
            retain(&RETAINED_RESULTS, block);
        }
    }
}

/// What to lease for a need of `bytes`: whole huge pages, if the need is not small and `limit`
/// allows. Small pages land in random sets of the L2 cache, where a packed block evicts itself.
pub(crate) fn comfortable_size(bytes: usize, limit: usize) -> usize {
    let rounded = bytes.checked_next_multiple_of(HUGE_PAGE);
    rounded.filter(|&rounded| bytes > THREAD_BYTES && rounded <= limit).unwrap_or(bytes)
}

/// Frees the memory kept between runs, but for the small block of each other thread.
pub(crate) fn release() {
    _ = OWN.try_with(Cell::take);
    for retained in [&RETAINED, &RETAINED_RESULTS] {
        let blocks = std::mem::take(&mut *retained.lock());
        drop(blocks);
    }
}

fn retain(retained: &Mutex<Vec<Block>>, block: Block) {
    let evicted = keep_within(&mut retained.lock(), block, RETAINED_BYTES);
    // Unmapping is slow, so it comes after the lock is released.
    drop(evicted);
}

/// Adds a block to some that stay within `limit`, and returns those that no longer fit.
fn keep_within(blocks: &mut Vec<Block>, block: Block, limit: usize) -> Vec<Block> {
    if block.bytes() > limit {
        return vec![block];
    }
    blocks.push(block);
    let oldest = (0..blocks.len()).take_while(|&index| total_bytes(&blocks[index..]) > limit);
    blocks.drain(..oldest.count()).collect()
}

fn take_best_fit(blocks: &mut Vec<Block>, bytes: RangeInclusive<usize>) -> Option<Block> {
    let fitting = (0..blocks.len()).rev().filter(|&index| bytes.contains(&blocks[index].bytes()));
    let best = fitting.min_by_key(|&index| blocks[index].bytes())?;
    Some(blocks.remove(best))
}

fn total_bytes(blocks: &[Block]) -> usize {
    blocks.iter().map(Block::bytes).sum()
}

/// An owned, uninitialised allocation.
struct Block {
    start: NonNull<u8>,
    layout: Layout,
}

// SAFETY: a block is the only owner of its memory.
unsafe impl Send for Block {}

impl Block {
    #[cold]
    fn allocate(bytes: usize) -> Result<Block> {
        // A system that overcommits would grant this, and kill the process as it touched the pages.
        if bytes > LEAST_MACHINE_BYTES && bytes > machine_bytes() {
            let reason = format!("more than the machine's {}", machine_bytes());
            return Err(out_of_memory(bytes, &reason));
        }
        let block = Block::allocate_or_make_room(bytes);
        block.ok_or_else(|| out_of_memory(bytes, "which could not be allocated"))
    }

    fn allocate_or_make_room(bytes: usize) -> Option<Block> {
        Block::try_allocate(bytes).or_else(|| {
            release();
            Block::try_allocate(bytes)
        })
    }

    fn try_allocate(bytes: usize) -> Option<Block> {
        let alignment = if bytes >= HUGE_PAGE { HUGE_PAGE } else { ARENA_ALIGNMENT };
        let layout = Layout::from_size_align(bytes.max(1), alignment).ok()?;
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })?;
        advise_huge_pages(start.as_ptr(), bytes);
        Some(Block { start, layout })
    }

    #[inline]
    fn bytes(&self) -> usize {
        self.layout.size()
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: the block was allocated with this layout, and its lease is over.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

fn out_of_memory(bytes: usize, reason: &str) -> Error {
    let message = format!(
        "the plan needs {bytes} bytes of working memory, {reason}; \
         set a memory limit to have it sliced"
    );
    Error::new(ErrorKind::Memory, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_reuses_its_block_unless_it_is_in_use() {
        let start = Lease::new(1000).unwrap().start();
        let outer = Lease::new(500).unwrap();
        assert_eq!(outer.start(), start);
        assert_ne!(Lease::new(500).unwrap().start(), start);
    }

    #[test]
    fn the_oldest_blocks_go_first_and_the_tightest_is_reused() {
        let sizes = |blocks: &[Block]| blocks.iter().map(Block::bytes).collect::<Vec<_>>();
        let mut blocks = Vec::new();
        let mut keep =
            |bytes| sizes(&keep_within(&mut blocks, Block::allocate(bytes).unwrap(), 1000));
        assert_eq!([keep(400), keep(500), keep(2000)], [vec![], vec![], vec![2000]]);
        assert_eq!(keep(300), [400]);
        assert_eq!(take_best_fit(&mut blocks, 200..=600).unwrap().bytes(), 300);
        assert!(take_best_fit(&mut blocks, 501..=600).is_none());
        assert!(take_best_fit(&mut blocks, 400..=450).is_none());
    }

    #[test]
    fn more_than_the_machine_has_is_an_error_that_suggests_a_limit() {
        for bytes in [1 << 55, usize::MAX] {
            let error = Lease::new(bytes).err().unwrap();
            assert_eq!(error.kind(), ErrorKind::Memory);
            assert!(error.to_string().contains("memory limit"), "{error}");
        }
    }
}
