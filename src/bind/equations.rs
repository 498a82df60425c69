//! Binding for equations: each statement in turn, since its result gives a later one its shape.

use rustc_hash::{FxHashMap, FxHashSet};

use super::affine;
use super::bindings::Bindings;
use super::errors::{refuse, separating_labels};
use super::problem::Problem;
use crate::error::{ErrorKind, Result};
use crate::syntax::ast::{Form, Name};
use crate::syntax::{Spec, Statements};

/// For each statement, the problem whose operands are the factors of all its terms. `shapes` has
/// every input.
pub(crate) fn bind_equations<'a>(
    statements: &'a Statements,
    mut shapes: FxHashMap<&'a str, Vec<usize>>,
    bindings: &Bindings,
) -> Result<Vec<Problem>> {
    let own: Vec<_> = statements.list.iter().map(|it| bindings.used_by(it.spec.ast())).collect();
    let mut used = Bindings::default();
    own.iter().cloned().for_each(|own| used.extend(own));
    bindings.clone().refuse_beyond(&used)?;

    let mut problems = Vec::with_capacity(own.len());
    for (statement, bindings) in statements.list.iter().zip(&own) {
        let operands: Vec<_> = statement.factors().map(|(name, _)| &shapes[name][..]).collect();
        let problem = affine::bind(&statement.spec, &operands, bindings)?;
        check_left_side(&statement.spec, bindings)?;
        shapes.insert(&statement.name, problem.result.shape.clone());
        problems.push(problem);
    }
    Ok(problems)
}

/// Refuses `c[ik] = a[i,j] * b[j,k]`, which would sum everything and give `ik` the size 1.
fn check_left_side(spec: &Spec, bindings: &Bindings) -> Result<()> {
    let ast = spec.ast();
    let read = ast.operand_axes().flat_map(|axis| axis.form.labels());
    let read: FxHashSet<&str> = read.filter_map(|id| word(ast.name(id))).collect();
    for axis in ast.result.iter().flat_map(|left| &left.axes) {
        if let Form::Label(id) = axis.form
            && let Some(label) = word(ast.name(id))
            && !read.contains(label)
            && !bindings.sizes.contains_key(label)
            && label.split_inclusive(|_| true).all(|letter| read.contains(letter))
        {
            let message = format!("label {} is not on the right side", ast.name(id).quoted());
            return Err(
                refuse(spec, ErrorKind::Shape, axis.span, message).with_help(separating_labels())
            );
        }
    }
    Ok(())
}

fn word(name: &Name) -> Option<&str> {
    match name {
        Name::Text(text) => Some(text),
        Name::Number(_) => None,
    }
}
