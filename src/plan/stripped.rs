//! Results beyond the range of their type, as a mantissa and an exponent.

use std::cell::RefCell;
use std::f64::consts::LOG10_2;

use einsumc_ir::tensor::{Exponent, Rescaling};

use super::Plan;
use crate::array::{AsView, Operands, Tensor, View};
use crate::error::Result;
use crate::monitor::Monitor;

/// A result as `mantissa * 2^binary_exponent`, from
/// [`Options::einsum_strip_exponent`](crate::Options::einsum_strip_exponent).
#[derive(Clone, Debug)]
pub struct Stripped<T = Tensor> {
    /// Its largest finite real or imaginary part is from 1 to 2 in size, unless all are zero.
    pub mantissa: T,
    /// Zero if the mantissa is.
    pub binary_exponent: i64,
}

impl<T> Stripped<T> {
    /// The decimal exponent, as Python and the command give it: the result is
    /// `mantissa * 10^exponent`.
    pub fn exponent(&self) -> f64 {
        self.binary_exponent as f64 * LOG10_2
    }
}

impl Plan {
    /// Runs the plan as [`Options::einsum_strip_exponent`](crate::Options::einsum_strip_exponent)
    /// does. Its result must be of a float or complex type. The first such run compiles it again.
    pub fn run_strip_exponent(&self, operands: impl Operands) -> Result<Stripped> {
        operands.with_views(|views| self.run_views_strip_exponent(views, self.monitor.as_ref()))
    }

    /// Whether the plan was compiled for [`Plan::run_strip_exponent`].
    #[doc(hidden)]
    pub fn strips_exponent(&self) -> bool {
        self.program().strips_exponent()
    }

    #[doc(hidden)]
    pub fn run_views_strip_exponent(
        &self,
        views: &[View<'_>],
        monitor: Option<&Monitor>,
    ) -> Result<Stripped> {
        let mut exponent = Exponent::default();
        loop {
            let mut copies = Vec::new();
            for (position, view) in views.iter().enumerate() {
                if !fits(view, &exponent) {
                    copies.push((position, rescaled(view, &mut exponent)?));
                }
            }
            let mut operands = std::borrow::Cow::Borrowed(views);
            for (position, copy) in &copies {
                operands.to_mut()[*position] = view_like(&views[*position], copy);
            }
            let counted = RefCell::new(exponent);
            let mantissa = self.run_views_stripping(&operands, &counted, monitor)?;
            let counted = counted.into_inner();
            let first = self.compiled.stripping(false)?.program();
            match counted.for_second_run(|| first.has_unscaled_region()) {
                Some(thorough) => exponent = thorough,
                None => return Ok(Stripped { mantissa, binary_exponent: counted.total() }),
            }
        }
    }
}

#[inline]
fn fits(view: &View<'_>, exponent: &Exponent) -> bool {
    let judge = |elements| exponent.fits(view.layout().dtype(), elements);
    let verdicts = || view.stretches().filter_map(|(_, elements)| judge(elements));
    if exponent.is_thorough() {
        return verdicts().reduce(|a, b| a & b).unwrap_or(false);
    }
    judge(view.first_element()).or_else(|| verdicts().next()).unwrap_or(false)
}

/// All the memory that an operand spans, with zeros in its gaps, brought into range.
#[cold]
fn rescaled(view: &View<'_>, exponent: &mut Exponent) -> Result<Tensor> {
    let dtype = view.layout().dtype();
    let mut copy = Tensor::zeros(dtype, &[view.layout().reach().len()])?;
    if !view.layout().is_empty() {
        let bytes = copy.as_mut_bytes();
        for (distance, elements) in view.stretches() {
            bytes[distance * dtype.size()..][..elements.len()].copy_from_slice(elements);
        }
        exponent.normalise(Rescaling::Operand, dtype, bytes);
    }
    Ok(copy)
}

/// `copy` is what [`rescaled`] made of the `original`.
fn view_like<'a>(original: &'a View<'_>, copy: &'a Tensor) -> View<'a> {
    let layout = original.layout();
    let below = layout.reach().start.unsigned_abs() * layout.dtype().size();
    // SAFETY: the copy has the layout's type, and an element for each offset that it reaches.
    unsafe { View::from_raw_parts(copy.as_view().origin().wrapping_add(below), layout) }
}
