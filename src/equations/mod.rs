//! Sums of einsums with named results, compiled together.

mod explain;

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::Arc;

pub use explain::{equation_names, explain_equations};

use crate::array::{AsView, Layout, Tensor, View};
use crate::cache;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::host::compiling;
use crate::monitor::Monitor;
use crate::options::Options;
use crate::pipeline::{GRADIENT_PREFIX, Named, Source, System};
use crate::plan::{Plan, mismatch};
use crate::syntax::Statements;

/// Evaluates equations on named arrays, through the [`cache`], and returns the named `outputs`: by
/// default, every name that is assigned.
///
/// Terms are compiled together, so they share their work and need no temporaries. A name that is no
/// output may never be computed at all.
///
/// ```
/// let text = "
///     d[i] = x[i] - y[i]
///     loss[] = 0.5 * d[i] * d[i]
/// ";
/// let results = einsumc::evaluate(text, &[("x", [4.0, 1.0]), ("y", [1.0, 5.0])], Some(&["loss"]))?;
/// assert_eq!(results["loss"].to_scalar::<f64>()?, 12.5);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn evaluate(
    text: &str,
    arrays: &[(impl AsRef<str>, impl AsView)],
    outputs: Option<&[&str]>,
) -> Result<BTreeMap<String, Tensor>> {
    Options::new().evaluate(text, arrays, outputs)
}

/// The gradients of equations by the named `inputs`, or by all: those of the sum, over the
/// `cotangents`, of each times the assigned name that it is given for. Types are as for
/// [`vjp`](crate::vjp), and nothing is conjugated but what the equations conjugate.
///
/// ```
/// let arrays = [("x", [4.0, 1.0]), ("y", [1.0, 5.0])];
/// let text = "loss[] = x[i] * x[i] - 2 * x[i] * y[i]";
/// let gradients = einsumc::evaluate_vjp(text, &arrays, &[("loss", 1.0)], Some(&["x"]))?;
/// assert_eq!(gradients["x"].as_slice::<f64>()?, [6.0, -8.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
pub fn evaluate_vjp(
    text: &str,
    arrays: &[(impl AsRef<str>, impl AsView)],
    cotangents: &[(impl AsRef<str>, impl AsView)],
    inputs: Option<&[&str]>,
) -> Result<BTreeMap<String, Tensor>> {
    Options::new().evaluate_vjp(text, arrays, cotangents, inputs)
}

impl Options {
    /// [`evaluate`] with these options.
    pub fn evaluate(
        &self,
        text: &str,
        arrays: &[(impl AsRef<str>, impl AsView)],
        outputs: Option<&[&str]>,
    ) -> Result<BTreeMap<String, Tensor>> {
        let (plan, views) = self.cached_equations(text, views(arrays), Vec::new(), outputs)?;
        let results = plan.run_all_views([&views, &[]], self.given_monitor())?;
        Ok(plan.output_names().into_iter().zip(results).collect())
    }

    /// [`evaluate_vjp`] with these options.
    pub fn evaluate_vjp(
        &self,
        text: &str,
        arrays: &[(impl AsRef<str>, impl AsView)],
        cotangents: &[(impl AsRef<str>, impl AsView)],
        inputs: Option<&[&str]>,
    ) -> Result<BTreeMap<String, Tensor>> {
        if cotangents.is_empty() {
            return Err(Error::new(
                ErrorKind::Option,
                "gradients need the cotangent of some result",
            ));
        }
        let (plan, views) =
            self.cached_equations(text, views(arrays), views(cotangents), inputs)?;
        let results = plan.run_all_views([&views, &[]], self.given_monitor())?;
        let names =
            plan.output_names().into_iter().map(|mut it| it.split_off(GRADIENT_PREFIX.len()));
        Ok(names.zip(results).collect())
    }

