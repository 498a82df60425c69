//! Specs that were parsed lately. One text usually meets many shapes.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use crate::syntax::Spec;

const SLOTS: usize = 256;
/// A longer spec takes more memory than its parse saves time.
const MOST_BYTES: usize = 256;

/// Each text has one slot, which the latest takes.
pub(super) struct Specs([Option<Spec>; SLOTS]);

impl Specs {
    pub const EMPTY: Specs = Specs([const { None }; SLOTS]);

    pub fn find(&self, text: &str) -> Option<Spec> {
        self.0[slot(text)].as_ref().filter(|spec| spec.as_str() == text).cloned()
    }

    /// Returns the spec that had to go, for the caller to free outside its lock.
    #[must_use]
    pub fn insert(&mut self, spec: &Spec) -> Option<Spec> {
        let text = Some(spec.as_str()).filter(|text| text.len() <= MOST_BYTES)?;
        self.0[slot(text)].replace(spec.clone())
    }
}

fn slot(text: &str) -> usize {
    FxBuildHasher.hash_one(text) as usize % SLOTS
}
