//! All that a caller may choose about an einsum.

use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use crate::bind::Bindings;
use crate::error::{abbreviate, choose};
use crate::{
    DType, Error, ErrorKind, Isa, Layout, Monitor, Objective, Optimize, Result, SearchOptions,
    Semiring,
};

/// Choices for [`Options::einsum`], [`Plan`](crate::Plan) and [`find_path`](crate::find_path).
///
/// Values are checked where the options are used. Cloning is cheap.
///
/// ```
/// use einsumc::{Options, Semiring};
///
/// let pooling = Options::new().semiring(Semiring::MaxPlus).param("stride", 2).size("k", 2);
/// let maxima = pooling.einsum("stride*o<+k => o", [[1, 5, 4, 2, 0, 3]])?;
/// assert_eq!(maxima.as_slice::<i32>()?, [5, 4, 3]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// None while all are the defaults, which then cost nothing to hash and compare.
    choices: Option<Arc<Choices>>,
    output: Option<Layout>,
    monitor: Option<Monitor>,
}

/// The options that a plan depends on, besides its output.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Choices {
    pub optimize: Optimize,
    pub objective: Objective,
    pub search: SearchOptions,
    pub memory_limit: Option<usize>,
    pub semiring: Semiring,
    pub bindings: Bindings,
    pub dtype: Option<DType>,
    pub precision: Precision,
    threads: Option<usize>,
    isa: Option<Isa>,
}

/// How wide the numbers are that a floating-point sum is accumulated in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// The result's own type; `f32` for `f16` and `bf16`.
    #[default]
    Default,
    /// `f32` and `complex64` are accumulated in double width, and rounded once.
    Highest,
}

impl Options {
    /// The defaults.
    pub const fn new() -> Options {
        Options { choices: None, output: None, monitor: None }
    }

    /// How the order of contraction is chosen: a search, or a [`Path`](crate::Path) found before.
    #[must_use]
    pub fn optimize(self, optimize: impl Into<Optimize>) -> Options {
        self.with(|choices| choices.optimize = optimize.into())
    }

    /// What the path search minimises. The default is the estimated time.
    #[must_use]
    pub fn minimize(self, objective: Objective) -> Options {
        self.with(|choices| choices.objective = objective)
    }

    /// The budget, seed and tuning of the path search.
    #[must_use]
    pub fn search(self, search: SearchOptions) -> Options {
        self.with(|choices| choices.search = search)
    }

    /// The most bytes that a run may allocate besides its result. Labels are sliced to keep it.
    #[must_use]
    pub fn memory_limit(self, bytes: usize) -> Options {
        self.with(|choices| choices.memory_limit = Some(bytes))
    }

    /// What stands in place of the sum and the product.
    #[must_use]
    pub fn semiring(self, semiring: Semiring) -> Options {
        self.with(|choices| choices.semiring = semiring)
    }

    /// The value of a symbolic stride or dilation in the affine notation. As with [`size`](Self::size)
    /// and [`row`](Self::row), a name that the spec does not have is an error.
    #[must_use]
    pub fn param(self, name: &str, value: usize) -> Options {
        self.with(|choices| _ = choices.bindings.params.insert(name.into(), value))
    }

    /// Whether a window with neither `=` nor `<` is padded.
    #[must_use]
    pub fn use_padding(self, use_padding: bool) -> Options {
        self.with(|choices| choices.bindings.use_padding = Some(use_padding))
    }

    /// The size of a label that the operands' shapes leave open, such as a pooling window.
    #[must_use]
    pub fn size(self, label: &str, size: usize) -> Options {
        self.with(|choices| _ = choices.bindings.sizes.insert(label.into(), size))
    }

    /// The number of axes in a row variable that the operands' ranks leave open.
    #[must_use]
    pub fn row(self, name: &str, length: usize) -> Options {
        self.with(|choices| _ = choices.bindings.rows.insert(name.into(), length))
    }

    /// The type to accumulate in and return, which JAX calls the preferred element type. Operands
    /// are widened to it as they are loaded; one that it cannot hold is an error.
    ///
    /// The default is the [`result_type`](crate::result_type) of the operands and the output.
    #[must_use]
    pub fn dtype(self, dtype: DType) -> Options {
        self.with(|choices| choices.dtype = Some(dtype))
    }

