//! A contraction tree to the tensor IR, and the passes over it.
