//! A path as a value that a user can keep.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::cost::Costs;
use super::found::{Described, Found};
use super::network::Network;
use super::tree::Tree;
use super::{json, linear, report};
use crate::error::{Error, ErrorKind, Result};
use crate::host::compiling;

/// An order of contraction, with the labels that it slices and what it costs.
///
/// Pass it back as [`Optimize::Path`](super::Optimize::Path) to skip the search. It displays as a
/// table of its steps, and is cheap to clone.
///
/// ```
/// use einsumc::{Options, Path, Spec, find_path};
///
/// let path = find_path(&Spec::parse("i,i,i->")?, &[[2]; 3], &Options::new())?;
/// let saved = path.to_json();
///
/// let options = Options::new().optimize(Path::from_json(&saved)?);
/// assert_eq!(options.einsum("i,i,i->", [[1, 2]; 3])?.to_scalar::<i32>()?, 9);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Path(Arc<Described>);

impl Path {
    /// `names` has the name of each label of the network.
    pub(crate) fn new(network: Network, names: Vec<String>, found: Found) -> Path {
        Path(Arc::new(Described { network, names, found }))
    }

    /// The steps as NumPy, opt_einsum and cotengra write them: each pair of positions is removed
    /// from the list of operands, and its result is appended. Empty for one operand.
    pub fn pairs(&self) -> Vec<[usize; 2]> {
        linear::to_pairs(&self.tree().steps)
    }

    /// The names of the labels that are contracted one position at a time.
    pub fn sliced(&self) -> Vec<&str> {
        self.tree().sliced.iter().map(|&label| self.0.names[label as usize].as_str()).collect()
    }

    /// What the path costs at the sizes that it was found for.
    pub fn costs(&self) -> Costs {
        self.0.found.costs
    }

    /// Whether the search proved that no path is better by its objective.
    pub fn is_optimal(&self) -> bool {
        self.0.found.is_optimal
    }

    /// The tree in Graphviz's DOT language.
    pub fn to_dot(&self) -> String {
        report::Drawing(&self.0).to_string()
    }

    /// The path as versioned JSON, which every later release reads.
    pub fn to_json(&self) -> String {
        json::write(&self.0)
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Path`] if the text is not a valid path of a known version.
    pub fn from_json(text: &str) -> Result<Path> {
        compiling(|| json::read(text).map(|described| Path(Arc::new(described))))
    }

    /// The steps as groups, and the sliced labels as `network` numbers them. Its sizes may differ
    /// from those that the path was found for.
    pub(super) fn apply_to(&self, network: &Network) -> Result<(Vec<Vec<usize>>, Vec<u32>)> {
        let refuse = |message: String| Error::new(ErrorKind::Path, message);
        let own = &self.0.network;
        if own.inputs.len() != network.inputs.len() {
            let (own, given) = (own.inputs.len(), network.inputs.len());
            return Err(refuse(format!("the path is for {own} operands, but there are {given}")));
        }
        // Labels correspond by where they stand, so renaming them keeps a path valid.
        let mut counterparts = vec![None; own.sizes.len()];
        for (ours, theirs) in own.inputs.iter().zip(&network.inputs) {
            if ours.len() == theirs.len() {
                for (&our, &their) in ours.iter().zip(theirs) {
                    counterparts[our as usize].get_or_insert(their);
                }
            }
        }
        let mut is_taken = vec![false; network.sizes.len()];
        let counterpart = |&label: &u32| {
            counterparts[label as usize]
                .filter(|&their| !std::mem::replace(&mut is_taken[their as usize], true))
                .ok_or_else(|| {
                    let name = &self.0.names[label as usize];
                    refuse(format!("the path slices '{name:.40}', which matches no label here"))
                })
        };
        let sliced = self.tree().sliced.iter().map(counterpart).collect::<Result<_>>()?;
        Ok((self.tree().steps.iter().map(|step| step.to_vec()).collect(), sliced))
    }

    /// Whether this is `tree`, found for the same labels and sizes.
    pub(super) fn is_exactly(&self, network: &Network, tree: &Tree) -> bool {
        self.0.network == *network && self.tree() == tree
    }

    pub(crate) fn tree(&self) -> &Tree {
        &self.0.found.tree
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        report::Table(&self.0).fmt(f)
    }
}

impl PartialEq for Path {
    fn eq(&self, other: &Path) -> bool {
        let (a, b) = (&self.0, &other.0);
        Arc::ptr_eq(a, b)
            || (self.tree() == other.tree() && a.network == b.network && a.names == b.names)
    }
}

impl Eq for Path {}

impl Hash for Path {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.tree().hash(state);
    }
}
