use einsumc_ir::tensor::Index;
use proptest::prelude::*;

use super::bindings::Bindings;
use super::problem::{Problem, Subscripts};
use super::{assume_shapes, bind};
use crate::error::Result;
use crate::syntax::Spec;
use crate::syntax::tests::{seeded, snapshot_each};

/// Binds `"spec @ 2x3 3x4 @ size k=3, row r=1, param s=2, padding=1"`. `()` is a scalar.
fn bound(case: &str) -> Result<Problem> {
    let mut parts = case.split('@');
    let spec = Spec::parse(parts.next().unwrap().trim_ascii())?;
    let shape = |text: &str| text.split('x').filter_map(|size| size.parse().ok()).collect();
    let shapes: Vec<Vec<usize>> = parts.next().unwrap().split_whitespace().map(shape).collect();
    bind_owned(&spec, &shapes, &bindings(parts.next().unwrap_or("")))
}

fn bind_owned(spec: &Spec, shapes: &[Vec<usize>], bindings: &Bindings) -> Result<Problem> {
    bind(spec, &shapes.iter().map(Vec::as_slice).collect::<Vec<_>>(), bindings)
}

fn bindings(text: &str) -> Bindings {
    let mut bindings = Bindings::default();
    for (key, value) in text.split(',').filter_map(|entry| entry.trim().split_once('=')) {
        let value = value.parse().unwrap();
        let Some((table, name)) = key.split_once(' ') else {
            bindings.use_padding = Some(value == 1);
            continue;
        };
        let table = match table {
            "size" => &mut bindings.sizes,
            "row" => &mut bindings.rows,
            _ => &mut bindings.params,
        };
        table.insert(name.to_owned(), value);
    }
    bindings
}

/// Snapshots the problem or the error of each case. `?` marks a padded index.
fn snapshot(name: &str, cases: &[&str]) {
    snapshot_each(name, cases, |case| bound(case).map(|problem| show(&problem) + "\n"));
}

fn show(problem: &Problem) -> String {
    let index = |index: &Index| {
        let terms = index.terms.iter().map(|term| {
            let name = &problem.labels[term.label.index()].name;
            if term.coefficient == 1 {
                name.clone()
            } else {
                format!("{}*{name}", term.coefficient)
            }
        });
        let offset =
            (index.offset != 0 || index.terms.is_empty()).then(|| index.offset.to_string());
        terms.chain(offset).collect::<Vec<_>>().join("+") + if index.padded { "?" } else { "" }
    };
    let tensor = |tensor: &Subscripts| {
        format!("[{}]", tensor.indices.iter().map(index).collect::<Vec<_>>().join(", "))
    };
    let operands: Vec<String> = problem.operands.iter().map(tensor).collect();
    let labels = problem.labels.iter().map(|label| format!(" {}={}", label.name, label.extent));
    let (result, labels) = (&problem.result, labels.collect::<String>());
    format!("{} -> {} of {:?};{labels}", operands.join(" "), tensor(result), result.shape)
}

#[test]
fn numpy_problems() {
    let cases = [
        "t...i,ti->t... @ 10x2 1x2",
        "i,i @ 2 1",
        "i,i @ 1 0",
        "i...k,k...j->i...j @ 2x1x3 3x2",
        "i...->i @ 2x2x2",
        "a...b,b... @ 2x4x3 3x4",
        "...,... @ 5x1x3 4x1",
        "ij->...ji @ 2x3",
        "bbcdc->d @ 1x1x2x1x2",
        "ii,i->ii @ 1x1 3",
        "aB @ 2x3",
        "-> @ ()",
        "[10,9],[9,2] @ 2x3 3x4",
        "[batch_0,...] @ 2x3",
    ];
    snapshot("bind_numpy", &cases);
}

#[test]
fn affine_problems() {
    let cases = [
        "b|i->o => o|b->i @ 2x4x3",
        "_2_ => 1 @ 4x3x5",
        "i => iji @ 3 @ size j=2",
        "...|i->o; ..r..i => ..r..|o @ 2x3x4 5x6x4",
        "..a..|..b..; ..a..|..a..->..b.. => ..b.. @ 2x2x3 2x2x3x2x2",
        "...|... => ... @ 2x3x4 @ row batch=2",
        "2*i+1 => 3*i+2 @ 6",
        "2*i => i @ 7 @ size i=4",
        "2*o<+3*k; k => o @ 11 3",
        "o<+1+k; k => o @ 6 3",
        "2*o<+k => o @ 10 @ size k=3, size o=4",
        "2*o<+k; o => k @ 9 4",
        "o<+k; k<+j; j => o @ 10 4 2",
        "2*o=+1+2*k; k => o @ 6 3",
        "o=+k; k => o @ 4 2",
        "o=+k; k => o @ 4 1",
        "2*o=+k; k => o @ 5 3 @ size o=7",
        "s*o+d*k; k => o @ 8 2 @ param s=2, param d=3, padding=1",
        "i<+i; i => i @ 5 3",
        "o; k => 2*o<+k @ 3 3",
        "o; k => 2*o=+k @ 3 3",
    ];
    snapshot("bind_affine", &cases);
}

