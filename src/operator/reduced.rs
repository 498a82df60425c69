//! What is left of an einsum once its constants are contracted, and the calls that run it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use einsumc_ir::{Kind, kind_of};

use super::fold::{self, Folder};
use super::{Operand, regroup};
use crate::bind::{Problem, bind};
use crate::path::Tree;
use crate::plan::settle;
use crate::routine::{self, Job, Mode, Routine, Shelf, Source, check_shape};
use crate::{
    AsView, DType, Error, ErrorKind, Layout, Options, Result, Spec, Tensor, View, find_path,
    result_type,
};

/// An einsum of variables and of constants that it owns.
pub(super) struct Reduced {
    problem: Problem,
    tree: Tree,
    /// By operand of `problem`: None for a variable. Variables keep the order that they were given.
    constants: Vec<Option<Tensor>>,
    /// The least type of a result.
    dtype: DType,
    /// Whether constants were contracted in a type that wraps, so that a wider one would differ.
    may_have_wrapped: bool,
    options: Options,
    routines: Mutex<Shelf>,
}

impl Reduced {
    pub fn new(spec: &Spec, operands: &[Operand<'_>], options: &Options) -> Result<Reduced> {
        routine::require_sum_product(options)?;
        let shapes: Vec<&[usize]> = operands.iter().map(Operand::shape).collect();
        let whole = bind(spec, &shapes, &options.choices().bindings)?;
        // Until its type is known, a variable counts as the narrowest.
        let layout = |operand: &Operand<'_>| match operand.as_constant() {
            Some(view) => Ok(view.layout().clone()),
            None => Layout::row_major(DType::Bool, operand.shape()),
        };
        let layouts = operands.iter().map(layout).collect::<Result<Vec<_>>>()?;
        let dtype = settle(&layouts, None, options.choices())?;

        let path = find_path(spec, &shapes, options)?;
        let is_constant: Vec<bool> = operands.iter().map(|o| o.as_constant().is_some()).collect();
        let forest = regroup::regroup(&whole, path.tree(), &is_constant, options);
        let folded = Folder::new(whole, operands, dtype, options).fold(&forest)?;
        Ok(Reduced {
            problem: folded.problem,
            tree: folded.tree,
            constants: folded.constants,
            dtype,
            may_have_wrapped: folded.has_computed
                && !matches!(kind_of(dtype), Kind::Float | Kind::Complex),
            options: options.clone(),
            routines: Mutex::default(),
        })
    }

    pub fn variable_shapes(&self) -> impl Iterator<Item = &[usize]> {
        let operands = self.problem.operands.iter().zip(&self.constants);
        operands.filter(|(_, constant)| constant.is_none()).map(|(operand, _)| &operand.shape[..])
    }

    pub fn output_shape(&self) -> &[usize] {
        &self.problem.result.shape
    }

    pub fn copy(&self, view: View<'_>) -> Result<Tensor> {
        fold::copy(view, &self.options)
    }

    /// `point` has a view of the right shape for each variable.
    pub fn run(&self, mode: Mode, point: &[View<'_>], seeds: &[View<'_>]) -> Result<Vec<Tensor>> {
        self.run_with(mode, point, seeds, |operand| operand)
    }

    /// The transpose with every operand conjugated. With a single variable, `point` may be empty:
    /// the derivative of a linear map is the same everywhere.
    pub fn adjoint(&self, point: &[View<'_>], output: View<'_>) -> Result<Vec<Tensor>> {
        check_shape("the array", output.layout().shape(), "the output", self.output_shape())?;
        self.run_with(Mode::Reverse, point, &[output], View::conj)
    }

    fn run_with<'a>(
        &'a self,
        mode: Mode,
        point: &'a [View<'_>],
        seeds: &'a [View<'_>],
        read: fn(View<'a>) -> View<'a>,
    ) -> Result<Vec<Tensor>> {
        let dtype = self.result_type(point.iter().chain(seeds))?;
        let (mut views, mut layouts) = (Vec::new(), Vec::new());
        let mut variables = point.iter().map(View::as_view);
        for (constant, operand) in self.constants.iter().zip(&self.problem.operands) {
            let view =
                constant.as_ref().map(Tensor::as_view).or_else(|| variables.next()).map(read);
            layouts.push(match &view {
                Some(view) => view.layout().clone(),
                None => Layout::row_major(dtype, &operand.shape)?,
            });
            views.push(view.unwrap_or_else(|| false.as_view()));
        }
        layouts.extend(seeds.iter().map(|seed| seed.layout().clone()));
        let inputs: Vec<&View<'_>> = views.iter().chain(seeds).collect();
        self.routine(Job { mode, layouts, dtype })?.run(&inputs, self.options.given_monitor())
    }

    fn result_type<'a>(&self, inputs: impl Iterator<Item = &'a View<'a>>) -> Result<DType> {
        let own = self.dtype;
        let dtype = result_type(inputs.map(|input| input.layout().dtype()).chain([own]));
        if dtype != own && (self.may_have_wrapped || self.options.choices().dtype.is_some()) {
            let message = format!("the operator computes in {own}, but this input needs {dtype}");
            let help = format!("make the operator with a dtype of {dtype}");
            return Err(Error::new(ErrorKind::Type, message).with_help(help));
        }
        Ok(dtype)
    }

    /// Holds no lock while it compiles.
    fn routine(&self, job: Job) -> Result<Arc<Routine>> {
        if let Some(routine) = self.shelf().find(&job) {
            return Ok(routine);
        }
        let is_variable = &self.constants.iter().map(Option::is_none).collect::<Vec<_>>();
        let source = Source { problem: &self.problem, tree: &self.tree, is_variable };
        let routine = Arc::new(routine::compile(&source, &job, &self.options)?);
        let _displaced = self.shelf().insert(job, Arc::clone(&routine));
        Ok(routine)
    }

    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.routines.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
