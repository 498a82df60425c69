//! The ways in which the command ends early.

use std::fmt::Display;
use std::path::Path;

pub type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Exit status 1.
    Refused(String),
    /// Exit status 2.
    Usage(clap::Error),
    /// The reader has all that it wants, which is no fault.
    ClosedPipe,
}

impl Failure {
    pub fn in_file(path: &Path, cause: impl Display) -> Failure {
        Failure::Refused(format!("{}: {cause}", path.display()))
    }
}

impl From<einsumc::Error> for Failure {
    fn from(error: einsumc::Error) -> Failure {
        Failure::Refused(error.to_string())
    }
}
