//! Scheduled and compiled contractions against a naive loop.

mod assembly;
mod bits;
mod floats;
mod harness;
mod naive;
mod random;

use einsumc_ir::loops::{Axis, Nest, OUTPUT};
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use self::harness::{SETTING, check, check_with, run, targets};
use self::naive::span;
use self::random::{Rng, pick, random_contraction, random_formula, random_layout};
use super::kernel::loop_levels;
use super::nest::LoopStructure;
use super::{clif, compile};
use crate::machine_model::Caches;
use crate::tiling::schedule;

#[test]
fn kernels_equal_a_naive_loop() {
    let seeds = std::env::var("EINSUMC_TEST_CASES").map_or(500, |count| count.parse().unwrap());
    for seed in 0..seeds {
        for target in targets() {
            let rng = &mut Rng::seed_from_u64(seed);
            // Tiny caches put small cases through blocking and packing.
            let caches = *pick(rng, &[(256, 1024), (1024, 8192), (32 << 10, 512 << 10)]);
            let target = target.with_caches(Caches {
                l1: caches.0,
                l2: caches.1,
                fast_l3: seed % 4 == 0,
                ..Caches::MODEST
            });
            check(&random_contraction(rng), &target, rng, seed);
        }
    }
}

#[test]
fn kernels_that_read_ahead_equal_a_naive_loop() {
    for target in targets().filter(|target| target.has_prefetch()) {
        let target = target.with_caches(Caches { l1: 1024, l2: 8192, ..Caches::MODEST });
        let mut checked = 0;
        for seed in 0..100 {
            let rng = &mut Rng::seed_from_u64(seed);
            let extents = [5, 10, 20, 30].map(|longest| rng.random_range(longest / 2..longest));
            let contraction = random_layout(random_formula(rng), &extents, rng);
            if schedule(&contraction, &target, SETTING).kernel.readahead.is_some() {
                check(&contraction, &target, rng, seed);
                checked += 1;
            }
        }
        assert!(checked >= 5, "only {checked} read ahead on {}", target.isa);
    }
}

/// The x86 kernels keep four counters in registers, and the rest on the stack.
#[test]
fn deep_loops_equal_a_naive_loop() {
    for target in targets() {
        let mut deepest = 0;
        for seed in 0..20 {
            let rng = &mut Rng::seed_from_u64(seed);
            let contraction = random_layout(random_formula(rng), &[3, 2, 3, 2, 3, 2, 3, 2, 3], rng);
            deepest =
                deepest.max(loop_levels(&schedule(&contraction, &target, SETTING).kernel.axes));
            check(&contraction, &target, rng, seed);
        }
        assert!(deepest > 4, "only {deepest} levels on {}", target.isa);
    }
}

/// One operand is cut in two, and its halves lie further apart than a 32-bit displacement reaches.
#[test]
#[cfg(target_pointer_width = "64")]
fn distant_elements_equal_a_naive_loop() {
    const GAP: usize = 1 << 31;
    for (seed, target) in (0..60).flat_map(|seed| targets().map(move |target| (seed, target))) {
        let rng = &mut Rng::seed_from_u64(seed);
        let extents = [rng.random_range(1..20), rng.random_range(1..4)];
        let mut near = random_layout(random_formula(rng), &extents, rng);
        let cut = *pick(rng, &[0, near.formula.inputs.len() - 1, OUTPUT]);
        let sign = *pick(rng, &[1, -1]);
        let strides = [0, 1, OUTPUT].map(|operand| match near.formula.dtype(operand) {
            Some(_) if operand == cut || rng.random() => sign * span(&near, operand).1 as isize,
            _ => 0,
        });
        near.axes.push(Axis { extent: 2, strides });
        let gap = GAP / near.formula.dtype(cut).unwrap().size();
        let mut far = near.clone();
        far.axes.last_mut().unwrap().strides[cut] += sign * gap as isize;

        check_with(&near, target.isa, rng, seed, |buffers, scalars| {
            let half = buffers[cut].len() / 2;
            // Only the pages at the two ends are ever touched.
            let mut apart = vec![0; 2 * half + GAP];
            apart[..half].copy_from_slice(&buffers[cut][..half]);
            apart[half + GAP..].copy_from_slice(&buffers[cut][half..]);
            buffers[cut] = apart;
            let nest = run(&far, &target, buffers, scalars);
            buffers[cut] = [&buffers[cut][..half], &buffers[cut][half + GAP..]].concat();
            nest
        });
    }
}

/// One axis of each operand is stretched until the operand spans almost all that can be addressed.
#[test]
fn the_longest_strides_compile() {
    for seed in 0..120 {
        let rng = &mut Rng::seed_from_u64(seed);
        let extents = [3, 5, 40].map(|longest| rng.random_range(2..longest));
        let mut contraction = random_layout(random_formula(rng), &extents, rng);
        for operand in 0..=OUTPUT {
            let Some(dtype) = contraction.formula.dtype(operand) else { continue };
            let axis = rng.random_range(0..extents.len());
            contraction.axes[axis].strides[operand] = 0;
            let taken = span(&contraction, operand).1 + pick(rng, &[0, 0, 1, 7, 40]);
            let stride = (isize::MAX as usize / dtype.size() - taken) / (extents[axis] - 1);
            contraction.axes[axis].strides[operand] = pick(rng, &[1, -1]) * stride as isize;
        }
        for target in targets() {
            let nest = schedule(&contraction, &target, SETTING);
            assert_eq!(nest.verify(), Ok(()), "seed {seed}\n{nest}");
            assert!(compile(&[nest], &target).unwrap().bytes() > 0);
        }
    }
}

/// The stencil that the first product leaves behind must not bring its constants to the second.
#[test]
fn nests_of_one_structure_keep_their_own_constants() {
    for target in targets() {
        let caches = Caches { l1: 1024, l2: 8192, ..Caches::MODEST };
        let target = target.with_caches(caches);
        let mut by_structure: FxHashMap<LoopStructure, Vec<Nest>> = FxHashMap::default();
        for seed in 0..40 {
            let rng = &mut Rng::seed_from_u64(seed);
            let extents = [(); 3].map(|()| rng.random_range(20..40));
            let contraction = random_layout(random_formula(rng), &extents, rng);
            check(&contraction, &target, rng, seed);
            let nest = schedule(&contraction, &target, SETTING);
            if let Some(structure) = LoopStructure::of(&nest) {
                by_structure.entry(structure).or_default().push(nest);
            }
        }
        let looping = by_structure.into_values().filter(|nests| !nests[0].loops.is_empty());
        let alike = looping.max_by_key(Vec::len).unwrap();
        assert!(
            alike.iter().any(|nest| nest.loops != alike[0].loops),
            "no two share on {}",
            target.isa
        );
        for nest in alike {
            let line = format!("; %loop0_block = {}\n", nest.loops[0].length);
            assert!(clif(&[nest], &target).contains(&line));
        }
    }
}
