//! Which entry of the cache goes next. Each choice takes constant time.
//!
//! An entry starts on probation, and is protected once it is both specialised and used again. The
//! protected give way only while they hold more than their share, so no run of new shapes empties
//! the cache of them. The victim comes from a random sample: if it were always the least recently
//! used, a loop over a few more shapes than fit would never find one.

/// Of all entries, one in this many may stay on probation, to have a chance of being used again.
const PROBATION_SHARE: usize = 4;
const SAMPLE: usize = 4;

/// The keys of the entries.
pub(super) struct Segments {
    /// On probation, and protected.
    keys: [Vec<u64>; 2],
    random: u64,
}

/// Where a key is.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub is_protected: bool,
    position: usize,
}

impl Segments {
    pub const EMPTY: Segments = Segments { keys: [Vec::new(), Vec::new()], random: 0 };

    pub fn add(&mut self, key: u64, is_protected: bool) -> Slot {
        // A hit may protect a key, and must not allocate.
        let [probation, protected] = &mut self.keys;
        protected.reserve(probation.len() + 1);
        let keys = &mut self.keys[usize::from(is_protected)];
        keys.push(key);
        Slot { is_protected, position: keys.len() - 1 }
    }

    /// Returns the key that takes the slot, if one does.
    pub fn remove(&mut self, slot: Slot) -> Option<u64> {
        let keys = &mut self.keys[usize::from(slot.is_protected)];
        keys.swap_remove(slot.position);
        keys.get(slot.position).copied()
    }

    /// A few keys to choose a victim from. They include `spared` only if it is the last of all.
    pub fn sample(&mut self, spared: u64) -> impl Iterator<Item = u64> {
        // Knuth's linear congruential generator, whose high bits are the random ones.
        self.random = self.random.wrapping_mul(6364136223846793005).wrapping_add(1);
        let [probation, protected] = &self.keys;
        let all = probation.len() + protected.len();
        let is_small = probation.len() <= (all / PROBATION_SHARE).max(1);
        let spares_probation = probation.is_empty() || protected.iter().any(|&key| key != spared);
        let keys = if is_small && spares_probation { protected } else { probation };
        let start = (self.random >> 32) as usize % keys.len();
        let keys = keys[start..].iter().chain(&keys[..start]).copied();
        keys.filter(move |&key| key != spared || all == 1).take(SAMPLE)
    }
}
