//! `einsum` itself: from arguments to a cached plan, and from the plan to a result.

use std::sync::LazyLock;

use einsumc::{ErrorKind, Plan, Spec, View};
use numpy::{PyArrayDescr, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBool, PyDict, PyString, PyTuple};

use crate::arrays::{self, Array, Views};
use crate::errors::guarded;
use crate::interrupt;
use crate::options::Options;

/// The default search on this many operands ends too soon to be worth releasing the GIL for.
const FEW_OPERANDS: usize = 8;

static DEFAULTS: LazyLock<einsumc::Options> = LazyLock::new(einsumc::Options::new);

/// Evaluates an einsum, as `numpy.einsum` does, with code compiled for these shapes and strides.
///
/// `einsum("ij,jk->ik", a, b)`, or interleaved, `einsum(a, [0, 1], b, [1, 2], [0, 2])`. A spec
/// with `=>` is in the affine notation. Results are fresh and C-contiguous.
///
/// out, dtype, order, casting: as in NumPy.
/// optimize: a bool, the name of a search, a list of pairs, or a `Path`.
/// memory_limit: the most bytes to allocate besides the result.
/// semiring: "sum-product", "max-plus", "min-plus" or "sum-plus".
/// params, sizes, rows: for the affine notation, the values of symbolic strides and dilations and
///     `use_padding`, the sizes of labels, and the lengths of row variables.
/// preferred_element_type: the type to accumulate in and return; another name for `dtype`.
/// precision: "highest" accumulates float32 and complex64 in double width.
/// threads: the most threads to use.
/// executor: a Dask client or a `concurrent.futures.Executor` to run slices on.
#[pyfunction]
#[pyo3(
    signature = (*arguments, **keywords),
    text_signature = "(spec, /, *operands, out=None, dtype=None, order='K', casting='safe', \
        optimize=True, memory_limit=None, semiring='sum-product', params=None, sizes=None, \
        rows=None, threads=None, executor=None, preferred_element_type=None, precision=None)"
)]
pub fn einsum<'py>(
    arguments: &Bound<'py, PyTuple>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    if let Some(result) = ordinary_einsum(arguments, keywords)? {
        return Ok(result);
    }
    static GENERAL: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    GENERAL.import(arguments.py(), "einsumc._einsum", "einsum")?.call(arguments, keywords)
}

/// The result, if the call is a spec and plain arrays, with no option that changes anything.
#[inline]
fn ordinary_einsum<'py>(
    arguments: &Bound<'py, PyTuple>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = arguments.py();
    let mut operands = arguments.iter_borrowed();
    let Some(Ok(spec)) = operands.next().map(|spec| spec.cast_exact::<PyString>()) else {
        return Ok(None);
    };
    let mut out = None;
    for (name, value) in keywords.into_iter().flatten() {
        match name.cast::<PyString>()?.to_str()? {
            "out" => out = Some(value).filter(|out| !out.is_none()),
            "optimize" if value.is(&*PyBool::new(py, true)) => {}
            "order" if value.cast::<PyString>().is_ok_and(|order| order == "C") => {}
            _ => return Ok(None),
        }
    }
    let mut views = Views::new();
    if !arrays::read_all(operands, &mut views) {
        return Ok(None);
    }
    let spec = spec.to_str()?;
    let plan = |options: &einsumc::Options| match views.len() {
        0..=FEW_OPERANDS => guarded(|| Plan::cached(spec, &views[..], options)),
        _ => interrupt::search(py, options, |options| Plan::cached(spec, &views[..], options)),
    };
    let Some(out) = out else {
        return run_into_new(py, &plan(&DEFAULTS)?, &views).map(Some);
    };
    let Some(target) = arrays::write(&out, arguments.iter_borrowed().skip(1)) else {
        return Ok(None);
    };
    match plan(&DEFAULTS.clone().output(target.layout().clone())) {
        Ok(plan) => interrupt::run(py, &plan, &views, target).map(|()| Some(out.clone())),
        // An `out` that needs a cast or overlaps itself may still be served, through a copy.
        Err(error) if error.is_instance_of::<PyTypeError>(py) => Ok(None),
        Err(error) if error.is_instance_of::<PyValueError>(py) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Evaluates `spec` on arrays that can be read in place, and whose casts have been checked.
#[pyfunction]
pub fn contract<'py>(
    spec: &str,
    operands: &Bound<'py, PyTuple>,
    options: &Options,
    out: Option<Array<'py>>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = operands.py();
    let views = arrays::views(operands)?;
    let target = out.as_ref().and_then(|out| arrays::write(out, operands.iter_borrowed()));
    let layout = target.as_ref().map(|target| target.layout().clone());
    let (plan, is_direct) = interrupt::search(py, &options.0, |options| {
        let plan = |options| Plan::cached(spec, &views[..], options);
        match layout.map(|layout| options.clone().output(layout)).as_ref().map(plan) {
            Some(Err(error)) if !matches!(error.kind(), ErrorKind::Type | ErrorKind::Layout) => {
                Err(error)
            }
            Some(Ok(direct)) => Ok((direct, true)),
            _ => Ok((plan(options)?, false)),
        }
    })?;
    let Some(out) = &out else { return run_into_new(py, &plan, &views) };
    match target.filter(|_| is_direct) {
        Some(target) => interrupt::run(py, &plan, &views, target)?,
        None if out.shape() == plan.output().shape() => {
            out.set_item(py.Ellipsis(), run_into_new(py, &plan, &views)?)?;
        }
        None => {
            let (given, wanted) = (out.shape(), plan.output().shape());
            let message = format!("the output has shape {given:?}, but the result {wanted:?}");
            return Err(PyValueError::new_err(message));
        }
    }
    Ok(out.clone().into_any())
}

#[inline]
pub fn run_into_new<'py>(
    py: Python<'py>,
    plan: &Plan,
    operands: &[View<'_>],
) -> PyResult<Bound<'py, PyAny>> {
    arrays::written_by(py, plan.output(), |out| interrupt::run(py, plan, operands, out))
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

/// The type that an einsum of operands of these types has.
#[pyfunction]
pub fn promote<'py>(
    py: Python<'py>,
    descriptors: Vec<Bound<'py, PyArrayDescr>>,
) -> PyResult<Bound<'py, PyArrayDescr>> {
    let dtypes = descriptors.iter().map(arrays::from_numpy).collect::<PyResult<Vec<_>>>()?;
    arrays::to_numpy(py, einsumc::result_type(dtypes))
}
