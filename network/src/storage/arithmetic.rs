//! Element-wise arithmetic and reductions, on the payload alone.

use einsumc::{DType, Options};
use num_complex::Complex64;

use super::{Contraction, Geometry, Storage};
use crate::error::{collect, refuse};
use crate::scalar::{Elements, Sealed, check_fits, for_either, promote};
use crate::{Result, Scalar};

impl Storage {
    /// The complex conjugate.
    pub fn conj(&self) -> Result<Storage> {
        match self.dtype() {
            DType::F64 => Ok(self.clone()),
            _ => self.map(|real| real.into(), |complex| complex.conj()),
        }
    }

    /// The real part and the imaginary part, both real and with the same classes.
    pub fn to_parts(&self) -> Result<(Storage, Storage)> {
        Ok((self.map(|real| real, |z| z.re)?, self.map(|_| 0.0, |z| z.im)?))
    }

    /// Complex storage from two real ones of equal dims.
    ///
    /// ```
    /// use einsumc_network::{Complex64, Storage};
    ///
    /// let real = Storage::row_major(vec![3.0], &[1])?;
    /// let complex = Storage::from_parts(&real, &real.scale(2.0)?)?;
    /// assert_eq!(complex.conj()?.sum::<Complex64>()?, Complex64::new(3.0, -6.0));
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn from_parts(real: &Storage, imaginary: &Storage) -> Result<Storage> {
        check_fits(promote([real.dtype(), imaginary.dtype()]), DType::F64)?;
        let geometry = real.common_geometry(imaginary)?;
        let real = real.converted(DType::F64, &geometry.classes)?;
        let imaginary = imaginary.converted(DType::F64, &geometry.classes)?;
        let pairs = f64::unwrap(&real.elements).iter().zip(f64::unwrap(&imaginary.elements));
        Ok(Storage::new(collect(pairs.map(|(&re, &im)| Complex64::new(re, im)))?, geometry))
    }

    /// The sum of all elements.
    pub fn sum<T: Scalar>(&self) -> Result<T> {
        let labels = [self.axis_classes().to_vec()];
        Contraction::new(vec![self], &labels, &[]).run(&Options::new())?.get(&[])
    }

    /// The largest magnitude of any element: zero if there is none, and NaN if one is.
    pub fn max_abs(&self) -> Result<f64> {
        let larger = |most: f64, next: f64| if next > most || next.is_nan() { next } else { most };
        let packed = self.packed()?;
        Ok(for_either!(&*packed.elements, vector => {
            vector.iter().map(|&element| element.magnitude()).fold(0.0, larger)
        }))
    }

    /// Every element times `factor`.
    pub fn scale<T: Scalar>(&self, factor: T) -> Result<Storage> {
        let factor = factor.to_complex();
        match (T::DTYPE, self.dtype()) {
            (DType::F64, DType::F64) => self.map(|x| factor.re * x, |z| factor.re * z.re),
            (DType::F64, _) => self.map(|x| factor * x, |z| factor.re * z),
            _ => self.map(|x| factor * x, |z| factor * z),
        }
    }

    /// `self + other`, as [`axpby`](Self::axpby) gives it.
    pub fn add(&self, other: &Storage) -> Result<Storage> {
        self.axpby(1.0, other, 1.0)
    }

    /// `self - other`, as [`axpby`](Self::axpby) gives it.
    pub fn sub(&self, other: &Storage) -> Result<Storage> {
        self.axpby(1.0, other, -1.0)
    }

    /// `a * self + b * other`, which is complex if any of the four is. The dims must be equal.
    /// Axes share a class in the result if they do in both.
    pub fn axpby<A: Scalar, B: Scalar>(&self, a: A, other: &Storage, b: B) -> Result<Storage> {
        let geometry = self.common_geometry(other)?;
        let dtype = promote([self.dtype(), other.dtype(), A::DTYPE, B::DTYPE]);
        let mut total = Storage::zeroed(dtype, geometry.clone())?;
        total.write(&geometry, self, Some(a.to_complex()))?;
        total.write(&geometry, other, Some(b.to_complex()))?;
        Ok(total)
    }

    pub(crate) fn zeros_like(&self) -> Result<Storage> {
        Storage::zeroed(self.dtype(), Geometry::row_major(&self.dims(), self.axis_classes())?)
    }

    fn common_geometry(&self, other: &Storage) -> Result<Geometry> {
        if self.dims() != other.dims() {
            refuse!(Shape, "the dims {:?} and {:?} differ", self.dims(), other.dims());
        }
        Geometry::row_major(&self.dims(), self.axis_classes().iter().zip(other.axis_classes()))
    }

    fn packed(&self) -> Result<Storage> {
        match self.is_packed() {
            true => Ok(self.clone()),
            false => self.converted(self.dtype(), self.axis_classes()),
        }
    }

    /// Applies the function for this storage's type to each element of the payload.
    fn map<T: Scalar>(
        &self,
        of_real: impl Fn(f64) -> T,
        of_complex: impl Fn(Complex64) -> T,
    ) -> Result<Storage> {
        let packed = self.packed()?;
        let mapped = match &*packed.elements {
            Elements::Real(vector) => collect(vector.iter().copied().map(of_real)),
            Elements::Complex(vector) => collect(vector.iter().copied().map(of_complex)),
        };
        Ok(Storage::new(mapped?, packed.geometry))
    }
}
