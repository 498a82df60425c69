//! The measured tier: several tilings of each costly nest are timed, and the fastest stays.
//!
//! A *trial* is the whole schedule with one more tiling of each such nest. It gives the same bits as
//! any other, so a caller's own runs can be the ones that are timed.

use std::sync::Arc;

use einsumc_ir::loops::{Contraction, Nest, Nests, Schedule};

use super::Executable;
use crate::error::Result;
use crate::generic::COMPILE_CYCLES;
use crate::host::environment::variable;
use crate::host::sync::OnceLock;
use crate::host::threads::get_num_threads;
use crate::machine_model::REFERENCE;
use crate::runtime::stopwatch::Stopwatch;
use crate::target::Target;
use crate::tiling;

/// The tilings that a nest tries: a few at first, and many if its plan goes on running or the
/// caller asks for measurements.
pub(crate) const FEW_TILINGS: usize = 12;
pub(crate) const MANY_TILINGS: usize = 36;
/// After each has had a trial, this many of the fastest and the first get another, so that
/// no single disturbance decides.
const FINALISTS: usize = 3;
/// A rival has to take less than this share of the time of the first.
const MARGIN: f64 = 0.98;
/// A shorter nest cannot be timed well, and has little to gain.
const LEAST_CYCLES: u64 = 2000;
/// A nest with less than one part in this many of a run keeps its tiling.
const LEAST_SHARE: u64 = 50;
/// A trial runs about this long. Its first run also pages its code in.
const TRIAL_CYCLES: u64 = 400_000;
const MOST_RUNS: u64 = 12;
/// In a longer run, cold code and cold caches make no difference.
const CYCLES_FOR_ONE_RUN: u64 = 6_000_000;

pub(crate) struct Tuner {
    schedule: Schedule,
    /// The process's default when the schedule was taken.
    threads: usize,
    contests: Vec<Contest>,
    /// The trials that have been started.
    trials: usize,
    /// That of the last trial, until its times have been taken.
    stopwatch: Option<Arc<Stopwatch>>,
}

/// The tilings of one nest.
pub(crate) struct Contest {
    nest: usize,
    /// The first is the model's choice, or an earlier winner.
    pub tilings: Vec<Nest>,
    /// For each, the least that it has taken in a run.
    pub nanos: Vec<u64>,
    /// Those that get a second trial.
    finalists: Vec<usize>,
    on_trial: usize,
}

impl Tuner {
    /// Whether the cache may measure of its own accord. Only `EINSUMC_TUNE=0` says no.
    pub fn is_enabled() -> bool {
        static IS_ENABLED: OnceLock<bool> = OnceLock::new();
        let read = || variable("EINSUMC_TUNE", "any text", |text| Some(text != "0"));
        *IS_ENABLED.get_or_init(|| read().ok().flatten().unwrap_or(true))
    }

    /// What the next trial of an executable costs to prepare, unless it has nothing to measure.
    pub fn cycles_to_prepare(executable: &Executable) -> Option<u64> {
        let schedule = executable.schedule()?;
        let nests = schedule.nests.tiled();
        let is_worthwhile = nests.iter().any(|nest| nest.cycles >= LEAST_CYCLES);
        is_worthwhile.then(|| COMPILE_CYCLES as u64 * nests.len() as u64)
    }

    /// For up to `most` tilings of each nest, which the model of `target` proposes.
    pub fn new(executable: &Executable, target: &Target, most: usize) -> Option<Tuner> {
        let (threads, schedule) = (get_num_threads(), executable.schedule()?.clone());
        let mut target = *target;
        if executable.has_memory_limit() {
            target.scratch_limit = schedule.scratch_bytes();
        }
        let (shares, whole) = (schedule.cycles_by_nest(), schedule.cycles());
        let contests = schedule.nests.tiled().iter().enumerate().filter_map(|(number, nest)| {
            if nest.cycles < LEAST_CYCLES || shares[number] < whole / LEAST_SHARE {
                return None;
            }
            let Contraction { axes, .. } = &nest.contraction;
            let mut tilings = tiling::alternatives(&nest.contraction, &target, nest.setting, most);
            tilings.retain(|it| it.contraction.axes == *axes && it.summation == nest.summation);
            let nanos = vec![u64::MAX; tilings.len()];
            let contest = Contest { nest: number, tilings, nanos, finalists: vec![0], on_trial: 0 };
            Some(contest).filter(|contest| contest.tilings.len() > 1)
        });
        let contests: Vec<_> = contests.collect();
        (!contests.is_empty()).then_some(Tuner {
            schedule,
            threads,
            contests,
            trials: 0,
            stopwatch: None,
        })
    }

