//! Rules about labels and values, whatever reads them.

use smallvec::SmallVec;

use super::{Culprit, LIMIT, VerifyError, require};
use crate::tensor::{Home, Program, Value, ValueId};

pub(super) fn check(program: &Program) -> Result<(), VerifyError> {
    check_labels(program)?;
    let (mut inputs, mut outputs) = (0, 0);
    for (id, value) in program.values.iter().enumerate() {
        let culprit = Culprit::Value(ValueId(id as u32));
        check_size(value, culprit)?;
        match value.home {
            Home::Input { position, .. } => {
                require!(position == inputs, culprit, Structure, "input {inputs} must come next");
                inputs += 1;
            }
            Home::Arena { .. } => {
                require!(is_dense(value), culprit, Structure, "an arena value must be dense");
            }
            Home::Output { position } => {
                require!(
                    position == outputs,
                    culprit,
                    Structure,
                    "output {outputs} must come next"
                );
                require!(is_disjoint(value), culprit, Layout, "the output may overlap itself");
                outputs += 1;
            }
        }
    }
    require!(outputs > 0, Culprit::Program, Structure, "there is no output");
    Ok(())
}

fn check_labels(program: &Program) -> Result<(), VerifyError> {
    let mut names: SmallVec<[&str; 16]> = SmallVec::with_capacity(program.labels.len());
    for label in &program.labels {
        let name = &label.name;
        require!(label.extent <= LIMIT, Culprit::Program, Overflow, "'{name:.40}' is too long");
        names.push(name);
    }
    names.sort_unstable();
    for pair in names.windows(2) {
        let name = pair[0];
        require!(name != pair[1], Culprit::Program, Structure, "two labels are named '{name:.40}'");
    }
    Ok(())
}

fn check_size(value: &Value, culprit: Culprit) -> Result<(), VerifyError> {
    let (rank, strides) = (value.shape.len(), value.strides.len());
    require!(rank == strides, culprit, Layout, "{rank} axes cannot have {strides} strides");
    let span = moving_axes(value).iter().fold(1usize, |span, &(stride, length)| {
        span.saturating_add(stride.saturating_mul(length - 1))
    });
    let fits = span.saturating_mul(value.dtype.size()) <= LIMIT
        && value.shape.iter().all(|&length| length <= LIMIT);
    let role = match value.home {
        Home::Input { .. } => "an operand",
        Home::Arena { .. } => "an intermediate",
        Home::Output { .. } => "the result",
    };
    require!(fits, culprit, Overflow, "{role} is too large to address");
    Ok(())
}

/// The size of the stride and the length of each axis that has two elements, innermost first.
fn moving_axes(value: &Value) -> SmallVec<[(usize, usize); 16]> {
    if value.shape.contains(&0) {
        return SmallVec::new();
    }
    let axes =
        value.strides.iter().map(|stride| stride.unsigned_abs()).zip(value.shape.iter().copied());
    let mut axes: SmallVec<_> = axes.filter(|&(_, length)| length > 1).collect();
    axes.sort_unstable();
    axes
}

pub(super) fn is_dense(value: &Value) -> bool {
    let mut inner = 1;
    value.strides.iter().all(|&stride| stride >= 0)
        && moving_axes(value).into_iter().all(|(stride, length)| {
            stride == std::mem::replace(&mut inner, stride.saturating_mul(length))
        })
}

/// Whether each axis steps over all the axes inside it. The exact question is NP-hard.
fn is_disjoint(value: &Value) -> bool {
    let mut reach = 0;
    moving_axes(value).into_iter().all(|(stride, length)| {
        let clears = stride > reach;
        reach += stride * (length - 1);
        clears
    })
}
