//! An einsum of storages, restated as an einsum of their payloads.

use einsumc::{DType, Options, Path, Spec, Stripped, View};
use num_complex::Complex64;

use super::{Geometry, Storage, number, view_mut};
use crate::Result;
use crate::error::refuse;
use crate::scalar::{check_fits, promote};

/// A term is zero unless the axes of each class agree, so their labels are merged into one. The
/// compiler then sees only payloads, and result axes whose labels were merged share a class.
pub(crate) struct Contraction<'a> {
    operands: Vec<&'a Storage>,
    /// The merged label of each payload axis of each operand.
    inputs: Vec<Vec<u32>>,
    /// The merged label of each logical axis of the result.
    output: Vec<u32>,
}

impl<'a> Contraction<'a> {
    /// `labels` has a small number for each logical axis of each operand. Axes with one label are
    /// equally long, and every label of `output` occurs.
    pub fn new(operands: Vec<&'a Storage>, labels: &[Vec<usize>], output: &[usize]) -> Self {
        let mut merged = Merged((0..labels.iter().map(Vec::len).sum()).collect());
        let mut inputs = Vec::with_capacity(operands.len());
        for (operand, labels) in operands.iter().zip(labels) {
            let mut of_class = Vec::new();
            for (&class, &label) in operand.axis_classes().iter().zip(labels) {
                match of_class.get(class) {
                    Some(&first) => merged.join(first, label),
                    None => of_class.push(label),
                }
            }
            inputs.push(of_class);
        }
        let mut roots = |labels: &[usize]| labels.iter().map(|&l| merged.root(l) as u32).collect();
        let inputs = inputs.iter().map(|labels| roots(labels)).collect();
        Contraction { operands, inputs, output: roots(output) }
    }

    pub fn find_path(&self, options: &Options) -> Result<Path> {
        let shapes: Vec<_> = self.operands.iter().map(|operand| operand.payload_dims()).collect();
        let options = options.clone().dtype(self.dtype());
        Ok(einsumc::find_path(&self.spec(&self.output)?, &shapes, &options)?)
    }

    pub fn run(&self, options: &Options) -> Result<Storage> {
        self.storage(options.einsum(self.spec(&self.output)?.as_str(), self.payloads()?)?)
    }

    pub fn run_strip_exponent(&self, options: &Options) -> Result<Stripped<Storage>> {
        let Stripped { mantissa, binary_exponent } =
            options.einsum_strip_exponent(self.spec(&self.output)?.as_str(), self.payloads()?)?;
        Ok(Stripped { mantissa: self.storage(mantissa)?, binary_exponent })
    }

    fn storage(&self, payload: einsumc::Tensor) -> Result<Storage> {
        let classes = number(&self.output).0;
        let geometry = Geometry { classes, ..Geometry::dense(payload.layout()) };
        Ok(match payload.dtype() {
            DType::F64 => Storage::new(payload.into_vec::<f64>()?, geometry),
            _ => Storage::new(payload.into_vec::<Complex64>()?, geometry),
        })
    }

    /// `out` has the dims of the result, and keeps its type and classes.
    pub fn run_into(&self, out: &mut Storage, options: &Options) -> Result<()> {
        check_fits(self.dtype(), out.dtype())?;
        let classes = out.axis_classes();
        if number(classes.iter().zip(&self.output)).0 != classes {
            let needed = number(&self.output).0;
            refuse!(Shape, "the classes {classes:?} cannot hold a result of classes {needed:?}");
        }
        let spec = self.spec(classes)?;
        out.make_writable()?;
        let out = view_mut(&mut out.elements, &out.geometry)?;
        Ok(options.einsum_into(spec.as_str(), self.payloads()?, out)?)
    }

    /// The spec for a result in which axes with equal keys share a class.
    fn spec(&self, keys: &[impl std::hash::Hash + Eq]) -> Result<Spec> {
        let output: Vec<u32> = number(keys).1.iter().map(|&axis| self.output[axis]).collect();
        Ok(Spec::from_labels(&self.inputs, Some(&output))?)
    }

    fn dtype(&self) -> DType {
        promote(self.operands.iter().map(|operand| operand.dtype()))
    }

    fn payloads(&self) -> Result<Vec<View<'a>>> {
        self.operands.iter().map(|operand| operand.payload_view()).collect()
    }
}

/// Disjoint sets of labels, as the parent of each.
struct Merged(Vec<usize>);

impl Merged {
    fn root(&mut self, mut label: usize) -> usize {
        while self.0[label] != label {
            self.0[label] = self.0[self.0[label]];
            label = self.0[label];
        }
        label
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b);
    }
}
