//! The native routes of the functions that `install` puts in place of NumPy's.
//!
//! They take a call only if NumPy would accept it and they know what it would return. All others go
//! to the original, so every error and every rare form is NumPy's own.

mod layout;
mod optimize;

use std::sync::atomic::{AtomicBool, Ordering};

use einsumc::{DType, ErrorKind, ViewMut};
use numpy::{PyArrayDescrMethods, PyUntypedArrayMethods, npyffi};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use self::layout::Route;
use self::optimize::Optimize;
use crate::arrays::{self, Array, Descriptor, Fresh, Object, Views};
use crate::engine::{DEFAULTS, Request, Search};
use crate::errors::{or_decline, to_exception};
use crate::keywords::{self, Order};
use crate::operands::{self, Arrays};
use crate::products::{self, Kind};
use crate::subscripts::{Subscripts, Text, interleaved_operands};

/// NumPy writes label lists into a buffer of 256 bytes.
const LONGEST_INTERLEAVED_SPEC: usize = 250;
/// To optimise, NumPy gives a letter to every label, those of an ellipsis too.
const LETTERS: usize = 52;

/// A module may have kept a replacement from before `uninstall`.
static IS_INSTALLED: AtomicBool = AtomicBool::new(false);

/// Says whether the replacements compute, or pass every call on.
#[pyfunction]
pub fn set_installed(is_installed: bool) {
    IS_INSTALLED.store(is_installed, Ordering::Relaxed);
}

/// What `numpy.einsum` would return.
pub fn einsum<'py>(
    arguments: &Bound<'py, PyTuple>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Option<Object<'py>>> {
    let py = arguments.py();
    let (mut arrays, mut text) = (Arrays::new(), Text::default());
    let mut rest = arguments.iter_borrowed();
    let first = or_decline!(rest.next());
    let spec = if let Ok(spec) = first.as_any().cast::<PyString>() {
        or_decline!(read_operands(&mut arrays, rest));
        or_decline!(spec.to_str().ok())
    } else {
        or_decline!(read_operands(&mut arrays, interleaved_operands(arguments)));
        or_decline!(text.write_letters(arguments));
        or_decline!(Some(text.as_str()).filter(|it| it.len() <= LONGEST_INTERLEAVED_SPEC))
    };
    let keywords = or_decline!(Keywords::read(keywords, arrays.len()));
    let mut subscripts = Subscripts::new(&arrays);
    or_decline!(subscripts.bind(spec));
    or_decline!(keywords.suit(&arrays, &subscripts).then_some(()));

    if let ([array], None, None) = (&arrays[..], &keywords.out, subscripts.summed().next()) {
        let (labels, result) = (subscripts.operands().next(), subscripts.result());
        let (_, labels) = labels.expect("there is one operand");
        let follows = |axis: usize, source: usize| result[axis] == labels[source];
        let view = arrays::rearranged(array, result.len(), follows)?;
        return arrays::scalar_at_rank_zero(view).map(Some);
    }

    let (descriptor, dtype) = or_decline!(keywords.result_type(&arrays));
    or_decline!((!keywords.may_sum_narrowly(&subscripts, dtype)).then_some(()));
    let mut views = Views::new();
    or_decline!(arrays::read_all(&arrays, &mut views).then_some(()));
    let (options, search) = keywords.optimize.options(arrays.len(), dtype);
    let request = Request { spec, operands: &views, options: &options, search };
    if let Some(out) = &keywords.out {
        let target = arrays::write(out, &arrays).filter(|out| out.layout().dtype() == dtype);
        return Ok(run_into(py, &request, or_decline!(target))?.map(|()| out.clone().into_any()));
    }

    let takes_pairs = keywords.optimize.takes_pairs(arrays.len());
    let route = if takes_pairs { Route::of_pairs(&subscripts) } else { Route::Einsum };
    let layout = or_decline!(layout::of_result(&subscripts, dtype, keywords.order, route));
    let mut result = or_decline!(Fresh::strided(descriptor, &layout).ok());
    or_decline!(run_into(py, &request, result.view_mut())?);
    // NumPy reshapes the product, which makes an array even of a scalar.
    if route == Route::Matmul {
        return Ok(Some(result.into_array().into_any()));
    }
    arrays::scalar_at_rank_zero(result.into_array()).map(Some)
}

