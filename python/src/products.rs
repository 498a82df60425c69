//! The specs of the products.

use einsumc::{Axes, ErrorKind, Product};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::errors::{guarded, to_exception};

type Shape = Vec<usize>;
type AxisLists = (Vec<usize>, Vec<usize>);

/// The spec of "dot", "inner", "matmul" or "outer".
#[pyfunction]
pub fn product_spec(name: &str, lhs: Shape, rhs: Shape) -> PyResult<String> {
    let product = match name {
        "dot" => Product::Dot,
        "inner" => Product::Inner,
        "matmul" => Product::Matmul,
        "outer" => Product::Outer,
        _ => return Err(PyValueError::new_err(format!("unknown product '{name}'"))),
    };
    guarded(|| product.spec(&lhs, &rhs))
}

#[pyfunction]
pub fn dot_general_spec(
    lhs: Shape,
    rhs: Shape,
    contracting: AxisLists,
    batch: AxisLists,
) -> PyResult<String> {
    let product = Product::DotGeneral((&contracting.0, &contracting.1), (&batch.0, &batch.1));
    guarded(|| product.spec(&lhs, &rhs))
}

/// `axes` is a count, or a pair of lists.
#[pyfunction]
pub fn tensordot_spec(
    py: Python<'_>,
    lhs: Shape,
    rhs: Shape,
    axes: &Bound<'_, PyAny>,
) -> PyResult<String> {
    let lists: (Vec<isize>, Vec<isize>);
    let axes = if axes.is_instance_of::<PyTuple>() {
        lists = axes.extract()?;
        Axes::Lists(&lists.0, &lists.1)
    } else {
        Axes::Count(axes.extract()?)
    };
    Product::Tensordot(axes).spec(&lhs, &rhs).or_else(|error| {
        if error.kind() != ErrorKind::Option {
            return Err(to_exception(error));
        }
        // NumPy raises an `IndexError` for some bad axes and a `ValueError` for others: this is both.
        let class = py.import("numpy.exceptions")?.getattr("AxisError")?;
        Err(PyErr::from_value(class.call1((error.to_string(),))?))
    })
}
