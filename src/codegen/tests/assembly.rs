//! The instructions of a few small kernels, for fixed targets.

use einsumc_ir::loops::{Axis, Contraction, Formula, Input, Prefetch, Readahead, ReadaheadLoop};
use einsumc_ir::tensor::Update;
use einsumc_ir::{DType, Semiring};

use crate::codegen::assembly;
use crate::snapshot::{assert_cases, assert_text};
use crate::target::{Isa, Target};
use crate::testing::{generated_isas, report_skipped};
use crate::tiling::{Setting, schedule};

fn contraction(
    inputs: &[DType],
    output: DType,
    semiring: Semiring,
    axes: &[(usize, [isize; 3])],
) -> Contraction {
    let input = |&dtype| Input::of(dtype);
    let formula = Formula {
        inputs: inputs.iter().map(input).collect(),
        output,
        arithmetic: output,
        semiring,
        update: Update::Assign,
        resumable: false,
    };
    let axes = axes.iter().map(|&(extent, strides)| Axis { extent, strides }).collect();
    Contraction { axes, formula }
}

#[test]
fn small_kernels() {
    use DType::{Complex128, F32, F64, I8, I32};
    use Semiring::{MaxPlus, SumProduct};
    let product = [(2, [2, 0, 8]), (2, [1, 8, 0]), (8, [0, 1, 1])];
    let (ragged, whole) = ([(7, [1, 1, 1])], [(4, [1, 1, 1])]);
    let cases = [
        ("f64, 2x2 by 2x8", contraction(&[F64; 2], F64, SumProduct, &product)),
        ("7 sums of f32", contraction(&[F32; 2], F32, MaxPlus, &ragged)),
        ("4 products of i8 in i32", contraction(&[I8; 2], I32, SumProduct, &whole)),
        (
            "2 complex products",
            contraction(&[Complex128; 2], Complex128, SumProduct, &[(2, [1; 3])]),
        ),
        ("the greatest of 3 f32", contraction(&[F32], F32, MaxPlus, &[(3, [1, 0, 0])])),
        (
            "a dot product of 1024 f32",
            contraction(&[F32; 2], F32, SumProduct, &[(1024, [1, 1, 0])]),
        ),
    ];
    for isa in generated_isas() {
        if isa == Isa::Portable && !cfg!(target_arch = "x86_64") {
            report_skipped(
                "the portable snapshot is of x86-64, and Cranelift is built for the host",
            );
            continue;
        }
        let target = Target::fixed(isa);
        let listings = cases.iter().map(|(title, contraction)| {
            let nest = schedule(contraction, &target, Setting { threads: 1, pieces: [1; 3] });
            (*title, Ok(assembly(&[nest], &target)))
        });
        assert_cases(&format!("assembly_{isa}"), listings);
    }
}

#[test]
fn a_complex_product_takes_apart_the_vector_that_its_rows_share() {
    use DType::Complex64;
    let target = Target::fixed(Isa::Avx2);
    for rows in [[64, 0, 1], [0, 64, 1]] {
        let axes = [(6, rows), (64, [1, 1, 0])];
        let product = contraction(&[Complex64; 2], Complex64, Semiring::SumProduct, &axes);
        let nest = schedule(&product, &target, Setting { threads: 1, pieces: [1; 3] });
        let listing = assembly(&[nest], &target);
        // This shuffle repeats the real parts.
        let counts = ["vfmadd", ",0A0h"].map(|text| listing.matches(text).count());
        assert_eq!(counts, [12, 1], "\n{listing}");
    }
}

#[test]
fn a_kernel_with_prefetches_and_a_readahead() {
    let product = [(2, [2, 0, 16]), (2, [1, 16, 0]), (16, [0, 1, 1])];
    let product = contraction(&[DType::F64; 2], DType::F64, Semiring::SumProduct, &product);
    let target = Target::fixed(Isa::Avx2);
    let mut nest = schedule(&product, &target, Setting { threads: 1, pieces: [1; 3] });
    let loops = [(9, 64), (4, 1000)].map(|(count, step)| ReadaheadLoop { count, step }).into();
    nest.kernel.readahead = Some(Readahead { input: 0, start: -8, loops });
    nest.kernel.prefetches = vec![Prefetch { operand: 1, distance: 512 }];
    assert_text("assembly_prefetching", &assembly(&[nest], &target));
}
