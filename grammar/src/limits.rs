//! How large a spec may be.

/// The longest spec, in bytes.
pub const MAX_TEXT: usize = 16 << 20;

/// The most operands of one spec, and so the deepest nesting that can mean anything.
pub const MAX_OPERANDS: usize = 100_000;

/// The most statements of one set of equations, and the most terms of all of them together.
pub const MAX_STATEMENTS: usize = 10_000;
pub const MAX_TERMS: usize = 100_000;
