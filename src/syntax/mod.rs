//! Text to a `Spec`: the lexer, the syntax tree and parse errors.
