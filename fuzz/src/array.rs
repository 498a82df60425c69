//! Arrays of any layout, filled with small integers, beside a page that faults.

use std::ptr;

use einsumc::{DType, Layout, View, ViewMut};
use half::{bf16, f16};

const MOST_ELEMENTS: usize = 1 << 15;
/// Only the pages that hold elements take memory, so strides may need far more than 32 bits.
const MOST_SPAN: usize = 1 << 40;
const MOST_TOUCHED_PAGES: usize = 1 << 10;
/// A whole number of pages on every system.
const FENCE: usize = 1 << 16;
/// Sums of smaller integers are exact in any order, in `f32` too.
pub const LEAST_INEXACT: f64 = (1 << 20) as f64;

pub struct Array {
    layout: Layout,
    mapping: *mut u8,
    mapped_bytes: usize,
    origin: *mut u8,
    /// Of each element, in bytes from the origin.
    offsets: Vec<isize>,
}

impl Array {
    /// None if the array is too large. An odd `seed` puts the fence before it, an even one after.
    pub fn new(layout: &Layout, seed: usize) -> Option<Array> {
        let (dtype, offsets) = (layout.dtype(), offsets(layout)?);
        let first = offsets.iter().copied().min().unwrap_or(0);
        let span = offsets.iter().max().map_or(0, |last| last.abs_diff(first) + dtype.size());
        if span > MOST_SPAN || offsets.len().min(span >> 12) > MOST_TOUCHED_PAGES {
            return None;
        }
        let open_bytes = span.next_multiple_of(FENCE);
        let mapped_bytes = open_bytes + 2 * FENCE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: this makes a new mapping, and opens a part of it.
        let mapping: *mut u8 = unsafe {
            let mapping = libc::mmap(ptr::null_mut(), mapped_bytes, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(mapping, libc::MAP_FAILED);
            let access = libc::PROT_READ | libc::PROT_WRITE;
            assert_eq!(libc::mprotect(mapping.byte_add(FENCE), open_bytes, access), 0);
            mapping.cast()
        };
        let start = FENCE + if seed % 2 == 1 { 0 } else { open_bytes - span };
        let origin = mapping.wrapping_add(start).wrapping_offset(-first);
        let mut state = seed as u32;
        for &offset in &offsets {
            for part in (0..dtype.size()).step_by(part_size(dtype)) {
                state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
                let bytes = encode(dtype, (state >> 30) as i8 - 1).to_le_bytes();
                // SAFETY: every element lies in the open part.
                unsafe {
                    origin.offset(offset).add(part).copy_from(bytes.as_ptr(), part_size(dtype))
                };
            }
        }
        Some(Array { layout: layout.clone(), mapping, mapped_bytes, origin, offsets })
    }

    pub fn view(&self) -> View<'_> {
        // SAFETY: the elements are in the borrowed mapping, aligned and valid.
        unsafe { View::from_raw_parts(self.origin, self.layout.clone()) }
    }

    pub fn view_mut(&mut self) -> ViewMut<'_> {
        // SAFETY: as in `view`, and the borrow is unique.
        unsafe { ViewMut::from_raw_parts(self.origin, self.layout.clone()) }
    }

    /// Demands equal elements, unless they are floats so large that the order of sums matters.
    /// Results that are `rounded` whatever their size, as logarithms are, need only be close.
    pub fn assert_matches(&self, expected: &Array, rounded: bool) {
        let tolerance = if self.layout.dtype().size() == 2 { 1e-2 } else { 1e-5 };
        let is_close = |a: f64, b: f64| rounded && (a - b).abs() <= tolerance * (b.abs() + 4.0);
        let float = |bits| decode_float(self.layout.dtype(), bits);
        let is_inexact = |value: f64| value.is_finite() && value.abs() >= LEAST_INEXACT;
        if expected.parts().filter_map(float).any(is_inexact) {
            return;
        }
        for (at, (found, expected)) in self.parts().zip(expected.parts()).enumerate() {
            match float(found).zip(float(expected)) {
                Some((a, b)) => assert!(
                    a == b || is_close(a, b) || a.is_nan() && b.is_nan(),
                    "{a} != {b} at {at}"
                ),
                None => assert_eq!(found, expected, "at {at}"),
            }
        }
    }

    /// The bits of each element, or of each half of a complex one.
    fn parts(&self) -> impl Iterator<Item = u64> {
        let (size, part_size) = (self.layout.dtype().size(), part_size(self.layout.dtype()));
        self.offsets.iter().flat_map(move |&offset| {
            (0..size).step_by(part_size).map(move |part| {
                let mut bytes = [0; 8];
                // SAFETY: every element lies in the open part.
                unsafe {
                    self.origin.offset(offset).add(part).copy_to(bytes.as_mut_ptr(), part_size)
                };
                u64::from_le_bytes(bytes)
            })
        })
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        // SAFETY: the mapping is this array's, and no view outlives it.
        unsafe { libc::munmap(self.mapping.cast(), self.mapped_bytes) };
    }
}

fn offsets(layout: &Layout) -> Option<Vec<isize>> {
    if layout.is_empty() {
        return Some(Vec::new());
    }
    let (mut offsets, size) = (vec![0], layout.dtype().size() as isize);
    for (&extent, &stride) in layout.shape().iter().zip(layout.strides()) {
        let extent = if stride == 0 { 1 } else { extent };
        if offsets.len().saturating_mul(extent) > MOST_ELEMENTS {
            return None;
        }
        let along = |start: isize| (0..extent as isize).map(move |at| start + at * stride * size);
        offsets = offsets.into_iter().flat_map(along).collect();
    }
    Some(offsets)
}

fn part_size(dtype: DType) -> usize {
    dtype.size() / if matches!(dtype, DType::Complex64 | DType::Complex128) { 2 } else { 1 }
}

fn encode(dtype: DType, value: i8) -> u64 {
    match dtype {
        DType::Bool => (value > 0).into(),
        DType::F16 => f16::from(value).to_bits().into(),
        DType::Bf16 => bf16::from(value).to_bits().into(),
        DType::F32 | DType::Complex64 => f32::from(value).to_bits().into(),
        DType::F64 | DType::Complex128 => f64::from(value).to_bits(),
        DType::U8 | DType::U16 | DType::U32 | DType::U64 => (value + 1) as u64,
        _ => value as u64,
    }
}

fn decode_float(dtype: DType, bits: u64) -> Option<f64> {
    match dtype {
        DType::F16 => Some(f16::from_bits(bits as u16).into()),
        DType::Bf16 => Some(bf16::from_bits(bits as u16).into()),
        DType::F32 | DType::Complex64 => Some(f32::from_bits(bits as u32).into()),
        DType::F64 | DType::Complex128 => Some(f64::from_bits(bits)),
        _ => None,
    }
}
