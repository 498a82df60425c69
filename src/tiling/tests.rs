//! The schedules of typical contractions, for fixed targets.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use einsumc_ir::loops::{
    Axis, Contraction, Formula, Input, MAX_AXES, MAX_READAHEAD_LOOPS, Nest, Readahead,
    ReadaheadLoop,
};
use einsumc_ir::tensor::Update;
use einsumc_ir::{DType, Semiring};

use super::{Setting, schedule};
use crate::target::{Isa, Target};
use crate::testing::generated_isas;

/// Row-major operands, and the extents of the labels in alphabetical order.
fn contraction(spec: &str, extents: &[usize], dtype: DType) -> Contraction {
    let (inputs, output) = spec.split_once("->").unwrap();
    let labels = spec.chars().filter(char::is_ascii_alphabetic);
    let mut axes: BTreeMap<char, Axis> =
        labels.map(|label| (label, Axis { extent: 0, strides: [0; 3] })).collect();
    axes.values_mut().zip(extents).for_each(|(axis, &extent)| axis.extent = extent);
    for (operand, labels) in inputs.split(',').enumerate().chain([(2, output)]) {
        let mut stride = 1;
        for label in labels.chars().rev() {
            let axis = axes.get_mut(&label).unwrap();
            axis.strides[operand] += stride;
            stride *= axis.extent as isize;
        }
    }
    let formula = Formula {
        inputs: inputs.split(',').map(|_| Input::of(dtype)).collect(),
        output: dtype,
        arithmetic: dtype,
        semiring: Semiring::SumProduct,
        update: Update::Assign,
        resumable: false,
    };
    Contraction { axes: axes.into_values().collect(), formula }
}

fn nest(contraction: &Contraction, target: &Target, threads: usize) -> Nest {
    let nest = schedule(contraction, target, Setting { threads, pieces: [1; 3] });
    assert_eq!(nest.verify(), Ok(()), "\n{nest}");
    nest
}

fn targets() -> impl Iterator<Item = Target> {
    generated_isas().map(Target::fixed)
}

const CASES: [(&str, &[usize], DType); 8] = [
    ("ij,jk->ik", &[4, 4, 4], DType::F64),
    ("ij,jk->ik", &[1000, 1000, 1000], DType::F64),
    ("ij,jk->ik", &[300, 300, 300], DType::Complex64),
    ("ij,j->i", &[3000, 3000], DType::F32),
    ("ikc,jkc->ijc", &[32, 100, 100, 100], DType::F32),
    ("acb,dce->ebad", &[2, 3, 200, 4, 60], DType::F64),
    ("ij->ji", &[5000, 5000], DType::F32),
    ("ij,jk->ik", &[200, 200, 200], DType::I8),
];

#[test]
fn typical_nests() {
    let mut text = String::new();
    for (spec, extents, dtype) in CASES {
        for isa in generated_isas() {
            let nest = nest(&contraction(spec, extents, dtype), &Target::fixed(isa), 2);
            writeln!(text, "# {spec} on {isa}\n{nest}").unwrap();
        }
    }
    crate::snapshot::assert_text("loop_nests", &text);
}

#[test]
fn threads_get_tasks_and_change_no_sum() {
    let product = contraction("ij,jk->ik", &[1000, 3000, 1000], DType::F64);
    let sums = |nest: &Nest| {
        let summed = nest.kernel.axes.iter().filter(|axis| axis.summed);
        (summed.map(|axis| (axis.length, axis.tile)).collect::<Vec<_>>(), nest.kernel.chains)
    };
    for (target, threads) in targets().flat_map(|it| [2, 3, 7, 64].map(|threads| (it, threads))) {
        let shared = nest(&product, &target, threads);
        assert!(shared.task_count() >= threads, "{threads} threads\n{shared}");
        assert_eq!(sums(&shared), sums(&nest(&product, &target, 1)));
    }
}

