//! Arrays of any element type and awkward strides, flush against a page that faults when touched.
//!
//! Generated code is beyond Miri and the sanitisers; this is what catches a stray access.

use einsumc::{DType, Layout, View, ViewMut};
use half::{bf16, f16};
use num_complex::Complex;
use rand::RngExt;

use super::model::points;
use super::{Random, pick, shuffle};
use crate::testing::fenced::{Fenced, Flush};

/// What the gaps between elements hold.
const GAP: u8 = Fenced::FILLING;

pub struct Array {
    pub layout: Layout,
    memory: Fenced,
    /// In elements from the start of the memory.
    origin: usize,
}

impl Array {
    /// Row-major, or with its axes permuted, reversed and spaced out. Every byte is [`GAP`].
    pub fn new(random: &mut Random, dtype: DType, shape: &[usize]) -> Array {
        let awkward: bool = random.random();
        let mut order: Vec<usize> = (0..shape.len()).rev().collect();
        if awkward {
            shuffle(random, &mut order);
        }
        let (mut strides, mut len, mut origin) = (vec![0; shape.len()], 1, 0);
        for axis in order {
            let stride = len + if awkward { pick(random, &[0, 0, 0, 1, len]) } else { 0 };
            let reach = stride * shape[axis].saturating_sub(1);
            strides[axis] = stride as isize;
            if awkward && random.random_ratio(1, 4) {
                strides[axis] *= -1;
                origin += reach;
            }
            len += reach;
        }
        let layout = Layout::strided(dtype, shape, &strides).unwrap();
        let size = if layout.is_empty() { 0 } else { len * dtype.size() };
        let flush = if random.random() { Flush::End } else { Flush::Start };
        Array { layout, memory: Fenced::new(1, size, flush), origin }
    }

    /// Repeats the first position of an axis along it, by a stride of zero.
    pub fn broadcast(&mut self, axis: usize) {
        let mut strides = self.layout.strides().to_vec();
        strides[axis] = 0;
        self.layout = Layout::strided(self.layout.dtype(), self.layout.shape(), &strides).unwrap();
    }

    /// The place of each element in row-major order, in elements from the start of the memory.
    pub fn places(&self) -> Vec<usize> {
        let place = |point: Vec<usize>| {
            let steps = point.iter().zip(self.layout.strides());
            let offset = steps.map(|(&index, stride)| index as isize * stride).sum();
            self.origin.checked_add_signed(offset).unwrap()
        };
        points(self.layout.shape()).map(place).collect()
    }

    pub fn write(&mut self, place: usize, value: Complex<f64>) {
        let bytes = encode(self.layout.dtype(), value);
        self.memory.bytes_mut()[place * bytes.len()..][..bytes.len()].copy_from_slice(&bytes);
    }

    /// Takes the elements out in row-major order, and checks that the gaps are untouched.
    pub fn take(&mut self) -> Vec<u8> {
        let (size, mut elements) = (self.layout.dtype().size(), Vec::new());
        for place in self.places() {
            let element = &mut self.memory.bytes_mut()[place * size..][..size];
            elements.extend_from_slice(element);
            element.fill(GAP);
        }
        assert!(self.memory.bytes_mut().iter().all(|&byte| byte == GAP), "a gap was written");
        elements
    }

    pub fn view(&self) -> View<'_> {
        // SAFETY: the memory was sized for the layout, and is borrowed.
        unsafe { View::from_raw_parts(self.origin_address(), self.layout.clone()) }
    }

    pub fn view_mut(&mut self) -> ViewMut<'_> {
        // SAFETY: the memory was sized for the layout, and is borrowed uniquely.
        unsafe { ViewMut::from_raw_parts(self.origin_address(), self.layout.clone()) }
    }

    fn origin_address(&self) -> *mut u8 {
        self.memory.first.wrapping_add(self.origin * self.layout.dtype().size())
    }
}

/// One element. Integers wrap, but an infinity stands for the least or the greatest.
pub fn encode(dtype: DType, Complex { re, im }: Complex<f64>) -> Vec<u8> {
    macro_rules! integer {
        ($type:ty) => {
            (if re.is_finite() { re as i64 as $type } else { re as $type }).to_ne_bytes().to_vec()
        };
    }
    match dtype {
        DType::Bool => vec![u8::from(re > 0.0)],
        DType::I8 => integer!(i8),
        DType::I16 => integer!(i16),
        DType::I32 => integer!(i32),
        DType::I64 => integer!(i64),
        DType::U8 => integer!(u8),
        DType::U16 => integer!(u16),
        DType::U32 => integer!(u32),
        DType::U64 => integer!(u64),
        DType::F16 => f16::from_f64(re).to_ne_bytes().to_vec(),
        DType::Bf16 => bf16::from_f64(re).to_ne_bytes().to_vec(),
        DType::F32 => (re as f32).to_ne_bytes().to_vec(),
        DType::F64 => re.to_ne_bytes().to_vec(),
        DType::Complex64 => [(re as f32).to_ne_bytes(), (im as f32).to_ne_bytes()].concat(),
        DType::Complex128 => [re.to_ne_bytes(), im.to_ne_bytes()].concat(),
        _ => unreachable!("{dtype}"),
    }
}
