//! Two-site tensor cross interpolation: its options, its loop, and when it stops.

use std::fmt;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::cross::Cross;
use super::pivots::{Direction, Pivots};
use super::samples::{Point, Samples};
use super::{TensorTrain, check_point, global};
use crate::error::refuse;
use crate::{Result, Scalar};

/// Learns a [`TensorTrain`] from few samples of a function, by two-site tensor cross interpolation.
///
/// An iteration is a half-sweep, which chooses the pivots of each bond anew, and then a global
/// search for points that the train gets wrong. Errors are estimates from the samples: a narrow
/// feature that none of them touches is missed, unless it is among the
/// [`initial_pivots`](Self::initial_pivots).
///
/// ```
/// use einsumc_network::{Stop, Tci};
///
/// // A sine on 2^12 points, with one site for each bit.
/// let sine = |bits: &[usize]| bits.iter().fold(0.0, |x, &bit| (x + bit as f64) / 2.0).sin();
/// let result = Tci::new(&[2; 12]).tolerance(1e-10).run(sine)?;
/// assert_eq!(result.stop, Stop::Converged);
/// assert_eq!(result.train.bond_dims(), [2; 11]);
/// assert!((result.train.evaluate(&[1; 12])? - sine(&[1; 12])).abs() < 1e-10);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
#[must_use]
pub struct Tci<'a> {
    settings: Settings,
    progress: Box<dyn FnMut(&Iteration) + 'a>,
    bond_progress: Box<dyn FnMut(&BondUpdate) + 'a>,
}

#[derive(Debug)]
pub(super) struct Settings {
    pub dims: Vec<usize>,
    pub tolerance: f64,
    normalize_error: bool,
    max_iter: usize,
    pub max_bond_dim: usize,
    pub pivot_search: PivotSearch,
    sweep: Sweep,
    pub strictly_nested: bool,
    pub nsearch: usize,
    pub max_nglobal_pivot: usize,
    pub tol_margin_global_search: f64,
    ncheck_history: usize,
    seed: u64,
    initial_pivots: Vec<Point>,
}

/// How [`Tci`] looks for the pivots of a bond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PivotSearch {
    /// Samples every position of the bond's two sites.
    Full,
    /// Samples single rows and columns of those: far fewer where sites are large.
    Rook,
}

/// The direction of the half-sweeps of [`Tci`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sweep {
    /// From the first site to the last.
    Forward,
    /// From the last site to the first.
    Backward,
    /// Forward and backward in turn.
    BackAndForth,
}

/// Why [`Tci`] stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stop {
    /// For [`ncheck_history`](Tci::ncheck_history) iterations running, the error was within the
    /// tolerance, no global pivot was added, and the rank was the same.
    Converged,
    /// For as many iterations, the rank was at [`max_bond_dim`](Tci::max_bond_dim).
    MaxBondDim,
    /// Neither happened in [`max_iter`](Tci::max_iter) iterations.
    MaxIter,
}

/// What [`Tci::run`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Interpolation<T: Scalar> {
    /// The train of the last iteration.
    pub train: TensorTrain<T>,
    /// Why that was the last.
    pub stop: Stop,
    /// Every iteration, of which there is at least one.
    pub history: Vec<Iteration>,
}

/// How things stand after one iteration of [`Tci`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// Counted from 1.
    pub number: usize,
    /// The size of the largest bond.
    pub rank: usize,
    /// The largest error at any bond, in the units of the tolerance.
    pub error: f64,
    /// How many points the global search added.
    pub global_pivots: usize,
    /// How often the function has been called so far.
    pub samples: usize,
}

/// How things stand after [`Tci`] has chosen the pivots of one bond.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BondUpdate {
    /// The [`number`](Iteration::number) of the iteration that is under way.
    pub iteration: usize,
    /// Which bond it is: bond `k` lies between the sites `k` and `k + 1`.
    pub bond: usize,
    /// Its new size.
    pub bond_dim: usize,
    /// The largest error at this bond, in the units of the tolerance.
    pub error: f64,
    /// How often the function has been called so far.
    pub samples: usize,
}

