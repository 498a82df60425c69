//! What the caller says about a spec's names.

use std::collections::BTreeMap;

use crate::error::{Error, ErrorKind, Result, abbreviate};
use crate::syntax::ast::{Ast, Coefficient, Form, Name};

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
        Bindings { sizes: BTreeMap::new(), ..self.clone() }.refuse_beyond(&self.used_by(ast))
    }

    /// Those for the names that `ast` has, in the roles that it has them in.
    pub(super) fn used_by(&self, ast: &Ast) -> Bindings {
        let mut used = Bindings { use_padding: self.use_padding, ..Bindings::default() };
        let copy = |from: &BTreeMap<_, _>, to: &mut BTreeMap<_, _>, name| {
            let name = ast.name(name).to_string();
            to.extend(from.get(&name).map(|&value| (name, value)));
        };
        for axis in ast.patterns().flat_map(|pattern| &pattern.axes) {
            axis.form.labels().for_each(|name| copy(&self.sizes, &mut used.sizes, name));
            match &axis.form {
                Form::Row(name) => copy(&self.rows, &mut used.rows, *name),
                Form::Affine(affine) => {
                    let kernel = affine.window.map(|window| window.kernel);
                    for scaled in kernel.into_iter().chain([affine.position]) {
                        if let Coefficient::Param(name) = scaled.coefficient {
                            copy(&self.params, &mut used.params, name);
                        }
                    }
                }
                _ => {}
            }
        }
        used
    }

    pub(super) fn extend(&mut self, other: Bindings) {
        self.params.extend(other.params);
        self.sizes.extend(other.sizes);
        self.rows.extend(other.rows);
    }

    /// Refuses a name that is not among the `used` ones.
    pub(super) fn refuse_beyond(mut self, used: &Bindings) -> Result<()> {
        self.params.retain(|name, _| !used.params.contains_key(name));
        self.rows.retain(|name, _| !used.rows.contains_key(name));
        self.sizes.retain(|name, _| !used.sizes.contains_key(name));
        refuse_any(&self.params, "value", "stride or dilation")?;
        refuse_any(&self.rows, "length", "row variable")?;
        refuse_any(&self.sizes, "size", "label")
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
