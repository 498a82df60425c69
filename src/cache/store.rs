//! The entries of the cache, within its limits. Whatever leaves is returned, for the caller to free
//! outside its lock.

use std::collections::HashMap;
use std::collections::hash_map::Entry::Vacant;
use std::sync::Arc;

use einsumc_ir::tensor::Update;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::promotion::Standing;
use super::request::Request;
use super::segments::{Segments, Slot};
use crate::array::View;
use crate::options::Choices;
use crate::plan::{Call, Derivatives};

/// An entry with its share of the tables, which are up to half empty.
const ENTRY_BYTES: usize = 2 * size_of::<Entry>();
const GHOST_BYTES: usize = 2 * size_of::<(u64, Slot)>();

/// A direct call that is not used again within this many new ones becomes a ghost. Making it anew
/// takes about a microsecond, and less than fresh memory for a thousand of them would.
const YOUNG_CALLS: usize = 64;
/// After this many ghosts in a row, the next call is not expected again either.
const SWEEP_CALLS: usize = 16;

/// What the cache holds, and what it has done since it was last cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The plans in the cache, generic and specialised.
    pub plans: usize,
    /// An estimate of the memory that they take, machine code included.
    pub bytes: usize,
    /// Calls that found their plan.
    pub hits: u64,
    /// Calls that did not.
    pub misses: u64,
    /// Plans that were dropped to make room.
    pub evictions: u64,
    /// The plans in the cache that have machine code of their own.
    #[doc(hidden)]
    pub specialised: usize,
    /// Plans whose tilings have been timed on their own calls.
    #[doc(hidden)]
    pub measured: u64,
}

pub(super) struct Store {
    /// By the hash of the request. Of two that collide, the newer replaces the older.
    entries: HashMap<u64, Entry, FxBuildHasher>,
    /// Direct calls of which only the key is left. They count as plans, and take their turn to go.
    ghosts: HashMap<u64, Slot, FxBuildHasher>,
    /// The keys of the latest direct calls, by their number modulo the length, and that number.
    young: ([u64; YOUNG_CALLS], usize),
    /// How many direct calls in a row have become ghosts, with none used again.
    unused_streak: usize,
    segments: Segments,
    pub stats: Stats,
    pub most_plans: usize,
    pub most_bytes: usize,
    clock: u64,
    /// The key of the entry that was stored last, which stays whatever its size.
    newest: u64,
}

pub(super) struct Entry {
    pub call: Call,
    pub derivatives: Derivatives,
    pub standing: Standing,
    spec: SmallVec<[u8; 16]>,
    has_given_output: bool,
    update: Update,
    choices: Option<Arc<Choices>>,
    bytes: usize,
    last_use: u64,
    is_reused: bool,
    slot: Slot,
}

pub(super) type Dropped = SmallVec<[Entry; 2]>;

impl Entry {
    pub fn is_specialised(&self) -> bool {
        !self.standing.is_generic()
    }

    fn is_direct_and_new(&self) -> bool {
        !self.is_reused && self.call.plan().is_none()
    }

    #[inline]
    fn serves(&self, request: &Request<'_>) -> bool {
        *self.spec == *request.spec.as_bytes()
            && request.operands.iter().map(View::layout).eq(self.call.operands())
            && request.output == self.has_given_output.then(|| self.call.output())
            && request.update == self.update
            && request.options.changed_choices() == self.choices.as_ref()
    }
}

impl Store {
    pub const EMPTY: Store = Store {
        entries: HashMap::with_hasher(FxBuildHasher),
        ghosts: HashMap::with_hasher(FxBuildHasher),
        young: ([0; YOUNG_CALLS], 0),
        unused_streak: 0,
        segments: Segments::EMPTY,
        stats: Stats {
            plans: 0,
            bytes: 0,
            hits: 0,
            misses: 0,
            evictions: 0,
            specialised: 0,
            measured: 0,
        },
        most_plans: 1024,
        most_bytes: 128 << 20,
        clock: 0,
        newest: 0,
    };

    /// Leaves an empty store with the same limits.
    pub fn take(&mut self) -> Store {
        let (most_plans, most_bytes) = (self.most_plans, self.most_bytes);
        std::mem::replace(self, Store { most_plans, most_bytes, ..Store::EMPTY })
    }

    /// Counts a hit or a miss, and shows the entry to `read`.
    #[inline]
    pub fn find<T>(
        &mut self,
        key: u64,
        request: &Request<'_>,
        read: impl FnOnce(&mut Entry) -> T,
    ) -> Option<T> {
        let Some(entry) = self.entries.get_mut(&key).filter(|entry| entry.serves(request)) else {
            let Stats { hits, misses, .. } = &mut self.stats;
            *if self.ghosts.contains_key(&key) { hits } else { misses } += 1;
            return None;
        };
        self.stats.hits += 1;
        self.clock += 1;
        (entry.last_use, entry.is_reused) = (self.clock, true);
        let found = read(entry);
        if !entry.slot.is_protected && entry.is_specialised() {
            self.protect(key);
        }
        Some(found)
    }

