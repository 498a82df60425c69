//! The tensor IR to the loop IR.

pub(crate) mod nest;

use std::ops::Range;

use einsumc_ir::tensor::Value;

use crate::{Error, ErrorKind};

/// The bytes from a value's lowest element to its highest, counted from element zero.
pub(crate) fn byte_span(value: &Value) -> Range<isize> {
    if value.shape.contains(&0) {
        return 0..0;
    }
    let size = value.dtype.size() as isize;
    value.shape.iter().zip(&value.strides).fold(0..size, |span, (&extent, &stride)| {
        let reach = stride.saturating_mul(extent as isize - 1).saturating_mul(size);
        span.start.saturating_add(reach.min(0))..span.end.saturating_add(reach.max(0))
    })
}

pub(crate) fn over_limit(least: usize, limit: usize) -> Error {
    let message = format!(
        "the plan needs {least} bytes of working memory, but the memory limit is {limit} bytes"
    );
    Error::new(ErrorKind::Memory, message)
}
