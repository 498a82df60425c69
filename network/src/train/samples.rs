//! The user's function, behind a cache.

use rustc_hash::FxHashMap;

use crate::error::refuse;
use crate::{Result, Scalar};

/// One position for each of a run of sites.
pub(super) type Point = Vec<usize>;

pub(super) struct Samples<'a, T> {
    function: &'a mut dyn FnMut(&[usize]) -> T,
    cache: FxHashMap<Box<[usize]>, T>,
    largest: f64,
    /// Where the halves of a point are joined.
    joined: Point,
}

impl<'a, T: Scalar> Samples<'a, T> {
    pub fn new(function: &'a mut dyn FnMut(&[usize]) -> T) -> Self {
        Samples { function, cache: FxHashMap::default(), largest: 0.0, joined: Point::new() }
    }

    /// The value at the point that starts with `left` and ends with `right`.
    pub fn at(&mut self, left: &[usize], right: &[usize]) -> Result<T> {
        self.joined.clear();
        self.joined.extend_from_slice(left);
        self.joined.extend_from_slice(right);
        let point = &self.joined[..];
        if let Some(&value) = self.cache.get(point) {
            return Ok(value);
        }
        let value = (self.function)(point);
        if !value.to_complex().is_finite() {
            let fault = if value.to_complex().is_nan() { "NaN" } else { "infinite" };
            refuse!(Numeric, "the function is {fault} at {point:?}");
        }
        if self.cache.try_reserve(1).is_err() {
            refuse!(Memory, "cannot cache more than {} samples", self.count());
        }
        self.cache.insert(point.into(), value);
        self.largest = self.largest.max(value.magnitude());
        Ok(value)
    }

    /// How often the function was called.
    pub fn count(&self) -> usize {
        self.cache.len()
    }

    /// The largest magnitude so far.
    pub fn largest(&self) -> f64 {
        self.largest
    }
}
