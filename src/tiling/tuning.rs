//! The constants of tiling that are not the machine's own, each with its reason. Costs are in cycles.

pub(super) const CACHE_LINE: f64 = crate::machine_model::CACHE_LINE as f64;

// The core.

/// Independent accumulators that keep both pipes busy.
pub(super) const CHAINS_TO_HIDE_LATENCY: usize = 8;
/// Sums up to this long overlap with those of the next tile, which hides their latency too.
pub(super) const SHORT_SUM: f64 = 16.0;
/// The share of a smaller cost that a larger one fails to hide: among the core's units, between
/// the core and the L2 cache, and between those and what lies beyond.
pub(super) const EXPOSED_CORE: f64 = 0.15;
pub(super) const EXPOSED_L2: f64 = 0.25;
pub(super) const EXPOSED_MEMORY: f64 = 0.33;
/// A blend or a shuffle, with the mask or the register that it waits for, beside a multiply-add.
pub(super) const SHUFFLE: f64 = 1.2;
/// Instructions that halve a sum across lanes.
pub(super) const FOLD: f64 = 3.0;
/// Instructions that widen a loaded vector, and that join the accumulators of a complex cell.
pub(super) const CONVERSION: f64 = 2.0;
pub(super) const JOIN_PARTS: f64 = 3.0;
/// Finishing a tile into what the output holds, relative to storing it.
pub(super) const RESUMING: f64 = 1.5;
/// For each vector that a pack reads in one piece, and for each that it writes to the L2 cache.
pub(super) const PACK_LOAD: f64 = 0.7;
pub(super) const PACK_STORE: f64 = 1.5;
/// Before blocks are known, these favour tiles that load few bytes and use whole lines.
pub(super) const LOADED_LINE: f64 = 0.2;
pub(super) const TOUCHED_LINE: f64 = 0.4;
/// A touched line in a tile without a sum, which has no arithmetic to hide it behind.
pub(super) const MAPPED_LINE: f64 = 0.8;
/// In touched lines, for each run of a tile past those that the prefetcher follows.
pub(super) const UNFOLLOWED_RUN: f64 = 2.0;
/// A tile that leaves fewer registers than this, and loads vectors in pieces, loads some of them again.
pub(super) const REGISTERS_FOR_PIECES: f64 = 4.5;
pub(super) const RELOADING: f64 = 1.2;
/// Starting a tile and stepping to the next.
pub(super) const TILE: f64 = 2.5;
/// A nest that packs has to find scratch memory, and makes calls that a bare kernel does not.
pub(super) const PACKING_AT_ALL: f64 = 120.0;
/// Fetching one unrolled term's code from beyond the instruction cache, once a run.
pub(super) const CODE_PER_TERM: f64 = 1.0;

// Tiles and code size.

/// Widths of a tile to try, in vectors.
pub(super) const TILE_WIDTHS: [usize; 7] = [1, 2, 3, 4, 6, 8, 12];
/// More rows than this are more streams than the L1 cache has ways or its prefetcher follows.
pub(super) const MOST_ROWS: usize = 12;
/// Terms in the body of a summed loop: past this, unrolling saves nothing.
pub(super) const UNROLLED_TERMS: usize = 48;
pub(super) const MOST_UNROLLED_ROUNDS: usize = 8;
/// A kernel with fewer vector terms in all is over before unrolling pays for its code.
pub(super) const TERMS_WORTH_UNROLLING: f64 = 20_000.0;
/// Vectors in a tile that only copies or multiplies.
pub(super) const MOST_MAPPED_VECTORS: usize = 48;

// Memory.

/// A tile that occupies more than this share of the L1 cache loses lines that are still in use,
/// which slows its arithmetic by the factor below.
pub(super) const CROWDING: f64 = 0.75;
pub(super) const CROWDED: f64 = 1.08;
/// With more rows in one set than the cache has ways, every load misses.
pub(super) const THRASHING: f64 = 2.0;
/// In touched lines, for each line that such a tile writes, or has no room to prefetch.
pub(super) const CROWDED_LINE: f64 = 4.0;
pub(super) const L2_WAYS: usize = 8;
/// The share of the L2 cache that one block's operands may fill: replacement is not perfect.
pub(super) const L2_SHARE: f64 = 0.65;
/// Where the L3 cache is fast, the packed block that is kept may take `L2_SHARE` of this. Its lines
/// then cost a little more to read, and much more to write.
pub(super) const L3_PANEL: f64 = 4_000_000.0;
pub(super) const L3_PANEL_LINE: f64 = 2.4;
pub(super) const L3_PANEL_PACKING: f64 = 2.0;
/// Sequential streams in one operand that the hardware prefetcher keeps up with.
pub(super) const STREAMS: f64 = 16.0;
/// Beside a sum's other input and its output, the last few of those come and go.
pub(super) const SUMMED_STREAMS: f64 = 12.0;
/// The longest sum whose runs are all streams at once, and not one after another.
pub(super) const BRIEF_SUM: f64 = 80.0;
/// Streams a multiple of this many bytes apart crowd the L1 cache, and get a way each.
pub(super) const ALIASING: usize = 4096;
pub(super) const ALIASED_STREAMS: f64 = 8.0;
/// Whether an input this much smaller than the rest is packed makes no difference to the blocks.
pub(super) const NEGLIGIBLE: f64 = 0.02;

