//! Keeps values within the range of their type by powers of two, and counts those.
//!
//! Such a factor changes no digit, so it does not matter to the result when a value is rescaled.
//! It is left alone while its elements stay inside a window around 1, which is narrow enough that
//! the next op can multiply two of them.

use std::ops::RangeInclusive;

use half::bf16;

use crate::{DType, real_type};

/// The power of two that one run has taken out of its result.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exponent {
    /// Taken out of values that are computed once.
    whole: i64,
    /// Taken out of the values of the slice at hand.
    slice: i64,
    /// Taken out of the sum of the region's earlier slices, unless all of them were zero.
    sum: Option<i64>,
    /// Whether every value is normalised. Otherwise its first element that is not tiny speaks for
    /// all, which costs almost nothing, but lets it overflow if later ones are far larger.
    is_thorough: bool,
    has_overflowed: bool,
    /// Whether a value came out so small that a run of ops before it may have underflowed.
    has_sunk: bool,
    /// Whether the result has a finite element other than zero, without which it has no exponent.
    is_significant: bool,
}

/// Which kind of value is rescaled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rescaling {
    /// A copy of an operand.
    Operand,
    /// One that is computed once.
    Whole,
    /// One that each slice computes anew.
    Slice,
    /// The mantissa, whose largest real or imaginary part becomes at least 1 and less than 2.
    Result,
}

/// Evaluates an expression with a name for the [`Real`] type of an element's parts. Other types have
/// too small a range to need rescaling.
macro_rules! with_real {
    ($dtype:expr, $R:ident => $body:expr, $otherwise:expr) => {
        with_real!($dtype, $R, $body, $otherwise; Bf16: bf16, F32: f32, F64: f64)
    };
    ($dtype:expr, $R:ident, $body:expr, $otherwise:expr; $($name:ident: $type:ty),*) => {
        match real_type($dtype) {
            $(DType::$name => {
                type $R = $type;
                $body
            })*
            _ => $otherwise,
        }
    };
}

impl Exponent {
    /// The count of a finished run.
    pub fn total(&self) -> i64 {
        if self.is_significant { self.whole } else { 0 }
    }

    /// The count to start a thorough run with, if this one may have left the range for want of care.
    /// `was_fused` says whether it had regions in which nothing is rescaled.
    pub fn for_second_run(&self, was_fused: impl FnOnce() -> bool) -> Option<Exponent> {
        (!self.is_thorough && (self.has_overflowed || self.has_sunk && was_fused()))
            .then(|| Exponent { is_thorough: true, ..Exponent::default() })
    }

    /// Whether a value can be read as it is. `None` if these elements of it are all tiny, and so
    /// leave that to the others.
    #[inline]
    pub fn fits(&self, dtype: DType, elements: &[u8]) -> Option<bool> {
        with_real!(dtype, R => {
            let witness = match self.is_thorough {
                true => largest::<R>(elements),
                false => magnitudes::<R>(elements).find(|it| it >= R::WINDOW.start())?,
            };
            (witness >= *R::WINDOW.start()).then_some(witness <= *R::WINDOW.end())
        }, Some(true))
    }

    pub fn is_thorough(&self) -> bool {
        self.is_thorough
    }

    /// Takes a factor out of all the elements of a value, if they need it.
    #[inline]
    pub fn rescale(&mut self, rescaling: Rescaling, dtype: DType, elements: &mut [u8]) {
        if rescaling != Rescaling::Slice {
            self.whole += self.sum.take().unwrap_or(0);
        }
        if rescaling == Rescaling::Result
            || self.is_thorough
            || self.fits(dtype, elements) != Some(true)
        {
            self.normalise(rescaling, dtype, elements);
        }
    }

    /// Takes out the factor that brings the largest finite part between 1 and 2.
    pub fn normalise(&mut self, rescaling: Rescaling, dtype: DType, elements: &mut [u8]) {
        with_real!(dtype, R => self.normalise_as::<R>(rescaling, elements), ());
    }

