//! The engines of the operator classes, on arrays that can be read in place.

use std::collections::BTreeMap;

use einsumc::{Operand, Spec, View};
use pyo3::prelude::*;

use crate::arrays::{Array, adopt, view};
use crate::interrupt::{heeding_signals, search};
use crate::options::Options;

type Object<'py> = Bound<'py, PyAny>;
type Named<T> = Vec<(String, T)>;

/// A constant, or the shape of a variable.
#[derive(FromPyObject)]
enum Given<'py> {
    Constant(Array<'py>),
    Variable(Vec<usize>),
}

impl Given<'_> {
    fn operand(&self) -> PyResult<Operand<'_>> {
        match self {
            Given::Constant(array) => view(array).map(Operand::Constant),
            Given::Variable(shape) => Ok(Operand::Variable(shape)),
        }
    }
}

#[pyclass(frozen, module = "einsumc._native")]
pub struct LinearOperator(einsumc::LinearOperator);

#[pymethods]
impl LinearOperator {
    #[new]
    fn new(py: Python<'_>, spec: &str, given: Vec<Given<'_>>, options: &Options) -> PyResult<Self> {
        let operands = given.iter().map(Given::operand).collect::<PyResult<Vec<_>>>()?;
        let make =
            |options: &_| einsumc::LinearOperator::new(&Spec::parse(spec)?, &operands, options);
        search(py, &options.0, make).map(LinearOperator)
    }

    fn apply<'py>(&self, input: &Array<'py>) -> PyResult<Object<'py>> {
        let (py, input) = (input.py(), view(input)?);
        adopt(py, heeding_signals(py, |monitor| self.0.monitored(monitor).apply(input))?)
    }

    fn adjoint<'py>(&self, output: &Array<'py>) -> PyResult<Object<'py>> {
        let (py, output) = (output.py(), view(output)?);
        adopt(py, heeding_signals(py, |monitor| self.0.monitored(monitor).adjoint(output))?)
    }

    fn shapes(&self) -> (&[usize], &[usize]) {
        (self.0.input_shape(), self.0.output_shape())
    }
}

#[pyclass(frozen, module = "einsumc._native")]
pub struct MultilinearOperator(einsumc::MultilinearOperator);

#[pymethods]
impl MultilinearOperator {
    #[new]
    fn new(
        py: Python<'_>,
        spec: &str,
        given: Named<Given<'_>>,
        options: &Options,
    ) -> PyResult<Self> {
        let operands = given.iter().map(|(name, given)| Ok((name, given.operand()?)));
        let operands = operands.collect::<PyResult<Vec<_>>>()?;
        let make = |options: &_| {
            einsumc::MultilinearOperator::new(&Spec::parse(spec)?, &operands, options)
        };
        search(py, &options.0, make).map(MultilinearOperator)
    }

    fn value<'py>(&self, py: Python<'py>, point: Named<Array<'py>>) -> PyResult<Object<'py>> {
        let point = named_views(&point)?;
        adopt(py, heeding_signals(py, |monitor| self.0.monitored(monitor).value(&point))?)
    }

    fn jacobian(&self, py: Python<'_>, point: Named<Array<'_>>) -> PyResult<Jacobian> {
        let point = named_views(&point)?;
        heeding_signals(py, |_| self.0.jacobian(&point)).map(Jacobian)
    }

    fn output_shape(&self) -> &[usize] {
        self.0.output_shape()
    }
}

#[pyclass(frozen, module = "einsumc._native")]
pub struct Jacobian(einsumc::Jacobian);

#[pymethods]
impl Jacobian {
    fn apply<'py>(&self, py: Python<'py>, tangents: Named<Array<'py>>) -> PyResult<Object<'py>> {
        let tangents = named_views(&tangents)?;
        adopt(py, heeding_signals(py, |monitor| self.0.monitored(monitor).apply(&tangents))?)
    }

    fn adjoint<'py>(&self, output: &Array<'py>) -> PyResult<BTreeMap<String, Object<'py>>> {
        let (py, output) = (output.py(), view(output)?);
        let results = heeding_signals(py, |monitor| self.0.monitored(monitor).adjoint(output))?;
        results.into_iter().map(|(name, tensor)| Ok((name, adopt(py, tensor)?))).collect()
    }
}

fn named_views<'a>(arrays: &'a Named<Array<'_>>) -> PyResult<Vec<(&'a str, View<'a>)>> {
    arrays.iter().map(|(name, array)| Ok((name.as_str(), view(array)?))).collect()
}
