//! Elements, and how they map to logical axes.

mod arithmetic;
mod contraction;
mod geometry;
mod operators;
mod reshape;

use std::fmt;
use std::hash::Hash;
use std::iter::repeat_n;
use std::sync::Arc;

use einsumc::{DType, Spec, View, ViewMut};
use num_complex::Complex64;

pub(crate) use contraction::Contraction;
use geometry::Geometry;
pub(crate) use geometry::number;

use crate::error::{collect, refuse};
use crate::scalar::{Elements, check_fits, for_either, promote};
use crate::{Result, Scalar};

/// The real or complex elements of a tensor, by position.
///
/// They lie in a strided *payload*. Each logical axis has a *class*, the payload axis that it
/// reads. Where axes of one class are at different positions the element is zero, and is not
/// stored: classes `[0, 0]` are a diagonal matrix. Such a zero stays zero even beside a NaN.
///
/// Clones, permutations and views share the payload until one of them is written to.
///
/// References take the operators `+` and `-`, and `*` with a number on either side. Like the methods
/// that they stand for, these give a `Result`: `(&a + &b)?`.
///
/// ```
/// use einsumc_network::{Storage, StorageKind};
///
/// let diagonal = Storage::diagonal(vec![1.0, 2.0], 2)?;
/// assert_eq!((diagonal.dims(), diagonal.payload_dims()), (vec![2, 2], &[2][..]));
/// assert_eq!(diagonal.add(&diagonal)?.kind(), StorageKind::Diagonal);
///
/// let dense = Storage::column_major(vec![0.0, 30.0, 20.0, 0.0], &[2, 2])?;
/// assert_eq!(diagonal.add(&dense)?.to_vec::<f64>()?, [1.0, 20.0, 30.0, 2.0]);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
#[derive(Clone)]
pub struct Storage {
    elements: Arc<Elements>,
    geometry: Geometry,
}

/// How the axes of a [`Storage`] fall into classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StorageKind {
    /// No two axes share a class, as in every scalar and vector.
    Dense,
    /// Two or more axes, all of one class.
    Diagonal,
    /// Anything between.
    Structured,
}

impl Storage {
    /// Dense storage whose last axis is contiguous.
    pub fn row_major<T: Scalar>(elements: Vec<T>, dims: &[usize]) -> Result<Storage> {
        let geometry = Geometry::dense(View::row_major(&elements, dims)?.layout());
        Ok(Storage::new(elements, geometry))
    }

    /// Dense storage whose first axis is contiguous.
    pub fn column_major<T: Scalar>(elements: Vec<T>, dims: &[usize]) -> Result<Storage> {
        let geometry = Geometry::dense(View::column_major(&elements, dims)?.layout());
        Ok(Storage::new(elements, geometry))
    }

    /// Dense, row-major zeros of the type `T`.
    pub fn zeros<T: Scalar>(dims: &[usize]) -> Result<Storage> {
        Storage::zeroed(T::DTYPE, Geometry::row_major(dims, 0..dims.len())?)
    }

    /// Storage of `rank` axes, at least one, with `elements` where all positions are equal.
    pub fn diagonal<T: Scalar>(elements: Vec<T>, rank: usize) -> Result<Storage> {
        if rank == 0 {
            refuse!(Shape, "a diagonal needs at least one axis");
        }
        let len = elements.len();
        Storage::structured(elements, &[len], &[1], &collect(repeat_n(0, rank))?)
    }

