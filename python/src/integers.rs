//! Labels and axes, in the containers that programs usually pass them in.

use numpy::PyUntypedArray;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyList, PyRange, PyTuple};

use crate::arrays::{self, Object, PerAxis};

/// The value of an `int` or of a NumPy integer, if `T` holds it. A `bool` is neither.
#[inline]
pub fn one<T: TryFrom<isize>>(object: &Object<'_>) -> Option<T> {
    if !object.is_exact_instance_of::<PyInt>() && !arrays::is_scalar(object) {
        return None;
    }
    object.extract::<isize>().ok()?.try_into().ok()
}

/// Appends the integers of a sequence.
#[inline]
pub fn extend<T: TryFrom<isize>>(list: &mut PerAxis<T>, sequence: &Object<'_>) -> Option<()> {
    try_for_each(sequence, |item| list.try_push(one(item)?).ok())
}

/// The items of a list or a tuple of two.
#[inline]
pub fn pair<'py>(sequence: &Object<'py>) -> Option<[Object<'py>; 2]> {
    if let Ok(tuple) = sequence.cast_exact::<PyTuple>() {
        return (tuple.len() == 2).then_some([tuple.get_item(0).ok()?, tuple.get_item(1).ok()?]);
    }
    let list = sequence.cast_exact::<PyList>().ok().filter(|list| list.len() == 2)?;
    Some([list.get_item(0).ok()?, list.get_item(1).ok()?])
}

/// Visits a list, a tuple, a range or an array. An iterator is left for the general route, which
/// has to find it unused.
#[inline]
pub fn try_for_each(
    sequence: &Object<'_>,
    mut visit: impl FnMut(&Object<'_>) -> Option<()>,
) -> Option<()> {
    if let Ok(list) = sequence.cast_exact::<PyList>() {
        list.iter().try_for_each(|item| visit(&item))
    } else if let Ok(tuple) = sequence.cast_exact::<PyTuple>() {
        tuple.iter_borrowed().try_for_each(|item| visit(&item))
    } else if sequence.is_exact_instance_of::<PyRange>()
        || sequence.is_exact_instance_of::<PyUntypedArray>()
    {
        sequence.try_iter().ok()?.try_for_each(|item| visit(&item.ok()?))
    } else {
        None
    }
}
