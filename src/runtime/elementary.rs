//! `exp` and `log` without branches, so that loops over them become vector code.
//!
//! They use only additions, multiplications and a division, each rounded by itself. So their bits are
//! the same on every processor, which the system's functions do not promise.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};
use std::ops::{Add, Div, Mul, Sub};

pub(super) trait Float:
    Copy
    + Send
    + Sync
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
{
    /// Below this, a number may have lost a last digit to a term that underflowed.
    const LEAST_SAFE: f64;

    fn of(number: f64) -> Self;
    fn is_nan(self) -> bool;
    /// Of a number that is at most 0. Where that is not a normal float, and for NaN, it is 0.
    fn exp(self) -> Self;
    /// Of a positive, normal and finite number.
    fn log(self) -> Self;
}

/// The leading bits of `ln 2`, so few that multiplying by any exponent is exact, and the rest.
const LN_2_HIGH: f64 = 0.693_359_375;
const LN_2_LOW: f64 = -2.121_944_400_546_905_8e-4;

/// `1 / n!`
const EXP_SERIES: [f64; 14] = {
    let (mut series, mut n) = ([1.0; 14], 1);
    while n < series.len() {
        series[n] = series[n - 1] / n as f64;
        n += 1;
    }
    series
};

/// `2 / (2n + 1)`: the series of `log((1 + s) / (1 - s)) / s` in powers of `s * s`.
const LOG_SERIES: [f64; 11] = {
    let (mut series, mut n) = ([0.0; 11], 0);
    while n < series.len() {
        series[n] = 2.0 / (2 * n + 1) as f64;
        n += 1;
    }
    series
};

/// The even and the odd powers are summed apart, because one long chain would leave the processor
/// waiting. The constant comes last, so that the small terms are rounded together.
#[inline(always)]
fn polynomial<T: Float>(coefficients: &[f64], x: T) -> T {
    let square = x * x;
    let every_other = |first: usize| {
        let chosen = coefficients[first..].chunks(2).rev().map(|pair| T::of(pair[0]));
        chosen.reduce(|sum, coefficient| sum * square + coefficient).expect("a series has terms")
    };
    T::of(coefficients[0]) + (x * every_other(1) + square * every_other(2))
}

macro_rules! floats {
    ($($type:ident: $exp_terms:literal, $log_terms:literal;)*) => {$(
        impl Float for $type {
            const LEAST_SAFE: f64 = 4.0 * $type::MIN_POSITIVE as f64 / $type::EPSILON as f64;

            #[inline(always)]
            fn of(number: f64) -> Self {
                number as $type
            }

            #[inline(always)]
            fn is_nan(self) -> bool {
                $type::is_nan(self)
            }

            #[inline(always)]
            fn exp(self) -> Self {
                const FRACTION: u32 = $type::MANTISSA_DIGITS - 1;
                // Adding this rounds to an integer, and leaves that in the low bits.
                const ROUNDER: $type = (3_u64 << (FRACTION - 1)) as $type;
                let is_normal = self >= Self::of($type::MIN_EXP as f64 * LN_2);
                let x = if is_normal { self } else { 0.0 };
                let shifted = x * Self::of(LOG2_E) + ROUNDER;
                let n = shifted - ROUNDER;
                let rest = x - n * Self::of(LN_2_HIGH) - n * Self::of(LN_2_LOW);
                let bits = polynomial(&EXP_SERIES[..$exp_terms], rest).to_bits();
                let power = $type::from_bits(bits.wrapping_add(shifted.to_bits() << FRACTION));
                if is_normal { power } else { 0.0 }
            }

            #[inline(always)]
            fn log(self) -> Self {
                const FRACTION: u32 = $type::MANTISSA_DIGITS - 1;
                // An integer in the low bits of this is added to its value.
                const HOLDER: $type = (1_u64 << FRACTION) as $type;
                let (one, root) = (Self::of(1.0).to_bits(), Self::of(FRAC_1_SQRT_2).to_bits());
                // `self` is `2^n * m`, with `m` from the root of a half to the root of two.
                let biased = self.to_bits().wrapping_add(one - root) >> FRACTION;
                let m = $type::from_bits(self.to_bits().wrapping_add(one).wrapping_sub(biased << FRACTION));
                let n = $type::from_bits(HOLDER.to_bits() | biased) - (HOLDER + ($type::MAX_EXP - 1) as $type);
                let s = (m - 1.0) / (m + 1.0);
                let rest = s * polynomial(&LOG_SERIES[..$log_terms], s * s);
                n * Self::of(LN_2_HIGH) + (n * Self::of(LN_2_LOW) + rest)
            }
        }
    )*};
}

floats! {
    f32: 8, 5;
    f64: 14, 11;
}

#[cfg(test)]
mod tests {
    use super::Float;

    macro_rules! agree_with_the_system {
        ($name:ident, $type:ident) => {
            #[test]
            fn $name() {
                let least = $type::MIN_POSITIVE.ln() + 1.0;
                for step in 0..=20_000 {
                    let x = least * (step as $type / 20_000.0).powi(3);
                    let is_close = |ours: $type, exact: f64| {
                        (f64::from(ours) - exact).abs()
                            <= 2.0 * f64::from($type::EPSILON) * exact.abs()
                    };
                    assert!(is_close(Float::exp(x), f64::from(x).exp()), "exp({x})");
                    for y in [x.exp(), (-x).exp()] {
                        assert!(is_close(Float::log(y), f64::from(y).ln()), "log({y})");
                    }
                }
                let special = [0.0, 2.0 * least, $type::NEG_INFINITY, $type::NAN].map(Float::exp);
                assert_eq!(special, [1.0, 0.0, 0.0, 0.0]);
            }
        };
    }
    agree_with_the_system!(f32_is_within_two_units_in_the_last_place, f32);
    agree_with_the_system!(f64_is_within_two_units_in_the_last_place, f64);
}