impl<'a> Tci<'a> {
    /// The interpolation of a function whose sites have these sizes.
    pub fn new(dims: &[usize]) -> Tci<'a> {
        let settings = Settings {
            dims: dims.to_vec(),
            tolerance: 1e-8,
            normalize_error: true,
            max_iter: 20,
            max_bond_dim: usize::MAX,
            pivot_search: PivotSearch::Full,
            sweep: Sweep::BackAndForth,
            strictly_nested: false,
            nsearch: 5,
            max_nglobal_pivot: 5,
            tol_margin_global_search: 10.0,
            ncheck_history: 3,
            seed: 0,
            initial_pivots: Vec::new(),
        };
        Tci { settings, progress: Box::new(|_| ()), bond_progress: Box::new(|_| ()) }
    }

    /// The error to reach. The default is 1e-8.
    pub fn tolerance(self, tolerance: f64) -> Self {
        self.with(|settings| settings.tolerance = tolerance)
    }

    /// Whether errors are relative to the largest sample, as they are by default, or absolute.
    pub fn normalize_error(self, normalize_error: bool) -> Self {
        self.with(|settings| settings.normalize_error = normalize_error)
    }

    /// The most half-sweeps. The default is 20.
    pub fn max_iter(self, max_iter: usize) -> Self {
        self.with(|settings| settings.max_iter = max_iter)
    }

    /// The largest size of a bond. By default there is no limit.
    pub fn max_bond_dim(self, max_bond_dim: usize) -> Self {
        self.with(|settings| settings.max_bond_dim = max_bond_dim)
    }

    /// How pivots are looked for. The default is [`PivotSearch::Full`].
    pub fn pivot_search(self, pivot_search: PivotSearch) -> Self {
        self.with(|settings| settings.pivot_search = pivot_search)
    }

    /// The direction of the half-sweeps. The default is [`Sweep::BackAndForth`].
    pub fn sweep(self, sweep: Sweep) -> Self {
        self.with(|settings| settings.sweep = sweep)
    }

    /// Whether a bond's pivots must extend those of its neighbours. By default they need not: its
    /// own earlier pivots stay candidates.
    pub fn strictly_nested(self, strictly_nested: bool) -> Self {
        self.with(|settings| settings.strictly_nested = strictly_nested)
    }

    /// From how many random points each global search starts. The default is 5.
    pub fn nsearch(self, nsearch: usize) -> Self {
        self.with(|settings| settings.nsearch = nsearch)
    }

    /// The most points that one global search adds. The default is 5.
    pub fn max_nglobal_pivot(self, max_nglobal_pivot: usize) -> Self {
        self.with(|settings| settings.max_nglobal_pivot = max_nglobal_pivot)
    }

    /// The global search adds points whose error exceeds this many times the tolerance. The
    /// default is 10.
    pub fn tol_margin_global_search(self, margin: f64) -> Self {
        self.with(|settings| settings.tol_margin_global_search = margin)
    }

    /// For how many iterations running a reason to [`Stop`] must hold. The default is 3.
    pub fn ncheck_history(self, ncheck_history: usize) -> Self {
        self.with(|settings| settings.ncheck_history = ncheck_history)
    }

    /// Seeds the global search and the rook search. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        self.with(|settings| settings.seed = seed)
    }

    /// Points to start from, best where the function is large. Without any, it starts with every
    /// site at position 0.
    pub fn initial_pivots(self, points: impl IntoIterator<Item: AsRef<[usize]>>) -> Self {
        let points = points.into_iter().map(|point| point.as_ref().to_vec()).collect();
        self.with(|settings| settings.initial_pivots = points)
    }

    /// Calls `progress` after each iteration.
    pub fn progress(self, progress: impl FnMut(&Iteration) + 'a) -> Self {
        Tci { progress: Box::new(progress), ..self }
    }

    /// Calls `progress` after each bond of each half-sweep, for a function so costly that an
    /// iteration takes long.
    pub fn bond_progress(self, progress: impl FnMut(&BondUpdate) + 'a) -> Self {
        Tci { bond_progress: Box::new(progress), ..self }
    }

    /// Interpolates `function`, which takes one position for each site and is called at most once
    /// for any point. A sample that is NaN or infinite is an error.
    pub fn run<T: Scalar>(
        mut self,
        mut function: impl FnMut(&[usize]) -> T,
    ) -> Result<Interpolation<T>> {
        let samples = &mut Samples::new(&mut function);
        interpolate(&self.settings, samples, &mut self.progress, &mut self.bond_progress)
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }
}

