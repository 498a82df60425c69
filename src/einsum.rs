//! Einsums in one line, through the cache.

use einsumc_ir::tensor::Update;

use crate::cache::{self, Request};
use crate::{AsViewMut, Operands, Options, Plan, Result, Tensor};

/// Evaluates `spec` on `operands`, and returns a new row-major tensor.
///
/// The first call with these shapes, strides and types compiles a plan, and later calls find it in
/// the [`cache`]. Nothing is copied on the way in or out. [`Options::einsum`] takes choices.
///
/// ```
/// use einsumc::{View, einsum};
///
/// let a = View::row_major(&[1.0, 2.0, 3.0, 4.0], &[2, 2])?;
/// let square = einsum("ij,jk->ik", [&a, &a])?;
/// assert_eq!(square.into_vec::<f64>()?, [7.0, 10.0, 15.0, 22.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn einsum(spec: impl AsRef<str>, operands: impl Operands) -> Result<Tensor> {
    Options::new().einsum(spec, operands)
}

/// Evaluates `spec` on `operands` into `out`, which may have any strides and a wider type.
///
/// [`ViewMut::scaled`](crate::ViewMut::scaled) adds `alpha` and `beta`. If the call is refused,
/// `out` is untouched.
///
/// ```
/// let mut total = [0i64];
/// einsumc::einsum_into("i,j->j", ([200u8, 100], [2u8]), &mut total)?;
/// assert_eq!(total, [600]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn einsum_into(
    spec: impl AsRef<str>,
    operands: impl Operands,
    out: impl AsViewMut,
) -> Result<()> {
    Options::new().einsum_into(spec, operands, out)
}

impl Options {
    /// [`einsum`] with these options.
    pub fn einsum(&self, spec: impl AsRef<str>, operands: impl Operands) -> Result<Tensor> {
        operands.with_views(|views| {
            Plan::cached(spec, views, self)?.run_views(views, self.given_monitor())
        })
    }

    /// [`einsum_into`] with these options.
    pub fn einsum_into(
        &self,
        spec: impl AsRef<str>,
        operands: impl Operands,
        mut out: impl AsViewMut,
    ) -> Result<()> {
        let out = out.as_view_mut();
        operands.with_views(|operands| {
            let (output, update) = (Some(out.layout()), out.update());
            let request = Request { spec: spec.as_ref(), operands, output, update, options: self };
            cache::plan(&request)?.run_views_into(operands, &out, self.given_monitor())
        })
    }
}

impl Plan {
    /// The plan that [`Options::einsum`] would run: from the [`cache`], or else compiled into it.
    pub fn cached(
        spec: impl AsRef<str>,
        operands: impl Operands,
        options: &Options,
    ) -> Result<Plan> {
        operands.with_views(|operands| {
            let (output, update) = (options.given_output(), Update::Assign);
            cache::plan(&Request { spec: spec.as_ref(), operands, output, update, options })
        })
    }
}