    /// Storage whose logical axis `k` reads payload axis `axis_classes[k]`. Every payload axis must
    /// be read. They are renumbered in order of first appearance.
    ///
    /// ```
    /// use einsumc_network::Storage;
    ///
    /// // A controlled-Z gate: diagonal in each of its two qubits.
    /// let gate = Storage::structured(vec![1.0, 1.0, 1.0, -1.0], &[2, 2], &[2, 1], &[0, 1, 0, 1])?;
    /// assert_eq!(gate.get::<f64>(&[1, 1, 1, 1])?, -1.0);
    /// assert_eq!(gate.get::<f64>(&[0, 1, 1, 1])?, 0.0);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn structured<T: Scalar>(
        elements: Vec<T>,
        payload_dims: &[usize],
        strides: &[isize],
        axis_classes: &[usize],
    ) -> Result<Storage> {
        let payload = Geometry::dense(View::strided(&elements, 0, payload_dims, strides)?.layout());
        let rank = payload_dims.len();
        if axis_classes.iter().any(|&class| class >= rank) || number(axis_classes).1.len() < rank {
            refuse!(Shape, "the classes {axis_classes:?} must use exactly the axes 0..{rank}");
        }
        Ok(Storage::new(elements, payload.with_classes(axis_classes)))
    }

    /// Whether this is dense, diagonal or neither.
    pub fn kind(&self) -> StorageKind {
        match self.payload_dims().len() {
            classes if classes == self.rank() => StorageKind::Dense,
            1 => StorageKind::Diagonal,
            _ => StorageKind::Structured,
        }
    }

    /// [`DType::F64`] or [`DType::Complex128`].
    pub fn dtype(&self) -> DType {
        match *self.elements {
            Elements::Real(_) => DType::F64,
            Elements::Complex(_) => DType::Complex128,
        }
    }

    /// The number of logical axes.
    pub fn rank(&self) -> usize {
        self.geometry.classes.len()
    }

    /// The size of each logical axis.
    pub fn dims(&self) -> Vec<usize> {
        self.geometry.dims()
    }

    /// The stored elements alone, as dense storage of the [`payload_dims`](Self::payload_dims). No
    /// element is copied.
    ///
    /// ```
    /// let diagonal = einsumc_network::Storage::diagonal(vec![1.0, 2.0], 3)?;
    /// assert_eq!(diagonal.payload_len(), 2);
    /// assert_eq!(diagonal.payload().to_vec::<f64>()?, [1.0, 2.0]);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    #[must_use]
    pub fn payload(&self) -> Storage {
        let classes: Vec<usize> = (0..self.payload_dims().len()).collect();
        self.with_geometry(self.geometry.with_classes(&classes))
    }

    /// The number of elements in the payload.
    pub fn payload_len(&self) -> usize {
        self.geometry.len()
    }

    /// The size of each payload axis.
    pub fn payload_dims(&self) -> &[usize] {
        &self.geometry.extents
    }

    /// The distance between neighbours along each payload axis, in elements.
    pub fn payload_strides(&self) -> &[isize] {
        &self.geometry.strides
    }

    /// The payload axis that each logical axis reads, numbered in order of first appearance.
    pub fn axis_classes(&self) -> &[usize] {
        &self.geometry.classes
    }

    /// The element at one position for each logical axis.
    pub fn get<T: Scalar>(&self, position: &[usize]) -> Result<T> {
        check_fits(self.dtype(), T::DTYPE)?;
        Ok(match (self.locate(position)?, &*self.elements) {
            (None, _) => T::ZERO,
            (Some(place), Elements::Real(vector)) => T::narrow(vector[place].into()),
            (Some(place), Elements::Complex(vector)) => T::narrow(vector[place]),
        })
    }

    /// Sets one element. To hold it, real storage may become complex, and classes may split.
    pub fn set<T: Scalar>(&mut self, position: &[usize], value: T) -> Result<()> {
        let dtype = promote([self.dtype(), T::DTYPE]);
        let is_stored = self.locate(position)?.is_some();
        if !is_stored && value.to_complex() == Complex64::ZERO {
            return Ok(());
        }
        if !is_stored || dtype != self.dtype() {
            *self = self.converted(dtype, self.axis_classes().iter().zip(position))?;
        }
        self.make_writable()?;
        let place = self.geometry.locate(position).expect("the classes were split to hold it");
        match unshared(&mut self.elements) {
            Elements::Real(vector) => vector[place] = value.to_complex().re,
            Elements::Complex(vector) => vector[place] = value.to_complex(),
        }
        Ok(())
    }

    /// The same elements as dense, row-major storage.
    pub fn to_dense(&self) -> Result<Storage> {
        self.converted(self.dtype(), 0..self.rank())
    }

    /// The same elements as complex numbers, with the same classes.
    pub fn to_complex(&self) -> Result<Storage> {
        match self.dtype() {
            DType::F64 => self.converted(DType::Complex128, self.axis_classes()),
            _ => Ok(self.clone()),
        }
    }

    /// Every logical element, in column-major order.
    pub fn to_column_major_vec<T: Scalar>(&self) -> Result<Vec<T>> {
        self.arrange(&(0..self.rank()).rev().collect::<Vec<_>>()).to_vec()
    }

    /// Every logical element, in row-major order.
    pub fn to_vec<T: Scalar>(&self) -> Result<Vec<T>> {
        check_fits(self.dtype(), T::DTYPE)?;
        let dense = self.converted(T::DTYPE, 0..self.rank())?;
        collect(T::unwrap(&dense.elements).iter().copied())
    }

    pub(crate) fn size(&self, axis: usize) -> usize {
        self.geometry.extents[self.geometry.classes[axis]]
    }

    fn new<T: Scalar>(elements: Vec<T>, geometry: Geometry) -> Storage {
        Storage { elements: Arc::new(T::wrap(elements)), geometry }
    }

    /// `geometry` must be row-major.
    fn zeroed(dtype: DType, geometry: Geometry) -> Result<Storage> {
        Ok(match dtype {
            DType::F64 => Storage::new(collect(repeat_n(0.0, geometry.len()))?, geometry),
            _ => Storage::new(collect(repeat_n(Complex64::ZERO, geometry.len()))?, geometry),
        })
    }

    fn with_geometry(&self, geometry: Geometry) -> Storage {
        Storage { elements: Arc::clone(&self.elements), geometry }
    }

    fn locate(&self, position: &[usize]) -> Result<Option<usize>> {
        let is_inside = |(axis, &at)| at < self.size(axis);
        if position.len() != self.rank() || !position.iter().enumerate().all(is_inside) {
            refuse!(Shape, "the position {position:?} is outside the dims {:?}", self.dims());
        }
        Ok(self.geometry.locate(position))
    }

    /// Whether the buffer holds the payload, in some order, and nothing else.
    fn is_packed(&self) -> bool {
        self.geometry.fills(for_either!(&*self.elements, vector => vector.len()))
    }

    /// A row-major form with the classes that `keys` give, which may only split the present ones.
    fn converted(&self, dtype: DType, keys: impl IntoIterator<Item: Hash + Eq>) -> Result<Storage> {
        let geometry = Geometry::row_major(&self.dims(), keys)?;
        if dtype == self.dtype() && geometry == self.geometry && self.is_packed() {
            return Ok(self.clone());
        }
        self.copied(dtype, geometry)
    }

    fn copied(&self, dtype: DType, geometry: Geometry) -> Result<Storage> {
        let mut copy = Storage::zeroed(dtype, geometry.clone())?;
        copy.write(&geometry, self, None)?;
        Ok(copy)
    }

    /// Takes a copy unless the buffer is packed and belongs to this storage alone.
    fn make_writable(&mut self) -> Result<()> {
        if !self.is_packed() || Arc::get_mut(&mut self.elements).is_none() {
            let geometry = Geometry::row_major(&self.dims(), self.axis_classes())?;
            *self = self.copied(self.dtype(), geometry)?;
        }
        Ok(())
    }

    /// Copies the payload of `source` into a part of this writable storage or, given a factor, adds
    /// that multiple of it. `window` has the dims of `source`, and its classes or finer ones.
    fn write(
        &mut self,
        window: &Geometry,
        source: &Storage,
        factor: Option<Complex64>,
    ) -> Result<()> {
        let is_real = self.dtype() == DType::F64;
        let out = view_mut(&mut self.elements, &window.diagonal(&source.geometry))?;
        let out = match factor {
            None => out,
            Some(factor) if is_real => out.scaled(factor.re, 1.0),
            Some(factor) => out.scaled(factor, Complex64::ONE),
        };
        let labels: Vec<u32> = (0..source.payload_dims().len() as u32).collect();
        let spec = Spec::from_labels(&[&labels], Some(&labels))?;
        Ok(einsumc::einsum_into(spec.as_str(), [source.payload_view()?], out)?)
    }

    fn payload_view(&self) -> Result<View<'_>> {
        let Geometry { offset, extents, strides, .. } = &self.geometry;
        Ok(
            for_either!(&*self.elements, vector => View::strided(vector, *offset, extents, strides))?,
        )
    }
}

fn view_mut<'a>(elements: &'a mut Arc<Elements>, geometry: &Geometry) -> Result<ViewMut<'a>> {
    let Geometry { offset, extents, strides, .. } = geometry;
    let elements = unshared(elements);
    Ok(for_either!(elements, vector => ViewMut::strided(vector, *offset, extents, strides))?)
}

fn unshared(elements: &mut Arc<Elements>) -> &mut Elements {
    Arc::get_mut(elements).expect("the storage is new, or was made writable")
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Storage")
            .field("dtype", &self.dtype())
            .field("dims", &self.dims())
            .field("axis_classes", &self.axis_classes())
            .finish_non_exhaustive()
    }
}
