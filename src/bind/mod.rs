//! A spec and its operands' shapes to a [`Problem`].

mod problem;

pub(crate) use problem::*;
