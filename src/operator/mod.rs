//! Einsums with some operands held constant.

mod fold;
mod linear;
mod multilinear;
mod reduced;
mod regroup;

pub use linear::LinearOperator;
pub use multilinear::{Jacobian, MultilinearOperator};

use crate::{AsView, View};

/// One operand of a [`LinearOperator`] or a [`MultilinearOperator`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operand<'a> {
    /// A static operand. The operator keeps what it needs of it, and does not borrow it.
    Constant(View<'a>),
    /// An operand of this shape, which each call supplies.
    Variable(&'a [usize]),
}

impl<'a> Operand<'a> {
    /// A constant from any array.
    pub fn constant(array: &'a (impl AsView + ?Sized)) -> Operand<'a> {
        Operand::Constant(array.as_view())
    }

    fn shape(&self) -> &[usize] {
        match self {
            Operand::Constant(view) => view.layout().shape(),
            Operand::Variable(shape) => shape,
        }
    }

    fn as_constant(&self) -> Option<&View<'a>> {
        match self {
            Operand::Constant(view) => Some(view),
            Operand::Variable(_) => None,
        }
    }
}
