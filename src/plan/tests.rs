//! The page of the manual that follows one spec through every stage.

use std::fs;

use einsumc_ir::DType;
use einsumc_ir::tensor::parse;

use super::{Stage, explain};
use crate::array::Layout;
use crate::codegen;
use crate::options::Options;
use crate::pipeline::schedule_within;
use crate::syntax::Spec;
use crate::target::{Isa, Target};
use crate::testing::blocks_of;

/// The text of each stage, for a target that is the same on every host.
fn stages() -> [(Stage, String); 6] {
    let spec = Spec::parse("ij,jk,kl->il").unwrap();
    let shapes = [[600, 400], [400, 600], [600, 48]];
    let operands = shapes.map(|shape| Layout::row_major(DType::F64, &shape).unwrap());
    let early = |stage| (stage, explain(&spec, &operands, &Options::new(), stage).unwrap());
    let (ir, target) = (early(Stage::Ir), Target::fixed(Isa::Avx2));
    let schedule = schedule_within(&parse(&ir.1).unwrap(), &target, 1, None).unwrap();
    [
        early(Stage::Ast),
        early(Stage::Path),
        ir,
        (Stage::Loops, schedule.to_string()),
        (Stage::Clif, codegen::clif(schedule.nests.tiled(), &target)),
        (Stage::Asm, codegen::assembly(schedule.nests.tiled(), &target)),
    ]
}

/// A block of `docs/stages.md` is marked with its stage, and leaves lines out at each `...`.
#[test]
fn the_manual_shows_the_real_text_of_each_stage() {
    let page = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/stages.md")).unwrap();
    let mut faults = String::new();
    for (stage, text) in stages() {
        let blocks = blocks_of(&page, &format!("text {}", stage.name()));
        if blocks.is_empty() || !blocks.iter().all(|block| is_excerpt(block, &text)) {
            faults += &format!("The stage '{}' is:\n{text}\n", stage.name());
        }
    }
    assert!(faults.is_empty(), "docs/stages.md, and perhaps its pictures, are outdated.\n{faults}");
}

fn is_excerpt(block: &str, text: &str) -> bool {
    let parts: Vec<&str> = block.split("...\n").collect();
    let find = |rest: &str, part: &str| rest.find(part).map(|start| start + part.len());
    let end = parts.iter().try_fold(0, |at, part| Some(at + find(&text[at..], part)?));
    end.is_some() && text.starts_with(parts[0]) && text.ends_with(parts[parts.len() - 1])
}
