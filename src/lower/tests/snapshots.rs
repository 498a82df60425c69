//! What each pass makes of typical work.

use std::slice;

use einsumc_ir::tensor::{Program, ValueId, row_major_strides};
use einsumc_ir::{DType, Semiring};

use super::{Case, chain};
use crate::lower::{InputSignature, Variable, einsum, forward, lower, reverse, steps};

fn snapshot(name: &str, cases: &[(&str, Case)]) {
    let text = |case: &Case| Ok(case.lower()?.to_string());
    crate::snapshot::assert_cases(name, cases.iter().map(|(title, case)| (*title, text(case))));
}

#[test]
fn ops() {
    let lone = Case::new("ij,jk->k", "50x20 20x30");
    let cases = [
        ("a diagonal is a permute", Case::new("iij->ji", "2x2x3")),
        ("a stretched axis is a fixed index", Case::new("ij,ij->i", "2x3 2x1")),
        ("a lone label is summed first", lone.clone()),
        ("but not under sum-plus", lone.semiring(Semiring::SumPlus)),
        ("an empty label ends it at once", Case::new("ab,bc,cd->ad", "900x900 900x0 0x900")),
        ("f16 is rounded once", Case::new("ij,jk", "2x3 3x4").typed(DType::F16, DType::F32)),
    ];
    snapshot("ir_ops", &cases);
}

#[test]
fn windows() {
    let separable = Case::new("y=+i, x=+j; i; j => y, x", "64x64 7 7");
    let low_rank = "y<+i, x<+j, c; c, r; i, j, r, s; s, d => y, x, d";
    let cases = [
        ("a separable filter, one axis at a time", separable.clone()),
        (
            "integer padding keeps absorbing",
            separable.typed(DType::I32, DType::I32).semiring(Semiring::MaxPlus),
        ),
        (
            "channels shrink before the window opens",
            Case::new(low_rank, "18x18x64 64x8 3x3x8x8 8x64"),
        ),
        ("the last op scatters", Case::new("o, c; c, r; r, k => 2*o<+k", "50x16 16x2 2x9")),
    ];
    snapshot("ir_windows", &cases);
}

#[test]
fn layouts() {
    let cases = [
        ("the batch stays innermost", Case::new("(ijn,jkn),kln->iln", "3x3x64 3x3x64 3x3x64")),
        ("a transposed output", Case::new("(ji,jk),kl->li", "32x32 32x32 32x32")),
        (
            "the stem keeps its innermost run",
            Case::new("((abcdef,ax),by),cz->zyxdef", "2x2x2x2x2x2 2x2 2x2 2x2"),
        ),
    ];
    snapshot("ir_layouts", &cases);
}

#[test]
fn fusion() {
    let cases = [
        ("along a free label", Case::new("(ni,ij),nj->n", "20000x32 32x32 20000x32")),
        (
            "along a label that the last op sums",
            Case::new("(nk,ni),nj->kij", "9001x8 9001x16 9001x16"),
        ),
        (
            "along several short labels",
            Case::new("((abcdef,dx),ey),xz->abczyf", "2x2x4x4x4x512 4x4 4x4 4x4"),
        ),
        ("not where arithmetic dominates", Case::new("(ij,jk),kl", "999x999 999x999 999x999")),
    ];
    snapshot("ir_fusion", &cases);
}

#[test]
fn slices() {
    let case = Case::new("(ab,bc),(cd,de)->ae", "16x16 16x16 16x16 16x16");
    let cases = [
        ("what no slice changes comes first", case.clone().sliced(&["e"])),
        ("the limit is kept by cutting further", case.clone().sliced(&["e"]).limited(1500)),
        (
            "rounding follows a sliced sum",
            case.clone().sliced(&["d"]).typed(DType::F16, DType::F32),
        ),
        ("an impossible limit", case.limited(100)),
    ];
    snapshot("ir_slices", &cases);
}

#[test]
fn derivatives() {
    let seed = |program: &Program, value: ValueId| {
        let strides = row_major_strides(&program.value(value).shape);
        (value, InputSignature { dtype: program.arithmetic, strides, conjugate: false })
    };
    let gradients = |program: Program, dtype| {
        let inputs = program.inputs().count() as u32;
        let variable = |at| Variable { input: ValueId(at), dtype, name: format!("grad{at}") };
        let cotangent = seed(&program, ValueId(inputs));
        reverse(program, &[cotangent], &(0..inputs).map(variable).collect::<Vec<_>>(), true)
    };
    let whole = |case: &Case| einsum(&case.problem, &case.signature);
    let steps = |case: &Case| steps(whole(case), slice::from_ref(&case.tree)).unwrap();

    let chained = Case::new("(ij,jk),k->i", "2x3 3x4 4");
    let tangents = [0, 2].map(|at| seed(&whole(&chained), ValueId(at)));
    let complex = Case::new("ii,i->", "3x3 3").typed(DType::Complex64, DType::Complex64);
    let cases = [
        ("a tape's intermediate has two readers", gradients(steps(&chained), DType::F64)),
        ("without a tape, each gradient is an einsum", gradients(whole(&chained), DType::F64)),
        ("tangents accumulate", forward(steps(&chained), &tangents)),
        ("a real gradient keeps the real part", gradients(steps(&complex), DType::F32)),
        ("what no term reads is zero", gradients(steps(&Case::new("i,j->", "2 0")), DType::F64)),
    ];
    let text = |program: Program| {
        let trees: Vec<_> = program.ops.iter().map(|op| chain(op.inputs.len())).collect();
        Ok(lower(program, &trees, usize::MAX)?.to_string())
    };
    crate::snapshot::assert_cases("ir_derivatives", cases.map(|(title, it)| (title, text(it))));
}
