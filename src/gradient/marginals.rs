//! Gradients in `log-sum-exp`.
//!
//! That semiring is `sum-product` on logarithms, so the same transposed ops give, for each element,
//! the logarithm of all that multiplies it. Seeded with `log(cotangent) - value`, that and the
//! element add up to the logarithm of its gradient. Nothing leaves the range of a float on the way.

use einsumc_ir::DType;
use half::{bf16, f16};

use super::run_derivative;
use crate::array::{AsView, Element, Tensor, View};
use crate::cache::Request;
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::{Derivative, Mode, arithmetic, check_shape};

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

pub(super) fn differentiate(
    request: &Request<'_>,
    derivative: Derivative,
    seeds: &[View<'_>],
) -> Result<Vec<Tensor>> {
    match arithmetic(derivative.dtype, request.options.choices().precision) {
        DType::F32 => differentiate_in(request, &derivative, &seeds[0], |number| number as f32),
        DType::F64 => differentiate_in(request, &derivative, &seeds[0], |number| number),
        other => {
            Err(Error::new(ErrorKind::Type, format!("log-sum-exp is not defined for {other}")))
        }
    }
}

/// `T` is the arithmetic type, and `round` rounds to it.
fn differentiate_in<T: Element + Into<f64>>(
    request: &Request<'_>,
    derivative: &Derivative,
    cotangent: &View<'_>,
    round: impl Fn(f64) -> T,
) -> Result<Vec<Tensor>> {
    let Request { spec, operands, options, .. } = *request;
    let widened = (T::DTYPE != derivative.dtype).then(|| options.clone().dtype(T::DTYPE));
    let request = Request { options: widened.as_ref().unwrap_or(options), ..*request };
    let copying = options.for_copying().dtype(T::DTYPE);
    let copy = |view: &View<'_>| copying.einsum("...->...", [view]);

    let value = request.options.einsum(spec, operands)?;
    check_shape("the cotangent", cotangent.layout().shape(), "the result", value.shape())?;
    let seed = |sign: f64| -> Result<Tensor> {
        let mut seed = copy(cotangent)?;
        update(&mut seed, &value, |weight, value| round(log_seed(sign * weight, value)))?;
        Ok(seed)
    };
    let pass = |seed: Tensor, sign: f64| -> Result<Vec<Tensor>> {
        let transposed = Derivative {
            mode: Mode::Reverse,
            held: Vec::new(),
            dtype: T::DTYPE,
            keeps_operand_types: false,
        };
        let mut gradients = run_derivative(&request, transposed, &[seed.as_view()])?;
        for (gradient, operand) in gradients.iter_mut().zip(operands) {
            update(gradient, &copy(operand)?, |rest, own| {
                round(if own == IMPOSSIBLE || rest == IMPOSSIBLE {
                    0.0
                } else {
                    sign * (own + rest).exp()
                })
            })?;
        }
        Ok(gradients)
    };
    // A negative weight has no logarithm, so those take a pass of their own.
    let has_weight = |seed: &Tensor| -> Result<bool> {
        Ok(seed.as_slice::<T>()?.iter().any(|&it| it.into() != IMPOSSIBLE))
    };
    let (positives, negatives) = (seed(1.0)?, seed(-1.0)?);
    let gradients = match (has_weight(&positives)?, has_weight(&negatives)?) {
        (false, false) => {
            let zeros = |it: &View<'_>| Tensor::zeros(T::DTYPE, it.layout().shape());
            operands.iter().map(zeros).collect::<Result<_>>()?
        }
        (true, false) => pass(positives, 1.0)?,
        (false, true) => pass(negatives, -1.0)?,
        (true, true) => {
            let mut gradients = pass(positives, 1.0)?;
            for (gradient, more) in gradients.iter_mut().zip(pass(negatives, -1.0)?) {
                update(gradient, &more, |a, b| round(a + b))?;
            }
            gradients
        }
    };

    let value = (derivative.mode == Mode::ValueAndReverse).then_some((value, derivative.dtype));
    let types = operands.iter().map(|it| derivative.cotangent_type(it.layout().dtype()));
    let results = value.into_iter().chain(gradients.into_iter().zip(types));
    results.map(|(result, dtype)| narrowed::<T>(result, dtype)).collect()
}

/// The logarithm of a cell's weight over its total. An infinite total has no shares.
fn log_seed(weight: f64, value: f64) -> f64 {
    match value {
        _ if weight <= 0.0 => IMPOSSIBLE,
        IMPOSSIBLE => IMPOSSIBLE,
        f64::INFINITY => f64::NAN,
        _ => weight.ln() - value,
    }
}

/// Replaces each element by a function of it and of the same element of `other`.
fn update<T: Element + Into<f64>>(
    tensor: &mut Tensor,
    other: &Tensor,
    function: impl Fn(f64, f64) -> T,
) -> Result<()> {
    for (element, &other) in tensor.as_mut_slice::<T>()?.iter_mut().zip(other.as_slice::<T>()?) {
        *element = function((*element).into(), other.into());
    }
    Ok(())
}

/// `dtype` is a float that is no wider than the tensor's type, `T`.
fn narrowed<T: Element + Into<f64>>(tensor: Tensor, dtype: DType) -> Result<Tensor> {
    let (each, shape) = (tensor.as_slice::<T>()?.iter().map(|&it| it.into()), tensor.shape());
    match dtype {
        _ if dtype == T::DTYPE => Ok(tensor),
        DType::F16 => Tensor::from_vec(each.map(f16::from_f64_const).collect(), shape),
        DType::Bf16 => Tensor::from_vec(each.map(bf16::from_f64).collect(), shape),
        _ => Tensor::from_vec(each.map(|number| number as f32).collect(), shape),
    }
}
