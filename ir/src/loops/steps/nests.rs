//! The nests of a schedule, which are all of one tier.

use crate::loops::{Contraction, GenericNest, Nest};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Nests {
    Tiled(Vec<Nest>),
    Generic(Vec<(Contraction, GenericNest)>),
}

impl Nests {
    /// Empty if the nests are generic.
    pub fn tiled(&self) -> &[Nest] {
        match self {
            Nests::Tiled(nests) => nests,
            Nests::Generic(_) => &[],
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Nests::Tiled(nests) => nests.len(),
            Nests::Generic(nests) => nests.len(),
        }
    }

    pub fn contraction(&self, nest: usize) -> Option<&Contraction> {
        match self {
            Nests::Tiled(nests) => nests.get(nest).map(|nest| &nest.contraction),
            Nests::Generic(nests) => nests.get(nest).map(|(contraction, _)| contraction),
        }
    }

    pub fn cycles(&self, nest: usize) -> u64 {
        match self {
            Nests::Tiled(nests) => nests[nest].cycles,
            Nests::Generic(nests) => nests[nest].1.cycles,
        }
    }

    /// The most threads that can share a nest. A generic one is cut up as it runs.
    pub fn task_count(&self, nest: usize) -> usize {
        self.tiled().get(nest).map_or(usize::MAX, Nest::task_count)
    }

    pub fn scratch_bytes(&self, nest: usize) -> usize {
        match self {
            Nests::Tiled(nests) => nests[nest].scratch_bytes,
            Nests::Generic(nests) => nests[nest].1.scratch_bytes,
        }
    }

    /// The size of the lists of offsets, which are to generic nests what code is to tiled ones.
    pub fn list_bytes(&self) -> usize {
        let Nests::Generic(nests) = self else { return 0 };
        nests.iter().map(|(_, nest)| nest.list_bytes()).sum()
    }

    pub fn verify(&self, nest: usize) -> Result<(), String> {
        match self {
            Nests::Tiled(nests) => nests[nest].verify(),
            Nests::Generic(nests) => {
                let (Contraction { axes, formula }, nest) = &nests[nest];
                nest.verify(axes, formula)
            }
        }
    }
}
