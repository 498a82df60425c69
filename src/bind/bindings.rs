//! What the caller says about a spec's names.

use std::collections::BTreeMap;

use crate::error::abbreviate;
use crate::syntax::ast::{Ast, Coefficient, Form, Name};
use crate::{Error, ErrorKind, Result};

/// Values for the names that shapes do not settle.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Bindings {
    /// Symbolic strides and dilations.
    pub params: BTreeMap<String, usize>,
    /// Whether a window with no marker is padded.
    pub use_padding: Option<bool>,
    /// Sizes of labels.
    pub sizes: BTreeMap<String, usize>,
    /// Lengths of row variables.
    pub rows: BTreeMap<String, usize>,
}

impl Bindings {
    /// Refuses a parameter or a row variable that `ast` does not have.
    pub(super) fn check_params_and_rows(&self, ast: &Ast) -> Result<()> {
        if self.params.is_empty() && self.rows.is_empty() {
            return Ok(());
        }
        let (mut params, mut rows) = (self.params.clone(), self.rows.clone());
        for axis in ast.patterns().flat_map(|pattern| &pattern.axes) {
            match &axis.form {
                Form::Row(name) => _ = rows.remove(&ast.name(*name).to_string()),
                Form::Affine(affine) => {
                    let kernel = affine.window.map(|window| window.kernel);
                    for scaled in kernel.into_iter().chain([affine.position]) {
                        if let Coefficient::Param(name) = scaled.coefficient {
                            params.remove(&ast.name(name).to_string());
                        }
                    }
                }
                _ => {}
            }
        }
        refuse_any(&params, "value", "stride or dilation")?;
        refuse_any(&rows, "length", "row variable")
    }

    /// The size given for each name of `ast`.
    ///
    /// A size for something that is no label is refused: misspelt, it would silently leave a
    /// label of the result at 1.
    pub(super) fn sizes_by_name(&self, ast: &Ast) -> Result<Vec<Option<usize>>> {
        let mut sizes = vec![None; ast.names.len()];
        if self.sizes.is_empty() {
            return Ok(sizes);
        }
        let mut unused = self.sizes.clone();
        let axes = ast.patterns().flat_map(|pattern| &pattern.axes);
        for name in axes.flat_map(|axis| axis.form.labels()) {
            if let Some(size) = unused.remove(&ast.name(name).to_string()) {
                sizes[name.index()] = Some(size);
            }
        }
        refuse_any(&unused, "size", "label").map(|()| sizes)
    }

    pub(super) fn param(&self, name: &Name) -> Option<usize> {
        look_up(&self.params, name)
    }

    pub(super) fn row(&self, name: &Name) -> Option<usize> {
        look_up(&self.rows, name)
    }
}

fn refuse_any(unused: &BTreeMap<String, usize>, given: &str, role: &str) -> Result<()> {
    let Some((name, _)) = unused.first_key_value() else { return Ok(()) };
    let name = abbreviate(name);
    let message = format!("a {given} is given for '{name}', which is not a {role} of the spec");
    Err(Error::new(ErrorKind::Option, message))
}

fn look_up(values: &BTreeMap<String, usize>, name: &Name) -> Option<usize> {
    match name {
        Name::Text(text) => values.get(&**text).copied(),
        Name::Number(_) => None,
    }
}
