//! Rust's operators on storage.
//!
//! They are for references alone. On `Storage` itself, `Add::add` would be found before the method
//! `add` wherever that trait is in scope, and would move its receiver.

use std::ops::{Add, Mul, Sub};

use num_complex::Complex64;

use super::Storage;
use crate::{Result, Scalar};

impl Add for &Storage {
    type Output = Result<Storage>;

    fn add(self, other: &Storage) -> Result<Storage> {
        Storage::add(self, other)
    }
}

impl Sub for &Storage {
    type Output = Result<Storage>;

    fn sub(self, other: &Storage) -> Result<Storage> {
        Storage::sub(self, other)
    }
}

impl<T: Scalar> Mul<T> for &Storage {
    type Output = Result<Storage>;

    fn mul(self, factor: T) -> Result<Storage> {
        self.scale(factor)
    }
}

impl Mul<&Storage> for f64 {
    type Output = Result<Storage>;

    fn mul(self, storage: &Storage) -> Result<Storage> {
        storage.scale(self)
    }
}

impl Mul<&Storage> for Complex64 {
    type Output = Result<Storage>;

    fn mul(self, storage: &Storage) -> Result<Storage> {
        storage.scale(self)
    }
}