/// What `numpy.tensordot` would return: a C-contiguous array, even at rank 0.
pub fn tensordot<'py>(
    arguments: &Bound<'py, PyTuple>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Option<Object<'py>>> {
    let py = arguments.py();
    let axes = match (arguments.len(), keywords.filter(|keywords| !keywords.is_empty())) {
        (2, None) => None,
        (3, None) => Some(arguments.get_item(2)?),
        (2, Some(keywords)) if keywords.len() == 1 => {
            let only = keywords.iter().next();
            Some(or_decline!(only.filter(|(name, _)| matches!(name.extract(), Ok("axes")))).1)
        }
        _ => return Ok(None),
    };
    let (mut arrays, mut views) = (Arrays::new(), Views::new());
    or_decline!(read_operands(&mut arrays, arguments.iter_borrowed().take(2)));
    let spec = or_decline!(products::spec_of(Kind::Tensordot, axes.as_ref(), &arrays));
    let (descriptor, dtype) = or_decline!(common_type(arrays.iter()));
    or_decline!(arrays::read_all(&arrays, &mut views).then_some(()));
    let request =
        Request { spec: &spec, operands: &views, options: &DEFAULTS, search: Search::Brief };
    let call = or_decline!(prepare(py, &request, None)?.filter(|it| it.output().dtype() == dtype));
    let mut result = or_decline!(Fresh::of_type(descriptor, call.output()).ok());
    request.run_into(py, &call, result.view_mut())?;
    Ok(Some(result.into_array().into_any()))
}

/// An empty operand leaves no work to do faster, and NumPy has rules of its own for its strides.
#[inline]
fn read_operands<'a, 'py>(
    arrays: &mut Arrays<'py>,
    objects: impl Iterator<Item = Borrowed<'a, 'py, PyAny>>,
) -> Option<()> {
    IS_INSTALLED.load(Ordering::Relaxed).then_some(())?;
    for object in objects {
        let array = operands::array_or_number(&object).or_else(|| {
            keywords::is_list_or_tuple(&object).then(|| arrays::from_any(&object).ok())?
        })?;
        (!array.shape().contains(&0)).then_some(())?;
        arrays.push(array);
    }
    Some(())
}

/// The keywords of `numpy.einsum`.
struct Keywords<'py> {
    out: Option<Array<'py>>,
    dtype: Option<Descriptor<'py>>,
    order: Order,
    optimize: Optimize,
}

impl<'py> Keywords<'py> {
    #[inline]
    fn read(given: Option<&Bound<'py, PyDict>>, operand_count: usize) -> Option<Self> {
        let mut keywords =
            Keywords { out: None, dtype: None, order: Order::Keep, optimize: Optimize::Off };
        for (name, value) in given.into_iter().flatten() {
            match name.extract().ok()? {
                "out" | "dtype" if value.is_none() => {}
                "out" => keywords.out = Some(operands::plain_array(&value)?),
                "dtype" => keywords.dtype = Some(keywords::descriptor(&value)?),
                "order" => keywords.order = Order::read(&value)?,
                "casting" if keywords::allows_safe_casts(&value) => {}
                "optimize" => keywords.optimize = Optimize::read(&value, operand_count)?,
                _ => return None,
            }
        }
        Some(keywords)
    }

