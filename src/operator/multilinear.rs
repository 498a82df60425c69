//! An einsum whose operands have names, and its Jacobian.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::Operand;
use super::reduced::Reduced;
use crate::array::{AsView, Tensor, View};
use crate::error::{Error, ErrorKind, Result, listed, quoted};
use crate::monitor::Monitor;
use crate::options::Options;
use crate::pipeline::{Mode, check_shape};
use crate::syntax::Spec;

/// An einsum that takes its operands by name, some of them constant.
///
/// What depends on constants alone is contracted once, when the operator is made. Cloning is cheap,
/// and any number of threads may use it at once.
///
/// ```
/// use einsumc::{MultilinearOperator, Operand, Options, Spec};
///
/// let operands = [
///     ("weights", Operand::constant(&[1.0, 10.0])),
///     ("x", Operand::Variable(&[2])),
///     ("y", Operand::Variable(&[2])),
/// ];
/// let form = MultilinearOperator::new(&Spec::parse("i,i,i->")?, &operands, &Options::new())?;
///
/// let point = [("x", [1.0, 2.0]), ("y", [3.0, 4.0])];
/// assert_eq!(form.value(&point)?.to_scalar::<f64>()?, 83.0);
///
/// let jacobian = form.jacobian(&point)?;
/// let change = jacobian.apply(&[("x", [1.0, 0.0]), ("y", [0.0, 1.0])])?;
/// assert_eq!(change.to_scalar::<f64>()?, 23.0);
/// assert_eq!(jacobian.adjoint(1.0)?["x"].as_slice::<f64>()?, [3.0, 40.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone)]
pub struct MultilinearOperator {
    reduced: Reduced,
    /// Each variable's position among the variables.
    positions: Arc<BTreeMap<String, usize>>,
}

/// The derivative of a [`MultilinearOperator`] at one point: a linear operator from a tangent of
/// each variable to a tangent of the value. It has its own copy of the point.
#[derive(Clone, Debug)]
pub struct Jacobian {
    operator: MultilinearOperator,
    point: Arc<[Tensor]>,
}

impl MultilinearOperator {
    /// Makes the operator of a `sum-product` spec, from a distinct name for each operand, in the
    /// spec's order. Types are as for [`LinearOperator::new`](crate::LinearOperator::new).
    pub fn new(
        spec: &Spec,
        operands: &[(impl AsRef<str>, Operand<'_>)],
        options: &Options,
    ) -> Result<MultilinearOperator> {
        let mut names: Vec<&str> = operands.iter().map(|(name, _)| name.as_ref()).collect();
        names.sort_unstable();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(refuse(format!("two operands are named {}", quoted(pair[0]))));
        }
        let variables = operands.iter().filter(|(_, operand)| operand.as_constant().is_none());
        let positions = variables.map(|(name, _)| name.as_ref().to_owned()).zip(0..).collect();
        let operands: Vec<_> = operands.iter().map(|(_, operand)| operand.clone()).collect();
        let reduced = Reduced::new(spec, &operands, options)?;
        Ok(MultilinearOperator { reduced, positions: Arc::new(positions) })
    }

    /// The einsum at `point`, which names every variable once, in any order.
    pub fn value(&self, point: &[(impl AsRef<str>, impl AsView)]) -> Result<Tensor> {
        Ok(self.reduced.run(Mode::Value, &self.in_order(point)?, &[])?.remove(0))
    }

    /// The derivative at `point`.
    pub fn jacobian(&self, point: &[(impl AsRef<str>, impl AsView)]) -> Result<Jacobian> {
        let copies = self.in_order(point)?.into_iter().map(|view| self.reduced.copy(view));
        Ok(Jacobian { operator: self.clone(), point: copies.collect::<Result<_>>()? })
    }

    /// [`value`](Self::value) and [`jacobian`](Self::jacobian) at one point, which is what a step of
    /// Newton's method takes.
    pub fn value_and_jacobian(
        &self,
        point: &[(impl AsRef<str>, impl AsView)],
    ) -> Result<(Tensor, Jacobian)> {
        Ok((self.value(point)?, self.jacobian(point)?))
    }

    /// The same operator, with calls that report to `monitor` and are stopped by it.
    #[must_use]
    pub fn monitored(&self, monitor: Monitor) -> MultilinearOperator {
        MultilinearOperator { reduced: self.reduced.monitored(monitor), ..self.clone() }
    }

    /// The shape of the value.
    pub fn output_shape(&self) -> &[usize] {
        self.reduced.output_shape()
    }

    /// A view of the right shape for each variable.
    fn in_order<'a>(&self, named: &'a [(impl AsRef<str>, impl AsView)]) -> Result<Vec<View<'a>>> {
        let MultilinearOperator { reduced, positions } = self;
        let shapes: Vec<&[usize]> = reduced.variable_shapes().collect();
        let mut views = vec![None; positions.len()];
        for (name, array) in named {
            let (name, view) = (name.as_ref(), array.as_view());
            let Some(&position) = positions.get(name) else {
                let known: Vec<String> = positions.keys().map(|name| quoted(name)).collect();
                let help = (!known.is_empty()).then(|| format!("it has {}", listed(&known, "and")));
                let message = format!("the operator has no variable {}", quoted(name));
                return Err(refuse(message).with_help(help));
            };
            check_shape(&quoted(name), view.layout().shape(), "the variable", shapes[position])?;
            if views[position].replace(view).is_some() {
                return Err(refuse(format!("{} is given twice", quoted(name))));
            }
        }
        match positions.iter().find(|&(_, &position)| views[position].is_none()) {
            Some((name, _)) => Err(refuse(format!("the variable {} is missing", quoted(name)))),
            None => Ok(views.into_iter().flatten().collect()),
        }
    }
}

impl Jacobian {
    /// How the value changes as each variable moves along its tangent. Nothing is conjugated.
    pub fn apply(&self, tangents: &[(impl AsRef<str>, impl AsView)]) -> Result<Tensor> {
        let tangents = self.operator.in_order(tangents)?;
        Ok(self.operator.reduced.run(Mode::Forward, &self.point(), &tangents)?.remove(0))
    }

    /// The conjugate transpose, applied to an array of the value's shape: an array for each
    /// variable, by name.
    pub fn adjoint(&self, output: impl AsView) -> Result<BTreeMap<String, Tensor>> {
        let MultilinearOperator { reduced, positions } = &self.operator;
        let mut names: Vec<&String> = positions.keys().collect();
        names.sort_by_key(|&name| positions[name]);
        let results = reduced.adjoint(&self.point(), output.as_view())?;
        Ok(names.into_iter().cloned().zip(results).collect())
    }

    /// The same derivative, with calls that report to `monitor` and are stopped by it.
    #[must_use]
    pub fn monitored(&self, monitor: Monitor) -> Jacobian {
        Jacobian { operator: self.operator.monitored(monitor), point: Arc::clone(&self.point) }
    }

    /// The copy of the point, with the variables in the spec's order.
    #[doc(hidden)]
    pub fn kept_point(&self) -> &[Tensor] {
        &self.point
    }

    fn point(&self) -> Vec<View<'_>> {
        self.point.iter().map(Tensor::as_view).collect()
    }
}

fn refuse(message: String) -> Error {
    Error::new(ErrorKind::Option, message)
}

impl fmt::Debug for MultilinearOperator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MultilinearOperator")
            .field("variables", &self.positions.keys())
            .field("output_shape", &self.output_shape())
            .finish_non_exhaustive()
    }
}
