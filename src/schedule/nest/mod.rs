//! One contraction to one tiled nest, by a cost model.
