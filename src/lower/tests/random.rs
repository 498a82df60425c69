//! Seeded problems with every kind of index, on any tree.

use einsumc_ir::tensor::{Index, Label, LabelInfo, Op, Program, Term, Update, parse};
use einsumc_ir::{DType, Semiring};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Case, naive, searched};
use crate::ErrorKind;
use crate::bind::{Problem, Subscripts};
use crate::lower::dataflow::volume;
use crate::path::Tree;
use crate::testing::EXACT_SEMIRINGS;

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn lowering_keeps_the_meaning(seed: u64) {
        let mut generator = Generator::new(seed, &[0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 4, 4, 5, 5]);
        let case = generator.case(5, 5);
        let case = generator.limit(case);
        naive::check(&case, seed);
        let program = case.lower().unwrap();
        prop_assert_eq!(parse(&program.to_string()), Ok(program));
    }

    /// Too large to run, but large enough to fuse; `lower` verifies what it returns.
    #[test]
    fn large_problems_lower_to_valid_programs(seed: u64) {
        let mut generator = Generator::new(seed, &[2, 2, 2, 3, 4, 8, 16, 37, 100, 1000]);
        let case = generator.case(6, 9);
        let case = generator.limit(case);
        let program = case.lower().unwrap();
        prop_assert!(program.arena_bytes() <= case.arena_limit);
    }
}

#[test]
fn no_tree_beats_the_search_by_much_on_windows() {
    let work = |case: &Case| {
        let program: Program = case.lower().unwrap();
        program.ops.iter().map(|op: &Op| volume(&program, op)).sum::<f64>()
    };
    let cases = [
        Case::new("y<+i, x<+j; i; j => y, x", "99x99 9 9"),
        Case::new("z=+h, y=+i, x=+j; h; i; j => z, y, x", "30x30x30 5 5 5"),
        Case::new("y=+i, x=+j, c; c, r; i, r; j, r; r, d => y, x, d", "56x56x64 64x8 3x8 3x8 8x64"),
    ];
    for mut case in cases {
        let found = work(&case);
        for seed in 0..100 {
            case.tree = Generator::new(seed, &[]).tree(case.problem.operands.len());
            // The search counts memory traffic too.
            assert!(found <= 1.1 * work(&case), "{:?}", case.tree);
        }
    }
}

struct Generator {
    random: Xoshiro256PlusPlus,
    extents: &'static [usize],
    labels: Vec<LabelInfo>,
}

impl Generator {
    fn new(seed: u64, extents: &'static [usize]) -> Generator {
        Generator { random: Xoshiro256PlusPlus::seed_from_u64(seed), extents, labels: Vec::new() }
    }

    fn case(&mut self, most_labels: usize, most_operands: usize) -> Case {
        let semiring = *self.pick(&[&EXACT_SEMIRINGS[..], &[Semiring::SumProduct; 2]].concat());
        let operands =
            1 + self.below(if semiring == Semiring::SumPlus { 2 } else { most_operands });
        let problem = self.problem(most_labels, operands);
        let mut tree = if self.below(4) == 0 { searched(&problem) } else { self.tree(operands) };
        if self.below(3) == 0 {
            tree.sliced = (0..2).map(|_| self.below(problem.labels.len()) as u32).collect();
        }

        let types = [(DType::F64, DType::F64), (DType::F32, DType::F64), (DType::I32, DType::I32)];
        let &(stored, arithmetic) = self.pick(&types);
        let mut case = Case::on_tree(tree, problem).typed(stored, arithmetic).semiring(semiring);
        for (input, operand) in case.signature.inputs.iter_mut().zip(&case.problem.operands) {
            input.strides = self.strides(&operand.shape, &[1, 1, 1, 1, -1, 2, 0]);
        }
        case.signature.output_strides = self.strides(&case.problem.result.shape, &[1, 1, -1, 2]);
        if semiring == Semiring::SumProduct {
            case.signature.update = *self.pick(&[Update::Assign, Update::Scale, Update::ScaleAdd]);
        }
        case
    }

