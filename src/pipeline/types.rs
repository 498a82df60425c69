//! The element types of a result and of the sums behind it, and the signature that records them.

use einsumc_ir::tensor::Update;
use einsumc_ir::{DType, Kind, Semiring, kind_of};

use crate::array::{Brief, Layout};
use crate::bind::{Problem, casts_safely, promote};
use crate::error::{Error, ErrorKind, Result};
use crate::lower::{InputSignature, Signature};
use crate::options::{Choices, Options, Precision};

/// The type of an einsum of operands of these types: the narrowest that holds them all, by
/// NumPy's table.
///
/// ```
/// use einsumc::{DType, result_type};
///
/// assert_eq!(result_type([DType::I8, DType::U8]), DType::I16);
/// assert_eq!(result_type([DType::I32, DType::F32]), DType::F64);
/// ```
pub fn result_type(operands: impl IntoIterator<Item = DType>) -> DType {
    promote(operands)
}

/// The type that was asked for, or else one that holds `dtypes`. Logarithms and mantissas of
/// integers are `f64`.
pub(crate) fn chosen_type(dtypes: impl Iterator<Item = DType>, choices: &Choices) -> DType {
    let needs_floats = choices.semiring == Semiring::LogSumExp || choices.strips_exponent;
    choices.dtype.unwrap_or_else(|| match promote(dtypes) {
        exact if needs_floats && !matches!(kind_of(exact), Kind::Float | Kind::Complex) => {
            DType::F64
        }
        dtype => dtype,
    })
}

/// The result's type. Every operand casts safely to it, and a given output has it.
pub(crate) fn settle(
    operands: &[Layout],
    output: Option<&Layout>,
    choices: &Choices,
) -> Result<DType> {
    let dtype = chosen_type(operands.iter().chain(output).map(Layout::dtype), choices);
    let too_wide = operands.iter().position(|operand| !casts_safely(operand.dtype(), dtype));
    let message = match (too_wide, output) {
        (Some(at), _) => {
            format!(
                "operand {at} is {}, which does not cast safely to {dtype}",
                operands[at].dtype()
            )
        }
        (_, Some(output)) if output.dtype() != dtype => {
            format!("the result is {dtype}, but the output is {}", output.dtype())
        }
        _ => return Ok(dtype),
    };
    Err(Error::new(ErrorKind::Type, message))
}

/// The type that a result of `dtype` is computed in.
pub(crate) fn arithmetic(dtype: DType, precision: Precision) -> DType {
    match (dtype, precision) {
        (DType::F16 | DType::Bf16, _) => DType::F32,
        (DType::F32, Precision::Highest) => DType::F64,
        (DType::Complex64, Precision::Highest) => DType::Complex128,
        _ => dtype,
    }
}

/// As [`arithmetic`], but with room for padding that no operand can be added to. In unsigned
/// `max-plus` the identity is 0, and padding would count as data.
pub(super) fn arithmetic_of(problem: &Problem, dtype: DType, choices: &Choices) -> Result<DType> {
    let mut indices = problem.operands.iter().flat_map(|operand| &operand.indices);
    let adds_to_padding = choices.semiring == Semiring::MaxPlus
        && problem.operands.len() > 1
        && indices.any(|index| index.padded);
    match dtype {
        // The low bits of `i32::MIN` are the result's own identity.
        DType::U8 | DType::U16 if adds_to_padding => Ok(DType::I32),
        DType::U32 | DType::U64 if adds_to_padding => {
            let message = format!("max-plus in {dtype} cannot tell padding from a zero");
            let help = "use a signed or floating-point dtype, or a valid window".to_owned();
            Err(Error::new(ErrorKind::Type, message).with_help(help))
        }
        _ => Ok(arithmetic(dtype, choices.precision)),
    }
}

/// Settles the types, and checks a given output against the result.
pub(crate) fn signature(
    problem: &Problem,
    operands: &[Layout],
    output: Option<&Layout>,
    update: Update,
    options: &Options,
) -> Result<Signature> {
    let (choices, shape) = (options.choices(), &problem.result.shape[..]);
    let dtype = settle(operands, output, choices)?;
    let output = match output {
        Some(output) if output.shape() != shape => {
            let (given, wanted) = (Brief(output.shape()), Brief(shape));
            let message = format!("the output has shape {given}, but the result {wanted}");
            return Err(Error::new(ErrorKind::Shape, message));
        }
        Some(output) => output.check_writable().map(|()| output.clone())?,
        None => Layout::row_major(dtype, shape)?,
    };
    let arithmetic = arithmetic_of(problem, dtype, choices)?;
    let strips = choices.strips_exponent && update == Update::Assign;
    let update = if strips { Update::StripExponent } else { update };
    Ok(Signature { update, ..signature_of(operands, &output, arithmetic, options) })
}

/// The signature that assigns to `output`, for types that are settled.
pub(crate) fn signature_of(
    operands: &[Layout],
    output: &Layout,
    arithmetic: DType,
    options: &Options,
) -> Signature {
    Signature {
        inputs: operands.iter().map(input_signature).collect(),
        output_dtype: output.dtype(),
        output_strides: output.canonical_strides(),
        arithmetic,
        semiring: options.choices().semiring,
        update: Update::Assign,
    }
}

pub(crate) fn input_signature(operand: &Layout) -> InputSignature {
    InputSignature {
        dtype: operand.dtype(),
        strides: operand.canonical_strides(),
        conjugate: operand.is_conjugate(),
    }
}
