//! The base class of `einsumc.Spec`.

use pyo3::prelude::*;

use crate::errors::guarded;

#[pyclass(frozen, subclass, eq, hash, module = "einsumc._native")]
#[derive(PartialEq, Hash)]
pub struct Spec(pub einsumc::Spec);

#[pymethods]
impl Spec {
    #[new]
    fn new(text: &str) -> PyResult<Spec> {
        guarded(|| einsumc::Spec::parse(text)).map(Spec)
    }

    fn __str__(&self) -> &str {
        self.0.as_str()
    }

    /// How many operands the spec takes.
    #[getter]
    fn operand_count(&self) -> usize {
        self.0.operand_count()
    }

    /// The labels of each operand. What is no plain label, such as `...`, is given as its text.
    #[getter]
    fn inputs(&self) -> Vec<Vec<String>> {
        self.0.inputs()
    }

    /// The labels of the result, written or implicit.
    #[getter]
    fn output(&self) -> Vec<String> {
        self.0.output()
    }

    /// The same einsum with its result written out.
    #[getter]
    fn explicit(&self) -> PyResult<String> {
        guarded(|| Ok(self.0.explicit()?.to_string()))
    }

    /// The labels that the operands have and the result lacks, in order of appearance.
    #[getter]
    fn contracted_labels(&self) -> Vec<String> {
        self.0.contracted_labels()
    }

    /// The power of n that one naive loop nest grows with, if every label has size n.
    #[getter]
    fn work_exponent(&self) -> usize {
        self.0.work_exponent()
    }

    /// The power of n that the result grows with, if every label has size n.
    #[getter]
    fn memory_exponent(&self) -> usize {
        self.0.memory_exponent()
    }

    fn _factorize(&self, chosen: Vec<usize>) -> PyResult<(String, String)> {
        let (inner, outer) = guarded(|| self.0.factorize(&chosen))?;
        Ok((inner.to_string(), outer.to_string()))
    }
}
