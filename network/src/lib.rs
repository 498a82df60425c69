//! Tensor networks on top of [`einsumc`]: tensors with named indices, their factorisations,
//! networks that change as you go, and tensor trains learnt from a function.
//!
//! ```
//! use einsumc_network::{Network, Tensor};
//!
//! let matrix = Tensor::from_vec(vec![1.0, 2.0, 3.0, 4.0], &[2, 2], ["i", "j"])?;
//! let svd = matrix.svd(["i"], "bond")?;
//!
//! let mut network = Network::new();
//! network.append([svd.u, svd.s, svd.vh])?;
//! assert_eq!(network.open_indices(), ["i", "j"]);
//! assert!(network.contract()?.sub(&matrix)?.storage().max_abs()? < 1e-14);
//! # Ok::<(), einsumc_network::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | hold dense, diagonal or structured elements | [`Storage`] |
//! | name the axes, reshape and factorise | [`Tensor`] |
//! | choose what a contraction sums and keeps | [`Einsum`] |
//! | edit and contract many tensors | [`Network`] |
//! | learn a [`TensorTrain`] from a function | [`Tci`] |

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod dense;
mod error;
mod network;
mod scalar;
mod storage;
mod tensor;
mod train;

pub use einsumc;
pub use error::{Error, ErrorKind, Result};
pub use network::{Batch, Network, TensorId};
pub use num_complex::Complex64;
pub use scalar::Scalar;
pub use storage::{Storage, StorageKind};
pub use tensor::{Eigen, Einsum, Fill, Qr, Svd, Tensor, Truncation, fresh_index};
pub use train::{BondUpdate, Interpolation, Iteration, PivotSearch, Stop, Sweep, Tci, TensorTrain};

/// Runs the examples in the manual, which a package holds as its readme.
#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Manual;
