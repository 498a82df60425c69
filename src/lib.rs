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
//! | limit the threads of the whole process | [`set_num_threads`] |
//! | pass slices, conjugate an operand, scale or accumulate | [`View`], [`ViewMut`] |
//! | compile once and run many times | [`Plan`] |
//! | multiply as NumPy and JAX do | [`matmul`], [`dot`], [`tensordot`], [`dot_general`], [`Product`] |
//! | compile sums of einsums together | [`evaluate`], [`Equations`] |
//! | differentiate | [`vjp`], [`jvp`], [`evaluate_vjp`] |
//! | get a result beyond the range of its type | [`Options::einsum_strip_exponent`] |
//! | hold some operands constant | [`LinearOperator`], [`MultilinearOperator`] |
//! | follow or stop a long call | [`Monitor`] |
//! | ask without data | [`Spec`], [`find_path`], [`result_shape`], [`explain`] |
//!
//! Items that these pages hide serve the macro, the command and the Python package, and may change or go.
//!
//! # Features
//!
//! - `ndarray` (default) and `mdarray`: those crates' arrays as operands, outputs and results.
//! - `macros`: the macro `einsum!`, which checks a spec and its operands' ranks at compile time.
//! - `cli` (default): the `einsumc` command. A library user can turn it off.

#![warn(missing_docs)]

mod array;
mod bind;
pub mod cache;
mod codegen;
mod einsum;
mod equations;
mod error;
mod generic;
mod gradient;
mod host;
mod lower;
mod machine_model;
mod monitor;
mod operator;
mod options;
mod path;
mod pipeline;
mod plan;
mod products;
mod runtime;
mod schedule;
#[cfg(test)]
mod snapshot;
mod summation;
mod syntax;
mod target;
#[cfg(test)]
mod testing;
mod tiling;
#[cfg(feature = "macros")]
#[doc(hidden)]
pub mod typed;

pub use array::{AsView, AsViewMut, Element, Layout, Operands, Tensor, View, ViewMut};
pub use einsum::{einsum, einsum_into};
pub use einsumc_ir::{DType, ParseNameError, Semiring};
pub use equations::{Equations, equation_names, evaluate, evaluate_vjp, explain_equations};
pub use error::{Error, ErrorKind, Result};
pub use gradient::{jvp, value_and_vjp, vjp};
#[doc(hidden)]
pub use host::float_mode::FloatMode;
pub use host::threads::{get_num_threads, set_num_threads};
pub use monitor::{Monitor, Phase, Progress};
pub use operator::{Jacobian, LinearOperator, MultilinearOperator, Operand};
pub use options::{Options, Precision};
pub use path::{Candidate, CandidateLabels, Costs, Objective, Optimize, Path, SearchOptions};
pub use pipeline::result_type;
#[doc(hidden)]
pub use plan::{Call, TimedTiling};
pub use plan::{
    Plan, SlicedLabel, Stage, Stripped, example_shapes, explain, explain_vjp, find_path,
    result_shape,
};
pub use products::{Axes, Product, dot, dot_general, inner, matmul, outer, tensordot};
#[doc(hidden)]
pub use runtime::arena::ResultMemory;
pub use syntax::{Coefficient, Pattern, PatternAxis, Spec, Subscript};
pub use target::Isa;
pub use {half, num_complex};

/// Runs the examples in the README and the manual.
#[cfg(all(doctest, feature = "ndarray"))]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(all(doctest, feature = "macros"))]
#[doc = include_str!("../docs/rust.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../docs/products.md")]
struct ProductsManual;

#[cfg(doctest)]
#[doc = include_str!("../docs/equations.md")]
struct EquationsManual;