    /// The plan of [`evaluate`], or with cotangents that of [`evaluate_vjp`], and its operands.
    #[doc(hidden)]
    pub fn cached_equations<'a>(
        &self,
        text: &str,
        arrays: Vec<(&str, View<'a>)>,
        cotangents: Vec<(&str, View<'a>)>,
        wanted: Option<&[&str]>,
    ) -> Result<(Plan, Vec<View<'a>>)> {
        let count = arrays.len();
        let given = sorted(arrays)?.into_iter().chain(sorted(cotangents)?);
        let (names, views): (Vec<&str>, Vec<View<'a>>) = given.unzip();
        // No spec starts with a NUL.
        let mut key = String::with_capacity(text.len() + 256);
        write!(key, "\0{count} {names:?} {wanted:?} {text}").expect("a string takes any text");
        let plan = cache::keyed(&key, &views, self, || {
            let layouts: Vec<_> =
                names.iter().copied().zip(views.iter().map(View::layout)).collect();
            let (arrays, cotangents) = layouts.split_at(count);
            with_system(text, arrays, cotangents, wanted, self, |system| {
                Plan::of_source(Source::Equations(system), self)
            })
        })?;
        Ok((plan, views))
    }
}

/// Equations compiled for given element types, shapes and strides: to [`evaluate`] what a [`Plan`]
/// is to an einsum. Cloning is cheap, and any number of threads may run them at once.
///
/// ```
/// use einsumc::{DType, Equations, Layout, Options};
///
/// let vector = Layout::row_major(DType::F64, &[2])?;
/// let layouts = [("x", vector.clone()), ("b", vector)];
/// let affine = Equations::new("y[i] = 2 * x[i] + b[i]", &layouts, None, &Options::new())?;
/// let results = affine.run(&[("x", [1.0, 2.0]), ("b", [10.0, 20.0])])?;
/// assert_eq!(results["y"].as_slice::<f64>()?, [12.0, 24.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone)]
pub struct Equations {
    plan: Plan,
    /// Sorted, as the plan takes them.
    inputs: Arc<[String]>,
}

impl Equations {
    /// Compiles equations without the cache. Layouts under names that they do not read are ignored.
    pub fn new(
        text: &str,
        layouts: &[(impl AsRef<str>, Layout)],
        outputs: Option<&[&str]>,
        options: &Options,
    ) -> Result<Equations> {
        let (mut inputs, _) = equation_names(text)?;
        inputs.sort_unstable();
        let mut arrays = sorted(layouts.iter().map(|(name, it)| (name.as_ref(), it)).collect())?;
        arrays.retain(|(name, _)| inputs.binary_search_by(|it| it.as_str().cmp(name)).is_ok());
        let plan = with_system(text, &arrays, &[], outputs, options, |system| {
            Plan::of_source(Source::Equations(system), options)
        })?;
        Ok(Equations { plan, inputs: inputs.into() })
    }

    /// Evaluates the equations on arrays of the layouts that they were compiled for.
    pub fn run(
        &self,
        arrays: &[(impl AsRef<str>, impl AsView)],
    ) -> Result<BTreeMap<String, Tensor>> {
        let arrays = sorted(views(arrays))?;
        let view = |(name, wanted): (&String, &Layout)| {
            let Ok(at) = arrays.binary_search_by_key(&name.as_str(), |array| array.0) else {
                return Err(Error::new(
                    ErrorKind::Shape,
                    format!("no array is named {}", quoted(name)),
                ));
            };
            match arrays[at].1.as_view() {
                view if view.layout() == wanted => Ok(view),
                view => Err(mismatch(&quoted(name), view.layout(), wanted)),
            }
        };
        let views = self.inputs.iter().zip(self.plan.operands()).map(view);
        let results = self.plan.run_all(views.collect::<Result<Vec<_>>>()?)?;
        Ok(self.plan.output_names().into_iter().zip(results).collect())
    }

    /// The same equations, with runs that report to `monitor` and are stopped by it.
    #[must_use]
    pub fn monitored(&self, monitor: Monitor) -> Equations {
        Equations { plan: self.plan.monitored(monitor), inputs: Arc::clone(&self.inputs) }
    }

    /// The compiled program, which tells its flops, its memory and its stages from the IR on. Its
    /// operands are the inputs, sorted by name.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }
}

impl fmt::Debug for Equations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Equations")
            .field("inputs", &self.inputs)
            .field("outputs", &self.plan.output_names())
            .finish_non_exhaustive()
    }
}

/// Parses and binds. Every error that blames a place gets its line and column.
fn with_system<T>(
    text: &str,
    arrays: &Named<'_>,
    cotangents: &Named<'_>,
    wanted: Option<&[&str]>,
    options: &Options,
    body: impl FnOnce(&System) -> Result<T>,
) -> Result<T> {
    let outcome = compiling(|| {
        body(&System::new(&Statements::parse(text)?, arrays, cotangents, wanted, options)?)
    });
    outcome.map_err(|error| error.with_line(text))
}

fn views(arrays: &[(impl AsRef<str>, impl AsView)]) -> Vec<(&str, View<'_>)> {
    arrays.iter().map(|(name, array)| (name.as_ref(), array.as_view())).collect()
}

fn sorted<T>(mut named: Vec<(&str, T)>) -> Result<Vec<(&str, T)>> {
    named.sort_unstable_by_key(|&(name, _)| name);
    match named.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => {
            Err(Error::new(ErrorKind::Option, format!("{} is given twice", quoted(pair[0].0))))
        }
        None => Ok(named),
    }
}
