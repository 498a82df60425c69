//! The loop IR to machine code.

mod abi;

pub(crate) use abi::{Entry, Frame};
