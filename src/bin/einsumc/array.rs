//! An owned array of any layout.

use einsumc::{Layout, Options, Spec, Tensor, View, ViewMut};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use crate::failure::{Failure, Outcome};
use crate::scalar::{Scalar, with_scalar};

pub struct Array {
    /// Flat, from the lowest element that the layout reaches to the highest.
    storage: Tensor,
    layout: Layout,
}

impl Array {
    /// Takes `elements` as the memory that `layout` spans.
    pub fn new<T: Scalar>(elements: Vec<T>, layout: Layout) -> Array {
        let length = elements.len();
        let storage = Tensor::from_vec(elements, &[length]).expect("a vector fills its own length");
        Array { storage, layout }
    }

    /// One array for each layout, the same for the same seed.
    pub fn seeded(layouts: &[Layout], seed: u64) -> Outcome<Vec<Array>> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let array = |layout: &Layout| with_scalar!(layout.dtype(), T => Array::filled(layout, || T::sample(random.next_u64())));
        layouts.iter().map(array).collect()
    }

    pub fn zeros(layout: &Layout) -> Outcome<Array> {
        with_scalar!(layout.dtype(), T => Array::filled(layout, T::default))
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn view(&self) -> Outcome<View<'_>> {
        let (layout, (offset, _)) = (&self.layout, extent(&self.layout));
        let view = with_scalar!(layout.dtype(), T => {
            View::strided(self.storage.as_slice::<T>()?, offset, layout.shape(), layout.strides())?
        });
        Ok(if layout.is_conjugate() { view.conj() } else { view })
    }

    pub fn view_mut(&mut self) -> Outcome<ViewMut<'_>> {
        let (layout, (offset, _)) = (&self.layout, extent(&self.layout));
        Ok(with_scalar!(layout.dtype(), T => {
            let elements = self.storage.as_mut_slice::<T>()?;
            ViewMut::strided(elements, offset, layout.shape(), layout.strides())?
        }))
    }

    pub fn views_mut(arrays: &mut [Array]) -> Outcome<Vec<ViewMut<'_>>> {
        arrays.iter_mut().map(Array::view_mut).collect()
    }

    /// The same elements in `wanted`, if only the arrangement differs. IR text fixes its strides.
    pub fn arranged(self, wanted: &Layout) -> Outcome<Array> {
        let is_alike =
            (self.layout.dtype(), self.layout.shape()) == (wanted.dtype(), wanted.shape());
        if !is_alike || self.layout == *wanted {
            return Ok(self);
        }
        let mut arranged = Array::zeros(wanted)?;
        Options::new().einsum_into(
            self.identity()?.as_str(),
            [self.view()?],
            arranged.view_mut()?,
        )?;
        Ok(arranged)
    }

    /// A row-major copy.
    pub fn to_tensor(&self) -> Outcome<Tensor> {
        Ok(einsumc::einsum(self.identity()?.as_str(), [self.view()?])?)
    }

    fn identity(&self) -> Outcome<Spec> {
        let labels: Vec<u32> = (0..).take(self.layout.shape().len()).collect();
        Ok(Spec::from_labels(&[&labels], Some(&labels))?)
    }

    fn filled<T: Scalar>(layout: &Layout, next: impl FnMut() -> T) -> Outcome<Array> {
        let (_, length) = extent(layout);
        let mut elements = allocate(length).map_err(Failure::Refused)?;
        elements.resize_with(length, next);
        Ok(Array::new(elements, layout.clone()))
    }
}

/// An empty vector with room for `length` elements.
pub fn allocate<T: Scalar>(length: usize) -> Result<Vec<T>, String> {
    let mut elements = Vec::new();
    match elements.try_reserve_exact(length) {
        Ok(()) => Ok(elements),
        Err(_) => Err(format!("cannot allocate {length} elements of {}", T::DTYPE)),
    }
}

/// Where the element with all indices zero lies in the memory that a layout spans, and how long
/// that memory is. A layout's offsets never overflow.
fn extent(layout: &Layout) -> (usize, usize) {
    if layout.is_empty() {
        return (0, 0);
    }
    let (mut offset, mut length) = (0, 1);
    for (&size, &stride) in layout.shape().iter().zip(layout.strides()) {
        let reach = (size - 1) * stride.unsigned_abs();
        length += reach;
        offset += if stride < 0 { reach } else { 0 };
    }
    (offset, length)
}
