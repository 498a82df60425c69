//! All that a caller may choose about an einsum.

use std::str::FromStr;
use std::sync::Arc;

use einsumc_ir::{DType, Semiring};

use crate::array::Layout;
use crate::bind::Bindings;
use crate::error::{Error, ErrorKind, Result, choose};
use crate::host::environment::variable;
use crate::host::sync::OnceLock;
use crate::host::threads::default_threads;
use crate::monitor::Monitor;
use crate::path::{Objective, Optimize, SearchOptions};
use crate::target::Isa;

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
    pub strips_exponent: bool,
    pub tune: bool,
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

    /// Compiles for [`Plan::run_strip_exponent`](crate::Plan::run_strip_exponent) from the start.
    #[doc(hidden)]
    #[must_use]
    pub fn strip_exponent(self) -> Options {
        self.with(|choices| choices.strips_exponent = true)
    }

    #[doc(hidden)]
    #[inline]
    pub fn are_default(&self) -> bool {
        self.choices.is_none()
    }

    #[doc(hidden)]
    #[inline]
    pub fn strips_exponent(&self) -> bool {
        self.choices.as_ref().is_some_and(|choices| choices.strips_exponent)
    }

    /// The most threads to use; the result does not depend on it. The default is
    /// [`get_num_threads`](crate::get_num_threads) at the time of each run.
    #[must_use]
    pub fn threads(self, threads: usize) -> Options {
        self.with(|choices| choices.threads = Some(threads))
    }

    /// The instruction set. The default is `EINSUMC_ISA`, or else the best that is available.
    #[must_use]
    pub fn isa(self, isa: Isa) -> Options {
        self.with(|choices| choices.isa = Some(isa))
    }

    /// Whether compiling times several tilings of each costly step and keeps the fastest. That takes
    /// a dozen runs or more, on operands that it allocates, and changes no bit of a result.
    ///
    /// The [`cache`](crate::cache) does the same by itself, on the calls of a plan that has run long
    /// enough, unless `EINSUMC_TUNE` is `0`.
    #[must_use]
    pub fn tune(self, tune: bool) -> Options {
        self.with(|choices| choices.tune = tune)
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

    /// Only the threads and the instruction set, for the copies that a call makes on its way.
    pub(crate) fn for_copying(&self) -> Options {
        let Choices { threads, isa, .. } = **self.choices();
        Options::new().with(|choices| (choices.threads, choices.isa) = (threads, isa))
    }

    /// The same choices, watched by another monitor or by none.
    pub(crate) fn watched_by(&self, monitor: Option<Monitor>) -> Options {
        Options { monitor, ..self.clone() }
    }

    pub(crate) fn choices(&self) -> &Arc<Choices> {
        static DEFAULTS: OnceLock<Arc<Choices>> = OnceLock::new();
        self.choices.as_ref().unwrap_or_else(|| DEFAULTS.get_or_init(Arc::default))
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
    /// Whether they ask for nothing but a sum of products: no path, limit, binding or semiring.
    pub fn are_plain(&self) -> bool {
        let Choices { dtype, precision, threads, isa, objective, .. } = *self;
        let has_no_path = !matches!(self.optimize, Optimize::Steps(_) | Optimize::Path(_));
        let optimize = if has_no_path { self.optimize.clone() } else { Optimize::default() };
        *self
            == Choices { dtype, precision, threads, isa, objective, optimize, ..Choices::default() }
    }

    pub fn threads(&self) -> Result<usize> {
        self.given_threads()?.map_or_else(default_threads, Ok)
    }

    /// `None` follows the process's default, which may change.
    pub fn given_threads(&self) -> Result<Option<usize>> {
        match self.threads {
            Some(0) => Err(Error::new(ErrorKind::Option, "threads must be at least 1")),
            threads => Ok(threads),
        }
    }

    pub fn isa(&self) -> Result<Isa> {
        static DEFAULT: OnceLock<Result<Isa>> = OnceLock::new();
        let read = || {
            let names = Isa::ALL.iter().map(|isa| isa.name()).collect::<Vec<_>>().join(", ");
            Ok(variable("EINSUMC_ISA", &format!("one of {names}"), |text| text.parse().ok())?
                .unwrap_or_else(Isa::best))
        };
        self.isa.map_or_else(|| DEFAULT.get_or_init(read).clone(), Ok)
    }
}

impl FromStr for Precision {
    type Err = Error;

    /// Reads JAX's names. `highest` and `float32` are [`Highest`](Precision::Highest). The others are
    /// the default, since nothing here computes in less than its type's precision.
    fn from_str(name: &str) -> Result<Precision> {
        use Precision::{Default, Highest};
        let names = [
            ("default", Default),
            ("high", Default),
            ("highest", Highest),
            ("fastest", Default),
            ("bfloat16", Default),
            ("bfloat16_3x", Default),
            ("tensorfloat32", Default),
            ("float32", Highest),
        ];
        Ok(choose("precision", name, names)?)
    }
}
