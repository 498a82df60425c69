//! One cooling from end to end: annealing, then exact re-ordering of the costliest subtrees.

use super::editable::{EditableTree, Rules};
use super::rotate::Cooling;
use super::sliced::SlicedTree;
use crate::path::budget::{Budget, Random};
use crate::path::cost::Rated;
use crate::path::network::Network;
use crate::path::slice::Slicer;
use crate::path::tree::Pair;

impl Cooling {
    /// The share of the work that re-ordering may take.
    const REORDER_SHARE: f64 = 0.15;

    /// Cools the tree, and re-orders the costliest subtrees of the best one seen. `None` if the
    /// tree is too vast to work on.
    fn reshape(
        self,
        network: &Network,
        steps: &[Pair],
        rules: &Rules,
        random: &mut Random,
        budget: Budget,
    ) -> Option<Vec<Pair>> {
        let schedule =
            Cooling { hottest: self.hottest, work: self.work * (1.0 - Cooling::REORDER_SHARE) };
        let cooling = budget.part(0.0, 0.95);
        let cooled = EditableTree::new(network, steps, rules)?.cool(schedule, random, cooling);
        let mut tree = EditableTree::new(network, &cooled, rules)?;
        tree.reorder(self.work * Cooling::REORDER_SHARE, f64::INFINITY, budget);
        Some(tree.steps())
    }

    /// The better of `tree` and what cooling makes of it.
    pub fn improve(
        self,
        network: &Network,
        tree: Rated,
        rules: &Rules,
        random: &mut Random,
        budget: Budget,
    ) -> Rated {
        if let Some(slicer) = rules.slicer(network) {
            return self.improve_sliced(slicer, tree, rules, random, budget);
        }
        match self.reshape(network, &tree.steps, rules, random, budget) {
            Some(steps) => tree.or_better(Rated::new(network, steps, rules.objective)),
            None => tree,
        }
    }

    fn improve_sliced(
        self,
        slicer: Slicer,
        tree: Rated,
        rules: &Rules,
        random: &mut Random,
        budget: Budget,
    ) -> Rated {
        let tree = slicer.rate(&tree.steps, tree.sliced);
        let Some(editable) = SlicedTree::new(slicer.network, &tree, rules, slicer.limit) else {
            return tree;
        };
        let reorder_work = self.work * Cooling::REORDER_SHARE / 3.0;
        let cooling = Cooling { work: self.work - reorder_work, ..self };
        let (steps, sliced) = editable.cool(cooling, random, budget.part(0.0, 0.95));
        let mut cooled = slicer.rate(&steps, sliced);
        // Greedy slicing is slow and poor, unless little is left for it to do.
        if cooled.costs.peak <= 4.0 * slicer.limit.elements {
            cooled = slicer.fit(cooled, 0);
        }
        let slice = slicer.network.slice(&cooled.sliced);
        if let Some(mut editable) = EditableTree::new(&slice, &cooled.steps, rules) {
            editable.reorder(reorder_work, cooled.costs.largest * 1.001, budget);
            let reordered = slicer.rate(&editable.steps(), cooled.sliced.clone());
            cooled = cooled.or_better(reordered);
        }
        tree.or_better(cooled)
    }
}
