//! The engines of the operator classes, on arrays that can be read in place.

use std::collections::BTreeMap;
use std::sync::Arc;

use einsumc::{Operand, Spec, Tensor, View};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use crate::arrays::{Array, Object, adopt, to_numpy, view};
use crate::interrupt::{heeding_signals, search};
use crate::options::Options;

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

/// By operand, the operator's own copy of each constant, which a pickle needs as it was given.
type Constants = Vec<Option<Arc<Tensor>>>;

/// A row-major array, as the name of its type, its shape and its bytes.
type Stored<'py> = (Object<'py>, Bound<'py, PyTuple>, Bound<'py, PyBytes>);

/// Copies the constants, and calls `make` with operands that share those copies.
fn with_constants<'a, T: Send>(
    py: Python<'_>,
    given: impl Iterator<Item = &'a Given<'a>>,
    options: &Options,
    make: impl FnOnce(Vec<Operand<'a>>, &einsumc::Options) -> einsumc::Result<T> + Send,
) -> PyResult<(T, Constants)> {
    let mut operands = given.map(Given::operand).collect::<PyResult<Vec<_>>>()?;
    search(py, &options.0, |options| {
        let constants = operands.iter().map(|operand| operand.kept(options));
        let constants = constants.collect::<einsumc::Result<Constants>>()?;
        for (operand, constant) in operands.iter_mut().zip(&constants) {
            if let Some(constant) = constant {
                *operand = Operand::Shared(Arc::clone(constant));
            }
        }
        Ok((make(operands, options)?, constants))
    })
}

fn stored<'a, 'py>(
    py: Python<'py>,
    tensors: impl IntoIterator<Item = &'a Tensor>,
) -> PyResult<Vec<Stored<'py>>> {
    let one = |tensor: &Tensor| {
        let bytes = tensor.as_bytes();
        // Unlike `PyBytes::new`, this fails with a `MemoryError`.
        let bytes = PyBytes::new_with(py, bytes.len(), |copy| {
            copy.copy_from_slice(bytes);
            Ok(())
        })?;
        let name = to_numpy(py, tensor.dtype())?.getattr("name")?;
        Ok((name, PyTuple::new(py, tensor.shape())?, bytes))
    };
    tensors.into_iter().map(one).collect()
}

#[pyclass(frozen, module = "einsumc._native")]
pub struct LinearOperator(einsumc::LinearOperator, Constants);

#[pymethods]
impl LinearOperator {
    #[new]
    fn new(py: Python<'_>, spec: &str, given: Vec<Given<'_>>, options: &Options) -> PyResult<Self> {
        let (operator, constants) =
            with_constants(py, given.iter(), options, |operands, options| {
                einsumc::LinearOperator::new(&Spec::parse(spec)?, &operands, options)
            })?;
        Ok(LinearOperator(operator, constants))
    }

    fn constants<'py>(&self, py: Python<'py>) -> PyResult<Vec<Stored<'py>>> {
        stored(py, self.1.iter().flatten().map(Arc::as_ref))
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
pub struct MultilinearOperator(einsumc::MultilinearOperator, Constants);

#[pymethods]
impl MultilinearOperator {
    #[new]
    fn new(
        py: Python<'_>,
        spec: &str,
        given: Named<Given<'_>>,
        options: &Options,
    ) -> PyResult<Self> {
        let (names, given): (Vec<_>, Vec<_>) = given.into_iter().unzip();
        let (operator, constants) =
            with_constants(py, given.iter(), options, |operands, options| {
                let named: Vec<_> = names.iter().zip(operands).collect();
                einsumc::MultilinearOperator::new(&Spec::parse(spec)?, &named, options)
            })?;
        Ok(MultilinearOperator(operator, constants))
    }

    fn constants<'py>(&self, py: Python<'py>) -> PyResult<Vec<Stored<'py>>> {
        stored(py, self.1.iter().flatten().map(Arc::as_ref))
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
    fn point<'py>(&self, py: Python<'py>) -> PyResult<Vec<Stored<'py>>> {
        stored(py, self.0.kept_point())
    }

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