    /// How wide floating-point sums are accumulated.
    #[must_use]
    pub fn precision(self, precision: Precision) -> Options {
        self.with(|choices| choices.precision = precision)
    }

    /// The most threads to use; the result does not depend on it. The default is
    /// `EINSUMC_THREADS`, or else the cores that the process may use.
    #[must_use]
    pub fn threads(self, threads: usize) -> Options {
        self.with(|choices| choices.threads = Some(threads))
    }

    /// The instruction set. The default is `EINSUMC_ISA`, or else the best that is available.
    #[must_use]
    pub fn isa(self, isa: Isa) -> Options {
        self.with(|choices| choices.isa = Some(isa))
    }

    /// The output that a plan is compiled for. The default is a row-major one.
    #[must_use]
    pub fn output(self, layout: Layout) -> Options {
        Options { output: Some(layout), ..self }
    }

    /// Reports on, and can stop, each call that is given these options. To watch a plan's later
    /// runs, see [`Plan::monitored`](crate::Plan::monitored).
    #[must_use]
    pub fn monitor(self, monitor: Monitor) -> Options {
        Options { monitor: Some(monitor), ..self }
    }

    fn with(mut self, change: impl FnOnce(&mut Choices)) -> Options {
        change(Arc::make_mut(self.choices.get_or_insert_default()));
        self
    }

    /// The same choices, watched by another monitor or by none.
    pub(crate) fn watched_by(&self, monitor: Option<Monitor>) -> Options {
        Options { monitor, ..self.clone() }
    }

    pub(crate) fn choices(&self) -> &Arc<Choices> {
        static DEFAULTS: LazyLock<Arc<Choices>> = LazyLock::new(Arc::default);
        self.choices.as_ref().unwrap_or_else(|| &DEFAULTS)
    }

    #[inline]
    pub(crate) fn changed_choices(&self) -> Option<&Arc<Choices>> {
        self.choices.as_ref()
    }

    #[inline]
    pub(crate) fn given_output(&self) -> Option<&Layout> {
        self.output.as_ref()
    }

    #[inline]
    pub(crate) fn given_monitor(&self) -> Option<&Monitor> {
        self.monitor.as_ref()
    }
}

impl Choices {
    pub fn threads(&self) -> Result<usize> {
        static DEFAULT: LazyLock<Result<usize>> = LazyLock::new(|| {
            let positive = |text: &str| text.parse().ok().filter(|&threads| threads > 0);
            let given = variable("EINSUMC_THREADS", "a positive integer", positive)?;
            Ok(given.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, Into::into)))
        });
        match self.threads {
            Some(0) => Err(Error::new(ErrorKind::Option, "threads must be at least 1")),
            Some(threads) => Ok(threads),
            None => DEFAULT.clone(),
        }
    }

    pub fn isa(&self) -> Result<Isa> {
        static DEFAULT: LazyLock<Result<Isa>> = LazyLock::new(|| {
            let names = Isa::ALL.iter().map(|isa| isa.name()).collect::<Vec<_>>().join(", ");
            Ok(variable("EINSUMC_ISA", &format!("one of {names}"), |text| text.parse().ok())?
                .unwrap_or_else(Isa::best))
        });
        self.isa.map_or_else(|| DEFAULT.clone(), Ok)
    }
}

/// An environment variable, unless it is unset or blank.
fn variable<T>(name: &str, expected: &str, read: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
    let value = std::env::var_os(name).unwrap_or_default();
    match value.to_string_lossy().trim() {
        "" => Ok(None),
        text => read(text).map(Some).ok_or_else(|| {
            let message = format!("{name} is '{}', but must be {expected}", abbreviate(text));
            Error::new(ErrorKind::Option, message)
        }),
    }
}

impl FromStr for Precision {
    type Err = Error;

    /// Reads JAX's names. `high` is the same as `default`, which never lowers precision here.
    fn from_str(name: &str) -> Result<Precision> {
        use Precision::{Default, Highest};
        Ok(choose(
            "precision",
            name,
            [("default", Default), ("high", Default), ("highest", Highest)],
        )?)
    }
}
