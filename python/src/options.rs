//! Keyword arguments as the library's options.

use std::collections::BTreeMap;
use std::str::FromStr;

use einsumc::{Error, Optimize, SearchOptions};
use numpy::PyArrayDescr;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyString};

use crate::arrays;
use crate::errors::to_exception;
use crate::path::Path;

/// Options by their Python names. One that is `None` keeps its default.
#[pyclass(frozen, module = "einsumc._native")]
pub struct Options(pub einsumc::Options);

#[pymethods]
impl Options {
    #[new]
    #[pyo3(signature = (**keywords))]
    fn new(keywords: Option<&Bound<'_, PyDict>>) -> PyResult<Options> {
        let (mut options, mut search) = (einsumc::Options::new(), SearchOptions::new());
        for (name, value) in keywords.into_iter().flatten().filter(|(_, value)| !value.is_none()) {
            let name = name.cast::<PyString>()?.to_str()?;
            match name {
                "optimize" => options = options.optimize(optimize(&value)?),
                "minimize" => options = options.minimize(named(name, &value)?),
                "memory_limit" => options = options.memory_limit(bytes(name, &value)?),
                "semiring" => options = options.semiring(named(name, &value)?),
                "precision" => options = options.precision(named(name, &value)?),
                "threads" => options = options.threads(count(name, &value)?),
                "dtype" => {
                    options = options.dtype(arrays::from_numpy(value.cast::<PyArrayDescr>()?)?)
                }
                "params" | "sizes" | "rows" => options = bindings(options, name, &value)?,
                "seconds" => search = search.seconds(value.extract()?),
                "seed" => search = search.seed(count(name, &value)? as u64),
                "repeats" => search = search.repeats(count(name, &value)?),
                "temperature" => search = search.temperature(value.extract()?),
                "rel_temperature" => search = search.rel_temperature(flag(name, &value)?),
                "nbranch" => search = search.nbranch(count(name, &value)?),
                _ => return Err(PyTypeError::new_err(format!("unknown option '{name}'"))),
            }
        }
        Ok(Options(options.search(search)))
    }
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
    for (position, step) in value.try_iter().map_err(not_a_path)?.enumerate() {
        let step = step?;
        if position > 0 || !step.cast::<PyString>().is_ok_and(|tag| tag == "einsum_path") {
            let members = step.try_iter().map_err(not_a_path)?;
            let position = |member| count("a position in a path", &member?);
            steps.push(
                members.map(|member: PyResult<_>| position(member)).collect::<PyResult<_>>()?,
            );
        }
    }
    Ok(Optimize::Steps(steps))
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

fn count(what: &str, value: &Bound<'_, PyAny>) -> PyResult<usize> {
    let integer: i128 = value
        .extract()
        .map_err(|_| PyTypeError::new_err(format!("{what} must be an integer, not {value:?}")))?;
    integer.try_into().map_err(|_| PyValueError::new_err(format!("{what} cannot be {integer}")))
}
