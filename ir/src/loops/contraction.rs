//! The one shape of work that the engine knows: every operand is `base + sum(stride * index)`.

use smallvec::SmallVec;

use super::Group;
use crate::semiring::{Combination, combination_of};
use crate::tensor::Update;
use crate::{DType, Kind, Semiring, kind_of};

/// The position of the output in every array that has one entry an operand. Inputs are 0 and 1.
pub const OUTPUT: usize = 2;

/// A box of indices, and what to compute at each.
///
/// An axis whose output stride is zero is summed. The other axes never reach a cell twice, and the
/// output overlaps no input. The volume of the box fits in an `isize`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Contraction {
    pub axes: Vec<Axis>,
    pub formula: Formula,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis {
    /// At least 1.
    pub extent: usize,
    /// In elements of each operand; zero for an input that the formula lacks.
    pub strides: [isize; 3],
}

impl Axis {
    pub fn is_summed(&self) -> bool {
        self.strides[OUTPUT] == 0
    }
}

/// What is read, computed and written.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Formula {
    /// With none, the result is the reduction's identity: a fill.
    pub inputs: SmallVec<[Input; 2]>,
    /// `arithmetic`, or, where nothing is summed, resumed or added to, a narrower float or complex
    /// type that the result is rounded to.
    pub output: DType,
    /// Never `f16` or `bf16`.
    pub arithmetic: DType,
    pub semiring: Semiring,
    pub update: Update,
    /// Whether a caller may ask to resume: to reduce the (scaled) result into what the output holds,
    /// in place of `update`'s treatment of the old value.
    pub resumable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Input {
    /// A type that NumPy casts safely to the formula's arithmetic, or an integer as large as `group`.
    pub dtype: DType,
    pub conjugate: bool,
    /// Whether the reduction's identity in this input makes the whole term the identity. Padding
    /// needs it in integer `max-plus` and `min-plus`, where adding to the identity would wrap.
    pub absorbing: bool,
    /// Both inputs of a product have one, or neither has.
    pub group: Option<Group>,
}

impl Input {
    /// An input that is read as it is.
    pub const fn of(dtype: DType) -> Input {
        Input { dtype, conjugate: false, absorbing: false, group: None }
    }
}

impl Clone for Formula {
    /// A first call clones several, and `SmallVec::clone` goes element by element.
    #[inline]
    fn clone(&self) -> Formula {
        Formula { inputs: SmallVec::from_slice(&self.inputs), ..*self }
    }
}

impl Formula {
    /// The element type of an operand, if the formula has that operand.
    #[inline]
    pub fn dtype(&self, operand: usize) -> Option<DType> {
        match operand {
            OUTPUT => Some(self.output),
            _ => self.inputs.get(operand).map(|input| input.dtype),
        }
    }

    /// The type that vectors hold: the arithmetic's, with narrow integers widened to 32 bits.
    pub fn register_dtype(&self) -> DType {
        if self.arithmetic.size() < 4 { DType::I32 } else { self.arithmetic }
    }

    /// The copy that packs an input, in the type of the registers.
    pub fn packing(&self, input: usize) -> Formula {
        let source = Input { conjugate: false, absorbing: false, ..self.inputs[input] };
        Formula {
            inputs: [source].into_iter().collect(),
            output: self.register_dtype(),
            arithmetic: self.register_dtype(),
            semiring: Semiring::SumProduct,
            update: Update::Assign,
            resumable: false,
        }
    }

    /// This formula, for a kernel that reads some inputs from packed copies.
    pub fn reading_packed(&self, packed: [bool; 2]) -> Formula {
        let mut formula = self.clone();
        for (input, _) in formula.inputs.iter_mut().zip(packed).filter(|(_, packed)| *packed) {
            input.dtype = self.register_dtype();
            input.group = input.group.map(Group::in_register);
        }
        formula
    }

    /// The terms in each element of the inputs.
    pub fn terms_in_group(&self) -> usize {
        self.inputs.first().and_then(|input| input.group).map_or(1, Group::terms)
    }

    /// Accumulators for one sum. A complex product keeps apart what the real and the imaginary
    /// parts of one input contribute, so that its inner loop needs no shuffle.
    pub fn parts(&self) -> usize {
        let multiplies =
            self.inputs.len() == 2 && combination_of(self.semiring) == Combination::Product;
        if multiplies && kind_of(self.arithmetic) == Kind::Complex { 2 } else { 1 }
    }

    /// Whether this is a sum of products of floats with no conversion, whose kernels need no
    /// temporary registers.
    pub fn is_plain(&self) -> bool {
        matches!(kind_of(self.arithmetic), Kind::Float | Kind::Complex)
            && self.semiring == Semiring::SumProduct
            && (0..=OUTPUT).filter_map(|x| self.dtype(x)).all(|dtype| dtype == self.arithmetic)
    }
}