fn interpolate<T: Scalar>(
    settings: &Settings,
    samples: &mut Samples<'_, T>,
    progress: &mut dyn FnMut(&Iteration),
    bond_progress: &mut dyn FnMut(&BondUpdate),
) -> Result<Interpolation<T>> {
    settings.check()?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(settings.seed);
    let mut pivots = Pivots::new(settings.dims.len());
    let mut added = settings.initial_pivots.clone();
    if added.is_empty() {
        added.push(vec![0; settings.dims.len()]);
    }
    let mut history = Vec::new();
    loop {
        added.iter().for_each(|point| pivots.add(point));
        let direction = match (settings.sweep, history.len() % 2) {
            (Sweep::Forward, _) | (Sweep::BackAndForth, 0) => Direction::Forward,
            _ => Direction::Backward,
        };
        let number = history.len() + 1;
        let report = |bond, cross: &Cross<T>, samples: &Samples<'_, T>| {
            bond_progress(&BondUpdate {
                iteration: number,
                bond,
                bond_dim: cross.pivots.len(),
                error: cross.error / settings.error_unit(samples),
                samples: samples.count(),
            })
        };
        let (train, error) = pivots.sweep(direction, settings, samples, &mut random, report)?;
        added = global::find_pivots(&train, settings, samples, &mut random)?;
        let iteration = Iteration {
            number,
            rank: train.bond_dims().into_iter().max().unwrap_or(1),
            error: error / settings.error_unit(samples),
            global_pivots: added.len(),
            samples: samples.count(),
        };
        progress(&iteration);
        history.push(iteration);
        if let Some(stop) = settings.reason_to_stop(&history) {
            return Ok(Interpolation { train, stop, history });
        }
    }
}

impl Settings {
    /// The absolute error that counts as 1 against the tolerance.
    pub fn error_unit<T: Scalar>(&self, samples: &Samples<'_, T>) -> f64 {
        if self.normalize_error && samples.largest() > 0.0 { samples.largest() } else { 1.0 }
    }

    fn reason_to_stop(&self, history: &[Iteration]) -> Option<Stop> {
        if let Some(recent) = history.rchunks_exact(self.ncheck_history).next() {
            let is_settled = |step: &Iteration| {
                step.error <= self.tolerance
                    && step.global_pivots == 0
                    && step.rank == recent[0].rank
            };
            if recent.iter().all(is_settled) {
                return Some(Stop::Converged);
            }
            if recent.iter().all(|step| step.rank == self.max_bond_dim) {
                return Some(Stop::MaxBondDim);
            }
        }
        (history.len() == self.max_iter).then_some(Stop::MaxIter)
    }

    fn check(&self) -> Result<()> {
        if self.dims.is_empty() || self.dims.contains(&0) {
            refuse!(Shape, "the dims {:?} hold no point to sample", self.dims);
        }
        let margin = ("tol_margin_global_search", self.tol_margin_global_search);
        for (name, value) in [("tolerance", self.tolerance), margin] {
            if !(0.0..f64::INFINITY).contains(&value) {
                refuse!(Option, "{name} is {value}, but must be finite and at least 0");
            }
        }
        let counts = [
            ("max_iter", self.max_iter),
            ("max_bond_dim", self.max_bond_dim),
            ("ncheck_history", self.ncheck_history),
        ];
        if let Some((name, _)) = counts.into_iter().find(|&(_, count)| count == 0) {
            refuse!(Option, "{name} must be at least 1");
        }
        self.initial_pivots.iter().try_for_each(|point| check_point(point, &self.dims))
    }
}

impl fmt::Debug for Tci<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tci").field(&self.settings).finish_non_exhaustive()
    }
}
