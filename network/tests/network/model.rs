//! Random storages, and dense arrays that plain loops work on.

use einsumc_network::{Complex64, Storage, Tensor};
use proptest::prelude::*;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub type Random = Xoshiro256PlusPlus;

pub const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];

pub fn randomness() -> impl Strategy<Value = Random> {
    any::<u64>().prop_map(Random::seed_from_u64)
}

/// A row-major array. Its elements are small integers, so arithmetic on them is exact.
#[derive(Clone, Debug, PartialEq)]
pub struct Dense {
    pub dims: Vec<usize>,
    pub elements: Vec<Complex64>,
}

impl Dense {
    pub fn new(dims: &[usize], element: impl Fn(&[usize]) -> Complex64) -> Dense {
        Dense {
            dims: dims.to_vec(),
            elements: positions(dims).iter().map(|p| element(p)).collect(),
        }
    }

    /// Reads a storage both ways: all at once, and element by element.
    #[track_caller]
    pub fn of(storage: &Storage) -> Dense {
        let dense = Dense::new(&storage.dims(), |position| storage.get(position).unwrap());
        assert_eq!(storage.to_vec::<Complex64>().unwrap(), dense.elements);
        dense
    }

    /// Zero outside the dims.
    pub fn at(&self, position: &[usize]) -> Complex64 {
        let mut axes = position.iter().zip(&self.dims);
        let place =
            axes.try_fold(0, |place, (&at, &size)| (at < size).then_some(place * size + at));
        place.map_or(Complex64::ZERO, |place| self.elements[place])
    }

    pub fn map(&self, change: impl Fn(Complex64) -> Complex64) -> Dense {
        Dense::new(&self.dims, |position| change(self.at(position)))
    }
}

pub fn positions(dims: &[usize]) -> Vec<Vec<usize>> {
    dims.iter().fold(vec![Vec::new()], |starts, &size| {
        starts
            .iter()
            .flat_map(|start| (0..size).map(move |at| [start, &[at][..]].concat()))
            .collect()
    })
}

/// `position` with another value along one axis.
pub fn with(position: &[usize], axis: usize, value: usize) -> Vec<usize> {
    [&position[..axis], &[value], &position[axis + 1..]].concat()
}

/// Sizes that are often equal, so that axes can share a class, and now and then 0 or 1.
pub fn dims(random: &mut Random, least_rank: usize) -> Vec<usize> {
    const SIZES: [usize; 16] = [0, 1, 1, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3];
    let rank = random.random_range(least_rank..=4);
    (0..rank).map(|_| SIZES[random.random_range(0..SIZES.len())]).collect()
}

/// A real or complex storage with random classes, axis order and gaps, and what it stands for.
pub fn storage(random: &mut Random, dims: &[usize]) -> (Storage, Dense) {
    let (mut extents, mut classes) = (Vec::new(), Vec::new());
    for &size in dims {
        let shared = (0..extents.len()).find(|&class| extents[class] == size && random.random());
        classes.push(shared.unwrap_or_else(|| {
            extents.push(size);
            extents.len() - 1
        }));
    }
    let mut order: Vec<usize> = (0..extents.len()).collect();
    order.shuffle(random);
    let (mut strides, mut len) = (vec![0; extents.len()], 1);
    for class in order {
        strides[class] = len as isize;
        len *= extents[class].max(1) + usize::from(random.random_bool(0.2));
    }
    let is_complex = random.random();
    let mut integer = || f64::from(random.random_range(-4..=4));
    let element = |_| Complex64::new(integer(), if is_complex { integer() } else { 0.0 });
    let buffer: Vec<Complex64> = (0..len).map(element).collect();

    let dense = Dense::new(dims, |position| {
        let along = |class| position[classes.iter().position(|&other| other == class).unwrap()];
        let is_stored = classes.iter().zip(position).all(|(&class, &at)| along(class) == at);
        let place: usize = (0..extents.len()).map(|c| along(c) * strides[c] as usize).sum();
        if is_stored { buffer[place] } else { Complex64::ZERO }
    });
    let storage = match is_complex {
        true => Storage::structured(buffer, &extents, &strides, &classes),
        false => {
            Storage::structured(buffer.iter().map(|z| z.re).collect(), &extents, &strides, &classes)
        }
    };
    (storage.unwrap(), dense)
}

/// A random storage with the first few [`NAMES`].
pub fn tensor(random: &mut Random, dims: &[usize]) -> (Tensor, Dense) {
    let (storage, dense) = storage(random, dims);
    (Tensor::new(storage, &NAMES[..dims.len()]).unwrap(), dense)
}

pub fn ones(dims: &[usize], indices: &str) -> Tensor {
    let indices = indices.split_whitespace();
    Tensor::from_vec(vec![1.0; dims.iter().product()], dims, indices).unwrap()
}

#[track_caller]
pub fn assert_close(found: &Tensor, expected: &Tensor) {
    let distance = found.sub(expected).unwrap().storage().max_abs().unwrap();
    assert!(distance <= 1e-12 * expected.storage().max_abs().unwrap(), "they differ by {distance}");
}
