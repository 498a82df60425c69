//! A compiled einsum, and the checks that stand between safe code and its machine code.

mod facts;
mod questions;
mod recipe;
mod run;
mod stage;
mod types;

use std::fmt;
use std::sync::{Arc, OnceLock};

use einsumc_ir::tensor::{self, Home, Program, Update};

pub use facts::SlicedLabel;
pub use questions::{example_shapes, explain, find_path, result_shape};
use recipe::Recipe;
pub(crate) use recipe::signature_of;
pub use stage::Stage;
pub use types::result_type;
pub(crate) use types::{arithmetic, settle};

use crate::bind::Problem;
use crate::compile::Executable;
use crate::lower::Signature;
use crate::options::Choices;
use crate::path::Tree;
use crate::runtime::arena::machine_bytes;
use crate::{Error, ErrorKind, Layout, Monitor, Options, Result, Spec};

/// An einsum compiled for given element types, shapes and strides.
///
/// It runs any number of times, from any number of threads at once. Clones share one copy of the
/// machine code, which is freed with the last of them.
///
/// ```
/// use einsumc::{DType, Layout, Options, Plan, Spec, View, ViewMut};
///
/// let layouts = [Layout::row_major(DType::F64, &[2, 2])?, Layout::row_major(DType::F64, &[2])?];
/// let plan = Plan::new(&Spec::parse("ij,j->i")?, &layouts, &Options::new())?;
///
/// let matrix = View::row_major(&[1.0, 2.0, 3.0, 4.0], &[2, 2])?;
/// assert_eq!(plan.run((&matrix, [1.0, 1.0]))?.as_slice::<f64>()?, [3.0, 7.0]);
///
/// let mut out = [0.0; 2];
/// plan.run_into((&matrix, [1.0, 0.0]), &mut out)?;
/// plan.run_into((&matrix, [0.0, 1.0]), ViewMut::row_major(&mut out, &[2])?.scaled(10, 1))?;
/// assert_eq!(out, [21.0, 43.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone)]
pub struct Plan {
    compiled: Arc<Compiled>,
    monitor: Option<Monitor>,
}

struct Compiled {
    executable: Executable,
    /// For updates other than the executable's own, by [`Update`]. Compiled when first needed.
    variants: [OnceLock<Box<Executable>>; 3],
    /// These are read from the program, so they are exactly what its code assumes.
    operands: Vec<Layout>,
    output: Layout,
    /// None for a plan that was given as IR text.
    recipe: Option<Recipe>,
    choices: Arc<Choices>,
}

impl Plan {
    /// Compiles `spec` for operands of these layouts, without the cache.
    pub fn new(spec: &Spec, operands: &[Layout], options: &Options) -> Result<Plan> {
        Plan::compile(spec, operands, options.given_output(), Update::Assign, options)
    }

    /// Compiles the text of the tensor IR, which is verified first and may be written by hand.
    ///
    /// The text fixes all but the threads, the instruction set and the memory limit.
    ///
    /// ```
    /// use einsumc::{Options, Plan, Stage};
    ///
    /// let (operands, options) = ([[1.0, 2.0], [3.0, 4.0]], Options::new());
    /// let text = Plan::cached("i,i->", operands, &options)?.text(Stage::Ir)?;
    /// assert_eq!(Plan::from_ir(&text, &options)?.run(operands)?.to_scalar::<f64>()?, 11.0);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn from_ir(text: &str, options: &Options) -> Result<Plan> {
        let program = tensor::parse(text).map_err(|error| {
            Error::new(ErrorKind::Ir, error.to_string()).at(text, error.span.clone())
        })?;
        Plan::assemble(generate(program, options.choices())?, None, options)
    }

    /// The same plan, with runs that report to `monitor` and are stopped by it.
    #[must_use]
    pub fn monitored(&self, monitor: Monitor) -> Plan {
        Plan { compiled: Arc::clone(&self.compiled), monitor: Some(monitor) }
    }

    pub(crate) fn compile(
        spec: &Spec,
        operands: &[Layout],
        output: Option<&Layout>,
        update: Update,
        options: &Options,
    ) -> Result<Plan> {
        let finish = |program| generate(program, options.choices());
        let (recipe, executable) = Recipe::new(spec, operands, output, update, options, finish)?;
        Plan::assemble(executable, Some(recipe), options)
    }

    /// Compiles a problem that was derived from a spec, and that no notation need be able to spell.
    pub(crate) fn of_problem(
        problem: &Problem,
        mut signature: Signature,
        options: &Options,
    ) -> Result<Plan> {
        let finish = |program| generate(program, options.choices());
        let (_, executable) = recipe::search_and_lower(problem, &mut signature, options, finish)?;
        Plan::assemble(executable, None, options)
    }

    /// What a plan that was made from a spec contracts, and in which order.
    pub(crate) fn contraction(&self) -> Option<(&Problem, &Tree)> {
        self.compiled.recipe.as_ref().map(|recipe| (&recipe.problem, &recipe.tree))
    }

    fn assemble(executable: Executable, recipe: Option<Recipe>, options: &Options) -> Result<Plan> {
        let (mut operands, mut output) = (Vec::new(), None);
        for value in &executable.program().values {
            let layout = || Layout::strided(value.dtype, &value.shape, &value.strides);
            match value.home {
                Home::Input { conjugate: true, .. } => operands.push(layout()?.conj()),
                Home::Input { .. } => operands.push(layout()?),
                Home::Output => output = Some(layout()?),
                Home::Arena { .. } => {}
            }
        }
        let output = output.expect("a verified program has an output");
        let compiled = Compiled {
            executable,
            variants: Default::default(),
            operands,
            output,
            recipe,
            choices: Arc::clone(options.choices()),
        };
        Ok(Plan { compiled: Arc::new(compiled), monitor: None })
    }
}

impl Compiled {
    #[inline]
    fn executable_for(&self, update: Update) -> Result<&Executable> {
        if update == self.executable.program().update {
            return Ok(&self.executable);
        }
        let slot = &self.variants[update as usize];
        if let Some(variant) = slot.get() {
            return Ok(variant);
        }
        let variant = self.compile_variant(update)?;
        Ok(slot.get_or_init(|| Box::new(variant)))
    }

    #[cold]
    fn compile_variant(&self, update: Update) -> Result<Executable> {
        let program = match &self.recipe {
            Some(recipe) => recipe.lower(update)?,
            None => {
                let program = Program { update, ..self.executable.program().clone() };
                tensor::verify(&program)
                    .map_err(|error| Error::new(ErrorKind::Ir, error.to_string()))?;
                program
            }
        };
        generate(program, &self.choices)
    }
}

fn generate(program: Program, choices: &Choices) -> Result<Executable> {
    // Small plans skip the question, which reads a file.
    const LEAST_MACHINE_BYTES: usize = 64 << 20;
    let bytes = program.arena_bytes();
    if bytes > LEAST_MACHINE_BYTES && bytes > machine_bytes() {
        let message = format!(
            "the intermediates take {bytes} bytes, but the machine has {}",
            machine_bytes()
        );
        let help =
            format!("set a memory limit, such as {} MiB, to slice them", machine_bytes() >> 22);
        return Err(Error::new(ErrorKind::Memory, message).with_help(help));
    }
    Executable::new(program, choices.isa()?, choices.threads()?, choices.memory_limit)
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan")
            .field("spec", &self.compiled.recipe.as_ref().map(|recipe| &recipe.spec))
            .field("operands", &self.operands())
            .field("output", self.output())
            .finish_non_exhaustive()
    }
}
