//! Rules about element types.

use super::{Place, VerifyError, require};
use crate::tensor::{Block, Home, Op, OpKind, Program, Update};
use crate::{DType, Kind, Semiring, kind_of};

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
                    Place::Op(number),
                    Type,
                    "{dtype} does not cast safely to the arithmetic type, {arithmetic}"
                );
            }
            let blocks = region.filter(|_| number + 1 == ops.end).map_or(&[][..], |r| &r.blocks);
            check_store(program, op, blocks, Place::Op(number))?;
        }
    }
    Ok(())
}

fn check_arithmetic(program: &Program) -> Result<(), VerifyError> {
    let Program { arithmetic, semiring, update, .. } = *program;
    let place = Place::Program;
    let is_half = matches!(arithmetic, DType::F16 | DType::Bf16);
    require!(!is_half, place, Type, "{arithmetic} cannot be the arithmetic type: use f32");
    let has_semiring = match kind_of(arithmetic) {
        Kind::Bool => semiring == Semiring::SumProduct,
        Kind::Complex => matches!(semiring, Semiring::SumProduct | Semiring::SumPlus),
        _ => true,
    };
    require!(has_semiring, place, Type, "{semiring} is not defined for {arithmetic}");
    let can_update = update == Update::Assign || semiring == Semiring::SumProduct;
    require!(can_update, place, Type, "alpha and beta need sum-product, not {semiring}");
    Ok(())
}

/// `blocks` are those of the region that `op` ends, if any.
fn check_store(
    program: &Program,
    op: &Op,
    blocks: &[Block],
    place: Place,
) -> Result<(), VerifyError> {
    let (result, arithmetic) = (program.value(op.result.value), program.arithmetic);
    let dtype = result.dtype;
    if dtype == arithmetic {
        return Ok(());
    }
    let is_narrower = matches!(kind_of(dtype), Kind::Float | Kind::Complex)
        && kind_of(dtype) == kind_of(arithmetic)
        && dtype.size() < arithmetic.size();
    let is_cut = arithmetic == DType::I32 && matches!(dtype, DType::U8 | DType::U16);
    require!(
        is_narrower || is_cut,
        place,
        Type,
        "a result in {arithmetic} cannot be stored as {dtype}"
    );

    let kept = op.result.distinct_labels();
    let accumulates = !op.summed_labels().is_empty()
        || op.result.indices.iter().any(|index| index.terms.len() > 1)
        || blocks.iter().any(|block| kept.binary_search(&block.label).is_err());
    require!(!accumulates, place, Type, "an op that sums must store {arithmetic}, not {dtype}");

    if result.home == Home::Output && program.update == Update::ScaleAdd {
        let mut axes = op.result.labels().zip(&result.shape);
        let is_copy = op.kind() == OpKind::Permute
            && op.result.is_permutation()
            && axes.all(|(label, &length)| program.extent(label) == length);
        require!(
            is_copy,
            place,
            Type,
            "only a permute into every cell may add to a {dtype} output"
        );
    }
    Ok(())
}

/// Whether NumPy's "safe" casting allows the conversion, with `bf16` as a second half-width float.
pub fn casts_safely(from: DType, to: DType) -> bool {
    let part_size =
        |dtype: DType| dtype.size() / if kind_of(dtype) == Kind::Complex { 2 } else { 1 };
    let (from_size, to_size) = (part_size(from), part_size(to));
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
