//! Joins the parentheses of a spec and the steps of a given path into one nesting.

use rustc_hash::FxHashSet;

use super::tree::Pair;
use crate::error::{Error, ErrorKind, Result};

/// Nests the groups of all `families`, each written as in `Problem::groups`.
///
/// In the result every group has two or more members, in the order of their first operands, and
/// the last group holds everything. The first family keeps the order of its groups unless the second
/// adds to them.
pub(super) fn nest(operands: usize, families: [&[Vec<usize>]; 2]) -> Result<Vec<Vec<usize>>> {
    let mut wanted: Vec<Wanted> = families.iter().flat_map(|f| describe(operands, f)).collect();
    if families.iter().any(|family| family.is_empty()) {
        return join(operands, wanted);
    }
    wanted.sort_by_key(|group| group.operands);
    let both = join(operands, wanted)?;
    let first = join(operands, describe(operands, families[0]))?;
    Ok(if first.len() == both.len() { first } else { both })
}

/// Makes the groups in the order given, which has each after those inside it.
fn join(operands: usize, mut wanted: Vec<Wanted>) -> Result<Vec<Vec<usize>>> {
    wanted.push(Wanted { samples: (0..operands).collect(), operands });

    // A union-find whose roots are first operands. A root knows its part's size and id.
    let mut parents: Vec<usize> = (0..operands).collect();
    let mut parts: Vec<(usize, usize)> = (0..operands).map(|operand| (1, operand)).collect();
    let mut groups = Vec::new();
    for Wanted { samples: mut roots, operands: count } in wanted {
        for root in &mut roots {
            while parents[*root] != *root {
                parents[*root] = parents[parents[*root]];
                *root = parents[*root];
            }
        }
        roots.sort_unstable();
        roots.dedup();
        if roots.iter().map(|&root| parts[root].0).sum::<usize>() != count {
            let message = "the path contradicts the parentheses in the spec";
            return Err(Error::new(ErrorKind::Path, message));
        }
        if roots.len() > 1 {
            groups.push(roots.iter().map(|&root| parts[root].1).collect());
            roots.iter().for_each(|&root| parents[root] = roots[0]);
            parts[roots[0]] = (count, operands + groups.len() - 1);
        }
    }
    Ok(groups)
}

/// The subtrees that a nesting demands, each known by its first operand and its number of operands.
pub(super) struct Pins(FxHashSet<(usize, usize)>);

impl Pins {
    /// `groups` are as [`nest`] returns them.
    pub fn new(operands: usize, groups: &[Vec<usize>]) -> Pins {
        Pins(describe(operands, groups).iter().map(|g| (g.samples[0], g.operands)).collect())
    }

    /// Which steps of a tree that obeys the nesting complete one of its groups.
    pub fn among(&self, steps: &[Pair]) -> Vec<bool> {
        let mut subtrees: Vec<(usize, usize)> = (0..=steps.len()).map(|first| (first, 1)).collect();
        for &[a, b] in steps {
            subtrees.push((subtrees[a].0.min(subtrees[b].0), subtrees[a].1 + subtrees[b].1));
        }
        subtrees[steps.len() + 1..].iter().map(|subtree| self.0.contains(subtree)).collect()
    }
}

/// A set of operands that must be contracted before any of them meets another.
struct Wanted {
    /// One operand from each member.
    samples: Vec<usize>,
    operands: usize,
}

fn describe(operands: usize, groups: &[Vec<usize>]) -> Vec<Wanted> {
    let mut wanted: Vec<Wanted> = Vec::with_capacity(groups.len());
    for members in groups {
        let mut group = Wanted { samples: Vec::with_capacity(members.len()), operands: 0 };
        for &member in members {
            let inner = member.checked_sub(operands).map(|inner| &wanted[inner]);
            group.samples.push(inner.map_or(member, |inner| inner.samples[0]));
            group.operands += inner.map_or(1, |inner| inner.operands);
        }
        wanted.push(group);
    }
    wanted
}