    /// In a sweep over shapes that do not come again, makes a new direct call a ghost at once. `None`
    /// says that the call has to be stored.
    #[must_use]
    pub fn insert_ghost(&mut self, key: u64) -> Option<Dropped> {
        if self.unused_streak < SWEEP_CALLS || self.entries.contains_key(&key) {
            return None;
        }
        let Vacant(ghost) = self.ghosts.entry(key) else {
            self.unused_streak = 0;
            return None;
        };
        ghost.insert(self.segments.add(key, false));
        self.stats.plans += 1;
        self.stats.bytes += GHOST_BYTES;
        self.newest = key;
        Some(self.evict())
    }

    /// Stores a call, which keeps the history of one that served the same request.
    #[must_use]
    pub fn insert(
        &mut self,
        key: u64,
        request: &Request<'_>,
        call: Call,
        standing: Standing,
    ) -> Dropped {
        let was_ghost = self.ghosts.contains_key(&key);
        let replaced = self.remove(key);
        let is_reused = was_ghost || replaced.as_ref().is_some_and(|entry| entry.serves(request));
        self.clock += 1;
        let entry = Entry {
            bytes: ENTRY_BYTES + request.spec.len() + call.footprint(),
            call,
            derivatives: Derivatives::default(),
            spec: SmallVec::from_slice(request.spec.as_bytes()),
            has_given_output: request.output.is_some(),
            update: request.update,
            choices: request.options.changed_choices().cloned(),
            last_use: self.clock,
            is_reused,
            slot: self.segments.add(key, is_reused && !standing.is_generic()),
            standing,
        };
        self.stats.plans += 1;
        self.stats.bytes += entry.bytes;
        self.stats.specialised += usize::from(entry.is_specialised());
        let is_young = entry.is_direct_and_new();
        self.entries.insert(key, entry);
        self.newest = key;
        let aged = is_young.then(|| self.age(key)).flatten();
        let mut dropped = self.evict();
        dropped.extend(replaced.into_iter().chain(aged));
        dropped
    }

    /// Lets `change` alter an entry, if the entry is still there.
    #[must_use]
    pub fn change<T>(
        &mut self,
        key: u64,
        request: &Request<'_>,
        change: impl FnOnce(&mut Entry) -> T,
    ) -> Option<(T, Dropped)> {
        let entry = self.entries.get_mut(&key).filter(|entry| entry.serves(request))?;
        let changed = change(entry);
        let bytes = ENTRY_BYTES
            + request.spec.len()
            + entry.call.footprint()
            + entry.derivatives.footprint();
        self.stats.bytes = self.stats.bytes - std::mem::replace(&mut entry.bytes, bytes) + bytes;
        self.newest = key;
        Some((changed, self.evict()))
    }

    #[must_use]
    pub fn evict(&mut self) -> Dropped {
        let mut dropped = Dropped::new();
        while self.is_over_limits() {
            let worth = |key: &u64| self.entries.get(key).map(|it| (it.is_reused, it.last_use));
            let Some(victim) = self.segments.sample(self.newest).min_by_key(worth) else { break };
            dropped.extend(self.remove(victim));
            self.stats.evictions += 1;
        }
        dropped
    }

    fn is_over_limits(&self) -> bool {
        let plans = self.stats.plans;
        plans > self.most_plans || (plans > 1 && self.stats.bytes > self.most_bytes)
    }

    #[cold]
    fn protect(&mut self, key: u64) {
        self.vacate(self.entries[&key].slot);
        self.place(key, |segments| segments.add(key, true));
    }

    /// Counts a new direct call, and returns the entry that becomes a ghost, if one does.
    fn age(&mut self, key: u64) -> Option<Entry> {
        let (keys, count) = &mut self.young;
        *count = (*count + 1) % YOUNG_CALLS;
        let oldest = std::mem::replace(&mut keys[*count], key);
        let streak = std::mem::take(&mut self.unused_streak);
        self.entries.get(&oldest).filter(|entry| oldest != key && entry.is_direct_and_new())?;
        self.unused_streak = streak + 1;
        let entry = self.entries.remove(&oldest)?;
        self.ghosts.insert(oldest, entry.slot);
        self.stats.bytes -= entry.bytes - GHOST_BYTES;
        Some(entry)
    }

    /// Removes a ghost too.
    fn remove(&mut self, key: u64) -> Option<Entry> {
        if let Some(slot) = self.ghosts.remove(&key) {
            self.vacate(slot);
            self.stats.plans -= 1;
            self.stats.bytes -= GHOST_BYTES;
            return None;
        }
        let entry = self.entries.remove(&key)?;
        self.vacate(entry.slot);
        self.stats.plans -= 1;
        self.stats.bytes -= entry.bytes;
        self.stats.specialised -= usize::from(entry.is_specialised());
        Some(entry)
    }

    fn vacate(&mut self, slot: Slot) {
        if let Some(moved) = self.segments.remove(slot) {
            self.place(moved, |_| slot);
        }
    }

    fn place(&mut self, key: u64, slot: impl FnOnce(&mut Segments) -> Slot) {
        let own = self.entries.get_mut(&key).map(|entry| &mut entry.slot);
        let own = own.or_else(|| self.ghosts.get_mut(&key));
        *own.expect("every key in a segment is an entry or a ghost") = slot(&mut self.segments);
    }
}
