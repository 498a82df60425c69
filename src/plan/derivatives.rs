//! The derivatives that were last compiled from one einsum.

use super::Plan;
use crate::array::{Operands, View};
use crate::error::Result;
use crate::options::Options;
use crate::pipeline::{Derivative, Ordered, Seeded, Source};

/// Enough for every mode at a few layouts, while a caller whose strides keep changing stays flat.
const CAPACITY: usize = 16;

/// Least recently used first.
#[derive(Default)]
pub(crate) struct Derivatives(Vec<(Derivative, Plan)>);

impl Derivatives {
    /// `inputs` are the operands and the seeds.
    pub fn find(&mut self, wanted: &Derivative, inputs: [&[View<'_>]; 2]) -> Option<Plan> {
        let layouts = inputs.into_iter().flatten().map(View::layout);
        let serves = |(derivative, plan): &(Derivative, Plan)| {
            derivative == wanted && layouts.clone().eq(plan.operands())
        };
        let position = self.0.iter().rposition(serves)?;
        self.0[position..].rotate_left(1);
        self.0.last().map(|(_, plan)| plan.clone())
    }

    /// Returns the plan that had to go, for the caller to free outside its lock.
    #[must_use]
    pub fn insert(&mut self, derivative: Derivative, plan: Plan) -> Option<Plan> {
        self.0.push((derivative, plan));
        (self.0.len() > CAPACITY).then(|| self.0.remove(0).1)
    }

    /// An estimate of the memory that the plans take.
    pub fn footprint(&self) -> usize {
        self.0.iter().map(|(_, plan)| plan.footprint()).sum()
    }
}

impl Plan {
    /// Compiles a derivative for the layouts of its operands and its seeds.
    pub(crate) fn of_derivative(
        einsum: Ordered<'_>,
        derivative: &Derivative,
        inputs: [&[View<'_>]; 2],
        options: &Options,
    ) -> Result<Plan> {
        let [operands, seeds] = inputs.map(|views| views.layouts());
        let seeded = Seeded::new(einsum.problem, derivative.clone(), operands, seeds)?;
        Plan::of_source(Source::Derivative(einsum, &seeded), options)
    }
}
