//! The keywords of an ordinary call. Reading one gives `None` if it makes the call any other.

use einsumc::{DType, Options};
use numpy::{PyArrayDescr, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyList, PyString, PyTuple};

use crate::arrays::{self, Array, Descriptor, Object};
use crate::engine::Search;
use crate::path::Path;
use crate::scaling::Scaling;
use crate::{operands, options};

/// Where the result goes: the keywords that a plan takes too.
#[derive(Default)]
pub struct Destination<'py> {
    pub out: Option<Array<'py>>,
    alpha: Option<Object<'py>>,
    beta: Option<Object<'py>>,
}

impl<'py> Destination<'py> {
    #[inline]
    pub fn read(&mut self, name: &str, value: Object<'py>) -> Option<()> {
        match name {
            "out" if value.is_none() => {}
            "out" => self.out = Some(operands::plain_array(&value)?),
            "alpha" => self.alpha = Some(value),
            "beta" => self.beta = Some(value),
            _ => return None,
        }
        Some(())
    }

    #[inline]
    pub fn scaling(&self) -> Option<Scaling> {
        let scaling = Scaling::of(self.alpha.as_ref(), self.beta.as_ref()).ok()?;
        (self.out.is_some() || !scaling.reads_out()).then_some(scaling)
    }
}

/// The keywords of `einsum` and the products.
pub struct Keywords<'py> {
    pub destination: Destination<'py>,
    pub dtype: Option<DType>,
    pub order: Order,
    /// Without `dtype`. They stay the defaults wherever they can, which the cache finds soonest.
    pub options: Options,
    pub search: Search,
    operand_count: usize,
}

impl<'py> Keywords<'py> {
    #[inline]
    pub fn new(operand_count: usize) -> Self {
        Keywords {
            destination: Destination::default(),
            dtype: None,
            order: Order::Keep,
            options: Options::new(),
            search: Search::by_default(operand_count),
            operand_count,
        }
    }

    #[inline]
    pub fn read(&mut self, name: &str, value: Object<'py>) -> Option<()> {
        match name {
            "dtype"
            | "preferred_element_type"
            | "order"
            | "optimize"
            | "executor"
            | "memory_limit"
            | "params"
            | "sizes"
            | "rows"
            | "threads"
            | "precision"
                if value.is_none() => {}
            "dtype" | "preferred_element_type" => {
                let dtype = arrays::known_type(&descriptor(&value)?)?;
                self.dtype.replace(dtype).is_none_or(|other| other == dtype).then_some(())?;
            }
            "order" => self.order = Order::read(&value)?,
            "casting" => allows_safe_casts(&value).then_some(())?,
            "optimize" => self.read_optimize(&value)?,
            "out" | "alpha" | "beta" => self.destination.read(name, value)?,
            _ => {
                if name == "memory_limit" {
                    self.search = Search::MayBeLong;
                }
                self.pass_on(name, &value)?;
            }
        }
        Some(())
    }

    #[inline]
    fn read_optimize(&mut self, value: &Object<'_>) -> Option<()> {
        if let Ok(flag) = value.cast::<PyBool>() {
            let is_default = flag.is_true() || self.operand_count <= 2;
            return if is_default { Some(()) } else { self.pass_on("optimize", value) };
        }
        if let Ok(name) = value.cast::<PyString>() {
            if !matches!(name.to_str().ok()?, "auto" | "greedy" | "optimal") {
                self.search = Search::MayBeLong;
            }
            return self.pass_on("optimize", value);
        }
        // The general route has to find every iterator unused.
        let is_step =
            |step: &Object<'_>| is_list_or_tuple(step) || step.is_instance_of::<PyString>();
        let is_path = value.is_instance_of::<Path>()
            || is_list_or_tuple(value)
                && value.try_iter().ok()?.all(|step| step.is_ok_and(|step| is_step(&step)));
        is_path.then(|| self.pass_on("optimize", value))?
    }

    fn pass_on(&mut self, name: &str, value: &Object<'_>) -> Option<()> {
        self.options =
            options::with_keyword(std::mem::take(&mut self.options), name, value).ok()?;
        Some(())
    }
}

pub fn is_list_or_tuple(value: &Object<'_>) -> bool {
    value.is_exact_instance_of::<PyList>() || value.is_exact_instance_of::<PyTuple>()
}

/// As `numpy.dtype`.
#[inline]
pub fn descriptor<'py>(value: &Object<'py>) -> Option<Descriptor<'py>> {
    PyArrayDescr::new(value.py(), value).ok()
}

/// Whether `casting` allows every cast that the engine makes as it loads an operand.
#[inline]
pub fn allows_safe_casts(casting: &Object<'_>) -> bool {
    matches!(casting.extract(), Ok("safe" | "same_kind" | "unsafe"))
}

/// The values of `order`.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    Keep,
    C,
    Fortran,
    Any,
}

impl Order {
    #[inline]
    pub fn read(value: &Object<'_>) -> Option<Order> {
        match value.extract().ok()? {
            "K" | "k" => Some(Order::Keep),
            "C" | "c" => Some(Order::C),
            "F" | "f" => Some(Order::Fortran),
            "A" | "a" => Some(Order::Any),
            _ => None,
        }
    }

    #[inline]
    pub fn is_column_major(self, operands: &[Array<'_>]) -> bool {
        self == Order::Fortran
            || self == Order::Any && operands.iter().all(|array| array.is_fortran_contiguous())
    }
}
