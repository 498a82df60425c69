//! From arrays to a result, through the library's cache.

use einsumc::{AsViewMut, Call, ErrorKind, Monitor, Spec, Stripped, View, ViewMut};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Descriptor, Fresh, Object};
use crate::errors::{guarded, or_decline, to_exception};
use crate::interrupt;
use crate::options::Options;
use crate::scaling::Scaling;

/// The default search on this many operands ends too soon to be worth releasing the GIL for.
const FEW_OPERANDS: usize = 8;

pub static DEFAULTS: einsumc::Options = einsumc::Options::new();

/// How long the search for a path takes, if the cache has none.
#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    Brief,
    MayBeLong,
}

impl Search {
    pub fn by_default(operand_count: usize) -> Search {
        if operand_count <= FEW_OPERANDS { Search::Brief } else { Search::MayBeLong }
    }
}

/// All that the library is told of a call, but for its output.
pub struct Request<'a> {
    pub spec: &'a str,
    pub operands: &'a [View<'a>],
    pub options: &'a einsumc::Options,
    pub search: Search,
}

impl Request<'_> {
    /// The inner error is the library's refusal, and the outer one that of a signal or a panic.
    #[inline]
    pub fn prepare(
        &self,
        py: Python<'_>,
        out: Option<&ViewMut<'_>>,
    ) -> PyResult<einsumc::Result<Call>> {
        let prepare =
            |options: &einsumc::Options| Ok(options.prepare(self.spec, self.operands, out));
        match self.search {
            Search::Brief => guarded(|| prepare(self.options)),
            Search::MayBeLong => interrupt::search(py, self.options, prepare),
        }
    }

    #[inline(always)]
    pub fn run_into(&self, py: Python<'_>, call: &Call, mut out: ViewMut<'_>) -> PyResult<()> {
        interrupt::run(py, call.estimated_seconds(), |monitor| {
            call.run_into(self.operands, out.as_view_mut(), monitor)
        })
    }

    /// Runs a call that was prepared without an output. At rank 0 the result is a NumPy scalar.
    #[inline]
    pub fn run<'py>(&self, py: Python<'py>, call: &Call) -> PyResult<Object<'py>> {
        if self.options.strips_exponent() {
            let run = |monitor: Option<&Monitor>| call.run_strip_exponent(self.operands, monitor);
            return run_stripping(py, call.estimated_seconds(), run);
        }
        let mut result = Fresh::new(py, call.output())?;
        self.run_into(py, call, result.view_mut())?;
        arrays::scalar_at_rank_zero(result.into_array())
    }
}

/// The mantissa and the decimal exponent of a run that is expected to take `seconds`.
pub fn run_stripping(
    py: Python<'_>,
    seconds: f64,
    run: impl Fn(Option<&Monitor>) -> einsumc::Result<Stripped> + Sync,
) -> PyResult<Object<'_>> {
    let mut result = None;
    interrupt::run(py, seconds, |monitor| run(monitor).map(|it| result = Some(it)))?;
    let result = result.expect("a run that succeeds has a result");
    let exponent = result.exponent();
    (arrays::adopt(py, result.mantissa)?, exponent).into_bound_py_any(py)
}

/// Evaluates `spec` on arrays that can be read in place, and whose casts have been checked.
#[pyfunction]
pub fn contract<'py>(
    py: Python<'py>,
    spec: &str,
    operands: Vec<Array<'py>>,
    options: &Options,
) -> PyResult<Object<'py>> {
    let views = arrays::views(&operands)?;
    let request =
        Request { spec, operands: &views, options: &options.0, search: Search::MayBeLong };
    request.run(py, &request.prepare(py, None)?.map_err(to_exception)?)
}

/// The same into `out`, which it returns. It returns `None`, with nothing written, if `out` is not
/// of the result's type or cannot be written in place.
#[pyfunction]
pub fn contract_into<'py>(
    spec: &str,
    operands: Vec<Array<'py>>,
    options: &Options,
    out: Array<'py>,
    scaling: &Scaling,
) -> PyResult<Option<Array<'py>>> {
    let (py, views) = (out.py(), arrays::views(&operands)?);
    let request =
        Request { spec, operands: &views, options: &options.0, search: Search::MayBeLong };
    let target = scaling.applied_to(or_decline!(arrays::write(&out, &operands)));
    match request.prepare(py, Some(&target))? {
        Ok(call) => request.run_into(py, &call, target).map(|()| Some(out.clone())),
        Err(error) if matches!(error.kind(), ErrorKind::Type | ErrorKind::Layout) => Ok(None),
        Err(error) => Err(to_exception(error)),
    }
}

/// The shape of the result for operands of these shapes.
#[pyfunction]
pub fn result_shape(
    spec: &str,
    shapes: Vec<Vec<usize>>,
    options: &Options,
) -> PyResult<Vec<usize>> {
    guarded(|| einsumc::result_shape(&Spec::parse(spec)?, &shapes, &options.0))
}

/// Whether the engine has this type, in either byte order.
#[pyfunction]
pub fn computes_with(descriptor: &Descriptor<'_>) -> bool {
    arrays::known_type(descriptor).is_some()
}

/// The type that an einsum of operands of these types has.
#[pyfunction]
pub fn promote<'py>(
    py: Python<'py>,
    descriptors: Vec<Descriptor<'py>>,
) -> PyResult<Descriptor<'py>> {
    let dtypes = descriptors.iter().map(arrays::from_numpy).collect::<PyResult<Vec<_>>>()?;
    arrays::to_numpy(py, einsumc::result_type(dtypes))
}
