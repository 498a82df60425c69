//! The derivatives of an einsum, through the cache.

use std::borrow::Cow;

use einsumc_ir::tensor::Update;
use rustc_hash::FxHashSet;

use crate::cache::{self, Request};
use crate::plan::settle;
use crate::routine::{self, Job, Mode, Source};
use crate::{AsView, Layout, Operands, Options, Result, Tensor, View, result_type};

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
    routine::require_sum_product(options)?;
    let inputs: Vec<&View<'_>> = operands.iter().chain(seeds).collect();
    let layouts: Vec<Layout> = inputs.iter().map(|input| input.layout().clone()).collect();
    let dtype = settle(&layouts, None, options.choices())?;
    let held: FxHashSet<usize> = held.iter().copied().collect();
    let is_variable = (0..operands.len()).map(|operand| !held.contains(&operand)).collect();
    let keeps_operand_types = options.choices().dtype.is_none();
    let job = Job { mode, layouts, is_variable, dtype, keeps_operand_types };

    // Unless the seeds widen the type, the einsum itself finds the same plan, and so the same path.
    let own_type = result_type(operands.iter().map(|operand| operand.layout().dtype()));
    let options = match options.choices().dtype.unwrap_or(own_type) == dtype {
        true => Cow::Borrowed(options),
        false => Cow::Owned(options.clone().dtype(dtype)),
    };
    let request =
        Request { spec, operands, output: None, update: Update::Assign, options: &options };
    let routine = cache::routine(&request, job, |plan, job| {
        let (problem, tree) = plan.contraction().expect("a cached plan is made from a spec");
        routine::compile(&Source { problem, tree }, job, &options)
    })?;
    routine.run(&inputs, options.given_monitor())
}
