//! The caller's arrays: views that are known to stay inside their memory, and owned results.

mod element;
mod layout;
#[cfg(feature = "mdarray")]
mod mdarray;
#[cfg(feature = "ndarray")]
mod ndarray;
mod operands;
mod tensor;
mod view;

pub use element::Element;
pub(crate) use layout::Brief;
pub use layout::Layout;
pub use operands::{AsView, AsViewMut, Operands};
pub use tensor::Tensor;
pub use view::{View, ViewMut};
