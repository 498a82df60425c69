//! The objects that a native route takes as arrays.

use std::sync::OnceLock;

use numpy::PyUntypedArray;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyComplex, PyFloat, PyInt, PyString, PyType};
use smallvec::SmallVec;

use crate::arrays::{self, Array, Object};

pub type Arrays<'py> = SmallVec<[Array<'py>; 8]>;

/// What tells the subclasses of `ndarray` that mean more than their values from the others.
struct Classes {
    hook_name: Py<PyString>,
    default_hook: Py<PyAny>,
    /// NumPy imports `numpy.ma` at first use, so a masked array is known by this attribute.
    mask_name: Py<PyString>,
    matrix: Py<PyType>,
}

static CLASSES: OnceLock<Classes> = OnceLock::new();

/// Called as the package is imported.
pub fn learn_classes(py: Python<'_>) -> PyResult<()> {
    let hook_name = PyString::intern(py, "__array_function__");
    _ = CLASSES.set(Classes {
        default_hook: py.get_type::<PyUntypedArray>().getattr(&hook_name)?.unbind(),
        hook_name: hook_name.unbind(),
        mask_name: PyString::intern(py, "_mask").unbind(),
        matrix: py.import("numpy")?.getattr("matrix")?.cast_into::<PyType>()?.unbind(),
    });
    Ok(())
}

fn classes() -> &'static Classes {
    CLASSES.get().expect("the classes are learnt at import")
}

/// Appends each object as an array, unless one is neither a [`plain_array`] nor a number.
#[inline]
pub fn extend<'a, 'py>(
    arrays: &mut Arrays<'py>,
    objects: impl Iterator<Item = Borrowed<'a, 'py, PyAny>>,
) -> Option<()> {
    for object in objects {
        arrays.push(array_or_number(&object)?);
    }
    Some(())
}

#[inline]
pub fn array_or_number<'py>(object: &Object<'py>) -> Option<Array<'py>> {
    plain_array(object).or_else(|| number(object))
}

/// An array of any class that has no mask and leaves `__array_function__` alone.
#[inline]
pub fn plain_array<'py>(object: &Object<'py>) -> Option<Array<'py>> {
    let array = object.cast_exact().ok().or_else(|| plain_subclass(object));
    array.cloned()
}

fn plain_subclass<'a, 'py>(object: &'a Object<'py>) -> Option<&'a Array<'py>> {
    let (array, classes) = (object.cast().ok()?, classes());
    let hook = object.get_type().getattr(&classes.hook_name).ok()?;
    (hook.is(&classes.default_hook) && !arrays::has_attribute(object, &classes.mask_name))
        .then_some(array)
}

fn number<'py>(object: &Object<'py>) -> Option<Array<'py>> {
    let is_number = object.is_exact_instance_of::<PyFloat>()
        || object.is_exact_instance_of::<PyInt>()
        || object.is_exact_instance_of::<PyComplex>()
        || object.is_exact_instance_of::<PyBool>()
        || arrays::is_scalar(object) && !arrays::has_attribute(object, &classes().hook_name);
    is_number.then(|| arrays::from_any(object).ok())?
}

#[inline]
pub fn is_subclass(array: &Array<'_>) -> bool {
    !array.is_exact_instance_of::<PyUntypedArray>()
}

#[inline]
pub fn is_matrix(array: &Array<'_>) -> bool {
    is_subclass(array) && array.is_instance(classes().matrix.bind(array.py())).unwrap_or(true)
}
