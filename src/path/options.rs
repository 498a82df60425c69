//! What a caller may ask of the search.

use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use super::cost_function::CostFunction;
use super::forest::{Candidate, CandidateLabels};
use super::value::Path;
use crate::error::{Error, ErrorKind, Result, choose};

/// How the order of contraction is chosen. Parentheses in the spec are obeyed by every choice.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Optimize {
    /// Searches in proportion to what the contraction will cost, and finds the same path on every
    /// run. Exact for small networks.
    #[default]
    Auto,
    /// Always takes the step that frees the most memory. Takes near-linear time.
    Greedy,
    /// The cheapest order, by dynamic programming. Past its budget it returns the best order that
    /// it has seen; [`Path::is_optimal`] tells which.
    Optimal,
    /// The best of many randomised greedy trials.
    RandomGreedy,
    /// Simulated annealing from several kinds of start: the strongest search on large networks.
    Anneal,
    /// The operands in the order that they are written.
    LeftToRight,
    /// A path in the form of NumPy, opt_einsum and cotengra. Each step names positions in the list
    /// of operands, which are removed, and the step's result is appended. Inside a step of three or
    /// more, the search chooses.
    Steps(Vec<Vec<usize>>),
    /// A path that was found before, with its slices.
    Path(Path),
}

impl From<Path> for Optimize {
    fn from(path: Path) -> Optimize {
        Optimize::Path(path)
    }
}

impl FromStr for Optimize {
    type Err = Error;

    /// Reads `auto`, `greedy`, `optimal`, `random-greedy`, `anneal` or `left-to-right`.
    fn from_str(name: &str) -> Result<Optimize> {
        let choices = [
            ("auto", Optimize::Auto),
            ("greedy", Optimize::Greedy),
            ("optimal", Optimize::Optimal),
            ("random-greedy", Optimize::RandomGreedy),
            ("anneal", Optimize::Anneal),
            ("left-to-right", Optimize::LeftToRight),
        ];
        Ok(choose("path search", name, choices)?)
    }
}

/// The budget and the tuning of a path search.
///
/// ```
/// use einsumc::{Optimize, Options, SearchOptions, Spec, find_path};
///
/// let search = SearchOptions::new().repeats(8).seed(7);
/// let options = Options::new().optimize(Optimize::RandomGreedy).search(search);
/// let path = find_path(&Spec::parse("ij,jk,kl->il")?, &[[90, 2], [2, 90], [90, 3]], &options)?;
/// assert_eq!(path.pairs()[0], [1, 2]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SearchOptions {
    pub(super) seconds: Option<Real>,
    pub(super) seed: u64,
    pub(super) repeats: Option<usize>,
    pub(super) temperature: Real,
    pub(super) rel_temperature: bool,
    pub(super) nbranch: usize,
    pub(super) cost_function: Option<CostFunction>,
}

impl Default for SearchOptions {
    fn default() -> SearchOptions {
        SearchOptions {
            seconds: None,
            seed: 0,
            repeats: None,
            temperature: Real(1.0),
            rel_temperature: true,
            nbranch: 8,
            cost_function: None,
        }
    }
}

impl SearchOptions {
    /// The defaults: no time limit, and seed 0.
    pub fn new() -> SearchOptions {
        SearchOptions::default()
    }

    /// Stops the search after this much wall time. The path then depends on the machine's speed.
    #[must_use]
    pub fn seconds(self, seconds: f64) -> SearchOptions {
        SearchOptions { seconds: Some(Real(seconds)), ..self }
    }

    /// Seeds every random choice.
    #[must_use]
    pub fn seed(self, seed: u64) -> SearchOptions {
        SearchOptions { seed, ..self }
    }

    /// The number of trials of `random-greedy` or `anneal`. The default is as many as fit in
    /// [`seconds`](Self::seconds), and without that 32.
    #[must_use]
    pub fn repeats(self, repeats: usize) -> SearchOptions {
        SearchOptions { repeats: Some(repeats), ..self }
    }

    /// `random-greedy` picks a candidate in proportion to `exp(-cost / temperature)`; at 0 it
    /// explores only ties. The default is 1.
    #[must_use]
    pub fn temperature(self, temperature: f64) -> SearchOptions {
        SearchOptions { temperature: Real(temperature), ..self }
    }

    /// Whether the temperature is scaled by the best candidate's cost at each step. On by default.
    #[must_use]
    pub fn rel_temperature(self, rel_temperature: bool) -> SearchOptions {
        SearchOptions { rel_temperature, ..self }
    }

    /// How many of the best candidates `random-greedy` picks among. The default is 8.
    #[must_use]
    pub fn nbranch(self, nbranch: usize) -> SearchOptions {
        SearchOptions { nbranch, ..self }
    }

    /// Replaces the cost by which `greedy` and `random-greedy` rank candidates, lowest first. The
    /// default is the memory that the step adds, which `random-greedy` jitters by about 1%.
    #[must_use]
    pub fn cost_function(
        self,
        cost: impl Fn(&Candidate) -> f64 + Send + Sync + 'static,
    ) -> SearchOptions {
        SearchOptions { cost_function: Some(CostFunction::OfSizes(Arc::new(cost))), ..self }
    }

    /// As [`cost_function`](Self::cost_function), which it replaces, for a cost that also reads the
    /// labels of the three tensors.
    ///
    /// ```
    /// use einsumc::{Optimize, Options, SearchOptions, Spec, find_path};
    ///
    /// let sum_k_last = SearchOptions::new().cost_function_with_labels(|step, labels| {
    ///     let sums_k = labels.left.contains(&"k") && !labels.result.contains(&"k");
    ///     if sums_k { 1e100 } else { step.multiply_adds }
    /// });
    /// let options = Options::new().optimize(Optimize::Greedy).search(sum_k_last);
    /// let path = find_path(&Spec::parse("ij,jk,kl->il")?, &[[90, 2], [2, 90], [90, 3]], &options)?;
    /// assert_eq!(path.pairs()[0], [0, 1]);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    #[must_use]
    pub fn cost_function_with_labels(
        self,
        cost: impl Fn(&Candidate, &CandidateLabels<'_>) -> f64 + Send + Sync + 'static,
    ) -> SearchOptions {
        SearchOptions { cost_function: Some(CostFunction::OfLabels(Arc::new(cost))), ..self }
    }

    pub(crate) fn reads_labels(&self) -> bool {
        matches!(self.cost_function, Some(CostFunction::OfLabels(_)))
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_amount = |Real(value)| value >= 0.0 && f64::is_finite(value);
        let fault = if !self.seconds.is_none_or(is_amount) {
            "seconds must be finite and not negative"
        } else if !is_amount(self.temperature) {
            "temperature must be finite and not negative"
        } else if self.repeats == Some(0) {
            "repeats must be at least 1"
        } else if self.nbranch == 0 {
            "nbranch must be at least 1"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Option, fault))
    }
}

/// A number that is compared by its bits, so that it can be part of a cache key.
#[derive(Clone, Copy, Debug)]
pub(super) struct Real(pub f64);

impl PartialEq for Real {
    fn eq(&self, other: &Real) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Real {}

impl Hash for Real {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}
