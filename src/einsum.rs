//! Einsums in one line, through the cache.

use einsumc_ir::tensor::Update;

use crate::array::{AsViewMut, Operands, Tensor, View, ViewMut};
use crate::cache::{self, Request};
use crate::error::Result;
use crate::options::Options;
use crate::plan::{Call, Plan, Stripped};

/// Evaluates `spec` on `operands`, and returns a new row-major tensor.
///
/// A short einsum runs at once on generic kernels. The [`cache`] compiles code for its shapes, strides
/// and types when that would pay, and the bits stay the same. Nothing is copied on the way in or out. [`Options::einsum`] takes choices.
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
            self.prepare(spec.as_ref(), views, None)?.run(views, self.given_monitor())
        })
    }

    /// [`Options::einsum`] for a result that may be too large or too small for its type.
    ///
    /// Intermediates are kept in range by powers of two, so the mantissa is as accurate as a result
    /// that needs none. Integers are computed in `f64`, and the semiring must be `sum-product`.
    ///
    /// ```
    /// let operands = [[3e200, 1e200], [1e200, 1e200]];
    /// let result = einsumc::Options::new().einsum_strip_exponent("i,i->", operands)?;
    /// let digits = result.mantissa.to_scalar::<f64>()?.log10() + result.exponent();
    /// assert!((digits - (400.0 + 4_f64.log10())).abs() < 1e-12);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn einsum_strip_exponent(
        &self,
        spec: impl AsRef<str>,
        operands: impl Operands,
    ) -> Result<Stripped> {
        operands.with_views(|views| {
            let call = self.clone().strip_exponent().prepare(spec.as_ref(), views, None)?;
            call.run_strip_exponent(views, self.given_monitor())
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
        operands.with_views(|views| {
            self.prepare(spec.as_ref(), views, Some(&out))?.run_into(
                views,
                out,
                self.given_monitor(),
            )
        })
    }

    /// The first half of a call, for a caller that allocates the result itself. Every refusal of
    /// the spec, the options or the layouts comes here.
    #[doc(hidden)]
    #[inline]
    pub fn prepare(
        &self,
        spec: &str,
        operands: &[View<'_>],
        out: Option<&ViewMut<'_>>,
    ) -> Result<Call> {
        let output = out.map(ViewMut::layout).or(self.given_output());
        let update = out.map_or(Update::Assign, ViewMut::update);
        cache::call(&Request { spec, operands, output, update, options: self })
    }
}

impl Plan {
    /// The plan that [`Options::einsum`] runs once it is specialised: from the [`cache`], or else
    /// compiled into it.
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
