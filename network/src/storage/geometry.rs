//! Where each logical element of a storage lies in its buffer.

use std::hash::Hash;
use std::ops::Range;

use einsumc::{DType, Layout};
use rustc_hash::FxHashMap;

use crate::Result;

/// A strided payload, and the payload axis that each logical axis reads.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Geometry {
    pub offset: usize,
    /// By class.
    pub extents: Vec<usize>,
    /// By class. Negative only where no offset depends on it.
    pub strides: Vec<isize>,
    /// By logical axis. Numbered in order of first appearance, and none is unused.
    pub classes: Vec<usize>,
}

/// Numbers `keys` in order of first appearance. Also returns where each number first appears.
pub(crate) fn number(keys: impl IntoIterator<Item: Hash + Eq>) -> (Vec<usize>, Vec<usize>) {
    let (mut seen, mut firsts) = (FxHashMap::default(), Vec::new());
    let numbers = keys.into_iter().enumerate().map(|(at, key)| {
        *seen.entry(key).or_insert_with(|| {
            firsts.push(at);
            firsts.len() - 1
        })
    });
    (numbers.collect(), firsts)
}

impl Geometry {
    /// A row-major payload for logical `dims`, in which axes with equal keys share a class.
    pub fn row_major(dims: &[usize], keys: impl IntoIterator<Item: Hash + Eq>) -> Result<Geometry> {
        let (classes, firsts) = number(keys);
        let extents: Vec<usize> = firsts.iter().map(|&axis| dims[axis]).collect();
        let strides = Layout::row_major(DType::Complex128, &extents)?.strides().to_vec();
        Ok(Geometry { offset: 0, extents, strides, classes })
    }

    pub fn dense(layout: &Layout) -> Geometry {
        let (extents, strides) = (layout.shape().to_vec(), layout.strides().to_vec());
        Geometry { offset: 0, classes: (0..extents.len()).collect(), extents, strides }
    }

    pub fn dims(&self) -> Vec<usize> {
        self.classes.iter().map(|&class| self.extents[class]).collect()
    }

    /// The number of elements in the payload.
    pub fn len(&self) -> usize {
        self.extents.iter().product()
    }

    /// The same payload under other logical axes, given by their classes. A class that is left
    /// out stays at its first position.
    pub fn with_classes(&self, classes: &[usize]) -> Geometry {
        let (renumbered, firsts) = number(classes);
        Geometry {
            offset: self.offset,
            extents: firsts.iter().map(|&axis| self.extents[classes[axis]]).collect(),
            strides: firsts.iter().map(|&axis| self.strides[classes[axis]]).collect(),
            classes: renumbered,
        }
    }

    /// Keeps `range` of the chosen axes, and of all that share a class with them.
    pub fn narrowed(&self, is_chosen: impl Fn(usize) -> bool, range: &Range<usize>) -> Geometry {
        let mut narrowed = self.clone();
        for class in (0..self.extents.len()).filter(|&class| self.axes_of(class).any(&is_chosen)) {
            narrowed.extents[class] = range.len();
            narrowed.offset += range.start * self.strides[class].unsigned_abs();
        }
        if narrowed.len() == 0 {
            narrowed.offset = 0;
        }
        narrowed
    }

    /// The elements at which the axes of each class of `coarser` agree, laid out by those classes.
    /// Axes that share a class here must share one there.
    pub fn diagonal(&self, coarser: &Geometry) -> Geometry {
        let mut strides = vec![0isize; coarser.extents.len()];
        for (class, axis) in number(&self.classes).1.into_iter().enumerate() {
            if self.extents[class] > 1 {
                strides[coarser.classes[axis]] += self.strides[class];
            }
        }
        Geometry { offset: self.offset, strides, ..coarser.clone() }
    }

    /// The place in the buffer of a position within the dims, unless it is a structural zero.
    pub fn locate(&self, position: &[usize]) -> Option<usize> {
        let (mut place, mut along) = (self.offset, Vec::with_capacity(self.extents.len()));
        for (&class, &at) in self.classes.iter().zip(position) {
            if class == along.len() {
                along.push(at);
                place += at * self.strides[class].unsigned_abs();
            } else if along[class] != at {
                return None;
            }
        }
        Some(place)
    }

    /// Whether the payload reaches each of a buffer's `len` elements exactly once.
    pub fn fills(&self, len: usize) -> bool {
        let mut axes: Vec<_> = self.strides.iter().zip(&self.extents).collect();
        axes.retain(|&(_, &extent)| extent != 1);
        axes.sort_unstable();
        let covered = axes.into_iter().try_fold(1, |covered, (&stride, &extent)| {
            (stride == covered as isize).then(|| covered * extent)
        });
        self.offset == 0 && covered == Some(len)
    }

    pub fn axes_of(&self, class: usize) -> impl Iterator<Item = usize> {
        (0..self.classes.len()).filter(move |&axis| self.classes[axis] == class)
    }
}
