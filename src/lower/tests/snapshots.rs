//! What each pass makes of typical work.

use einsumc_ir::{DType, Semiring};

use super::Case;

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
