//! Contraction by index name.

use einsumc::{Options, Path, Stripped};
use rustc_hash::FxHashMap;

use super::{Tensor, check_distinct, check_sizes, owned};
use crate::Result;
use crate::error::refuse;
use crate::storage::Contraction;

/// The product of one or more tensors, summed over some of their indices.
///
/// By default it sums each index that names more than one axis, in one tensor or several, and
/// keeps the others in order of appearance. Given [`sum`](Self::sum) or [`keep`](Self::keep), the
/// other list is the remaining indices; given both, each index must be in exactly one.
///
/// A diagonal is never expanded, and indices that diagonals tie together share a class in the
/// result.
///
/// ```
/// use einsumc_network::{Einsum, Tensor};
///
/// let a = Tensor::from_vec(vec![1.0, 2.0, 3.0, 4.0], &[2, 2], ["batch", "i"])?;
/// let norms = Einsum::new([&a, &a]).sum(["i"]).run()?;
/// assert_eq!(norms.storage().to_vec::<f64>()?, [5.0, 25.0]);
///
/// let mut totals = norms.zeros_like()?;
/// Einsum::new([&a]).run_into(&mut totals)?;
/// assert_eq!(totals.storage().to_vec::<f64>()?, [3.0, 7.0]);
/// # Ok::<(), einsumc_network::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Einsum<'a> {
    operands: Vec<&'a Tensor>,
    summed: Option<Vec<String>>,
    kept: Option<Vec<String>>,
    options: Options,
}

impl<'a> Einsum<'a> {
    /// The contraction of these tensors.
    pub fn new(operands: impl IntoIterator<Item = &'a Tensor>) -> Einsum<'a> {
        let operands = operands.into_iter().collect();
        Einsum { operands, summed: None, kept: None, options: Options::new() }
    }

    /// The indices to sum.
    pub fn sum(self, indices: impl IntoIterator<Item: AsRef<str>>) -> Einsum<'a> {
        Einsum { summed: Some(owned(indices)), ..self }
    }

