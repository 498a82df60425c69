//! What a search minimises.

use std::str::FromStr;

use crate::error::{Error, Result, choose};

/// What a path search minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Objective {
    /// The estimated running time: arithmetic, memory traffic, and fresh pages for intermediates.
    #[default]
    Time,
    /// The number of multiply-adds.
    Flops,
    /// The largest intermediate, and then the number of multiply-adds.
    Size,
}

impl FromStr for Objective {
    type Err = Error;

    /// Reads `time`, `flops` or `size`.
    fn from_str(name: &str) -> Result<Objective> {
        let choices =
            [("time", Objective::Time), ("flops", Objective::Flops), ("size", Objective::Size)];
        Ok(choose("objective", name, choices)?)
    }
}
