//! An einsum compiler: it chooses the order of contraction, generates tiled machine code for the
//! operands' exact shapes and strides, and runs it on all cores.
//!
//! ```
//! # #[cfg(feature = "ndarray")] {
//! use einsumc::einsum;
//! use ndarray::{Array2, array};
//!
//! let a = array![[1.0, 2.0], [3.0, 4.0]];
//! let product: Array2<f64> = einsum("ij,jk->ik", (&a, a.t()))?.into_ndarray()?;
//! assert_eq!(product, array![[5.0, 11.0], [11.0, 25.0]]);
//! # }
//! # Ok::<(), einsumc::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | evaluate in one line, through the [`cache`] | [`einsum()`], [`einsum_into`] |
//! | choose a path, a memory limit, a semiring, types or threads | [`Options`] |
//! | pass slices, conjugate an operand, scale or accumulate | [`View`], [`ViewMut`] |
//! | compile once and run many times | [`Plan`] |
//! | multiply as NumPy and JAX do | [`matmul`], [`dot`], [`tensordot`], [`dot_general`], [`Product`] |
//! | differentiate | [`vjp`], [`jvp`] |
//! | hold some operands constant | [`LinearOperator`], [`MultilinearOperator`] |
//! | follow or stop a long call | [`Monitor`] |
//! | ask without data | [`Spec`], [`find_path`], [`result_shape`], [`explain`] |
//!
//! Items that these pages hide serve the command and the Python package, and may change or go.
//!
//! # Features
//!
//! - `ndarray` (default) and `mdarray`: those crates' arrays as operands, outputs and results.
//! - `cli` (default): the `einsumc` command. A library user can turn it off.

#![warn(missing_docs)]

mod bind;
pub mod cache;
mod codegen;
mod compile;
mod einsum;
mod error;
mod gradient;
mod lower;
mod monitor;
mod operator;
mod options;
mod path;
mod plan;
mod products;
mod routine;
mod runtime;
mod schedule;
#[cfg(test)]
mod snapshot;
mod syntax;
mod target;

pub use einsum::{einsum, einsum_into};
pub use einsumc_ir::{DType, ParseNameError, Semiring};
pub use error::{Error, ErrorKind, Result};
pub use gradient::{jvp, value_and_vjp, vjp};
pub use monitor::{Monitor, Phase, Progress};
pub use operator::{Jacobian, LinearOperator, MultilinearOperator, Operand};
pub use options::{Options, Precision};
pub use path::{Candidate, Costs, Objective, Optimize, Path, SearchOptions};
pub use plan::{
    Plan, SlicedLabel, Stage, example_shapes, explain, find_path, result_shape, result_type,
};
pub use products::{Axes, Product, dot, dot_general, inner, matmul, outer, tensordot};
pub use runtime::array::{AsView, AsViewMut, Element, Layout, Operands, Tensor, View, ViewMut};
pub use syntax::{Pattern, Spec, Subscript};
pub use target::Isa;
pub use {half, num_complex};

/// Runs the examples in the README and the manual.
#[cfg(all(doctest, feature = "ndarray"))]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(all(doctest, feature = "ndarray"))]
#[doc = include_str!("../docs/rust.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../docs/products.md")]
struct ProductsManual;
