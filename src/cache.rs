//! The process-wide cache of plans behind [`einsum`](crate::einsum()).
//!
//! A plan is found by its spec, its options, and the types, shapes and strides of its operands and
//! output. Past either limit the least recently used plans go, and their machine code is freed as
//! soon as no call is running it.
//!
//! ```
//! use einsumc::{cache, einsum};
//!
//! einsum("i,i->", [[1.0, 2.0], [3.0, 4.0]])?;
//! einsum("i,i->", [[5.0, 6.0], [7.0, 8.0]])?;
//! assert_eq!((cache::stats().misses, cache::stats().hits), (1, 1));
//! cache::clear();
//! assert_eq!(cache::stats().plans, 0);
//! # Ok::<(), einsumc::Error>(())
//! ```

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use einsumc_ir::tensor::Update;
use rustc_hash::FxBuildHasher;

use crate::options::Choices;
use crate::routine::{Job, Routine, Shelf};
use crate::{Layout, Operands, Options, Plan, Result, Spec, View};

/// What the cache holds, and what it has done since it was last cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The plans in the cache.
    pub plans: usize,
    /// An estimate of the memory that they take, machine code included.
    pub bytes: usize,
    /// Calls that found their plan.
    pub hits: u64,
    /// Calls that did not.
    pub misses: u64,
    /// Plans that were dropped to make room.
    pub evictions: u64,
}

/// The cache's present statistics.
pub fn stats() -> Stats {
    lock().stats
}

/// Drops every cached plan, resets the statistics, and releases the working memory that runs keep
/// between calls. Plans that are held elsewhere stay valid.
pub fn clear() {
    let mut cache = lock();
    let entries = std::mem::take(&mut cache.entries);
    cache.stats = Cache::EMPTY.stats;
    drop(cache);
    drop(entries);
    crate::codegen::release();
    crate::runtime::arena::release();
}

/// Bounds the number of cached plans and their total size. The defaults are 1024 and 128 MiB, and
/// zero plans turns caching off.
///
/// The newest plan stays whatever its size, so that a loop over one huge einsum compiles it once.
pub fn set_limits(plans: usize, bytes: usize) {
    let mut cache = lock();
    (cache.most_plans, cache.most_bytes) = (plans, bytes);
    let evicted = cache.evict();
    drop(cache);
    drop(evicted);
}

/// All that decides which plan serves a call.
pub(crate) struct Request<'a> {
    pub spec: &'a str,
    pub operands: &'a [View<'a>],
    pub output: Option<&'a Layout>,
    pub update: Update,
    pub options: &'a Options,
}

pub(crate) fn plan(request: &Request<'_>) -> Result<Plan> {
    let hash = request.hash();
    let found = lock().find(hash, request).map(|entry| entry.plan.clone());
    found.map_or_else(|| compile(hash, request), Ok)
}

/// The routine that `derive` makes from the request's plan. It is kept, counted and dropped with
/// that plan.
pub(crate) fn routine(
    request: &Request<'_>,
    job: Job,
    derive: impl FnOnce(&Plan, &Job) -> Result<Routine>,
) -> Result<Arc<Routine>> {
    let hash = request.hash();
    let found =
        lock().find(hash, request).map(|e| e.routines.find(&job).ok_or_else(|| e.plan.clone()));
    let plan = match found {
        Some(Ok(routine)) => return Ok(routine),
        Some(Err(plan)) => plan,
        None => compile(hash, request)?,
    };
    let routine = Arc::new(derive(&plan, &job)?);
    let mut cache = lock();
    let entry = cache.entries.get_mut(&hash).filter(|entry| entry.serves(request));
    let Some(entry) = entry else { return Ok(routine) };
    let displaced = entry.routines.insert(job, Arc::clone(&routine));
    let bytes = plan.footprint() + entry.routines.footprint();
    let before = std::mem::replace(&mut entry.bytes, bytes);
    cache.stats.bytes = cache.stats.bytes - before + bytes;
    let evicted = cache.evict();
    drop(cache);
    drop((displaced, evicted));
    Ok(routine)
}

/// Holds no lock while it compiles, so two threads may both compile one plan; the later one stays.
#[cold]
fn compile(hash: u64, request: &Request<'_>) -> Result<Plan> {
    let Request { operands, output, update, options, .. } = *request;
    let spec = Spec::parse(request.spec)?;
    let plan = Plan::compile(&spec, &operands.layouts(), output, update, options)?;
    let entry = Entry {
        bytes: plan.footprint(),
        plan: plan.clone(),
        routines: Shelf::default(),
        spec,
        has_given_output: output.is_some(),
        update,
        choices: options.changed_choices().cloned(),
        last_use: 0,
    };
    let evicted = lock().insert(hash, entry);
    drop(evicted);
    Ok(plan)
}

