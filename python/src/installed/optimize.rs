//! NumPy's keyword `optimize`.

use einsumc::{DType, Options};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyString};

use crate::arrays::{Object, PerAxis};
use crate::engine::Search;
use crate::{integers, keywords, options};

/// It decides how NumPy would compute, and so the form of the result. Our own order of contraction
/// is searched for unless a path is given.
pub enum Optimize {
    Off,
    /// `None`, which is one step of everything.
    OneStep,
    Search,
    /// A search whose intermediates have at most this many elements.
    Limited(f64),
    Path(Vec<Vec<usize>>),
}

impl Optimize {
    #[inline]
    pub fn read(value: &Object<'_>, operand_count: usize) -> Option<Optimize> {
        if let Ok(flag) = value.cast::<PyBool>() {
            return Some(if flag.is_true() { Optimize::Search } else { Optimize::Off });
        }
        if value.is_none() {
            return Some(Optimize::OneStep);
        }
        if !keywords::is_list_or_tuple(value) {
            return is_search(value).then_some(Optimize::Search);
        }
        if let Some([_, limit]) = integers::pair(value).filter(|[name, _]| is_search(name)) {
            let is_number = limit.is_instance_of::<PyInt>() || limit.is_instance_of::<PyFloat>();
            let elements = is_number.then(|| limit.extract().ok())?;
            return elements.filter(|elements: &f64| elements.is_finite()).map(Optimize::Limited);
        }
        read_path(value, operand_count).map(Optimize::Path)
    }

    /// Whether NumPy's last step would have two operands, which it may give to `matmul`.
    #[inline]
    pub fn takes_pairs(&self, operand_count: usize) -> bool {
        match self {
            Optimize::Off => false,
            Optimize::OneStep => operand_count == 2,
            Optimize::Search | Optimize::Limited(_) => operand_count >= 2,
            Optimize::Path(steps) => steps.last().is_some_and(|step| step.len() == 2),
        }
    }

    #[inline]
    pub fn options(&self, operand_count: usize, dtype: DType) -> (Options, Search) {
        let (options, search) = (Options::new(), Search::by_default(operand_count));
        match self {
            _ if operand_count <= 2 => (options, search),
            Optimize::Path(steps) => {
                (options.optimize(einsumc::Optimize::Steps(steps.clone())), search)
            }
            Optimize::Limited(elements) => match options::bytes_for(*elements, dtype.size()) {
                Some(bytes) => (options.memory_limit(bytes), Search::MayBeLong),
                None => (options, search),
            },
            _ => (options, search),
        }
    }
}

fn is_search(name: &Object<'_>) -> bool {
    name.is_instance_of::<PyString>() && matches!(name.extract(), Ok("greedy" | "optimal"))
}

/// The steps, if they take each operand once and leave one.
fn read_path(path: &Object<'_>, mut operand_count: usize) -> Option<Vec<Vec<usize>>> {
    let (mut steps, mut has_tag) = (Vec::new(), false);
    integers::try_for_each(path, |step| {
        if !std::mem::replace(&mut has_tag, true) {
            return matches!(step.extract(), Ok("einsum_path")).then_some(());
        }
        let mut members = PerAxis::new();
        integers::extend(&mut members, step)?;
        members.sort_unstable();
        (members.is_sorted_by(|a, b| a < b) && *members.last()? < operand_count).then_some(())?;
        operand_count -= members.len() - 1;
        steps.push(members.to_vec());
        Some(())
    })?;
    (operand_count == 1 && !steps.is_empty()).then_some(steps)
}
