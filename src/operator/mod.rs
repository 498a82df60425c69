//! Einsums with some operands held constant.

mod fold;
mod linear;
mod multilinear;
mod reduced;
mod regroup;

pub use linear::LinearOperator;
pub use multilinear::{Jacobian, MultilinearOperator};

use std::sync::Arc;

use crate::array::{AsView, Tensor, View};
use crate::error::Result;
use crate::options::Options;

/// One operand of a [`LinearOperator`] or a [`MultilinearOperator`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operand<'a> {
    /// A static operand. The operator keeps what it needs of it, and does not borrow it.
    Constant(View<'a>),
    /// An operand of this shape, which each call supplies.
    Variable(&'a [usize]),
    /// A constant that [`Operand::kept`] has copied, and that the caller holds too.
    #[doc(hidden)]
    Shared(Arc<Tensor>),
}

impl<'a> Operand<'a> {
    /// A constant from any array.
    pub fn constant(array: &'a (impl AsView + ?Sized)) -> Operand<'a> {
        Operand::Constant(array.as_view())
    }

    /// The copy of a constant that an operator starts from.
    #[doc(hidden)]
    pub fn kept(&self, options: &Options) -> Result<Option<Arc<Tensor>>> {
        Ok(match self {
            Operand::Constant(view) => Some(Arc::new(fold::copy(view.clone(), options)?)),
            Operand::Variable(_) => None,
            Operand::Shared(tensor) => Some(Arc::clone(tensor)),
        })
    }

    fn shape(&self) -> &[usize] {
        match self {
            Operand::Constant(view) => view.layout().shape(),
            Operand::Variable(shape) => shape,
            Operand::Shared(tensor) => tensor.shape(),
        }
    }

    fn as_constant(&self) -> Option<View<'_>> {
        match self {
            Operand::Constant(view) => Some(view.as_view()),
            Operand::Variable(_) => None,
            Operand::Shared(tensor) => Some(Tensor::as_view(tensor)),
        }
    }
}