    /// Half the time, sets a tight memory limit. A refusal must name one that does.
    fn limit(&mut self, case: Case) -> Case {
        if self.below(2) == 0 {
            return case;
        }
        let bytes = case.lower().unwrap().arena_bytes() / (1 + self.below(4));
        let case = case.limited(bytes);
        let Err(error) = case.lower() else { return case };
        assert_eq!(error.kind(), ErrorKind::Memory, "{error}");
        let least = error.to_string().rsplit(' ').next().unwrap().parse().unwrap();
        assert!(least > bytes);
        case.limited(least)
    }

    fn problem(&mut self, most_labels: usize, operands: usize) -> Problem {
        for name in ('a'..).take(2 + self.below(most_labels - 1)) {
            let extent = *self.pick(self.extents);
            self.labels.push(LabelInfo { name: name.to_string(), extent });
        }
        let affine_share = *self.pick(&[0.0, 0.2, 0.5]);
        let mut tensors: Vec<_> = (0..=operands).map(|_| self.tensor(affine_share)).collect();
        let mut labels = self.labels.clone();
        for (id, label) in (0..).zip(&mut labels) {
            let mut terms = tensors.iter().flat_map(|t| &t.indices).flat_map(|index| &index.terms);
            if terms.all(|term| term.label != Label(id)) {
                label.extent = 1;
            }
        }
        Problem { labels, result: tensors.pop().unwrap(), operands: tensors, groups: Vec::new() }
    }

    fn tensor(&mut self, affine_share: f64) -> Subscripts {
        let rank = self.below(5);
        let (indices, shape) = (0..rank).map(|_| self.axis(affine_share)).unzip();
        Subscripts { shape, indices }
    }

    /// An index, and the length of its axis.
    fn axis(&mut self, affine_share: f64) -> (Index, usize) {
        if !self.random.random_bool(affine_share) {
            let label = self.label();
            return (Index::plain(label), self.labels[label.index()].extent);
        }
        let count = *self.pick(&[0, 1, 2, 2, 2, 2]);
        let term = |_| Term { coefficient: *self.pick(&[1, 1, 2]), label: self.label() };
        let terms = (0..count).map(term).collect();
        let mut index = Index { terms, offset: self.below(2) as isize, padded: false };
        let steps = |term: &Term| self.labels[term.label.index()].extent.saturating_sub(1);
        let travel: usize = index.terms.iter().map(|term| term.coefficient * steps(term)).sum();
        if count == 2 && self.below(2) == 0 {
            (index.offset, index.padded) = (-index.offset, true);
            return (index, self.below(travel + 2));
        }
        let length = index.offset as usize + travel + 1 + self.below(2);
        (index, length)
    }

    fn tree(&mut self, operands: usize) -> Tree {
        let mut ready: Vec<_> = (0..operands).collect();
        let step = |result| {
            let pair = [(); 2].map(|()| ready.swap_remove(self.below(ready.len())));
            ready.push(result);
            pair
        };
        Tree { steps: (operands..2 * operands - 1).map(step).collect(), sliced: Vec::new() }
    }

    /// Axes in any order, each a multiple of the span of those inside it.
    fn strides(&mut self, shape: &[usize], factors: &[isize]) -> Vec<isize> {
        let (mut strides, mut span) = (vec![0; shape.len()], 1);
        let mut axes: Vec<_> = (0..shape.len()).collect();
        while !axes.is_empty() {
            let axis = axes.swap_remove(self.below(axes.len()));
            strides[axis] = span * self.pick(factors);
            span = span.max(strides[axis].abs() * shape[axis] as isize);
        }
        strides
    }

    fn label(&mut self) -> Label {
        Label(self.below(self.labels.len()) as u32)
    }

    fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }
}