#[test]
fn threads_keep_apart_in_an_output_that_they_add_to_many_times() {
    let product = contraction("ij,jk->ik", &[8, 2048, 2048], DType::F32);
    let nest = nest(&product, &Target::fixed(Isa::Avx2), 2);
    let cuts: Vec<_> = nest.shares.iter().map(|cut| (cut.axis, cut.length)).collect();
    assert_eq!(cuts, [(0, 4)], "\n{nest}");
}

#[test]
fn the_blocks_of_a_sum_suit_how_its_larger_input_is_read() {
    let cases: [(&str, &[usize], usize); 6] = [
        // Streams, and fewer of them where they would share a set of the L1 cache.
        ("ij,jk->ik", &[4, 1200, 3000], 12),
        ("ij,jk->ik", &[4, 1200, 2048], 8),
        // Short rows, of which a block fills half of that cache.
        ("ij,jk->ik", &[4, 4096, 64], 64),
        // An output that is transposed is visited seldom.
        ("ij,jk->ki", &[4, 1024, 2048], 64),
        ("abd,dac->bca", &[4, 16, 1024, 512], 64),
        ("bda,dc->abc", &[384, 384, 24, 72], 72),
    ];
    for (spec, extents, block) in cases {
        let nest = nest(&contraction(spec, extents, DType::F32), &Target::fixed(Isa::Avx2), 1);
        assert_eq!(nest.summation.axes[0].block, block, "\n{nest}");
    }
}

#[test]
fn scratch_stays_small_and_within_its_limit() {
    let product = contraction("ji,kj->ik", &[50_000; 3], DType::Complex128);
    for mut target in targets() {
        target.machine.caches.fast_l3 = true;
        assert!(nest(&product, &target, 1).scratch_bytes <= 3 << 20);
        for scratch_limit in [0, 1000, 100_000] {
            let limited = Target { scratch_limit, ..target };
            assert!(nest(&product, &limited, 1).scratch_bytes <= scratch_limit);
        }
    }
}

#[test]
fn the_verifier_refuses_nests_that_stray_or_spill() {
    let product = contraction("ij,jk->ik", &[1001, 1001, 1001], DType::F64);
    let sound = nest(&product, &Target::fixed(Isa::Avx2), 2);
    let faults: [fn(&mut Nest); 9] = [
        |nest| nest.registers.count -= 2,
        |nest| nest.scratch_bytes /= 2,
        |nest| nest.shares[0].length += 1,
        |nest| nest.kernel.axes[0].edge += 1,
        |nest| nest.kernel.axes[0].strides[2].outer += 1,
        |nest| nest.packs[0].depth = 0,
        |nest| nest.packs[0].kernel.axes[0].length += 1,
        |nest| nest.kernel.readahead = Some(Readahead { input: 2, start: 0, loops: Vec::new() }),
        |nest| {
            let loops = vec![ReadaheadLoop { count: 2, step: 64 }; MAX_READAHEAD_LOOPS + 1];
            nest.kernel.readahead = Some(Readahead { input: nest.packs[0].input, start: 0, loops });
        },
    ];
    for (number, fault) in faults.into_iter().enumerate() {
        let mut faulty = sound.clone();
        fault(&mut faulty);
        assert!(faulty.verify().is_err(), "fault {number}\n{faulty}");
    }
}

#[test]
fn long_streams_from_memory_are_few_and_not_prefetched() {
    let cases: [(&str, &[usize]); 3] =
        [("i,i->", &[9_000_000]), ("i,i->i", &[9_000_000]), ("ji,j->i", &[70_000, 139])];
    for (target, (spec, extents)) in targets().flat_map(|it| cases.map(|case| (it, case))) {
        let nest = nest(&contraction(spec, extents, DType::F64), &target, 1);
        assert!(nest.kernel.prefetches.iter().all(|it| it.operand != 0), "{spec}\n{nest}");
        let rows = nest.kernel.axes.iter().filter(|axis| axis.strides[0].outer > 1);
        assert!(rows.map(|axis| axis.length).product::<usize>() <= 12, "{spec}\n{nest}");
    }
}

