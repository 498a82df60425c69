//! Gradients in `max-plus` and `min-plus`: a run that keeps its intermediates, and the way back
//! through them from each best value to its terms.

use einsumc_ir::tensor::trace_back;

use crate::array::{AsView, Tensor, View};
use crate::cache::{self, Request};
use crate::error::Result;
use crate::monitor::Phase;
use crate::pipeline::{Derivative, Mode, check_shape};
use crate::runtime::execute::cancellation;

pub(super) fn differentiate(
    request: &Request<'_>,
    derivative: Derivative,
    seeds: &[View<'_>],
) -> Result<Vec<Tensor>> {
    let (copying, monitor) = (request.options.for_copying(), request.options.given_monitor());
    let row_major = |view: &View<'_>| copying.einsum("...->...", [view]);
    let copies: Vec<Tensor> = request.operands.iter().map(row_major).collect::<Result<_>>()?;
    let operands: &[View<'_>] = &copies.iter().map(Tensor::as_view).collect::<Vec<_>>();
    let steps = Derivative { mode: Mode::Steps, ..derivative.clone() };
    let plan = cache::derivative(&Request { operands, ..*request }, steps, &[])?;
    check_shape("the cotangent", seeds[0].layout().shape(), "the result", plan.output().shape())?;
    let mut results = plan.run_all_views([operands, &[]], monitor)?;

    let zeros = |it: &Tensor| Tensor::zeros(derivative.cotangent_type(it.dtype()), it.shape());
    let mut gradients: Vec<Tensor> = copies.iter().map(zeros).collect::<Result<_>>()?;
    let values: Vec<&[u8]> = copies.iter().chain(&results).map(Tensor::as_bytes).collect();
    let cotangent = row_major(&seeds[0])?;
    trace_back(
        plan.program(),
        &values,
        (cotangent.dtype(), cotangent.as_bytes()),
        &mut gradients.iter_mut().map(|it| (it.dtype(), it.as_mut_bytes())).collect::<Vec<_>>(),
        // The run has been reported as done, but the callback may still cancel.
        &|| monitor.is_some_and(|monitor| monitor.report(Phase::Run, 1.0).is_break()),
    )
    .map_err(|_| cancellation())?;

    if derivative.mode == Mode::ValueAndReverse {
        let value = match results.swap_remove(0) {
            value if value.dtype() == derivative.dtype => value,
            _ => request.options.einsum(request.spec, operands)?,
        };
        gradients.insert(0, value);
    }
    Ok(gradients)
}
