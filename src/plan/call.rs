//! A call that is ready to run, in whichever tier the cache has chosen for it.

use std::sync::Arc;

use einsumc_ir::tensor::Update;

use super::direct::DirectCall;
use super::{Plan, Stripped};
use crate::array::{Layout, Tensor, View, ViewMut};
use crate::error::Result;
use crate::generic::COMPILE_CYCLES;
use crate::host::compiling;
use crate::machine_model::REFERENCE;
use crate::monitor::Monitor;
use crate::options::Options;

/// A call that is ready to run.
#[derive(Clone)]
pub struct Call(Route);

#[derive(Clone)]
enum Route {
    Direct(Arc<DirectCall>),
    /// Of either tier. A generic one never reaches a user.
    Plan(Plan),
}

impl Call {
    /// The layout of the result.
    #[inline]
    pub fn output(&self) -> &Layout {
        match &self.0 {
            Route::Direct(direct) => direct.output(),
            Route::Plan(plan) => plan.output(),
        }
    }

    /// As [`Plan::estimated_seconds`].
    #[inline]
    pub fn estimated_seconds(&self) -> f64 {
        match &self.0 {
            Route::Direct(direct) => direct.nest().cycles as f64 / REFERENCE.cycles_per_second,
            Route::Plan(plan) => plan.estimated_seconds(),
        }
    }

    /// Give it the layouts that the call was prepared for, and `alpha` and `beta` of the same kind.
    #[inline]
    pub fn run_into(
        &self,
        operands: &[View<'_>],
        out: ViewMut<'_>,
        monitor: Option<&Monitor>,
    ) -> Result<()> {
        match &self.0 {
            Route::Direct(direct) => direct.run_into(operands, &out, monitor),
            Route::Plan(plan) => plan.run_views_into(operands, &out, monitor),
        }
    }

    /// For a call that was prepared with [`Options::strip_exponent`].
    pub fn run_strip_exponent(
        &self,
        operands: &[View<'_>],
        monitor: Option<&Monitor>,
    ) -> Result<Stripped> {
        let plan = self.plan().expect("only a call with plain choices is direct");
        plan.run_views_strip_exponent(operands, monitor)
    }

    #[inline]
    pub(crate) fn run(&self, operands: &[View<'_>], monitor: Option<&Monitor>) -> Result<Tensor> {
        match &self.0 {
            Route::Direct(direct) => direct.run(operands, monitor),
            Route::Plan(plan) => plan.run_views(operands, monitor),
        }
    }

    /// A generic call that needs no plan, if this is one.
    pub(crate) fn direct(
        spec: &str,
        operands: &[View<'_>],
        output: Option<&Layout>,
        update: Update,
        options: &Options,
    ) -> Option<Call> {
        let direct = compiling(|| DirectCall::new(spec, operands, output, update, options))?;
        Some(Call(Route::Direct(direct)))
    }

    pub(crate) fn planned(plan: Plan) -> Call {
        Call(Route::Plan(plan))
    }

    /// If it is generic: what it loses in each run, and what specialising it costs once.
    pub(crate) fn cycles_lost_and_to_specialise(&self) -> Option<(u64, u64)> {
        let (each_run, nests) = match &self.0 {
            Route::Direct(direct) => (direct.nest().avoidable_cycles, 1),
            Route::Plan(plan) => plan.compiled.executable.avoidable_cycles_and_nests()?,
        };
        Some((each_run, COMPILE_CYCLES as u64 * nests as u64))
    }

    pub(crate) fn plan(&self) -> Option<&Plan> {
        match &self.0 {
            Route::Direct(_) => None,
            Route::Plan(plan) => Some(plan),
        }
    }

    #[inline]
    pub(crate) fn operands(&self) -> &[Layout] {
        match &self.0 {
            Route::Direct(direct) => direct.operands(),
            Route::Plan(plan) => plan.operands(),
        }
    }

    /// An estimate of the memory that it takes.
    pub(crate) fn footprint(&self) -> usize {
        match &self.0 {
            Route::Direct(direct) => direct.footprint(),
            Route::Plan(plan) => plan.footprint(),
        }
    }
}
