//! Lowering against snapshots, and against a naive sum.

mod naive;
mod random;
mod snapshots;

use std::slice;

use einsumc_ir::tensor::{Program, Update, row_major_strides};
use einsumc_ir::{DType, Semiring};

use super::{InputSignature, Signature, einsum, lower, network, whole_labels, windows};
use crate::bind::{Bindings, Problem, bind};
use crate::path::{Optimize, Request, SearchOptions, Tree, search_with_windows};
use crate::{ErrorKind, Result, Spec};

/// The arguments of `lower`.
#[derive(Clone, Debug)]
struct Case {
    problem: Problem,
    tree: Tree,
    signature: Signature,
    arena_limit: usize,
}

impl Case {
    /// Row-major f64 operands of shapes such as `"2x3 3x4"`, on the default path.
    fn new(spec: &str, shapes: &str) -> Case {
        let shape = |text: &str| text.split('x').filter_map(|size| size.parse().ok()).collect();
        let shapes: Vec<Vec<usize>> = shapes.split_whitespace().map(shape).collect();
        let shapes: Vec<_> = shapes.iter().map(Vec::as_slice).collect();
        let problem = bind(&Spec::parse(spec).unwrap(), &shapes, &Bindings::default()).unwrap();
        Case::on_tree(searched(&problem), problem)
    }

    fn on_tree(tree: Tree, problem: Problem) -> Case {
        let inputs = problem.operands.iter().map(|operand| InputSignature {
            dtype: DType::F64,
            strides: row_major_strides(&operand.shape),
            conjugate: false,
        });
        let signature = Signature {
            inputs: inputs.collect(),
            output_dtype: DType::F64,
            output_strides: row_major_strides(&problem.result.shape),
            arithmetic: DType::F64,
            semiring: Semiring::SumProduct,
            update: Update::Assign,
        };
        Case { problem, tree, signature, arena_limit: usize::MAX }
    }

    fn typed(mut self, operands: DType, arithmetic: DType) -> Case {
        self.signature.inputs.iter_mut().for_each(|input| input.dtype = operands);
        (self.signature.output_dtype, self.signature.arithmetic) = (operands, arithmetic);
        self
    }

    fn semiring(mut self, semiring: Semiring) -> Case {
        self.signature.semiring = semiring;
        self
    }

    fn limited(mut self, bytes: usize) -> Case {
        self.arena_limit = bytes;
        self
    }

    fn sliced(mut self, names: &[&str]) -> Case {
        let id = |name: &&str| self.problem.labels.iter().position(|label| label.name == *name);
        self.tree.sliced = names.iter().map(|name| id(name).unwrap() as u32).collect();
        self
    }

    fn lower(&self) -> Result<Program> {
        lower(einsum(&self.problem, &self.signature), slice::from_ref(&self.tree), self.arena_limit)
    }
}

fn searched(problem: &Problem) -> Tree {
    let (optimize, options) = (Optimize::default(), SearchOptions::default());
    let request = Request::new(&optimize, &options);
    let found =
        search_with_windows(&network(problem), &windows(problem), &problem.groups, &request);
    found.unwrap().tree
}

/// One operand after another.
fn chain(operands: usize) -> Tree {
    let step = |next: usize| [if next == 1 { 0 } else { operands + next - 2 }, next];
    Tree { steps: (1..operands).map(step).collect(), sliced: Vec::new() }
}

/// Operands of one shape, whose integer labels `labels_of` gives, contracted in order.
fn long_case(count: usize, shape: &[usize], labels_of: fn(usize) -> String, result: &str) -> Case {
    let operands: Vec<_> = (0..count).map(labels_of).collect();
    let spec = Spec::parse(&format!("{}{result}", operands.join(","))).unwrap();
    Case::on_tree(chain(count), bind(&spec, &vec![shape; count], &Bindings::default()).unwrap())
}

#[test]
fn a_deep_chain_needs_no_recursion_and_two_buffers() {
    let case = long_case(20_000, &[4, 4], |i| format!("[{i},{}]", i + 1), "");
    assert_eq!(case.lower().unwrap().arena_bytes(), 2 * 128);
}

#[test]
fn what_cannot_be_counted_is_refused() {
    let matrices = long_case(100, &[2, 2], |i| format!("[{i},{}]", i + 1), "");
    let cases = [
        long_case(5000, &[2], |i| format!("[{}]", i % 2500), "->[]"),
        long_case(200, &[2], |i| format!("[{}]", i % 100), "->[]"),
        Case { tree: Tree { sliced: (1..100).collect(), ..chain(100) }, ..matrices },
        Case::new("ij,jk,ki->", "4194304x4194304 4194304x4194304 4194304x4194304"),
    ];
    for case in cases {
        assert_eq!(case.lower().unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[test]
fn bad_requests_are_refused() {
    let case = Case::new("i,i,i", "2 2 2");
    let kind = |case: Case| case.lower().unwrap_err().kind();
    assert_eq!(kind(case.clone().semiring(Semiring::SumPlus)), ErrorKind::Option);
    let complex = case.clone().typed(DType::Complex64, DType::Complex64);
    assert_eq!(kind(complex.semiring(Semiring::MaxPlus)), ErrorKind::Type);
    for steps in [vec![[0, 1]], vec![[0, 1], [1, 2]], vec![[0, 3], [1, 2]]] {
        let tree = Tree { steps, sliced: Vec::new() };
        assert_eq!(kind(Case { tree, ..case.clone() }), ErrorKind::Path);
    }
}

#[test]
fn fused_ops_give_the_same_values() {
    let case = Case::new("(n,ni),n->i", "65537 65537x2 65537");
    assert_eq!(case.lower().unwrap().regions.len(), 1);
    naive::check(&case, 0);
}

#[test]
fn the_labels_of_a_window_stay_whole() {
    let case = Case::new("b, o<+k, c; k, c => b, o", "2x6x4 3x4").sliced(&["o", "k"]);
    assert_eq!(whole_labels(&case.problem), case.tree.sliced);
}
