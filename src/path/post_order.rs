//! Depth-first orders of a tree or a DAG, whose nodes are numbers.

use smallvec::SmallVec;

/// The nodes under `roots`, each after its children, first child first. A node for which `enter`
/// gives no list of children is left out.
pub(crate) fn post_order<C: IntoIterator<Item = usize>>(
    roots: impl IntoIterator<Item = usize>,
    mut enter: impl FnMut(usize) -> Option<C>,
) -> Vec<usize> {
    let (mut order, mut ancestors) = (Vec::new(), Vec::new());
    for root in roots {
        ancestors.extend(enter(root).map(|children| (root, children.into_iter())));
        while let Some((node, children)) = ancestors.last_mut() {
            if let Some(child) = children.next() {
                ancestors.extend(enter(child).map(|children| (child, children.into_iter())));
            } else {
                order.push(*node);
                ancestors.pop();
            }
        }
    }
    order
}

/// The memory that computing one node takes, in any unit.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    /// Held until the node's parent is done.
    pub result: f64,
    /// Held only while the node is computed.
    pub temporary: f64,
}

/// The post-order that needs least memory, by Sethi and Ullman's rule: of two subtrees, the one
/// that needs more room beyond its result goes first. Ties keep the order of `children`.
///
/// Children have lower numbers than their parents. A node with several parents is placed once,
/// where it is first needed; the order is then good, but not always the best.
pub(crate) fn frugal_post_order<C: IntoIterator<Item = usize>>(
    footprints: &[Footprint],
    roots: impl IntoIterator<Item = usize>,
    children: impl Fn(usize) -> C,
) -> Vec<usize> {
    let mut peaks = Vec::<f64>::with_capacity(footprints.len());
    let mut unplaced = Vec::with_capacity(footprints.len());
    for (node, own) in footprints.iter().enumerate() {
        let peak_of = |a: usize, b: usize| peaks[a].max(footprints[a].result + peaks[b]);
        let mut sorted = SmallVec::<[usize; 2]>::new();
        for child in children(node) {
            let follows = |&other: &usize| peak_of(other, child) <= peak_of(child, other);
            sorted.insert(sorted.iter().rposition(follows).map_or(0, |at| at + 1), child);
        }
        let (mut waiting, mut peak) = (0.0, 0.0f64);
        for &child in &sorted {
            peak = peak.max(waiting + peaks[child]);
            waiting += footprints[child].result;
        }
        peaks.push(peak.max(waiting + own.temporary + own.result));
        unplaced.push(Some(sorted));
    }
    post_order(roots, |node| unplaced[node].take())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_node_is_placed_once_and_the_hungrier_branch_first() {
        let children: [&[usize]; 5] = [&[], &[0], &[0], &[1, 2], &[2]];
        let footprints =
            [0.0, 0.0, 9.0, 0.0, 0.0].map(|temporary| Footprint { result: 1.0, temporary });
        let order = frugal_post_order(&footprints, [3, 4], |node| children[node].iter().copied());
        assert_eq!(order, [0, 2, 1, 3, 4]);
    }
}
