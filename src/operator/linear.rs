//! An einsum with one variable operand.

use std::fmt;

use super::Operand;
use super::reduced::Reduced;
use crate::array::{AsView, Tensor};
use crate::error::{Error, ErrorKind, Result};
use crate::monitor::Monitor;
use crate::options::Options;
use crate::pipeline::{Mode, check_shape};
use crate::syntax::Spec;

/// An einsum with all operands but one held constant: a matrix that is never written out.
///
/// What depends on constants alone is contracted once, when the operator is made. Cloning is cheap,
/// and any number of threads may apply it at once.
///
/// ```
/// use einsumc::{LinearOperator, Operand, Options, Spec};
///
/// let operands = [Operand::Variable(&[3]), Operand::constant(&[-1.0, 1.0])];
/// let difference = LinearOperator::new(&Spec::parse("o<+k; k => o")?, &operands, &Options::new())?;
/// assert_eq!(difference.apply([1.0, 4.0, 9.0])?.as_slice::<f64>()?, [3.0, 5.0]);
/// assert_eq!(difference.adjoint([3.0, 5.0])?.as_slice::<f64>()?, [-3.0, -2.0, 5.0]);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone)]
pub struct LinearOperator(Reduced);

impl LinearOperator {
    /// Makes the operator of a `sum-product` spec. Exactly one operand must be variable.
    ///
    /// With [`Options::dtype`], all is computed in that type and a wider input is refused. Without
    /// it, types are those of the einsum: the operator keeps its constants as given too, and
    /// contracts them again at the first input of each wider type.
    pub fn new(spec: &Spec, operands: &[Operand<'_>], options: &Options) -> Result<LinearOperator> {
        let variables = operands.iter().filter(|operand| operand.as_constant().is_none()).count();
        if variables != 1 {
            let message = format!("a linear operator has one variable operand, not {variables}");
            return Err(Error::new(ErrorKind::Option, message));
        }
        Reduced::new(spec, operands, options).map(LinearOperator)
    }

    /// The einsum with `input` as the variable operand. Nothing is conjugated.
    pub fn apply(&self, input: impl AsView) -> Result<Tensor> {
        let input = input.as_view();
        check_shape("the input", input.layout().shape(), "the variable", self.input_shape())?;
        Ok(self.0.run(Mode::Value, &[input], &[])?.remove(0))
    }

    /// The conjugate transpose, applied to an array of the output's shape.
    pub fn adjoint(&self, output: impl AsView) -> Result<Tensor> {
        Ok(self.0.adjoint(&[], output.as_view())?.remove(0))
    }

    /// The same operator, with calls that report to `monitor` and are stopped by it.
    #[must_use]
    pub fn monitored(&self, monitor: Monitor) -> LinearOperator {
        LinearOperator(self.0.monitored(monitor))
    }

    /// The shape that [`apply`](Self::apply) takes and [`adjoint`](Self::adjoint) gives.
    pub fn input_shape(&self) -> &[usize] {
        self.0.variable_shapes().next().expect("there is one variable")
    }

    /// The shape that [`apply`](Self::apply) gives and [`adjoint`](Self::adjoint) takes.
    pub fn output_shape(&self) -> &[usize] {
        self.0.output_shape()
    }
}

impl fmt::Debug for LinearOperator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LinearOperator")
            .field("input_shape", &self.input_shape())
            .field("output_shape", &self.output_shape())
            .finish_non_exhaustive()
    }
}
