//! What is left of an einsum once its constants are contracted, and the calls that run it.

use std::sync::Arc;

use einsumc_ir::DType;

use super::fold::{self, Folded, Unfolded};
use super::{Operand, regroup};
use crate::array::{AsView, Layout, Tensor, View};
use crate::bind::bind;
use crate::error::{Error, ErrorKind, Result};
use crate::host::compiling;
use crate::host::sync::Mutex;
use crate::monitor::Monitor;
use crate::options::Options;
use crate::pipeline::{
    Derivative, Mode, Ordered, arithmetic, check_shape, require_sum_product, result_type, settle,
};
use crate::plan::{Derivatives, Plan, find_path};
use crate::syntax::Spec;

/// An einsum of variables and of constants that it owns. Clones share those, and their plans.
#[derive(Clone)]
pub(super) struct Reduced {
    shared: Arc<Shared>,
    options: Options,
}

struct Shared {
    /// The distinct types that every result holds: the one asked for, or else the constants'.
    dtypes: Vec<DType>,
    /// For inputs that widen nothing.
    own: Arc<Variant>,
    /// What a wider input starts from, since constants that were contracted in a narrower type have
    /// wrapped or rounded. None if a type was asked for.
    unfolded: Option<Unfolded>,
    wider: Mutex<Vec<Arc<Variant>>>,
}

/// The constants contracted in one type, and the plans that read them.
struct Variant {
    arithmetic: DType,
    folded: Folded,
    plans: Mutex<Derivatives>,
}

impl Reduced {
    pub fn new(spec: &Spec, operands: &[Operand<'_>], options: &Options) -> Result<Reduced> {
        require_sum_product(options)?;
        let choices = options.choices();
        let shapes: Vec<&[usize]> = operands.iter().map(Operand::shape).collect();
        let problem = compiling(|| bind(spec, &shapes, &choices.bindings))?;
        // Until its type is known, a variable counts as the narrowest.
        let layout = |operand: &Operand<'_>| match operand.as_constant() {
            Some(view) => Ok(view.layout().clone()),
            None => Layout::row_major(DType::Bool, operand.shape()),
        };
        let layouts = operands.iter().map(layout).collect::<Result<Vec<_>>>()?;
        let dtype = settle(&layouts, None, choices)?;
        let mut dtypes = DType::ALL.to_vec();
        dtypes.retain(|&known| match choices.dtype {
            Some(given) => known == given,
            None => layouts.iter().any(|layout| layout.dtype() == known),
        });

        let path = find_path(spec, &shapes, options)?;
        let is_constant: Vec<bool> = operands.iter().map(|o| o.as_constant().is_some()).collect();
        let regrouped =
            compiling(|| regroup::regroup(&problem, path.tree(), &is_constant, options));
        let constants = operands.iter().map(|operand| operand.kept(options));
        let unfolded =
            Unfolded { problem, regrouped, constants: constants.collect::<Result<_>>()? };
        let shared = Shared {
            dtypes,
            own: Variant::new(&unfolded, arithmetic(dtype, choices.precision), options)?,
            unfolded: choices.dtype.is_none().then_some(unfolded),
            wider: Mutex::default(),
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
        let Folded { problem, constants, .. } = &self.shared.own.folded;
        let operands = problem.operands.iter().zip(constants);
        operands.filter(|(_, constant)| constant.is_none()).map(|(operand, _)| &operand.shape[..])
    }

    pub fn output_shape(&self) -> &[usize] {
        &self.shared.own.folded.problem.result.shape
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
        if self.variable_shapes().next().is_none() {
            return Ok(Vec::new());
        }
        self.run_with(Mode::Reverse, point, &[output], |operand| operand.conj())
    }

    fn run_with(
        &self,
        mode: Mode,
        point: &[View<'_>],
        seeds: &[View<'_>],
        read: fn(View<'_>) -> View<'_>,
    ) -> Result<Vec<Tensor>> {
        let dtype = self.result_type(point.iter().chain(seeds))?;
        let variant = self.variant(dtype)?;
        let Folded { problem, constants, .. } = &variant.folded;
        let mut variables = point.iter().map(View::as_view);
        let mut operands = Vec::with_capacity(constants.len());
        for (constant, operand) in constants.iter().zip(&problem.operands) {
            let given = constant.as_deref().map(Tensor::as_view).or_else(|| variables.next());
            // No op reads the variable that is absent, so any view of its shape will do.
            let absent =
                || View::strided(&[false], 0, &operand.shape, &vec![0; operand.shape.len()]);
            operands.push(given.map(read).map_or_else(absent, Ok)?);
        }
        let held = (0..constants.len()).filter(|&at| constants[at].is_some()).collect();
        let derivative = Derivative { mode, held, dtype, keeps_operand_types: false };
        let inputs = [&operands[..], seeds];
        let plan = variant.plan(derivative, inputs, &self.options)?;
        plan.run_all_views(inputs, self.options.given_monitor())
    }

    fn result_type<'a>(&self, inputs: impl Iterator<Item = &'a View<'a>>) -> Result<DType> {
        let own = self.shared.dtypes.iter().copied();
        let dtype = result_type(inputs.map(|input| input.layout().dtype()).chain(own));
        if let Some(given) = self.options.choices().dtype.filter(|&given| given != dtype) {
            let message = format!("the operator computes in {given}, but this input needs {dtype}");
            let help = format!("make the operator with a dtype of {dtype}");
            return Err(Error::new(ErrorKind::Type, message).with_help(help));
        }
        Ok(dtype)
    }

    /// The constants for a result of `dtype`. Holds no lock while it contracts them.
    fn variant(&self, dtype: DType) -> Result<Arc<Variant>> {
        let Shared { own, unfolded, wider, .. } = &*self.shared;
        let arithmetic = arithmetic(dtype, self.options.choices().precision);
        let Some(unfolded) = unfolded.as_ref().filter(|_| arithmetic != own.arithmetic) else {
            return Ok(Arc::clone(own));
        };
        let find = |known: &[Arc<Variant>]| {
            known.iter().find(|variant| variant.arithmetic == arithmetic).cloned()
        };
        if let Some(variant) = find(&wider.lock()) {
            return Ok(variant);
        }
        let variant = Variant::new(unfolded, arithmetic, &self.options)?;
        let mut known = wider.lock();
        Ok(find(&known).unwrap_or_else(|| {
            known.push(Arc::clone(&variant));
            variant
        }))
    }
}

impl Variant {
    fn new(unfolded: &Unfolded, arithmetic: DType, options: &Options) -> Result<Arc<Variant>> {
        let folded = unfolded.fold(arithmetic, options)?;
        Ok(Arc::new(Variant { arithmetic, folded, plans: Mutex::default() }))
    }

    /// Holds no lock while it compiles.
    fn plan(
        &self,
        derivative: Derivative,
        inputs: [&[View<'_>]; 2],
        options: &Options,
    ) -> Result<Plan> {
        if let Some(plan) = self.plans.lock().find(&derivative, inputs) {
            return Ok(plan);
        }
        let einsum = Ordered { problem: &self.folded.problem, tree: &self.folded.tree };
        let plan = Plan::of_derivative(einsum, &derivative, inputs, options)?;
        let _displaced = self.plans.lock().insert(derivative, plan.clone());
        Ok(plan)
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
        let constants = reduced.shared.own.folded.constants.iter().flatten();
        constants.map(|tensor| tensor.shape().to_vec()).collect()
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
