//! The tensor IR to the loop IR.

mod nest;
