//! All the decisions that lead from a spec to a program.

use einsumc_ir::tensor::{Program, Update};

use crate::array::Layout;
use crate::bind::{Problem, bind};
use crate::error::Result;
use crate::lower::{self, Fusion, Signature};
use crate::options::Options;
use crate::path::{Found, Path, Tree};
use crate::pipeline::{self, Budget, Executable, Ordered, Source};
use crate::schedule::Tier;
use crate::syntax::Spec;

#[derive(Clone)]
pub(super) struct Recipe {
    pub spec: Spec,
    pub problem: Problem,
    pub path: Path,
    pub tree: Tree,
    signature: Signature,
    budget: Budget,
}

impl Recipe {
    pub fn compile(
        spec: &Spec,
        operands: &[Layout],
        output: Option<&Layout>,
        update: Update,
        options: &Options,
        tier: Tier,
    ) -> Result<(Recipe, Executable)> {
        let problem = bind_layouts(spec, operands, options)?;
        let signature = pipeline::signature(&problem, operands, output, update, options)?;
        let (executable, decisions) =
            pipeline::compile(Source::Einsum(&problem, &signature), options, tier)?;
        let (found, budget) = (decisions.found.expect("an einsum has a path"), decisions.budget);
        let (tree, path) = (found.tree.clone(), describe(&problem, found));
        Ok((Recipe { spec: spec.clone(), problem, path, tree, signature, budget }, executable))
    }

    pub fn ordered(&self) -> Ordered<'_> {
        Ordered { problem: &self.problem, tree: &self.tree }
    }

    /// The same contraction with another update of the output.
    pub fn lower(&self, update: Update, fusion: Fusion) -> Result<Program> {
        let signature = Signature { update, ..self.signature.clone() };
        pipeline::lower_einsum(self.ordered(), &signature, self.budget, fusion)
    }
}

pub(super) fn bind_layouts(spec: &Spec, operands: &[Layout], options: &Options) -> Result<Problem> {
    let shapes: Vec<&[usize]> = operands.iter().map(Layout::shape).collect();
    bind(spec, &shapes, &options.choices().bindings)
}

pub(super) fn describe(problem: &Problem, found: Found) -> Path {
    let names = problem.labels.iter().map(|label| label.name.clone()).collect();
    Path::new(lower::network(problem), names, found)
}
