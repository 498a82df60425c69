//! When a cached call moves up a tier. Each move is paid for by the runs before it.

use crate::pipeline::{FEW_TILINGS, MANY_TILINGS, Tuner};
use crate::plan::Call;

/// Trials may cost one part in this many of the time that a plan has run.
const MEASURING_SHARE: u64 = 10;
/// The cycles that a plan runs before each contest, about 10 ms and a second, and the tilings that
/// it then tries. One that has run for less is not likely to run long enough to gain from them.
const CONTESTS: [(i64, usize); 2] = [(30_000_000, FEW_TILINGS), (3_000_000_000, MANY_TILINGS)];

/// A call's tier, and its way to the next. All figures are cycles.
pub(super) enum Standing {
    Generic {
        /// What its runs have lost to a specialised plan, so far and each.
        lost: u64,
        each_run: u64,
        price: u64,
    },
    Specialised(Box<Measuring>),
    /// Measured, or with nothing to measure.
    Final,
}

pub(super) struct Measuring {
    /// A position in [`CONTESTS`].
    contest: usize,
    /// What trials may still cost, and what each run adds to that.
    credit: i64,
    each_run: i64,
    /// Of preparing a trial.
    price: i64,
    /// The last trial, and the runs that it has left.
    trial: Option<(Call, u64)>,
    tuner: Option<Box<Tuner>>,
    /// Whether some caller has taken the tuner to prepare the next trial.
    is_waiting: bool,
}

/// What a caller does before its run.
pub(super) enum Duty {
    Nothing,
    /// Runs this in place of the entry's call.
    RunTrial(Call),
    Specialise,
    /// Asks the plan for its next measurement, and frees the last trial.
    Measure {
        tuner: Option<Box<Tuner>>,
        tilings: usize,
        _last_trial: Option<Call>,
    },
}

impl Standing {
    pub fn of(call: &Call) -> Standing {
        if let Some((each_run, price)) = call.cycles_lost_and_to_specialise() {
            return Standing::Generic { lost: each_run, each_run, price };
        }
        Standing::before_contest(0, call)
    }

    fn before_contest(contest: usize, call: &Call) -> Standing {
        let costs = call.plan().and_then(|plan| plan.cycles_to_run_and_to_measure());
        let Some(((each_run, price), (wait, _))) = costs.zip(CONTESTS.get(contest)) else {
            return Standing::Final;
        };
        Standing::Specialised(Box::new(Measuring {
            contest,
            credit: -wait / MEASURING_SHARE as i64,
            each_run: (each_run / MEASURING_SHARE) as i64,
            price: price as i64,
            trial: None,
            tuner: None,
            is_waiting: false,
        }))
    }

    /// What follows once `winner` has won the present contest.
    pub fn after_contest(&self, winner: &Call) -> Standing {
        match self {
            Standing::Specialised(it) => Standing::before_contest(it.contest + 1, winner),
            _ => Standing::Final,
        }
    }

    pub fn is_generic(&self) -> bool {
        matches!(self, Standing::Generic { .. })
    }

    /// Counts a run. Only one caller gets a duty to compile, while the others carry on.
    #[inline]
    pub fn count_run(&mut self) -> Duty {
        match self {
            Standing::Final => Duty::Nothing,
            // Whatever follows, this spends at most about twice what foresight would.
            Standing::Generic { lost, price, .. } if *lost > *price => {
                *lost = 0;
                Duty::Specialise
            }
            Standing::Generic { lost, each_run, .. } => {
                *lost += *each_run;
                Duty::Nothing
            }
            Standing::Specialised(measuring) => measuring.count_run(),
        }
    }

    /// Takes a trial whose first run is about to begin, and its tuner, if it waits for them.
    pub fn start_trial(&mut self, prepared: &mut Option<(Call, Box<Tuner>)>, runs: u64) {
        if let Standing::Specialised(measuring) = self
            && let Some((trial, tuner)) = prepared.take_if(|_| measuring.is_waiting)
        {
            (measuring.trial, measuring.tuner) = (Some((trial, runs - 1)), Some(tuner));
            measuring.is_waiting = false;
        }
    }
}

impl Measuring {
    #[inline(never)]
    fn count_run(&mut self) -> Duty {
        self.credit = self.credit.saturating_add(self.each_run);
        if let Some((trial, runs @ 1..)) = &mut self.trial {
            *runs -= 1;
            return Duty::RunTrial(trial.clone());
        }
        let lost = self.tuner.as_mut().map_or(0, |tuner| tuner.finish_trial());
        self.credit = self.credit.saturating_sub_unsigned(lost);
        if self.is_waiting || self.credit < self.price {
            return Duty::Nothing;
        }
        self.credit -= self.price;
        self.is_waiting = true;
        Duty::Measure {
            tuner: self.tuner.take(),
            tilings: CONTESTS[self.contest].1,
            _last_trial: self.trial.take().map(|(trial, _)| trial),
        }
    }
}

#[cfg(test)]
mod tests {
    use einsumc_ir::DType;

    use super::*;
    use crate::array::Layout;
    use crate::options::Options;
    use crate::plan::Plan;
    use crate::syntax::Spec;

    #[test]
    fn a_second_contest_comes_much_later_with_more_tilings_and_is_the_last() {
        let layouts = [(); 2].map(|()| Layout::row_major(DType::F64, &[200, 200]).unwrap());
        let plan = Plan::new(&Spec::parse("ij,jk").unwrap(), &layouts, &Options::new());
        let call = Call::planned(plan.unwrap());
        let mut standing = Standing::of(&call);
        let [first, second] = [(); 2].map(|()| {
            let contest = (0..100_000).find_map(|runs| match standing.count_run() {
                Duty::Measure { tilings, .. } => Some((runs, tilings)),
                _ => None,
            });
            standing = standing.after_contest(&call);
            contest.unwrap()
        });
        assert_eq!([first.1, second.1], [FEW_TILINGS, MANY_TILINGS]);
        assert!(second.0 > 50 * first.0, "{first:?}, {second:?}");
        assert!(matches!(standing, Standing::Final));
    }
}
