//! The paths of NumPy, opt_einsum and cotengra: positions in a list that each step shortens.

use super::tree::Pair;
use crate::error::{Error, ErrorKind, Result};

/// Reads a linear path as groups: ids below `operands` are operands, and the others earlier groups.
pub(super) fn to_groups<S: AsRef<[usize]>>(operands: usize, path: &[S]) -> Result<Vec<Vec<usize>>> {
    let refuse = |message: String| Err(Error::new(ErrorKind::Path, message));
    let mut list = List::new(operands, path.len());
    let mut groups = Vec::with_capacity(path.len());
    for (number, positions) in path.iter().enumerate() {
        let mut positions = positions.as_ref().to_vec();
        positions.sort_unstable();
        let Some(&last) = positions.last() else {
            return refuse(format!("step {number} of the path is empty"));
        };
        if last >= list.len {
            let left = list.len - 1;
            return refuse(format!(
                "step {number} of the path names position {last}, but the last operand is then at {left}"
            ));
        }
        if let Some(pair) = positions.windows(2).find(|pair| pair[0] == pair[1]) {
            return refuse(format!("step {number} of the path names position {} twice", pair[0]));
        }
        let members: Vec<usize> = positions.iter().map(|&position| list.at(position)).collect();
        members.iter().for_each(|&member| list.remove(member));
        list.insert(operands + number);
        groups.push(members);
    }
    if list.len > 1 {
        return refuse(format!("the path leaves {} operands uncontracted", list.len));
    }
    Ok(groups)
}

/// Writes a tree's steps as a linear path.
pub(super) fn to_pairs(steps: &[Pair]) -> Vec<[usize; 2]> {
    let operands = steps.len() + 1;
    let mut list = List::new(operands, steps.len());
    let pair = |(&[a, b], result): (&Pair, usize)| {
        let pair = [a.min(b), a.max(b)].map(|tensor| list.position(tensor));
        list.remove(a);
        list.remove(b);
        list.insert(result);
        pair
    };
    steps.iter().zip(operands..).map(pair).collect()
}

/// A set of ids in rising order, as a Fenwick tree of counts: every operation is logarithmic.
struct List {
    counts: Vec<usize>,
    len: usize,
}

impl List {
    fn new(operands: usize, steps: usize) -> List {
        let mut list = List { counts: vec![0; operands + steps + 1], len: 0 };
        (0..operands).for_each(|id| list.insert(id));
        list
    }

    fn insert(&mut self, id: usize) {
        self.add(id, 1);
    }

    fn remove(&mut self, id: usize) {
        self.add(id, -1);
    }

    fn add(&mut self, id: usize, change: isize) {
        self.len = self.len.wrapping_add_signed(change);
        let mut node = id + 1;
        while let Some(count) = self.counts.get_mut(node) {
            *count = count.wrapping_add_signed(change);
            node += 1 << node.trailing_zeros();
        }
    }

    fn position(&self, id: usize) -> usize {
        let (mut node, mut before) = (id, 0);
        while node > 0 {
            before += self.counts[node];
            node &= node - 1;
        }
        before
    }

    fn at(&self, mut position: usize) -> usize {
        let mut id = 0;
        for level in (0..=self.counts.len().ilog2()).rev() {
            if let Some(&count) = self.counts.get(id + (1 << level))
                && count <= position
            {
                position -= count;
                id += 1 << level;
            }
        }
        id
    }
}
