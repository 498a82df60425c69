//! Rules about element types.

use super::{Culprit, VerifyError, require};
use crate::tensor::{Access, Block, Load, Op, OpKind, Program, Update};
use crate::{DType, Kind, Semiring, kind_of, real_type};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    check_arithmetic(program)?;
    let arithmetic = program.arithmetic;
    for (ops, region) in program.stages() {
        for number in ops.clone() {
            let op = &program.ops[number];
            for input in &op.inputs {
                let dtype = program.value(input.value).dtype;
                require!(
                    casts_safely(dtype, arithmetic),
                    Culprit::Op(number),
                    Type,
                    "{dtype} does not cast safely to the arithmetic type, {arithmetic}"
                );
            }
            check_coefficient(program, op, Culprit::Op(number))?;
            let blocks = region.filter(|_| number + 1 == ops.end).map_or(&[][..], |r| &r.blocks);
            check_store(program, op, blocks, Culprit::Op(number))?;
        }
    }
    Ok(())
}

fn check_arithmetic(program: &Program) -> Result<(), VerifyError> {
    let Program { arithmetic, semiring, update, .. } = *program;
    let culprit = Culprit::Program;
    let is_half = matches!(arithmetic, DType::F16 | DType::Bf16);
    require!(!is_half, culprit, Type, "{arithmetic} cannot be the arithmetic type: use f32");
    let has_semiring = match kind_of(arithmetic) {
        Kind::Bool => semiring == Semiring::SumProduct,
        Kind::Complex => matches!(semiring, Semiring::SumProduct | Semiring::SumPlus),
        Kind::Signed | Kind::Unsigned => semiring != Semiring::LogSumExp,
        Kind::Float => true,
    };
    require!(has_semiring, culprit, Type, "{semiring} is not defined for {arithmetic}");
    let needs = match update {
        Update::Assign => return Ok(()),
        Update::Scale | Update::ScaleAdd => "alpha and beta need",
        Update::StripExponent => "strip_exponent needs",
    };
    require!(
        semiring == Semiring::SumProduct,
        culprit,
        Type,
        "{needs} sum-product, not {semiring}"
    );
    require!(program.has_one_result(), culprit, Type, "{needs} one output that one op writes");
    Ok(())
}

fn check_coefficient(program: &Program, op: &Op, culprit: Culprit) -> Result<(), VerifyError> {
    let (Program { arithmetic, semiring, .. }, coefficient) = (program, op.coefficient);
    if coefficient.is_one() && !op.inputs.is_empty() {
        return Ok(());
    }
    let is_product = *semiring == Semiring::SumProduct;
    require!(is_product, culprit, Type, "a coefficient needs sum-product, not {semiring}");
    let suits = coefficient.suits(*arithmetic);
    require!(suits, culprit, Type, "{arithmetic} cannot be scaled by {coefficient}");
    Ok(())
}

/// The type that an op computes in: the program's, or its real type if the op reads a real part.
fn arithmetic_of(program: &Program, op: &Op, culprit: Culprit) -> Result<DType, VerifyError> {
    let Some(input) = op.inputs.iter().find(|input| input.load == Load::RealPart) else {
        return Ok(program.arithmetic);
    };
    let kind = |access: &Access| kind_of(program.value(access.value).dtype);
    let is_copy = op.kind() == OpKind::Permute
        && op.accesses().all(Access::is_permutation)
        && program.update_of(op) == Update::Assign
        && !op.accumulates
        && (kind(input), kind(&op.result)) == (Kind::Complex, Kind::Float);
    require!(
        is_copy,
        culprit,
        Type,
        "a real part is only permuted, unscaled, from a complex value into a float one"
    );
    Ok(real_type(program.arithmetic))
}

/// `blocks` are those of the region that `op` ends, if any.
fn check_store(
    program: &Program,
    op: &Op,
    blocks: &[Block],
    culprit: Culprit,
) -> Result<(), VerifyError> {
    let (result, arithmetic) =
        (program.value(op.result.value), arithmetic_of(program, op, culprit)?);
    let dtype = result.dtype;
    if dtype == program.arithmetic {
        return Ok(());
    }
    let is_narrower = matches!(kind_of(dtype), Kind::Float | Kind::Complex)
        && kind_of(dtype) == kind_of(arithmetic)
        && dtype.size() <= arithmetic.size();
    let is_cut = arithmetic == DType::I32 && matches!(dtype, DType::U8 | DType::U16);
    require!(
        is_narrower || is_cut,
        culprit,
        Type,
        "a result in {arithmetic} cannot be stored as {dtype}"
    );

    let kept = op.result.distinct_labels();
    let accumulates = op.accumulates
        || !op.summed_labels().is_empty()
        || op.result.indices.iter().any(|index| index.terms.len() > 1)
        || blocks.iter().any(|block| kept.binary_search(&block.label).is_err());
    require!(!accumulates, culprit, Type, "an op that sums must store {arithmetic}, not {dtype}");

    if program.update_of(op) == Update::ScaleAdd {
        let mut axes = op.result.labels().zip(&result.shape);
        let is_copy = op.kind() == OpKind::Permute
            && op.result.is_permutation()
            && axes.all(|(label, &length)| program.extent(label) == length);
        require!(
            is_copy,
            culprit,
            Type,
            "only a permute into every cell may add to a {dtype} output"
        );
    }
    Ok(())
}

/// Whether NumPy's "safe" casting allows the conversion, with `bf16` as a second half-width float.
pub fn casts_safely(from: DType, to: DType) -> bool {
    let (from_size, to_size) = (real_type(from).size(), real_type(to).size());
    match (kind_of(from), kind_of(to)) {
        (Kind::Bool, _) => true,
        (Kind::Signed, Kind::Signed) | (Kind::Unsigned, Kind::Unsigned | Kind::Signed) => {
            from == to || from_size < to_size
        }
        (Kind::Signed | Kind::Unsigned, Kind::Float | Kind::Complex) => {
            from_size < to_size || to_size == 8
        }
        (Kind::Float, Kind::Float) => from == to || from_size < to_size,
        (Kind::Float | Kind::Complex, Kind::Complex) => from_size <= to_size,
        _ => false,
    }
}