    /// The indices of the result, in order. An empty list is written `[""; 0]`.
    pub fn keep(self, indices: impl IntoIterator<Item: AsRef<str>>) -> Einsum<'a> {
        Einsum { kept: Some(owned(indices)), ..self }
    }

    /// The compiler's options, such as a path, a memory limit or a monitor.
    pub fn options(self, options: &Options) -> Einsum<'a> {
        Einsum { options: options.clone(), ..self }
    }

    /// Searches for an order of contraction, to pass to [`Options::optimize`].
    pub fn find_path(&self) -> Result<Path> {
        self.resolve(self.kept.as_deref())?.0.find_path(&self.options)
    }

    /// Contracts into a new tensor.
    pub fn run(&self) -> Result<Tensor> {
        let (contraction, indices) = self.resolve(self.kept.as_deref())?;
        Ok(Tensor { indices, storage: contraction.run(&self.options)? })
    }

    /// Contracts into a mantissa and an exponent, for a result beyond the range of `f64`.
    ///
    /// ```
    /// use einsumc_network::{Einsum, Tensor};
    ///
    /// let huge = Tensor::from_vec(vec![2_f64.powi(1000); 2], &[2], ["i"])?;
    /// let square = Einsum::new([&huge, &huge]).run_strip_exponent()?;
    /// assert_eq!(square.mantissa.storage().to_vec::<f64>()?, [1.0]);
    /// assert_eq!(square.binary_exponent, 2001);
    /// # Ok::<(), einsumc_network::Error>(())
    /// ```
    pub fn run_strip_exponent(&self) -> Result<Stripped<Tensor>> {
        let (contraction, indices) = self.resolve(self.kept.as_deref())?;
        let Stripped { mantissa, binary_exponent } =
            contraction.run_strip_exponent(&self.options)?;
        Ok(Stripped { mantissa: Tensor { indices, storage: mantissa }, binary_exponent })
    }

    /// Overwrites `out`, whose indices are the kept ones in any order. Its type and its classes
    /// stay, and must be able to hold the result. A run that a monitor stops leaves it part written.
    pub fn run_into(&self, out: &mut Tensor) -> Result<()> {
        if let Some(kept) = &self.kept {
            out.permutation(kept)?;
        }
        let (contraction, _) = self.resolve(Some(&out.indices))?;
        check_sizes(self.sizes().chain(out.sizes()))?;
        contraction.run_into(&mut out.storage, &self.options)
    }

    fn sizes(&self) -> impl Iterator<Item = (&'a str, usize)> {
        self.operands.iter().flat_map(|operand| operand.sizes())
    }

    /// Numbers the indices, and settles those of the result.
    fn resolve(&self, kept: Option<&[String]>) -> Result<(Contraction<'a>, Vec<String>)> {
        if self.operands.is_empty() {
            refuse!(Shape, "there are no tensors to contract");
        }
        check_sizes(self.sizes())?;
        let mut labels = Labels::default();
        let number = |operand: &&'a Tensor| operand.indices.iter().map(|i| labels.add(i)).collect();
        let inputs: Vec<Vec<usize>> = self.operands.iter().map(number).collect();

        let mut is_summed: Vec<bool> = labels.counts.iter().map(|&count| count > 1).collect();
        if let Some(summed) = &self.summed {
            is_summed.fill(false);
            labels.of(summed)?.into_iter().for_each(|label| is_summed[label] = true);
        }
        let mut output: Vec<usize> = (0..is_summed.len()).filter(|&l| !is_summed[l]).collect();
        if let Some(kept) = kept {
            output = labels.of(kept)?;
            if self.summed.is_some() {
                labels.check_partition(is_summed, &output)?;
            }
        }
        let storages = self.operands.iter().map(|operand| &operand.storage).collect();
        let indices = owned(output.iter().map(|&label| labels.names[label]));
        Ok((Contraction::new(storages, &inputs, &output), indices))
    }
}

/// The indices of the operands, numbered in order of appearance.
#[derive(Default)]
struct Labels<'a> {
    numbers: FxHashMap<&'a str, usize>,
    names: Vec<&'a str>,
    /// How many axes each one names.
    counts: Vec<usize>,
}

impl<'a> Labels<'a> {
    fn add(&mut self, index: &'a str) -> usize {
        let label = *self.numbers.entry(index).or_insert_with(|| {
            self.names.push(index);
            self.counts.push(0);
            self.names.len() - 1
        });
        self.counts[label] += 1;
        label
    }

    fn of(&self, indices: &[String]) -> Result<Vec<usize>> {
        check_distinct(indices)?;
        let label = |index: &String| match self.numbers.get(index.as_str()) {
            Some(&label) => Ok(label),
            None => refuse!(Index, "no operand has the index '{index}'"),
        };
        indices.iter().map(label).collect()
    }

    fn check_partition(&self, mut is_listed: Vec<bool>, kept: &[usize]) -> Result<()> {
        for &label in kept {
            if std::mem::replace(&mut is_listed[label], true) {
                refuse!(Index, "the index '{}' is both summed and kept", self.names[label]);
            }
        }
        if let Some(label) = is_listed.iter().position(|&is_listed| !is_listed) {
            refuse!(Index, "the index '{}' is neither summed nor kept", self.names[label]);
        }
        Ok(())
    }
}

impl Tensor {
    /// Sums each index that names more than one axis.
    pub fn trace(&self) -> Result<Tensor> {
        Einsum::new([self]).run()
    }

    /// The product with `other`, summed over shared and repeated indices. [`Einsum`] takes choices.
    pub fn contract(&self, other: &Tensor) -> Result<Tensor> {
        Einsum::new([self, other]).run()
    }

    /// The product with `other`, element by element along shared indices. Nothing is summed.
    pub fn multiply(&self, other: &Tensor) -> Result<Tensor> {
        Einsum::new([self, other]).sum([""; 0]).run()
    }
}
