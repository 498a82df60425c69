//! Keyword arguments as the library's options.

use std::collections::BTreeMap;
use std::str::FromStr;

use einsumc::{Error, Optimize, Precision, SearchOptions, Semiring};
use numpy::PyArrayDescr;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyString};

use crate::arrays;
use crate::errors::{PathError, to_exception};
use crate::keywords::is_list_or_tuple;
use crate::path::Path;

/// Options by their Python names, and those of the search once more, for a caller that adds to them.
/// One that is `None` keeps its default.
#[pyclass(frozen, module = "einsumc._native")]
pub struct Options(pub einsumc::Options, pub SearchOptions);

#[pymethods]
impl Options {
    #[new]
    #[pyo3(signature = (**keywords))]
    fn new(keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Options> {
        let (mut options, mut search) = (einsumc::Options::new(), SearchOptions::new());
        for (name, value) in keywords.into_iter().flatten().filter(|(_, value)| !value.is_none()) {
            let name = name.cast::<PyString>()?.to_str()?;
            match name {
                "minimize" => options = options.minimize(named(name, &value)?),
                "dtype" => {
                    options = options.dtype(arrays::from_numpy(value.cast::<PyArrayDescr>()?)?)
                }
                "seconds" => search = search.seconds(value.extract()?),
                "seed" => search = search.seed(count(name, &value)? as u64),
                "repeats" => search = search.repeats(count(name, &value)?),
                "temperature" => search = search.temperature(value.extract()?),
                "rel_temperature" => search = search.rel_temperature(flag(name, &value)?),
                "nbranch" => search = search.nbranch(count(name, &value)?),
                _ => options = with_keyword(options, name, &value)?,
            }
        }
        Ok(Options(options.search(search.clone()), search))
    }
}

/// Adds one of the keywords that `einsum` passes on to the engine as they are.
pub fn with_keyword(
    options: einsumc::Options,
    name: &str,
    value: &Bound<'_, PyAny>,
) -> PyResult<einsumc::Options> {
    Ok(match name {
        "optimize" => options.optimize(optimize(value)?),
        "memory_limit" => options.memory_limit(bytes(name, value)?),
        "semiring" => options.semiring(named(name, value)?),
        "precision" => options.precision(precision(value)?),
        "threads" => options.threads(count(name, value)?),
        "strip_exponent" if flag(name, value)? => options.strip_exponent(),
        "strip_exponent" => options,
        "tune" => options.tune(flag(name, value)?),
        "params" | "sizes" | "rows" => bindings(options, name, value)?,
        _ => return Err(PyTypeError::new_err(format!("unknown option '{name}'"))),
    })
}

/// The usual spelling of a semiring's name.
#[pyfunction]
pub fn semiring_name(name: &Bound<'_, PyAny>) -> PyResult<&'static str> {
    named("semiring", name).map(Semiring::name)
}

/// The memory limit for NumPy's limit on the elements of an intermediate, if that is one at all.
///
/// NumPy's only steers its search. Ours is a hard bound, which has to hold scratch memory too.
#[pyfunction]
pub fn bytes_for(elements: f64, element_bytes: usize) -> Option<usize> {
    const LEAST_BYTES: usize = 16 << 20;
    let bytes = (elements as usize).saturating_mul(element_bytes).max(LEAST_BYTES);
    (0.0..(1u64 << 56) as f64).contains(&elements).then_some(bytes)
}

/// "highest" or "default", for a precision in any of JAX's spellings.
#[pyfunction]
pub fn precision_name(value: &Bound<'_, PyAny>) -> PyResult<&'static str> {
    Ok(if precision(value)? == Precision::Highest { "highest" } else { "default" })
}

/// JAX takes one for each operand. They are summed together, so the higher one counts.
fn precision(value: &Bound<'_, PyAny>) -> PyResult<Precision> {
    let not_a_precision = || {
        let forms = "a name, a member of an enum such as jax.lax.Precision, or a pair of those";
        PyTypeError::new_err(format!("precision must be {forms}, not {value:?}"))
    };
    let one = |value: &Bound<'_, PyAny>| match value.is_instance_of::<PyString>() {
        true => named("precision", value),
        false => named("precision", &value.getattr("name").map_err(|_| not_a_precision())?),
    };
    if !is_list_or_tuple(value) {
        return one(value);
    }
    let [left, right] = value.extract::<[Bound<'_, PyAny>; 2]>().map_err(|_| not_a_precision())?;
    let (left, right) = (one(&left)?, one(&right)?);
    Ok(if left == Precision::Highest { left } else { right })
}

fn optimize(value: &Bound<'_, PyAny>) -> PyResult<Optimize> {
    if let Ok(flag) = value.cast::<PyBool>() {
        return Ok(if flag.is_true() { Optimize::Auto } else { Optimize::LeftToRight });
    }
    if let Ok(path) = value.cast::<Path>() {
        return Ok(Optimize::Path(path.get().0.clone()));
    }
    if value.is_instance_of::<PyString>() {
        return named("optimize", value);
    }
    let not_a_path =
        |_| PyTypeError::new_err("optimize must be a bool, a name, a list of pairs, or a Path");
    let mut steps = Vec::new();
    for (index, step) in value.try_iter().map_err(not_a_path)?.enumerate() {
        let step = step?;
        if index > 0 || !step.cast::<PyString>().is_ok_and(|tag| tag == "einsum_path") {
            let members = step.try_iter().map_err(not_a_path)?;
            steps.push(members.map(|member| position(&member?)).collect::<PyResult<_>>()?);
        }
    }
    counted_from_start(steps).map(Optimize::Steps)
}

fn position(value: &Bound<'_, PyAny>) -> PyResult<isize> {
    let what = "a position in a path";
    value.extract().or_else(|_: PyErr| Ok(count(what, value)?.try_into().unwrap_or(isize::MAX)))
}

/// Negative positions count from the end, past those that the step has taken: NumPy pops them.
fn counted_from_start(steps: Vec<Vec<isize>>) -> PyResult<Vec<Vec<usize>>> {
    let removed = |step: &[isize]| step.len().saturating_sub(1);
    // A path that ends in one operand says how many it starts from.
    let mut operands = 1 + steps.iter().map(|step| removed(step)).sum::<usize>();
    let resolve = |step: Vec<isize>| {
        let mut taken: Vec<usize> = step.iter().filter_map(|&at| at.try_into().ok()).collect();
        for &back in step.iter().filter(|&&at| at < 0) {
            let last = operands.checked_add_signed(back);
            let free = last.and_then(|last| (0..=last).rev().find(|at| !taken.contains(at)));
            taken.push(free.ok_or_else(|| {
                PathError::new_err(format!("the path names position {back} of {operands} operands"))
            })?);
        }
        operands -= removed(&step);
        Ok(taken)
    };
    steps.into_iter().map(resolve).collect()
}

fn bindings(
    mut options: einsumc::Options,
    keyword: &str,
    mapping: &Bound<'_, PyAny>,
) -> PyResult<einsumc::Options> {
    let entries: BTreeMap<String, Bound<'_, PyAny>> = mapping.extract().map_err(|_| {
        PyTypeError::new_err(format!("{keyword} must be a dict from names to integers"))
    })?;
    for (name, value) in &entries {
        options = match keyword {
            "params" if name == "use_padding" => options.use_padding(flag(name, value)?),
            "params" => options.param(name, count(name, value)?),
            "sizes" => options.size(name, count(name, value)?),
            _ => options.row(name, count(name, value)?),
        };
    }
    Ok(options)
}

fn named<T: FromStr<Err: Into<Error>>>(keyword: &str, value: &Bound<'_, PyAny>) -> PyResult<T> {
    let not_text = |_| PyTypeError::new_err(format!("{keyword} must be a string"));
    let name = value.cast::<PyString>().map_err(not_text)?.to_str()?;
    name.parse().map_err(|error: T::Err| to_exception(error.into()))
}

/// Truthiness would read the string "false" as true.
fn flag(what: &str, value: &Bound<'_, PyAny>) -> PyResult<bool> {
    value.extract().or_else(|_: PyErr| match value.extract::<u8>() {
        Ok(number @ 0..=1) => Ok(number == 1),
        _ => Err(PyTypeError::new_err(format!("{what} must be True or False, not {value:?}"))),
    })
}

/// A count that may be written as a float, such as `1e9`.
fn bytes(what: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    match value.cast::<PyFloat>() {
        Ok(float) if float.value().fract() == 0.0 => count(what, &value.call_method0("__int__")?),
        _ => count(what, value),
    }
}

pub fn count(what: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    let integer: i128 = value
        .extract()
        .map_err(|_| PyTypeError::new_err(format!("{what} must be an integer, not {value:?}")))?;
    integer.try_into().map_err(|_| PyValueError::new_err(format!("{what} cannot be {integer}")))
}
