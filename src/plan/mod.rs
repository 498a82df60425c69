//! A compiled einsum, and the checks that stand between safe code and its machine code.

mod call;
mod derivatives;
mod direct;
mod explain;
mod inspect;
mod recipe;
mod run;
mod stage;
mod stripped;
#[cfg(test)]
mod tests;
mod tuning;

use std::fmt;
use std::sync::Arc;

use einsumc_ir::tensor::{self, Home, Program, Update, Value};
use smallvec::SmallVec;

pub use call::Call;
pub(crate) use derivatives::Derivatives;
pub use explain::{example_shapes, explain, explain_vjp, find_path, result_shape};
pub use inspect::SlicedLabel;
use recipe::Recipe;
pub(crate) use run::mismatch;
pub use stage::Stage;
pub use stripped::Stripped;
pub(crate) use tuning::Measurement;
pub use tuning::TimedTiling;

use crate::array::Layout;
use crate::error::{Error, ErrorKind, Result};
use crate::host::compiling;
use crate::host::sync::OnceLock;
use crate::lower::Fusion;
use crate::monitor::Monitor;
use crate::options::{Choices, Options};
use crate::pipeline::{self, Executable, Ordered, Source};
use crate::schedule::Tier;
use crate::syntax::Spec;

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
    variants: [OnceLock<Executable>; 4],
    /// Likewise, for a second run that strips exponents after every op.
    unfused: OnceLock<Executable>,
    /// These are read from the program, so they are exactly what its code assumes.
    operands: Vec<Layout>,
    /// At least one.
    outputs: SmallVec<[Layout; 1]>,
    /// None unless the plan was made from a spec.
    recipe: Option<Recipe>,
    choices: Arc<Choices>,
}

impl Plan {
    /// Compiles `spec` for operands of these layouts, without the cache.
    pub fn new(spec: &Spec, operands: &[Layout], options: &Options) -> Result<Plan> {
        Plan::compile(
            spec,
            operands,
            options.given_output(),
            Update::Assign,
            options,
            Tier::Specialised,
        )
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
        compiling(|| {
            let program = tensor::parse(text).map_err(|error| {
                Error::new(ErrorKind::Ir, error.to_string()).at(text, error.span.clone())
            })?;
            Plan::assemble(
                pipeline::executable(
                    program,
                    options.choices(),
                    Tier::Specialised,
                    options.given_monitor(),
                )?,
                None,
                options.choices(),
            )
        })
    }

    /// The same plan, with runs that report to `monitor` and are stopped by it.
    #[must_use]
    pub fn monitored(&self, monitor: Monitor) -> Plan {
        Plan { compiled: Arc::clone(&self.compiled), monitor: Some(monitor) }
    }

    /// In `tier`, but specialised all the same if one generic run would lose more than that costs.
    pub(crate) fn compile(
        spec: &Spec,
        operands: &[Layout],
        output: Option<&Layout>,
        update: Update,
        options: &Options,
        tier: Tier,
    ) -> Result<Plan> {
        compiling(|| {
            let (recipe, executable) =
                Recipe::compile(spec, operands, output, update, options, tier)?;
            Plan::assemble(executable, Some(recipe), options.choices())
        })
    }

    /// The same program with code of its own. It keeps the path, which a search that has a time
    /// limit might not find again.
    pub(crate) fn specialised(&self) -> Result<Plan> {
        compiling(|| {
            let Compiled { executable, recipe, choices, .. } = &*self.compiled;
            let program = executable.program().clone();
            let executable = pipeline::executable(program, choices, Tier::Specialised, None)?;
            Plan::assemble(executable, recipe.clone(), choices)
        })
    }

    /// Compiles what was derived from a spec, and what no notation need be able to spell.
    pub(crate) fn of_source(source: Source<'_>, options: &Options) -> Result<Plan> {
        compiling(|| {
            Plan::assemble(
                pipeline::compile(source, options, Tier::Specialised)?.0,
                None,
                options.choices(),
            )
        })
    }

    /// What a plan that was made from a spec contracts, and in which order.
    pub(crate) fn contraction(&self) -> Option<Ordered<'_>> {
        self.compiled.recipe.as_ref().map(Recipe::ordered)
    }

    pub(crate) fn program(&self) -> &Program {
        self.compiled.executable.program()
    }

    fn assemble(
        executable: Executable,
        recipe: Option<Recipe>,
        choices: &Arc<Choices>,
    ) -> Result<Plan> {
        let operands = executable.program().inputs().map(layout_of).collect::<Result<_>>()?;
        let outputs = executable.program().outputs().map(layout_of).collect::<Result<_>>()?;
        let compiled = Compiled {
            executable,
            variants: Default::default(),
            unfused: OnceLock::new(),
            operands,
            outputs,
            recipe,
            choices: Arc::clone(choices),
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
        self.variant(&self.variants[update as usize], update, Fusion::WherePaying)
    }

    /// The program that strips exponents. A thorough run has no fused region, unless IR text gave one.
    fn stripping(&self, is_thorough: bool) -> Result<&Executable> {
        let usual = self.executable_for(Update::StripExponent)?;
        if is_thorough && self.recipe.is_some() && usual.program().has_unscaled_region() {
            return self.variant(&self.unfused, Update::StripExponent, Fusion::Never);
        }
        Ok(usual)
    }

    #[inline]
    fn variant<'a>(
        &self,
        slot: &'a OnceLock<Executable>,
        update: Update,
        fusion: Fusion,
    ) -> Result<&'a Executable> {
        if let Some(variant) = slot.get() {
            return Ok(variant);
        }
        let variant = self.compile_variant(update, fusion)?;
        Ok(slot.get_or_init(|| variant))
    }

    #[cold]
    fn compile_variant(&self, update: Update, fusion: Fusion) -> Result<Executable> {
        compiling(|| {
            let program = match &self.recipe {
                Some(recipe) => recipe.lower(update, fusion)?,
                None => {
                    let program = Program { update, ..self.executable.program().clone() };
                    tensor::verify(&program)
                        .map_err(|error| Error::new(ErrorKind::Ir, error.to_string()))?;
                    program
                }
            };
            pipeline::executable(program, &self.choices, Tier::Specialised, None)
        })
    }
}

fn layout_of(value: &Value) -> Result<Layout> {
    let layout = Layout::strided(value.dtype, &value.shape, &value.strides)?;
    Ok(if let Home::Input { conjugate: true, .. } = value.home { layout.conj() } else { layout })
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
