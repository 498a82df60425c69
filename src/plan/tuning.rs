//! Plans whose tilings are being timed, or have been.

use std::sync::Arc;

use super::Plan;
use crate::error::Result;
use crate::host::compiling;
use crate::machine_model::REFERENCE;
use crate::pipeline::{Executable, Tuner, rehearse};

/// One tiling of a nest, as [`Plan::survey`] found it.
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TimedTiling {
    /// Its loop IR.
    pub text: String,
    /// What the model expects of one run of the nest.
    pub estimated_seconds: f64,
    /// The least that the nest took in a run of the plan.
    pub seconds: f64,
}

/// What the measured tier runs next.
pub(crate) enum Measurement {
    /// This plan, so many times, after which the tuner has the next.
    Trial(Plan, u64, Box<Tuner>),
    /// This plan from now on.
    Winner(Plan),
}

impl Plan {
    /// Times up to `most` tilings of each costly nest on zeros, in the order that the measured tier
    /// tries them. With `is_misinformed`, the model describes a processor unlike this one.
    #[doc(hidden)]
    pub fn survey(&self, most: usize, is_misinformed: bool) -> Result<Vec<Vec<TimedTiling>>> {
        let executable = &self.compiled.executable;
        let target =
            if is_misinformed { executable.target().misinformed() } else { executable.target() };
        let Some(mut tuner) = compiling(|| Tuner::new(executable, &target, most)) else {
            return Ok(Vec::new());
        };
        compiling(|| rehearse(&mut tuner, executable, self.monitor.as_ref()))?;
        let timed = |(nest, &nanos): (&einsumc_ir::loops::Nest, &u64)| TimedTiling {
            text: nest.to_string(),
            estimated_seconds: nest.cycles as f64 / REFERENCE.cycles_per_second,
            seconds: nanos as f64 * 1e-9,
        };
        let contests = tuner.contests().iter();
        Ok(contests.map(|it| it.tilings.iter().zip(&it.nanos).map(timed).collect()).collect())
    }

    /// The cycles of one run and of preparing one trial, if the measured tier has work here.
    pub(crate) fn cycles_to_run_and_to_measure(&self) -> Option<(u64, u64)> {
        let executable = &self.compiled.executable;
        let is_open = !self.compiled.choices.tune && Tuner::is_enabled();
        Some((executable.cycles(), Tuner::cycles_to_prepare(executable).filter(|_| is_open)?))
    }

    /// Takes the tuner of the last trial, or else starts one for so many tilings. Should anything
    /// fail, this plan wins.
    pub(crate) fn measure(&self, tuner: Option<Box<Tuner>>, tilings: usize) -> Measurement {
        let executable = &self.compiled.executable;
        let next = compiling(|| {
            let start = || {
                let mut tuner = Tuner::new(executable, &executable.target(), tilings)?;
                tuner.favour_present_tilings();
                Some(Box::new(tuner))
            };
            let mut tuner = tuner.or_else(start)?;
            Some(match tuner.next_trial(executable) {
                Some(trial) => Measurement::Trial(self.running(trial)?, tuner.runs(), tuner),
                None => Measurement::Winner(self.running(tuner.winner(executable))?),
            })
        });
        next.unwrap_or_else(|| Measurement::Winner(self.clone()))
    }

    fn running(&self, executable: Result<Executable>) -> Option<Plan> {
        let (recipe, choices) = (self.compiled.recipe.clone(), Arc::clone(&self.compiled.choices));
        Plan::assemble(executable.ok()?, recipe, &choices).ok()
    }
}
