//! The tuning constants of the steps around nests, each with its reason.

use crate::machine_model::REFERENCE;

/// The least that is worth a thread, a partial result or a block of its own.
///
/// It is a value so that tests can have small programs cut up like large ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grain {
    pub worker_cycles: u64,
    pub partial_cycles: f64,
    pub partial_cycles_per_byte: f64,
    pub partial_run_bytes: usize,
    pub bordered_bytes: usize,
    pub peeled_bytes: f64,
    pub grouped_terms: f64,
}

pub(super) const GRAIN: Grain = Grain {
    worker_cycles: REFERENCE.thread as u64,
    // Each partial result is worth a thread, and costs far more to compute than to add.
    partial_cycles: 1.6 * REFERENCE.thread,
    partial_cycles_per_byte: 4.0,
    // A part of a sum reads runs of memory that are long enough for the prefetcher to follow.
    partial_run_bytes: 16 << 10,
    // Whatever the memory limit: with smaller blocks the steps would outnumber the elements.
    bordered_bytes: 4 << 10,
    // A smaller input is copied in less time than the nests of its edges take to start.
    peeled_bytes: (256 << 10) as f64,
    // Groups of integers take up to five more nests, each of which has to be compiled.
    grouped_terms: 65_536.0,
};

/// A shorter axis leaves too many terms past its last whole group.
pub(super) const LEAST_GROUPED_EXTENT: usize = 8;

/// Copying an element into a group costs as much as multiplying it some times without groups.
pub(super) const REUSE_TO_COPY: f64 = 8.0;

/// Groups of four signed bytes take half the time of pairs, and then one more pass over the smaller
/// input and one over the result. Those pay if their elements have this many terms each.
pub(super) const REUSE_TO_BIAS: f64 = 32.0;
pub(super) const DEPTH_TO_BIAS: f64 = 64.0;

/// Threads that share one nest wait for each other at its end and often pack the same panels, so
/// they achieve about this much of what threads with a block each do.
pub(super) const SHARED_NEST_EFFICIENCY: f64 = 0.8;

/// A thread's share of a nest needs a few register tiles of the result.
pub(super) const CELLS_PER_WORKER: f64 = 512.0;

/// A bordered block leaves half of the second-level cache to the other operands.
pub(super) const BORDERED_BLOCK_BYTES: f64 = REFERENCE.caches.l2 as f64 / 2.0;

/// With more terms for each element of a padded input, copying all of it hardly counts.
pub(super) const REUSE_TO_PEEL: f64 = 32.0;
/// The least part of a label that is worth reading in place: thin edges run slowly.
pub(super) const PEELED_SHARE: f64 = 0.75;

/// A region with larger intermediates has nests that are long enough to share, so a copy for each
/// thread would cost memory and gain nothing.
pub(super) const MAX_PRIVATE_BYTES: usize = 16 << 20;

/// No bordered block and no set of partial results is larger, whatever the operands.
pub(super) const MAX_TEMPORARY_BYTES: usize = 4 << 20;

/// A block along a window is this many times longer than its halo, which it copies in vain.
pub(super) const HALOS_PER_BLOCK: usize = 4;

/// Enough to keep a large machine busy, and few enough that adding them up is negligible.
pub(super) const MAX_PARTIALS: usize = 64;

/// Each time that a result doubles past this many cells, it takes half as many partial results.
pub(super) const CELLS_PER_PARTIAL: f64 = 200.0;

/// A larger result has enough cells to share out as it is.
pub(super) const MAX_PARTIAL_BYTES: usize = 128 << 10;

/// A region with this many independent blocks needs no partial results to fill a machine.
pub(super) const AMPLE_BLOCKS: usize = 16;

/// Blocks at edges need steps of their own. Only windows far wider than their axis, or a region
/// with a short last block on many labels, come near this many.
pub(super) const MAX_EXTRA_STEPS: usize = 1 << 18;
