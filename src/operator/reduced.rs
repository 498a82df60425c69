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
    AsView, DType, Error, ErrorKind, Layout, Monitor, Options, Result, Spec, Tensor, View,
    find_path, result_type,
};

/// An einsum of variables and of constants that it owns. Clones share those, and their routines.
#[derive(Clone)]
pub(super) struct Reduced {
    shared: Arc<Shared>,
    options: Options,
}

struct Shared {
    problem: Problem,
    tree: Tree,
    /// By operand of `problem`: None for a variable. Variables keep the order that they were given.
    constants: Vec<Option<Tensor>>,
    /// The least type of a result.
    dtype: DType,
    /// Whether constants were contracted in a type that wraps, so that a wider one would differ.
    may_have_wrapped: bool,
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
        let shared = Shared {
            problem: folded.problem,
            tree: folded.tree,
            constants: folded.constants,
            dtype,
            may_have_wrapped: folded.has_computed
                && !matches!(kind_of(dtype), Kind::Float | Kind::Complex),
            routines: Mutex::default(),
        };
        Ok(Reduced { shared: Arc::new(shared), options: options.watched_by(None) })
    }

    pub fn monitored(&self, monitor: Monitor) -> Reduced {
        Reduced {
            shared: Arc::clone(&self.shared),
            options: self.options.watched_by(Some(monitor)),
        }
    }

    pub fn variable_shapes(&self) -> impl Iterator<Item = &[usize]> {
        let operands = self.shared.problem.operands.iter().zip(&self.shared.constants);
        operands.filter(|(_, constant)| constant.is_none()).map(|(operand, _)| &operand.shape[..])
    }

    pub fn output_shape(&self) -> &[usize] {
        &self.shared.problem.result.shape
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
        for (constant, operand) in self.shared.constants.iter().zip(&self.shared.problem.operands) {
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
        let own = self.shared.dtype;
        let dtype = result_type(inputs.map(|input| input.layout().dtype()).chain([own]));
        if dtype != own && (self.shared.may_have_wrapped || self.options.choices().dtype.is_some())
        {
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
        let is_variable = &self.shared.constants.iter().map(Option::is_none).collect::<Vec<_>>();
        let source = Source { problem: &self.shared.problem, tree: &self.shared.tree, is_variable };
        let routine = Arc::new(routine::compile(&source, &job, &self.options)?);
        let _displaced = self.shelf().insert(job, Arc::clone(&routine));
        Ok(routine)
    }

    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shared.routines.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The shapes of the constants that are kept, when the last operand is the variable.
    fn kept(spec: &str, shapes: &[&[usize]]) -> Vec<Vec<usize>> {
        let zeros = |shape| View::strided(&[0.0], 0, shape, &vec![0; shape.len()]).unwrap();
        let (variable, constants) = shapes.split_last().unwrap();
        let constants = constants.iter().map(|shape| Operand::Constant(zeros(shape)));
        let operands: Vec<_> = constants.chain([Operand::Variable(variable)]).collect();
        let reduced =
            Reduced::new(&Spec::parse(spec).unwrap(), &operands, &Options::new()).unwrap();
        reduced.shared.constants.iter().flatten().map(|tensor| tensor.shape().to_vec()).collect()
    }

    #[test]
    fn constants_are_joined_where_a_call_gets_cheaper() {
        assert_eq!(kept("ij,jk,kl,l->i", &[&[9, 9], &[9, 9], &[9, 9], &[9]]).len(), 1);
        assert_eq!(kept("ij,i->i", &[&[3, 9], &[3]]), [[3]]);
    }

    #[test]
    fn factors_that_are_cheaper_than_their_product_stay_apart() {
        assert_eq!(kept("ir,rj,j->i", &[&[20, 2], &[2, 20], &[20]]), [[20, 2], [2, 20]]);
        assert_eq!(kept("ia,jb,ab->ij", &[&[9, 9], &[9, 9], &[9, 9]]), [[9, 9], [9, 9]]);
        assert_eq!(kept("u; v; y<+u, x<+v => y, x", &[&[5], &[5], &[40, 40]]), [[5], [5]]);
        assert_eq!(kept("ij,(jk,k)->i", &[&[9, 9], &[9, 9], &[9]]).len(), 2);
    }

    #[test]
    fn a_constant_window_is_not_opened() {
        assert_eq!(kept("o<+k; k => o", &[&[40], &[5]]), [[40]]);
        assert_eq!(kept("o=+k, c; c; k => o", &[&[40, 8], &[8], &[5]]), [[40]]);
    }
}
