//! The products: their ordinary calls, and their specs for the general route.

use einsumc::{Axes, ErrorKind, Product};
use numpy::PyUntypedArrayMethods;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::arrays::{self, Array, Object, PerAxis};
use crate::call::evaluate;
use crate::errors::{guarded, or_decline, to_exception};
use crate::integers;
use crate::keywords::Keywords;
use crate::operands::{self, Arrays};

pyo3::import_exception!(numpy.exceptions, AxisError);

type Shape = Vec<usize>;
type AxisLists = (Vec<usize>, Vec<usize>);

/// One of the functions that multiply two arrays.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    DotGeneral,
    Tensordot,
    Dot,
    Inner,
    Matmul,
    Outer,
}

/// The result of an ordinary call.
#[inline]
pub fn call<'py>(
    kind: Kind,
    arguments: &Bound<'py, PyTuple>,
    given: Option<&Bound<'py, PyDict>>,
) -> PyResult<Option<Object<'py>>> {
    let third_name = match kind {
        Kind::DotGeneral => "dimension_numbers",
        Kind::Tensordot => "axes",
        _ => "out",
    };
    let mut third = match arguments.len() {
        2 => None,
        3 if kind != Kind::Inner => Some(arguments.get_item(2)?),
        4 | 5 if kind == Kind::DotGeneral => Some(arguments.get_item(2)?),
        _ => return Ok(None),
    };
    let mut arrays = Arrays::new();
    or_decline!(operands::extend(&mut arrays, arguments.iter_borrowed().take(2)));
    // NumPy would keep that class, which the general route warns of.
    let keeps_class = matches!(kind, Kind::Dot | Kind::Inner | Kind::Matmul);
    if keeps_class && arrays.iter().any(operands::is_matrix) {
        return Ok(None);
    }
    let mut keywords = Keywords::new(2);
    for (position, name) in (3..arguments.len()).zip(["precision", "preferred_element_type"]) {
        if given.map_or(Ok(false), |given| given.contains(name))? {
            return Ok(None);
        }
        or_decline!(keywords.read(name, arguments.get_item(position)?));
    }
    for (name, value) in given.into_iter().flatten() {
        match name.cast::<PyString>()?.to_str()? {
            name if name != third_name => or_decline!(keywords.read(name, value)),
            _ if third.is_none() => third = Some(value),
            _ => return Ok(None),
        }
    }
    if let Some(out) = third.take_if(|_| third_name == "out") {
        or_decline!(keywords.read("out", out));
    }
    for array in arrays.iter_mut().filter(|array| kind == Kind::Outer && array.ndim() != 1) {
        // A subclass may refuse to have one axis.
        *array = or_decline!(Some(arrays::flattened(array)?).filter(|flat| flat.ndim() == 1));
    }
    let spec = or_decline!(spec_of(kind, third.as_ref(), &arrays));
    evaluate(arguments.py(), &spec, &arrays, &mut keywords)
}

/// The spec, unless the shapes or the axes that the call gives are not ordinary and right.
#[inline]
pub fn spec_of(kind: Kind, axes: Option<&Object<'_>>, arrays: &[Array<'_>]) -> Option<String> {
    let spec = |product: Product<'_>| product.spec(arrays[0].shape(), arrays[1].shape()).ok();
    match (kind, axes) {
        (Kind::Dot, _) => spec(Product::Dot),
        (Kind::Inner, _) => spec(Product::Inner),
        (Kind::Matmul, _) => spec(Product::Matmul),
        (Kind::Outer, _) => spec(Product::Outer),
        (Kind::Tensordot, None) => spec(Product::Tensordot(Axes::default())),
        (Kind::Tensordot, Some(axes)) => {
            if let Some(count) = integers::one(axes) {
                return spec(Product::Tensordot(Axes::Count(count)));
            }
            let mut lists = [PerAxis::new(), PerAxis::new()];
            for (list, side) in lists.iter_mut().zip(integers::pair(axes)?) {
                match integers::one(&side) {
                    Some(axis) => list.push(axis),
                    None => integers::extend(list, &side)?,
                }
            }
            spec(Product::Tensordot(Axes::Lists(&lists[0], &lists[1])))
        }
        (Kind::DotGeneral, numbers) => {
            let [summed, batch] = integers::pair(numbers?)?;
            let sides = integers::pair(&summed)?.into_iter().chain(integers::pair(&batch)?);
            let mut lists: [PerAxis<usize>; 4] = Default::default();
            for (list, side) in lists.iter_mut().zip(sides) {
                integers::extend(list, &side)?;
            }
            spec(Product::DotGeneral((&lists[0], &lists[1]), (&lists[2], &lists[3])))
        }
    }
}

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
pub fn tensordot_spec(lhs: Shape, rhs: Shape, axes: &Bound<'_, PyAny>) -> PyResult<String> {
    let lists: (Vec<isize>, Vec<isize>);
    let axes = if axes.is_instance_of::<PyTuple>() {
        lists = axes.extract()?;
        Axes::Lists(&lists.0, &lists.1)
    } else {
        Axes::Count(axes.extract()?)
    };
    Product::Tensordot(axes).spec(&lhs, &rhs).map_err(|error| match error.kind() {
        // NumPy raises an `IndexError` for some bad axes and a `ValueError` for others: this is both.
        ErrorKind::Option => AxisError::new_err(error.to_string()),
        _ => to_exception(error),
    })
}