/// A line that is written is first read, and later written back.
pub(super) const WRITE_FACTOR: f64 = 1.5;
pub(super) const WRITE_START_FACTOR: f64 = 1.5;
/// The share of its fetching that stalls a kernel which reads a whole block in its first pass.
pub(super) const BURST: f64 = 0.6;
/// A pack has no arithmetic between its loads, so more of its misses overlap.
pub(super) const PACK_START_FACTOR: f64 = 0.7;
/// So do those of a kernel without a sum.
pub(super) const MAPPED_START_FACTOR: f64 = 0.5;

/// Prefetches run this many bytes ahead, which covers the latency of memory at its bandwidth.
pub(super) const PREFETCH_AHEAD: f64 = 4096.0;
/// And at least this many along each run.
pub(super) const PREFETCH_EACH: f64 = 256.0;
/// They step along a loop only if it is this many times longer, since they overshoot its end.
pub(super) const PREFETCH_LOOP: f64 = 5.0;
/// Further ahead than this, a line would be evicted again before its use.
pub(super) const PREFETCH_MOST: f64 = 49152.0;
/// Runs of this many bytes, read some lines at a time, are what the hardware prefetcher is best at.
pub(super) const PREFETCH_NEEDLESS_RUN: f64 = 16384.0;
/// In work too large for any cache, prefetches only slow down runs this long that are read in order.
pub(super) const UNCACHED_BYTES: f64 = 25_000_000.0;
pub(super) const PREFETCH_HARMFUL_RUN: f64 = 4096.0;
/// A smaller operand comes from a cache fast enough for prefetches to cost more than they save.
pub(super) const PREFETCH_LEAST: f64 = 3_000_000.0;
/// A line that is used more often than this has its miss hidden, and the prefetch only repeats.
pub(super) const PREFETCH_REUSE: f64 = 10.0;
/// With fewer lines to fetch each time round the innermost loop, packs take about 1% of the time.
pub(super) const LINES_WORTH_READING_AHEAD: f64 = 0.03;

// Blocks.

/// Terms between looks at the cancellation flag: some tens of milliseconds.
pub(super) const MOST_BLOCK_TERMS: f64 = (1u64 << 27) as f64;

// Symmetry.

/// Shorter work would not notice its half, and a shorter sum costs less than mirroring its cell.
pub(super) const CYCLES_WORTH_HALVING: f64 = 200_000.0;
pub(super) const DEPTH_WORTH_HALVING: f64 = 48.0;
/// Enough rows to pay for a call of the kernel.
pub(super) const STRIP_ROWS: usize = 8;

// The search.

/// No further candidate is tried once the search has costed this many axes for each unit of the
/// fourth root of the cycles: some tens of microseconds for a small step, hundreds for a large one.
pub(super) const EFFORT: f64 = 16.0;
/// The effort grows with the square of what the next candidate might gain, up to this factor.
pub(super) const MOST_GAIN: f64 = 2.5;
/// Larger work gets no more effort, which keeps compiling under a millisecond.
pub(super) const CYCLES_FOR_FULL_EFFORT: f64 = 1e8;
/// Costing a blocking at all takes as long as this many more axes.
pub(super) const EFFORT_PER_COSTING: usize = 4;
/// A loop order may cost this much more with the blocks of another and still win with its own.
pub(super) const PROMISING: f64 = 1.2;
/// Smaller work does not notice blocks that fill the cache more exactly.
pub(super) const CYCLES_WORTH_REFINING: f64 = 1e7;
/// Narrower vectors are tried for work this long.
pub(super) const CYCLES_WORTH_NARROWER: u64 = 1000;
/// Narrower kernels take Cranelift a millisecond to compile, so only the measured tier tries them.
pub(super) const LEAST_VECTOR_BYTES: usize = 32;
/// With a sum this short, most accesses are in place, where each 512-bit one straddles two lines.
/// Those take this much longer than the model makes out.
pub(super) const SHALLOW_SUM: f64 = 32.0;
pub(super) const STRADDLING: f64 = 1.3;
/// An alternative counts as this much dearer for each way in which it is like an earlier one.
pub(super) const LIKENESS: f64 = 1.1;
/// Blocks for an L2 cache so many times its size are among the alternatives.
pub(super) const OTHER_L2_SIZES: [f64; 2] = [0.25, 3.0];
/// Work so short that no other direction of the lanes is tried.
pub(super) const TINY_CYCLES: f64 = 60.0;

// Threads.

/// Several tasks a thread even out a slow core, if cutting them costs less than the allowance.
pub(super) const TASKS_PER_THREAD: usize = 8;
pub(super) const IMBALANCE: f64 = 0.08;
/// Taking a line from another core that is writing it: about a tenth of a microsecond.
pub(super) const CONTENDED_LINE: f64 = 400.0;
