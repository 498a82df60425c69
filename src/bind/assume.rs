//! Shapes for a spec that comes without operands.

use einsumc_ir::tensor::Label;

use super::affine::natural_shape;
use super::bindings::Bindings;
use super::expand::{Expander, Slot, Use};
use super::extents::{Extent, Source, run};
use super::rows;
use crate::error::Result;
use crate::syntax::Spec;

/// The size of a window's kernel.
const KERNEL_SIZE: usize = 3;

/// Labels get the largest of these sizes that keeps every tensor below `MAX_ELEMENTS`.
const LABEL_SIZES: [usize; 6] = [64, 32, 16, 8, 4, 2];

const MAX_ELEMENTS: usize = 1 << 20;

/// Shapes that `spec` binds to. They honour `bindings`, and otherwise give one axis to an ellipsis
/// or a row variable, 3 to a kernel and one size to all other labels.
pub(crate) fn assume_shapes(spec: &Spec, bindings: &Bindings) -> Result<Vec<Vec<usize>>> {
    let ast = spec.ast();
    bindings.check_params_and_rows(ast)?;
    let lengths = rows::given(spec, bindings)?.into_iter().map(|length| length.unwrap_or(1));
    let mut expander = Expander::new(spec, bindings, lengths.collect())?;
    let operands: Vec<Vec<Slot>> =
        ast.operands.iter().map(|operand| expander.expand(operand)).collect::<Result<_>>()?;
    let result_rank = expander.expand(&ast.result_or_implicit())?.len();
    let mut extents = expander.finish();

    let rank = operands.iter().map(Vec::len).fold(result_rank, usize::max);
    let is_modest = |size: &usize| size.saturating_pow(rank as u32) <= MAX_ELEMENTS;
    let size = LABEL_SIZES.into_iter().find(is_modest).unwrap_or(2);

    let kernels = operands.iter().flatten().filter_map(|slot| match slot.used {
        Use::Strided(relation) => Some((relation.kernel()?, KERNEL_SIZE)),
        _ => None,
    });
    let others = run(Label(0), extents.count()).map(|label| (label, size));
    for (label, size) in kernels.chain(others) {
        if extents.get(label).is_none() {
            extents.set(label, Extent { size, source: Source::Given });
        }
    }
    operands.iter().map(|slots| natural_shape(spec, slots, &extents)).collect()
}