    /// Whether the call is within NumPy's limits, and would give a plain array.
    #[inline]
    fn suit(&self, arrays: &[Array<'_>], subscripts: &Subscripts<'_, '_>) -> bool {
        let is_within = |limit: usize| arrays.len() + 1 < limit && subscripts.label_count() < limit;
        // NumPy 2 doubles the limits of its iterator.
        let iterator_suffices =
            is_within(32) || npyffi::is_numpy_2(arrays[0].py()) && is_within(64);
        match self.optimize {
            Optimize::Off => iterator_suffices,
            _ => {
                (iterator_suffices || self.optimize.takes_pairs(arrays.len()))
                    && subscripts.label_count() <= LETTERS
                    // These keep their class through `matmul`.
                    && !arrays.iter().any(operands::is_subclass)
            }
        }
    }

    /// With `optimize`, NumPy may sum an operand alone, or multiply two, before it widens them to
    /// `dtype`. Integers then wrap and `bool` does not count, wherever its own path has it so.
    #[inline]
    fn may_sum_narrowly(&self, subscripts: &Subscripts<'_, '_>, dtype: DType) -> bool {
        if matches!(self.optimize, Optimize::Off) || subscripts.operand_count() == 1 {
            return false;
        }
        let is_exact = |array: &Array<'_>| matches!(array.dtype().kind(), b'b' | b'i' | b'u');
        let exact = || subscripts.operands().filter(|(array, _)| is_exact(array));
        exact().any(|(array, labels)| {
            arrays::known_type(&array.dtype()) != Some(dtype)
                && (exact().count() > 1 || subscripts.summed().any(|it| labels.contains(&it)))
        })
    }

    /// `out` widens the sum, but not that of `matmul`.
    #[inline]
    fn result_type(&self, arrays: &[Array<'py>]) -> Option<(Descriptor<'py>, DType)> {
        let widening = self.out.as_ref().filter(|_| !self.optimize.takes_pairs(arrays.len()));
        match &self.dtype {
            Some(descriptor) => {
                computable(descriptor.clone()).filter(|_| arrays.iter().all(has_einsum))
            }
            None => common_type(arrays.iter().chain(widening)),
        }
    }
}

#[inline]
fn common_type<'a, 'py: 'a>(
    arrays: impl Iterator<Item = &'a Array<'py>> + Clone,
) -> Option<(Descriptor<'py>, DType)> {
    let descriptor = arrays::common_type(arrays.clone()).ok()?;
    // In NumPy 1, the value of a scalar has a say in some functions' types and not in others'.
    let is_odd_scalar = |array: &Array<'_>| array.ndim() == 0 && !array.dtype().is(&descriptor);
    let is_sure = !arrays.clone().any(is_odd_scalar) || npyffi::is_numpy_2(descriptor.py());
    computable(descriptor).filter(|_| is_sure && arrays.clone().all(has_einsum))
}

#[inline]
fn computable(descriptor: Descriptor<'_>) -> Option<(Descriptor<'_>, DType)> {
    let dtype = arrays::known_type(&descriptor).filter(|&dtype| dtype != DType::Bf16)?;
    (descriptor.is_native_byteorder() != Some(false)).then_some((descriptor, dtype))
}

/// NumPy does not compute with `bfloat16`, or not as we do.
#[inline]
fn has_einsum(array: &Array<'_>) -> bool {
    arrays::known_type(&arrays::descriptor_of(array)) != Some(DType::Bf16)
}

/// NumPy needs no intermediates, so it also gets a call that is short of memory for them.
#[inline]
fn run_into(py: Python<'_>, request: &Request<'_>, out: ViewMut<'_>) -> PyResult<Option<()>> {
    let call = or_decline!(prepare(py, request, Some(&out))?);
    match request.run_into(py, &call, out) {
        Err(error) if error.is_instance_of::<PyMemoryError>(py) => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[inline]
fn prepare(
    py: Python<'_>,
    request: &Request<'_>,
    out: Option<&ViewMut<'_>>,
) -> PyResult<Option<einsumc::Call>> {
    match request.prepare(py, out)? {
        // Only an environment variable of ours can cause this, and its owner needs to know.
        Err(error) if error.kind() == ErrorKind::Option => Err(to_exception(error)),
        outcome => Ok(outcome.ok()),
    }
}