#[test]
fn binding_errors() {
    let cases = [
        "ij,jk->ik @ 2x3",
        "ij,jk=>ij @ 2x3 3x4",
        "ij,jk->ik @ 2x3 4x5",
        "ij,jk->ik @ 2x3 3",
        "ij...->i @ 2",
        "aabcb,abc @ 3x3x4x5x6 3x4x5",
        "ii @ 1x3",
        "[in_dim],[in_dim] @ 2 3",
        "...,... @ 2x3 4",
        "ij,jk→ik @ 2x3 3x4",
        "…α,…α->… @ 2x3x4 2x3x4",
        "α，β,β，γ->αγ @ 2 3 3 4",
        "ij->i @ 2x3 @ size j=4",
        "i => ij @ 2 @ size J=4",
        "i;i=>i @ 3 1",
        "...;...=> @ 2x3 2x4",
        "...i;...=>i @ 2x3 2x4",
        "...|... => 0 @ 2x3",
        "i => ..r..i @ 2",
        "..r..|..r.. => 0 @ 2x3x4",
        "..a..|..b..; ..b..|..a.. => 0 @ 2 2x2",
        "3=>0 @ 3",
        "2*i+2=>i @ 4",
        "2*i=>i @ 5",
        "2*i+1=>i @ 5 @ size i=3",
        "2*o<+k; k => o @ 10 3",
        "2*o<+k; k; o => o @ 10 3 4",
        "2*o<+k; k => o @ 10 3 @ size o=5",
        "o<+2*k; k => o @ 4 3",
        "2*o=+k; k => o @ 5 3",
        "o<+k => o @ 5",
        "o<+2*k; o => k @ 5 2",
        "2*o+k; k => o @ 5 3",
        "s*o => o @ 4",
        "s*o => o @ 4 @ param s=0",
        "i => 9223372036854775807*i @ 2",
    ];
    snapshot("errors_bind", &cases);
}

#[test]
fn groups_follow_the_groups_inside_them() {
    let problem = bound("i,((i,i),(i),i) @ 2 2 2 2 2").unwrap();
    assert_eq!(problem.groups, [vec![1, 2], vec![5, 3, 4]]);
}

#[test]
fn a_long_chain_of_windows_is_solved_from_its_far_end() {
    let count = 20_000;
    let windows: String = (0..count).map(|n| format!("x{n}<+x{}; ", n + 1)).collect();
    let spec = Spec::parse(&format!("{windows}x{count} => x0")).unwrap();
    let mut shapes = vec![vec![4]; count];
    shapes.push(vec![2]);
    assert_eq!(bind_owned(&spec, &shapes, &Bindings::default()).unwrap().result.shape, [2]);
}

#[test]
fn assumed_shapes_honour_bindings() {
    let assumed = |text: &str, given: &str| {
        assume_shapes(&Spec::parse(text).unwrap(), &bindings(given)).unwrap()
    };
    assert_eq!(assumed("ij,jk", "size j=5"), [[64, 5], [5, 64]]);
    assert_eq!(assumed("...i,...i", ""), [[64, 64], [64, 64]]);
    assert_eq!(assumed("..c.., 2*o<+k, 4 => o", "row c=0"), [[129, 5]]);
}

/// Every index that is not padded stays inside its axis.
fn stays_inside(problem: &Problem) -> bool {
    let tensors = problem.operands.iter().chain([&problem.result]);
    tensors.flat_map(|tensor| tensor.indices.iter().zip(&tensor.shape)).all(|(index, &length)| {
        let reach: Option<usize> = (index.terms.iter())
            .map(|term| {
                Some(problem.labels[term.label.index()].extent.checked_sub(1)? * term.coefficient)
            })
            .sum();
        let is_inside = |reach| index.offset >= 0 && index.offset as usize + reach < length;
        index.padded || reach.is_none_or(is_inside)
    })
}

const AXIS: &str = r"[ijk_1]|[123]\*[ijk](\+1)?|([23]\*)?[ij][<=](\+[12])?\+(2\*)?[jk]";

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn what_binds_stays_inside_its_axes(
        axes in [AXIS, AXIS, AXIS],
        lengths in [0..9usize, 0..5usize],
        given in r"(size [ijk]=[0-4])?",
    ) {
        let [first, second, result] = axes;
        let [m, n] = lengths;
        if let Ok(problem) = bound(&format!("{first}; {second} => {result}, @ {m} {n} @ {given}")) {
            prop_assert!(stays_inside(&problem), "{}", show(&problem));
        }
    }
}
