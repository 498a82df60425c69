//! New labels, for passes that need loops of their own.

use einsumc_ir::tensor::{Access, Index, Label, LabelInfo, Program, ValueId};
use rustc_hash::FxHashSet;

/// Adds labels to one program, under names that it does not have yet.
#[derive(Default)]
pub(super) struct FreshLabels {
    /// Every label's name, once a new label has needed one.
    names: FxHashSet<String>,
}

impl FreshLabels {
    pub fn add(&mut self, program: &mut Program, mut name: String, extent: usize) -> Label {
        let label = Label(program.labels.len() as u32);
        if self.names.is_empty() {
            self.names.extend(program.labels.iter().map(|label| label.name.clone()));
        }
        while !self.names.insert(name.clone()) {
            name = format!("{name}_{}", label.0);
        }
        program.labels.push(LabelInfo { name, extent });
        label
    }

    /// An access that visits each cell of a value once.
    pub fn every_cell(&mut self, program: &mut Program, value: ValueId) -> Access {
        let axes = program.value(value).shape.clone().into_iter().enumerate();
        let index = |(axis, length)| Index::plain(self.add(program, format!("r{axis}"), length));
        Access::new(value, axes.map(index).collect())
    }
}
