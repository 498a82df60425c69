//! An einsum as plain data, and the naive loop that gives its value. Nothing here uses the compiler.

use einsumc::Semiring;
use num_complex::Complex;

/// Small whole numbers keep every sum exact, in any order and in every element type.
pub type Exact = Complex<i64>;

/// `offset + sum(coefficient * label)`, along an axis of `extent`. Outside it lies padding.
#[derive(Clone, Debug)]
pub struct Axis {
    pub extent: usize,
    pub offset: isize,
    pub terms: Vec<(usize, usize)>,
}

#[derive(Debug)]
pub struct Model {
    pub spec: String,
    /// The size of each label.
    pub sizes: Vec<usize>,
    pub operands: Vec<Vec<Axis>>,
    pub result: Vec<Axis>,
    pub semiring: Semiring,
}

impl Axis {
    pub fn plain(label: usize, extent: usize) -> Axis {
        Axis { extent, offset: 0, terms: vec![(1, label)] }
    }

    pub fn fixed(position: usize, extent: usize) -> Axis {
        Axis { extent, offset: position as isize, terms: Vec::new() }
    }
}

impl Model {
    /// The result in row-major order. `None` is the identity of a reduction that had no terms.
    ///
    /// Padding wipes out its term, unless it is a zero that the other operands are added to.
    pub fn evaluate(&self, operands: &[Vec<Exact>], pads_with_zero: bool) -> Vec<Option<Exact>> {
        let mut result = vec![None; shape(&self.result).iter().product()];
        for point in points(&self.sizes) {
            let (Some(cell), Some(term)) =
                (cell(&self.result, &point), self.term(operands, &point, pads_with_zero))
            else {
                continue;
            };
            result[cell] = Some(result[cell].map_or(term, |sum: Exact| match self.semiring {
                Semiring::MaxPlus => sum.re.max(term.re).into(),
                Semiring::MinPlus => sum.re.min(term.re).into(),
                _ => sum + term,
            }));
        }
        result
    }

    fn term(
        &self,
        operands: &[Vec<Exact>],
        point: &[usize],
        pads_with_zero: bool,
    ) -> Option<Exact> {
        let factors = (self.operands.iter().zip(operands))
            .map(|(axes, values)| cell(axes, point).map(|cell| values[cell]));
        match self.semiring {
            Semiring::SumProduct => factors.product(),
            _ if pads_with_zero => Some(factors.flatten().sum()),
            _ => factors.sum(),
        }
    }
}

pub fn shape(axes: &[Axis]) -> Vec<usize> {
    axes.iter().map(|axis| axis.extent).collect()
}

/// Every index of a box, in row-major order.
pub fn points(sizes: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..sizes.iter().product()).map(move |mut rest: usize| {
        let mut point = vec![0; sizes.len()];
        for (index, size) in point.iter_mut().zip(sizes).rev() {
            (*index, rest) = (rest % size, rest / size);
        }
        point
    })
}

pub fn cell(axes: &[Axis], point: &[usize]) -> Option<usize> {
    axes.iter().try_fold(0, |cell, axis| {
        let sum: usize = axis.terms.iter().map(|&(factor, label)| factor * point[label]).sum();
        let index = sum.checked_add_signed(axis.offset).filter(|&index| index < axis.extent)?;
        Some(cell * axis.extent + index)
    })
}
