//! Scheduled and compiled contractions against a naive loop.

mod floats;
mod harness;
mod naive;
mod random;

use einsumc_ir::loops::{Axis, Nest, OUTPUT};
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use self::harness::{SETTING, check, check_with, compiled_isas, run};
use self::naive::span;
use self::random::{Rng, pick, random_contraction, random_formula, random_layout};
use super::kernel::loop_levels;
use super::nest::Outline;
use super::{clif, compile};
use crate::schedule::nest::schedule;
use crate::target::{Caches, Isa, Target};

#[test]
fn kernels_equal_a_naive_loop() {
    let seeds = std::env::var("EINSUMC_TEST_CASES").map_or(500, |count| count.parse().unwrap());
    for seed in 0..seeds {
        for isa in compiled_isas() {
            let rng = &mut Rng::seed_from_u64(seed);
            // Tiny caches put small cases through blocking and packing.
            let caches = *pick(rng, &[(256, 1024), (1024, 8192), (32 << 10, 512 << 10)]);
            let target = Target {
                caches: Caches { l1: caches.0, l2: caches.1, fast_l3: seed % 4 == 0 },
                ..Target::host(isa)
            };
            check(&random_contraction(rng), &target, rng, seed);
        }
    }
}

/// The x86 kernels keep four counters in registers, and the rest on the stack.
#[test]
fn deep_loops_equal_a_naive_loop() {
    for target in compiled_isas().map(Target::host) {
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
    for (seed, isa) in (0..60).flat_map(|seed| compiled_isas().map(move |isa| (seed, isa))) {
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

        check_with(&near, isa, rng, seed, |buffers, scalars, resume| {
            let half = buffers[cut].len() / 2;
            // Only the pages at the two ends are ever touched.
            let mut apart = vec![0; 2 * half + GAP];
            apart[..half].copy_from_slice(&buffers[cut][..half]);
            apart[half + GAP..].copy_from_slice(&buffers[cut][half..]);
            buffers[cut] = apart;
            let nest = run(&far, &Target::host(isa), buffers, scalars, resume);
            buffers[cut] = [&buffers[cut][..half], &buffers[cut][half + GAP..]].concat();
            nest
        });
    }
}

/// What this processor cannot run still has to schedule, verify and encode.
#[test]
fn every_isa_generates_code() {
    for seed in 0..200 {
        for isa in [Isa::Avx2, Isa::Avx512] {
            let target = Target::fixed(isa);
            let nest =
                schedule(&random_contraction(&mut Rng::seed_from_u64(seed)), &target, SETTING);
            assert_eq!(nest.verify(), Ok(()), "seed {seed}\n{nest}");
            assert!(compile(&[nest], &target).unwrap().bytes() > 0);
        }
    }
}

/// The stencil that the first product leaves behind must not bring its constants to the second.
#[test]
fn nests_of_one_outline_keep_their_own_constants() {
    for isa in compiled_isas() {
        let caches = Caches { l1: 1024, l2: 8192, fast_l3: false };
        let target = Target { caches, ..Target::host(isa) };
        let mut by_outline: FxHashMap<Outline, Vec<Nest>> = FxHashMap::default();
        for seed in 0..40 {
            let rng = &mut Rng::seed_from_u64(seed);
            let extents = [(); 3].map(|()| rng.random_range(20..40));
            let contraction = random_layout(random_formula(rng), &extents, rng);
            check(&contraction, &target, rng, seed);
            let nest = schedule(&contraction, &target, SETTING);
            if let Some(outline) = Outline::of(&nest) {
                by_outline.entry(outline).or_default().push(nest);
            }
        }
        let looping = by_outline.into_values().filter(|nests| !nests[0].loops.is_empty());
        let alike = looping.max_by_key(Vec::len).unwrap();
        assert!(alike.iter().any(|nest| nest.loops != alike[0].loops), "no two share on {isa}");
        for nest in alike {
            let line = format!("; %loop0_block = {}\n", nest.loops[0].length);
            assert!(clif(&[nest], &target).contains(&line));
        }
    }
}
