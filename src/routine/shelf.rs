//! The routines that were last compiled from one source.

use std::sync::Arc;

use super::{Job, Routine};

/// Enough for every mode at a few layouts, while a caller whose strides keep changing stays flat.
const CAPACITY: usize = 16;

/// Routines by their job, least recently used first.
#[derive(Default)]
pub(crate) struct Shelf(Vec<(Job, Arc<Routine>)>);

impl Shelf {
    pub fn find(&mut self, job: &Job) -> Option<Arc<Routine>> {
        let position = self.0.iter().rposition(|(known, _)| known == job)?;
        self.0[position..].rotate_left(1);
        self.0.last().map(|(_, routine)| Arc::clone(routine))
    }

    /// Returns the routine that had to go, for the caller to free outside its lock.
    #[must_use]
    pub fn insert(&mut self, job: Job, routine: Arc<Routine>) -> Option<Arc<Routine>> {
        self.0.push((job, routine));
        (self.0.len() > CAPACITY).then(|| self.0.remove(0).1)
    }

    /// An estimate of the memory that the routines take.
    pub fn footprint(&self) -> usize {
        self.0.iter().map(|(_, routine)| routine.footprint).sum()
    }
}
