//! Products of narrow integers against the interpreter, with every instruction that takes groups.

use std::collections::BTreeSet;

use einsumc_ir::tensor::{Program, parse};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::FINE_GRAIN;
use super::data::{Data, Numbers, runner};
use crate::runtime::execute::Control;
use crate::schedule::builder::{Builder, Resources};
use crate::target::{Isa, Target, Vnni};
use crate::testing::fenced::Flush;
use crate::testing::{can_run, report_skipped};

/// Of the two inputs, and of the arithmetic.
const TYPES: [[&str; 3]; 12] = [
    ["i8", "i8", "i32"],
    ["i8", "i8", "i32"],
    ["i8", "i8", "i16"],
    ["i8", "i8", "i8"],
    ["u8", "u8", "u8"],
    ["u8", "i8", "i32"],
    ["i8", "u8", "i16"],
    ["u8", "u8", "u32"],
    ["i16", "i16", "i32"],
    ["i8", "i16", "i32"],
    ["u16", "u8", "u16"],
    ["u16", "i8", "i32"],
];

/// A batched product over two labels, whose operands have any order, gaps and reversed axes.
fn product(random: &mut Random, [a, b, arithmetic]: [&str; 3]) -> Program {
    let choices: [(_, &[isize]); 5] = [
        ("n", &[1, 1, 2]),
        ("i", &[1, 9, 10]),
        ("j", &[1, 8, 35, 35]),
        ("k", &[8, 11, 64, 66]),
        ("l", &[1, 1, 2]),
    ];
    let extents = choices.map(|(label, extents)| (label, *extents.choose(random).unwrap()));
    let extent = |label| extents.iter().find(|it| it.0 == label).unwrap().1;
    let mut operand = |name: &str, dtype: &str, mut labels: Vec<&'static str>| {
        if random.random() {
            labels.shuffle(random);
        }
        let (mut strides, mut dense) = (vec![0; labels.len()], 1);
        for (stride, &label) in strides.iter_mut().zip(&labels).rev() {
            *stride = if random.random_ratio(1, 10) { -dense } else { dense };
            dense *= extent(label) + isize::from(random.random_ratio(1, 10));
        }
        let shape: Vec<_> = labels.iter().map(|&label| extent(label)).collect();
        (
            format!("%{name}: {dtype}{shape:?} strides {strides:?}"),
            format!("%{name}[{}]", labels.join(", ")),
        )
    };
    let a = operand("a", a, vec!["n", "i", "l", "k"]);
    let b = operand("b", b, vec!["n", "j", "l", "k"]);
    let r = operand("r", arithmetic, vec!["n", "i", "j"]);
    let labels = extents.map(|(label, extent)| format!("{label} = {extent}")).join(", ");
    let update = ["assign", "scale", "scale-add"].choose(random).unwrap();
    let text = format!(
        "einsumc-ir 1 arithmetic {arithmetic} update {update} labels {labels}
         input {} input {} output {} {} = contract {}, {} over k, l",
        a.0, b.0, r.0, r.1, a.1, b.1
    );
    parse(&text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn can_run_on(target: &Target) -> bool {
    let has_vnni = target.vnni.is_none() || target.vnni == Target::host(target.isa).vnni;
    if !has_vnni {
        report_skipped(&format!("this processor has no VNNI for {}", target.isa));
    }
    can_run(target.isa) && has_vnni
}

#[test]
fn products_in_groups_equal_the_interpreter() {
    let targets = [
        (Isa::Avx2, None),
        (Isa::Avx2, Some(Vnni::Vex)),
        (Isa::Avx512, None),
        (Isa::Avx512, Some(Vnni::Evex)),
    ];
    let features = ["i8x2", "u8x2", "i16x2", "u8x4", "i8x4+128", "byte_weights"];
    let mut seen = BTreeSet::new();
    for (seed, &types) in (0..120).zip(TYPES.iter().cycle()) {
        let random = &mut Random::seed_from_u64(seed);
        let program = product(random, types);
        let data = Data::new(&program, Numbers::Wrapping);
        let expected = data.interpret();
        for (isa, vnni) in targets {
            let target = Target { vnni, ..Target::fixed(isa) };
            let mut resources = Resources::new(target, random.random_range(1..3));
            resources.temporary_bytes = *[400, usize::MAX].choose(random).unwrap();
            resources.grain.bordered_bytes = FINE_GRAIN.bordered_bytes;
            resources.grain.grouped_terms = FINE_GRAIN.grouped_terms;
            let schedule = Builder::build(&program, resources).unwrap();
            let text = schedule.to_string();
            seen.extend(features.into_iter().filter(|feature| text.contains(feature)));
            let runner = runner(schedule, &target);
            if can_run_on(&target) {
                let flush = if random.random() { Flush::Start } else { Flush::End };
                let result = data.execute(&runner, flush, Control::default()).unwrap();
                assert!(
                    result == expected,
                    "seed {seed} on {isa} with {vnni:?}\n{program}\n{text}"
                );
            }
        }
    }
    assert_eq!(seen, features.into());
}
