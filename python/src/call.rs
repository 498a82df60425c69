//! The native route of `einsumc.einsum`, which the products share.

use einsumc::{Call, DType, ErrorKind, Layout, View, ViewMut};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::arrays::{self, Array, Fresh, Object, Views};
use crate::engine::{DEFAULTS, Request, Search};
use crate::errors::{or_decline, to_exception};
use crate::keywords::Keywords;
use crate::operands::{self, Arrays};
use crate::spec::Spec;
use crate::subscripts::{Subscripts, Text, interleaved_operands};

/// The result of an ordinary call.
#[inline]
pub fn einsum<'py>(
    arguments: &Bound<'py, PyTuple>,
    given: Option<&Bound<'py, PyDict>>,
) -> PyResult<Option<Object<'py>>> {
    let (mut arrays, mut text) = (Arrays::new(), Text::default());
    let mut rest = arguments.iter_borrowed();
    let first = or_decline!(rest.next());
    let spec = if let Some(spec) = spec_text(&first) {
        or_decline!(operands::extend(&mut arrays, rest));
        spec
    } else {
        or_decline!(operands::extend(&mut arrays, interleaved_operands(arguments)));
        or_decline!(text.write_letters(arguments).or_else(|| text.write_lists(arguments)));
        text.as_str()
    };
    if given.is_none_or(|given| given.is_empty()) {
        let mut views = Views::new();
        or_decline!(arrays::read_all(&arrays, &mut views).then_some(()));
        let search = Search::by_default(views.len());
        return run(
            arguments.py(),
            &Request { spec, operands: &views, options: &DEFAULTS, search },
        );
    }
    let mut keywords = Keywords::new(arrays.len());
    for (name, value) in given.into_iter().flatten() {
        or_decline!(keywords.read(name.cast::<PyString>()?.to_str()?, value));
    }
    evaluate(arguments.py(), spec, &arrays, &mut keywords)
}

#[inline]
fn spec_text<'a>(object: &'a Object<'_>) -> Option<&'a str> {
    match object.cast::<PyString>() {
        Ok(text) => text.to_str().ok(),
        Err(_) => Some(object.cast::<Spec>().ok()?.get().0.as_str()),
    }
}

/// The result, if every operand is read in place, and any `out` is written in place.
pub fn evaluate<'py>(
    py: Python<'py>,
    spec: &str,
    arrays: &[Array<'py>],
    keywords: &mut Keywords<'py>,
) -> PyResult<Option<Object<'py>>> {
    let Keywords { ref destination, dtype: requested, order, ref mut options, search, .. } =
        *keywords;
    let mut views = Views::new();
    or_decline!(arrays::read_all(arrays, &mut views).then_some(()));
    let scaling = or_decline!(destination.scaling());
    // The type of the result, given the one that it would have without keywords.
    let settle = |natural: DType| {
        let dtype = scaling.promote(requested.unwrap_or(natural))?;
        requested.is_none_or(|requested| requested == dtype).then_some(dtype)
    };
    let is_column_major = order.is_column_major(arrays);
    if destination.out.is_none() && scaling.is_identity() && !is_column_major {
        let is_default = |dtype| options.are_default() && dtype == natural_type(&views);
        if let Some(dtype) = requested.filter(|&dtype| !is_default(dtype)) {
            *options = std::mem::take(options).dtype(dtype);
        }
        return run(py, &Request { spec, operands: &views, options, search });
    }
    or_decline!((!options.strips_exponent()).then_some(()));

    // The library computes in the type of an output, and refuses one that is too narrow.
    let request = Request { spec, operands: &views, options, search };
    let run_into = |out: ViewMut<'_>| {
        let out = scaling.applied_to(out);
        let call = prepare(py, &request, Some(&out))?;
        call.map(|call| request.run_into(py, &call, out)).transpose()
    };
    if let Some(out) = &destination.out {
        let target = or_decline!(arrays::write(out, arrays));
        let dtype = target.layout().dtype();
        or_decline!(settle(dtype).filter(|&settled| settled == dtype));
        return Ok(run_into(target)?.map(|()| out.clone().into_any()));
    }
    let mut subscripts = Subscripts::new(arrays);
    or_decline!(subscripts.bind(spec));
    let dense = if is_column_major { Layout::column_major } else { Layout::row_major };
    let dtype = or_decline!(settle(natural_type(&views)));
    let layout = or_decline!(dense(dtype, &subscripts.result_shape()).ok());
    let mut result = Fresh::new(py, &layout)?;
    or_decline!(run_into(result.view_mut())?);
    arrays::scalar_at_rank_zero(result.into_array()).map(Some)
}

/// The result, in a new row-major array.
#[inline(always)]
fn run<'py>(py: Python<'py>, request: &Request<'_>) -> PyResult<Option<Object<'py>>> {
    let call = or_decline!(prepare(py, request, None)?);
    request.run(py, &call).map(Some)
}

#[inline]
fn natural_type(views: &[View<'_>]) -> DType {
    let dtypes = views.iter().map(|view| view.layout().dtype());
    match dtypes.clone().next() {
        Some(first) if dtypes.clone().all(|dtype| dtype == first) => first,
        _ => einsumc::result_type(dtypes),
    }
}

/// `None` for a refusal. The general route may get round it with a copy, or else says it in the
/// caller's terms.
#[inline(always)]
fn prepare(
    py: Python<'_>,
    request: &Request<'_>,
    out: Option<&ViewMut<'_>>,
) -> PyResult<Option<Call>> {
    match request.prepare(py, out)? {
        Ok(call) => Ok(Some(call)),
        // These may have taken a long search to find.
        Err(error) if matches!(error.kind(), ErrorKind::Memory | ErrorKind::Internal) => {
            Err(to_exception(error))
        }
        Err(_) => Ok(None),
    }
}