impl Request<'_> {
    #[inline]
    fn hash(&self) -> u64 {
        struct Layouts<'a>(&'a [View<'a>]);
        impl std::hash::Hash for Layouts<'_> {
            #[inline]
            fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
                self.0.iter().for_each(|view| view.layout().hash(state));
            }
        }
        let choices = self.options.changed_choices();
        FxBuildHasher.hash_one((
            self.spec,
            Layouts(self.operands),
            self.output,
            self.update,
            choices,
        ))
    }
}

struct Cache {
    /// By the hash of the request. Of two that collide, the newer replaces the older.
    entries: HashMap<u64, Entry, FxBuildHasher>,
    stats: Stats,
    most_plans: usize,
    most_bytes: usize,
    clock: u64,
}

struct Entry {
    plan: Plan,
    /// The plan's derivatives.
    routines: Shelf,
    spec: Spec,
    has_given_output: bool,
    update: Update,
    choices: Option<Arc<Choices>>,
    bytes: usize,
    last_use: u64,
}

impl Entry {
    #[inline]
    fn serves(&self, request: &Request<'_>) -> bool {
        self.spec.as_str() == request.spec
            && request.operands.iter().map(View::layout).eq(self.plan.operands())
            && request.output == self.has_given_output.then(|| self.plan.output())
            && request.update == self.update
            && request.options.changed_choices() == self.choices.as_ref()
    }
}

impl Cache {
    const EMPTY: Cache = Cache {
        entries: HashMap::with_hasher(FxBuildHasher),
        stats: Stats { plans: 0, bytes: 0, hits: 0, misses: 0, evictions: 0 },
        most_plans: 1024,
        most_bytes: 128 << 20,
        clock: 0,
    };

    #[inline]
    fn find(&mut self, hash: u64, request: &Request<'_>) -> Option<&mut Entry> {
        let Some(entry) = self.entries.get_mut(&hash).filter(|entry| entry.serves(request)) else {
            self.stats.misses += 1;
            return None;
        };
        self.stats.hits += 1;
        self.clock += 1;
        entry.last_use = self.clock;
        Some(entry)
    }

    /// Returns what had to go, for the caller to free outside the lock.
    #[must_use]
    fn insert(&mut self, hash: u64, entry: Entry) -> Vec<Entry> {
        self.clock += 1;
        self.stats.bytes += entry.bytes;
        let replaced = self.entries.insert(hash, Entry { last_use: self.clock, ..entry });
        self.stats.bytes -= replaced.as_ref().map_or(0, |entry| entry.bytes);
        let mut evicted = self.evict();
        evicted.extend(replaced);
        evicted
    }

    #[must_use]
    fn evict(&mut self) -> Vec<Entry> {
        let mut evicted = Vec::new();
        if self.is_over_limits() {
            let mut uses: Vec<_> =
                self.entries.iter().map(|(&hash, entry)| (entry.last_use, hash)).collect();
            uses.sort_unstable_by(|a, b| b.cmp(a));
            while self.is_over_limits()
                && let Some(entry) = uses.pop().and_then(|(_, hash)| self.entries.remove(&hash))
            {
                self.stats.bytes -= entry.bytes;
                self.stats.evictions += 1;
                evicted.push(entry);
            }
        }
        self.stats.plans = self.entries.len();
        evicted
    }

    fn is_over_limits(&self) -> bool {
        let plans = self.entries.len();
        plans > self.most_plans || (plans > 1 && self.stats.bytes > self.most_bytes)
    }
}

static CACHE: Mutex<Cache> = Mutex::new(Cache::EMPTY);

#[inline]
fn lock() -> MutexGuard<'static, Cache> {
    #[cfg(unix)]
    fork::guard_the_lock();
    CACHE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A child that is forked while another thread holds the lock would wait for it for ever, so the
/// forking thread takes the lock first, and both processes release it.
#[cfg(unix)]
mod fork {
    use std::cell::Cell;
    use std::sync::{MutexGuard, Once};

    thread_local! {
        static HELD: Cell<Option<MutexGuard<'static, super::Cache>>> = const { Cell::new(None) };
    }

    #[inline]
    pub fn guard_the_lock() {
        extern "C" fn take() {
            HELD.set(Some(super::lock()));
        }
        extern "C" fn release() {
            HELD.take();
        }
        static REGISTERED: Once = Once::new();
        REGISTERED.call_once(|| {
            // SAFETY: the handlers are plain functions that stay loaded as long as the cache does.
            unsafe { libc::pthread_atfork(Some(take), Some(release), Some(release)) };
        });
    }
}