    fn normalise_as<R: Real>(&mut self, rescaling: Rescaling, elements: &mut [u8]) {
        let exponent = binary_exponent(largest::<R>(elements));
        shift::<R>(elements, -exponent.unwrap_or(0));
        match rescaling {
            Rescaling::Operand => self.whole += exponent.unwrap_or(0),
            Rescaling::Whole | Rescaling::Result => {
                self.whole += exponent.unwrap_or(0);
                self.has_sunk |= exponent.is_none_or(|exponent| exponent < R::FLOOR);
            }
            Rescaling::Slice => self.slice += exponent.unwrap_or(0),
        }
        if rescaling == Rescaling::Result {
            let is_finite = magnitudes::<R>(elements).fold(true, |all, it| all & it.is_finite());
            (self.has_overflowed, self.is_significant) = (!is_finite, exponent.is_some());
        }
    }

    /// Ends a slice: gives its share and the sum of the earlier ones the same exponent, the larger.
    pub fn align(&mut self, dtype: DType, share: &mut [u8], sum: &mut [u8]) {
        let own = std::mem::take(&mut self.slice);
        with_real!(dtype, R => {
            // Zero has every exponent, and must not push the sum out of range.
            if magnitudes::<R>(share).any(|it| it != 0.0) {
                let earlier = self.sum.unwrap_or(own);
                let common = *self.sum.insert(earlier.max(own));
                shift::<R>(share, own - common);
                shift::<R>(sum, earlier - common);
            }
        }, ());
    }
}

/// A float in bytes that need no alignment.
trait Real: Sized {
    const WINDOW: RangeInclusive<f64>;
    /// The least exponent that a fused region's result is trusted with.
    const FLOOR: i64;
    fn read(bytes: &[u8]) -> f64;
    fn write(number: f64, bytes: &mut [u8]);
}

macro_rules! reals {
    ($($type:ty: $floor:literal, $low:literal, $high:literal, $narrow:expr;)*) => {$(
        impl Real for $type {
            const WINDOW: RangeInclusive<f64> = power_of_two($low)..=power_of_two($high);
            const FLOOR: i64 = $floor;

            #[inline]
            fn read(bytes: &[u8]) -> f64 {
                <$type>::from_ne_bytes(bytes.try_into().expect("the bytes of one number")).into()
            }

            #[inline]
            fn write(number: f64, bytes: &mut [u8]) {
                bytes.copy_from_slice(&$narrow(number).to_ne_bytes());
            }
        }
    )*};
}

// The window's low end leaves most of the range to elements far below the largest. Its high end leaves
// room for a long sum of products, and for elements that were not looked at. The factors of a fused
// region are too few to take a value out of range and then back above the floor.
reals! {
    bf16: -50, -16, 24, bf16::from_f64;
    f32: -50, -16, 24, |number| number as f32;
    f64: -300, -32, 64, std::convert::identity::<f64>;
}

#[inline]
fn magnitudes<R: Real>(elements: &[u8]) -> impl Iterator<Item = f64> {
    elements.chunks_exact(size_of::<R>()).map(|bytes| R::read(bytes).abs())
}

/// Of the finite magnitudes.
fn largest<R: Real>(elements: &[u8]) -> f64 {
    const LANES: usize = 8;
    let mut maxima = [0.0; LANES];
    let mut include = |chunk: &[u8]| {
        for (maximum, magnitude) in maxima.iter_mut().zip(magnitudes::<R>(chunk)) {
            let finite = if magnitude < f64::INFINITY { magnitude } else { 0.0 };
            *maximum = if finite > *maximum { finite } else { *maximum };
        }
    };
    let mut chunks = elements.chunks_exact(LANES * size_of::<R>());
    chunks.by_ref().for_each(&mut include);
    include(chunks.remainder());
    maxima.into_iter().fold(0.0, f64::max)
}

/// Multiplies by `2^exponent`, in three steps because that may itself be out of range.
fn shift<R: Real>(elements: &mut [u8], exponent: i64) {
    if exponent == 0 {
        return;
    }
    let exponent = exponent.clamp(-3000, 3000);
    let [third, rest] = [exponent / 3, exponent - exponent / 3 * 2].map(power_of_two);
    for bytes in elements.chunks_exact_mut(size_of::<R>()) {
        R::write(R::read(bytes) * third * third * rest, bytes);
    }
}

const fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// `floor(log2(magnitude))`, or `None` for zero.
fn binary_exponent(magnitude: f64) -> Option<i64> {
    let bits = magnitude.to_bits();
    match bits >> 52 {
        0 => Some(i64::from(bits.checked_ilog2()?) - 1074),
        biased => Some(biased as i64 - 1023),
    }
}