#[test]
fn prefetched_rows_do_not_evict_those_in_use() {
    for (depth, is_prefetched) in [(1000, true), (1024, false), (2048, false)] {
        let product = contraction("ij,jk->ik", &[4096, depth, 64], DType::F32);
        let nest = nest(&product, &Target::fixed(Isa::Avx2), 1);
        assert!(nest.packs.iter().all(|pack| pack.input != 0), "\n{nest}");
        let prefetched = nest.kernel.prefetches.iter().any(|it| it.operand == 0);
        assert_eq!(prefetched, is_prefetched, "\n{nest}");
    }
}

#[test]
fn a_readahead_asks_for_every_line_of_a_block_and_few_others() {
    for sign in [1, -1] {
        let mut product = contraction("aebd,ce->dcba", &[72, 72, 24, 72, 72], DType::F64);
        product.axes.iter_mut().for_each(|axis| axis.strides[0] *= sign);
        let nest = nest(&product, &Target::fixed(Isa::Avx2), 1);
        let Readahead { input: 0, start, loops } = nest.kernel.readahead.clone().unwrap() else {
            panic!("the large input is not read ahead\n{nest}");
        };
        let spread = |offsets: Vec<isize>, count: isize, stride: isize| -> Vec<isize> {
            (0..count).flat_map(|at| offsets.iter().map(move |it| it + at * stride)).collect()
        };
        let (mut asked, mut covered) = (vec![start as isize], 0);
        for ReadaheadLoop { count, step } in loops {
            let stride = covered + step as isize;
            (asked, covered) = (spread(asked, count as isize, stride), count as isize * stride);
        }
        let block = nest.kernel.axes.iter().filter(|it| nest.byte_stride(it.axis, 0) != 0);
        let read = block.fold(vec![0], |offsets, it| {
            spread(offsets, it.length as isize, nest.byte_stride(it.axis, 0))
        });
        for misalignment in [0, 16, 56] {
            let [asked, read] = [&asked, &read].map(|offsets| -> BTreeSet<isize> {
                offsets.iter().map(|offset| (offset + misalignment).div_euclid(64)).collect()
            });
            assert!(asked.is_superset(&read) && 4 * asked.len() < 5 * read.len(), "\n{nest}");
        }
    }
}

#[test]
fn a_transposition_in_the_l3_cache_is_not_copied_twice_nor_read_in_too_many_aliased_rows() {
    let transposition = |extents: [usize; 2], dtype| {
        nest(&contraction("ij->ji", &extents, dtype), &Target::fixed(Isa::Avx2), 1)
    };
    assert_eq!(transposition([1000, 500], DType::F64).packs, []);
    let aliased = transposition([1000, 1024], DType::F32);
    let rows = aliased.kernel.axes.iter().find(|it| aliased.byte_stride(it.axis, 0) == 4096);
    assert!(rows.unwrap().tile <= 8, "\n{aliased}");
}

#[test]
fn an_input_with_one_term_in_each_line_is_not_packed() {
    let trace = contraction("aibi->ab", &[64, 64, 16], DType::Complex128);
    targets().for_each(|target| assert_eq!(nest(&trace, &target, 1).packs, []));
}

#[test]
fn the_bands_of_a_triangle_take_each_row_once_and_are_alike_in_area() {
    let product = contraction("ki,kj->ij", &[3001, 3001, 500], DType::F64);
    for (target, threads) in targets().flat_map(|it| [1, 2, 7].map(|threads| (it, threads))) {
        let nest = nest(&product, &target, threads);
        let (triangle, mut next_row) = (nest.triangle.unwrap(), 0);
        for task in 0..nest.task_count() {
            let mut lengths = [0; MAX_AXES];
            let (_, start) = nest.locate_band(&triangle, task, &mut lengths).unwrap();
            assert_eq!(start as usize, next_row, "\n{nest}");
            next_row += lengths[triangle.rows.axis];
            assert!(lengths[triangle.columns.axis] >= next_row, "\n{nest}");
            let area = next_row.pow(2) - (start as usize).pow(2);
            assert!(area * nest.task_count() < 2 * 3001_usize.pow(2), "\n{nest}");
        }
        assert_eq!(next_row, 3001);
    }
}
