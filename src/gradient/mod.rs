//! The derivatives of an einsum, through the cache.

mod assignment;
mod marginals;

use std::borrow::Cow;

use einsumc_ir::Semiring;
use einsumc_ir::tensor::Update;

use crate::array::{AsView, Operands, Tensor, View};
use crate::cache::{self, Request};
use crate::error::Result;
use crate::options::Options;
use crate::pipeline::{Derivative, Mode, chosen_type, require_sum_product, settle};

/// The vector-Jacobian product: for each operand, the gradient of the sum of `cotangent` times the
/// result, in that operand's shape.
///
/// It takes any `sum-product` spec, and costs about three times the einsum however many operands
/// there are. As in JAX, nothing is conjugated. All is computed in the type that holds the operands
/// and the cotangent. Then a float or complex operand's gradient is rounded to that operand's type,
/// and a real one keeps the real part; with [`Options::dtype`], every gradient has that type instead.
///
/// ```
/// let (signal, kernel) = ([1.0, 2.0, 3.0], [10.0, 20.0]);
/// let gradients = einsumc::vjp("o<+k; k => o", (signal, kernel), [1.0, 1.0])?;
/// assert_eq!(gradients[0].as_slice::<f64>()?, [10.0, 30.0, 20.0]);
/// assert_eq!(gradients[1].as_slice::<f64>()?, [3.0, 5.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn vjp(
    spec: impl AsRef<str>,
    operands: impl Operands,
    cotangent: impl AsView,
) -> Result<Vec<Tensor>> {
    Options::new().vjp(spec, operands, cotangent)
}

/// The einsum and its [`vjp`] in one pass, for one step more than the gradients alone.
///
/// ```
/// let (value, gradients) = einsumc::value_and_vjp("i,i->", [[1.0, 2.0], [3.0, 4.0]], 1.0)?;
/// assert_eq!(value.to_scalar::<f64>()?, 11.0);
/// assert_eq!(gradients[0].as_slice::<f64>()?, [3.0, 4.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn value_and_vjp(
    spec: impl AsRef<str>,
    operands: impl Operands,
    cotangent: impl AsView,
) -> Result<(Tensor, Vec<Tensor>)> {
    Options::new().value_and_vjp(spec, operands, cotangent)
}

/// The Jacobian-vector product: how the result changes as each operand moves along its tangent,
/// which has that operand's shape. Specs and cost are as for [`vjp`], and the type holds all the
/// operands and tangents.
///
/// ```
/// let change = einsumc::jvp("i,i->", [[1.0, 2.0], [3.0, 4.0]], [[1.0, 0.0], [0.0, 10.0]])?;
/// assert_eq!(change.to_scalar::<f64>()?, 23.0);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn jvp(
    spec: impl AsRef<str>,
    operands: impl Operands,
    tangents: impl Operands,
) -> Result<Tensor> {
    Options::new().jvp(spec, operands, tangents)
}

impl Options {
    /// [`vjp`] with these options.
    ///
    /// If the intermediates would take more than half of a memory limit, none is kept: each
    /// gradient is then an einsum of its own.
    ///
    /// In [`Semiring::LogSumExp`], a cotangent of 1 gives the marginal probability of each element
    /// of each operand. In [`Semiring::MaxPlus`] and [`Semiring::MinPlus`] it marks the elements of
    /// one best assignment, the same in every operand; there all intermediates must fit in memory.
    ///
    /// ```
    /// use einsumc::{Options, Semiring};
    ///
    /// let cheapest = Options::new().semiring(Semiring::MinPlus);
    /// let marks = cheapest.vjp("i,i->", [[4, 1, 2], [0, 2, 1]], 1)?;
    /// assert_eq!(marks[0].as_slice::<i32>()?, [0, 1, 0]);
    /// assert_eq!(marks[1].as_slice::<i32>()?, [0, 1, 0]);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn vjp(
        &self,
        spec: impl AsRef<str>,
        operands: impl Operands,
        cotangent: impl AsView,
    ) -> Result<Vec<Tensor>> {
        self.differentiate(Mode::Reverse, spec.as_ref(), operands, [cotangent], &[])
    }

    /// [`value_and_vjp`] with these options.
    pub fn value_and_vjp(
        &self,
        spec: impl AsRef<str>,
        operands: impl Operands,
        cotangent: impl AsView,
    ) -> Result<(Tensor, Vec<Tensor>)> {
        let mut results =
            self.differentiate(Mode::ValueAndReverse, spec.as_ref(), operands, [cotangent], &[])?;
        Ok((results.remove(0), results))
    }

    /// [`jvp`] with these options.
    pub fn jvp(
        &self,
        spec: impl AsRef<str>,
        operands: impl Operands,
        tangents: impl Operands,
    ) -> Result<Tensor> {
        self.jvp_holding(spec, operands, tangents, &[])
    }

    /// [`jvp`] with no tangent, and no term, for the operands at the `held` positions.
    #[doc(hidden)]
    pub fn jvp_holding(
        &self,
        spec: impl AsRef<str>,
        operands: impl Operands,
        tangents: impl Operands,
        held: &[usize],
    ) -> Result<Tensor> {
        Ok(self.differentiate(Mode::Forward, spec.as_ref(), operands, tangents, held)?.remove(0))
    }

    /// `seeds` are the cotangent or the tangents.
    fn differentiate(
        &self,
        mode: Mode,
        spec: &str,
        operands: impl Operands,
        seeds: impl Operands,
        held: &[usize],
    ) -> Result<Vec<Tensor>> {
        operands.with_views(|operands| {
            seeds.with_views(|seeds| differentiate(mode, spec, operands, seeds, held, self))
        })
    }
}

fn differentiate(
    mode: Mode,
    spec: &str,
    operands: &[View<'_>],
    seeds: &[View<'_>],
    held: &[usize],
    options: &Options,
) -> Result<Vec<Tensor>> {
    let is_reverse = matches!(mode, Mode::Reverse | Mode::ValueAndReverse);
    let route = match options.choices().semiring {
        Semiring::LogSumExp if is_reverse => marginals::differentiate,
        Semiring::MaxPlus | Semiring::MinPlus if is_reverse => assignment::differentiate,
        _ => require_sum_product(options).map(|()| run_derivative)?,
    };
    let (choices, dtype_of) = (options.choices(), |view: &View<'_>| view.layout().dtype());
    let own_type = chosen_type(operands.iter().map(dtype_of), choices);
    // Unless the seeds widen the type, the einsum itself finds the same plan, and so the same path.
    let (dtype, options) = match seeds.iter().all(|seed| dtype_of(seed) == own_type) {
        true => (own_type, Cow::Borrowed(options)),
        false => match settle(&[operands.layouts(), seeds.layouts()].concat(), None, choices)? {
            dtype if dtype == own_type => (dtype, Cow::Borrowed(options)),
            dtype => (dtype, Cow::Owned(options.clone().dtype(dtype))),
        },
    };
    let mut held = held.to_vec();
    held.sort_unstable();
    let derivative = Derivative { mode, held, dtype, keeps_operand_types: choices.dtype.is_none() };
    let request =
        Request { spec, operands, output: None, update: Update::Assign, options: &options };
    route(&request, derivative, seeds)
}

/// Runs the program that the pass of differentiation makes.
fn run_derivative(
    request: &Request<'_>,
    derivative: Derivative,
    seeds: &[View<'_>],
) -> Result<Vec<Tensor>> {
    let plan = cache::derivative(request, derivative, seeds)?;
    plan.run_all_views([request.operands, seeds], request.options.given_monitor())
}