    /// Has the tilings that the executable runs now go first, so that they stay unless beaten.
    pub fn favour_present_tilings(&mut self) {
        for contest in &mut self.contests {
            let present = &self.schedule.nests.tiled()[contest.nest];
            contest.tilings.retain(|tiling| !tiling::is_same(tiling, present));
            contest.tilings.insert(0, present.clone());
            contest.nanos.resize(contest.tilings.len(), u64::MAX);
        }
    }

    /// How often each trial should run.
    pub fn runs(&self) -> u64 {
        match self.schedule.cycles() {
            CYCLES_FOR_ONE_RUN.. => 1,
            cycles => (TRIAL_CYCLES / cycles).clamp(2, MOST_RUNS),
        }
    }

    /// Takes the times of the last trial, and returns the cycles that it lost to the fastest tilings.
    pub fn finish_trial(&mut self) -> u64 {
        let Some(stopwatch) = self.stopwatch.take() else { return 0 };
        let mut lost = 0;
        for contest in &mut self.contests {
            let Some(nanos) = stopwatch.nanos(contest.nest) else { continue };
            contest.nanos[contest.on_trial] = nanos.min(contest.nanos[contest.on_trial]);
            lost += nanos.saturating_sub(contest.nanos[0]);
        }
        ((lost * self.runs()) as f64 / REFERENCE.nanos(1.0)) as u64
    }

    /// `None` once all have run.
    pub fn next_trial(&mut self, executable: &Executable) -> Option<Result<Executable>> {
        self.finish_trial();
        let heats = self.contests.iter().map(|contest| contest.tilings.len()).max()?;
        if self.trials > heats + FINALISTS {
            return None;
        }
        for contest in &mut self.contests {
            if self.trials == heats {
                contest.finalists.extend(contest.ranking().filter(|&it| it != 0).take(FINALISTS));
            }
            let next = match self.trials.checked_sub(heats) {
                None => Some(self.trials).filter(|&next| next < contest.tilings.len()),
                Some(place) => contest.finalists.get(place).copied(),
            };
            contest.on_trial = next.unwrap_or_else(|| contest.winner());
        }
        self.trials += 1;
        let stopwatch = Arc::new(Stopwatch::new(self.schedule.nests.count()));
        self.stopwatch = Some(Arc::clone(&stopwatch));
        Some(executable.retiled(
            self.schedule_with(|contest| contest.on_trial),
            self.threads,
            Some(stopwatch),
        ))
    }

    /// The executable with the fastest tiling of each nest.
    pub fn winner(&self, executable: &Executable) -> Result<Executable> {
        executable.retiled(self.schedule_with(Contest::winner), self.threads, None)
    }

    pub fn contests(&self) -> &[Contest] {
        &self.contests
    }

    fn schedule_with(&self, pick: impl Fn(&Contest) -> usize) -> Schedule {
        let mut nests = self.schedule.nests.tiled().to_vec();
        for contest in &self.contests {
            // The estimate stays, because callers compare it with thresholds of their own.
            let cycles = nests[contest.nest].cycles;
            nests[contest.nest] = Nest { cycles, ..contest.tilings[pick(contest)].clone() };
        }
        Schedule { nests: Nests::Tiled(nests), ..self.schedule.clone() }
    }
}

impl Contest {
    pub fn winner(&self) -> usize {
        let is_clearly_faster =
            |&it: &usize| (self.nanos[it] as f64) < MARGIN * self.nanos[0] as f64;
        self.ranking().next().filter(is_clearly_faster).unwrap_or(0)
    }

    fn ranking(&self) -> impl Iterator<Item = usize> + use<> {
        let mut ranking: Vec<usize> = (0..self.tilings.len()).collect();
        ranking.sort_by_key(|&tiling| self.nanos[tiling]);
        ranking.into_iter()
    }
}
