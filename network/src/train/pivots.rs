//! The pivots of every bond, and the half-sweep that chooses them anew.
//!
//! A backward half-sweep is a forward one in a mirror, so all here is written as *behind* and
//! *ahead* of a bond, and only [`Direction`] knows left from right.

use rand::Rng;
use rustc_hash::FxHashMap;

use super::cross::{Cross, LazyMatrix};
use super::samples::{Point, Samples};
use super::tci::Settings;
use super::{Core, PivotSearch, TensorTrain};
use crate::error::reserve;
use crate::{Result, Scalar};

/// For each cut, from before the first site to after the last: the chosen positions of the sites
/// to its left, and of those to its right.
pub(super) struct Pivots(Vec<[Vec<Point>; 2]>);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

impl Pivots {
    pub fn new(sites: usize) -> Pivots {
        Pivots(vec![Default::default(); sites + 1])
    }

    /// Makes `point` a pivot of every bond.
    pub fn add(&mut self, point: &[usize]) {
        for (cut, sides) in self.0.iter_mut().enumerate() {
            for (side, half) in sides.iter_mut().zip([&point[..cut], &point[cut..]]) {
                if !side.iter().any(|known| known == half) {
                    side.push(half.to_vec());
                }
            }
        }
    }

    /// Chooses the pivots of each bond in turn, from the samples with both of its sites free.
    /// Returns the train through them, and the largest error at any bond. Each bond is reported as
    /// it is done, under its number from the left.
    pub fn sweep<T: Scalar>(
        &mut self,
        direction: Direction,
        settings: &Settings,
        samples: &mut Samples<'_, T>,
        random: &mut impl Rng,
        mut report: impl FnMut(usize, &Cross<T>, &Samples<'_, T>),
    ) -> Result<(TensorTrain<T>, f64)> {
        let (behind, ahead) = (direction as usize, direction.reverse() as usize);
        let sites = settings.dims.len();
        let cut = |step| direction.pick(step, sites - step);
        let size = |step| settings.dims[direction.pick(step, sites - 1 - step)];
        let (mut cores, mut error) = (Vec::with_capacity(sites), 0f64);

        for step in 0..sites - 1 {
            let mut rows = direction.grow(&self.0[cut(step)][behind], size(step))?;
            let mut columns =
                direction.reverse().grow(&self.0[cut(step + 2)][ahead], size(step + 1))?;
            let nested_rows = rows.len();
            let bond = &mut self.0[cut(step + 1)];
            if !settings.strictly_nested {
                include(&mut rows, &bond[behind]);
                include(&mut columns, &bond[ahead]);
            }
            let mut block = Block { rows: &rows, columns: &columns, direction, settings, samples };
            let cross = match settings.pivot_search {
                PivotSearch::Full => Cross::full(&mut block, settings.max_bond_dim)?,
                PivotSearch::Rook => {
                    let starts: Vec<_> = places(&columns, &bond[ahead]).flatten().collect();
                    Cross::rook(&mut block, settings.max_bond_dim, &starts, random)?
                }
            };
            bond[behind] = cross.pivots.iter().map(|pivot| rows[pivot.row].clone()).collect();
            bond[ahead] = cross.pivots.iter().map(|pivot| columns[pivot.column].clone()).collect();
            error = error.max(cross.error);
            report(cut(step + 1) - 1, &cross, samples);
            let weights = (0..nested_rows).flat_map(|row| cross.weights(row)).collect();
            let dims = [nested_rows / size(step), size(step), cross.pivots.len()];
            cores.push(direction.core(weights, dims)?);
        }

        let (known, size) = (&self.0[cut(sites - 1)][behind], size(sites - 1));
        let points = direction.grow(known, size)?;
        let values = points.iter().map(|point| samples.at(point, &[])).collect::<Result<_>>()?;
        cores.push(direction.core(values, [known.len(), size, 1])?);
        if direction == Direction::Backward {
            cores.reverse();
        }
        Ok((TensorTrain { cores }, error))
    }
}

impl Direction {
    pub fn reverse(self) -> Direction {
        self.pick(Direction::Backward, Direction::Forward)
    }

    fn pick<T>(self, forward: T, backward: T) -> T {
        if self == Direction::Forward { forward } else { backward }
    }

    /// Each of `points` with each position of the next site in this direction.
    fn grow(self, points: &[Point], size: usize) -> Result<Vec<Point>> {
        let mut grown = reserve(points.len().saturating_mul(size))?;
        for point in points {
            grown
                .extend((0..size).map(|at| self.pick([point, &[at][..]], [&[at], point]).concat()));
        }
        Ok(grown)
    }

    /// A core from elements whose axes are the bond behind, the site and the bond ahead.
    fn core<T: Scalar>(self, elements: Vec<T>, dims: [usize; 3]) -> Result<Core<T>> {
        let core = Core { elements, dims };
        if self == Direction::Forward {
            return Ok(core);
        }
        let elements = einsumc::einsum("bsa->asb", [core.view()?])?.into_vec()?;
        Ok(Core { elements, dims: [dims[2], dims[1], dims[0]] })
    }
}

/// Where each of `wanted` stands among `points`.
fn places(points: &[Point], wanted: &[Point]) -> impl Iterator<Item = Option<usize>> + use<> {
    let places: FxHashMap<&Point, usize> = points.iter().zip(0..).collect();
    wanted.iter().map(|point| places.get(point).copied()).collect::<Vec<_>>().into_iter()
}

/// Appends those of `extra` that are not among `points`.
fn include(points: &mut Vec<Point>, extra: &[Point]) {
    let absent = places(points, extra).zip(extra).filter(|(place, _)| place.is_none());
    points.extend(absent.map(|(_, point)| point.clone()));
}

/// The samples across one bond, with a row for each point behind it and a column for each ahead.
struct Block<'a, 'f, T> {
    rows: &'a [Point],
    columns: &'a [Point],
    direction: Direction,
    settings: &'a Settings,
    samples: &'a mut Samples<'f, T>,
}

impl<T: Scalar> LazyMatrix<T> for Block<'_, '_, T> {
    fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.columns.len())
    }

    fn element(&mut self, row: usize, column: usize) -> Result<T> {
        let (behind, ahead) = (&self.rows[row], &self.columns[column]);
        let (left, right) = self.direction.pick((behind, ahead), (ahead, behind));
        self.samples.at(left, right)
    }

    fn tolerance(&self) -> f64 {
        self.settings.tolerance * self.settings.error_unit(self.samples)
    }
}
