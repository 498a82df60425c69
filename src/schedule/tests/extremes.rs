//! Programs at the edge of what can be addressed or counted. They are compiled for every instruction
//! set and never run, so no processor and no memory is needed for them.

use einsumc_ir::DType;
use einsumc_ir::tensor::parse;

use crate::array::Layout;
use crate::codegen;
use crate::error::{ErrorKind, Result};
use crate::options::Options;
use crate::pipeline::schedule_within as schedule;
use crate::plan::{Stage, explain};
use crate::syntax::Spec;
use crate::target::Target;
use crate::testing::generated_isas;

fn compile(spec: &str, operands: &[Layout], options: &Options) -> Result<()> {
    let program = parse(&explain(&Spec::parse(spec)?, operands, options, Stage::Ir)?).unwrap();
    for target in generated_isas().map(Target::fixed) {
        for threads in [1, 3] {
            let nests = schedule(&program, &target, threads, None)?.nests.tiled().to_vec();
            assert!(codegen::compile(&nests, &target).unwrap().bytes() > 0);
        }
    }
    Ok(())
}

#[test]
fn the_longest_strides_compile() {
    let layouts = [DType::U8, DType::F64].into_iter().flat_map(|dtype| {
        let longest = isize::MAX / dtype.size() as isize - 40;
        [([2, 2], [longest, 1]), ([2, 2], [1, -longest]), ([37, 37], [-longest / 36, 1])]
            .map(|(shape, strides)| Layout::strided(dtype, &shape, &strides).unwrap())
    });
    for layout in layouts {
        let operands = [layout.clone(), layout.clone()];
        for spec in ["ij,jk->ik", "ij,ij->ji"] {
            compile(spec, &operands, &Options::new().output(layout.clone())).unwrap();
        }
        for spec in ["ij,ji->", "ij,kj->k", "o,c; k,c => o<+k,c"] {
            compile(spec, &operands, &Options::new()).unwrap();
        }
        // The padding may lie beyond the last address.
        if let Err(error) = compile("o=+k,c; k,c => o,c", &operands, &Options::new()) {
            assert!(
                error.kind() == ErrorKind::Limit && error.to_string().contains("far"),
                "{error}"
            );
        }
    }
}

#[test]
fn the_longest_axes_compile() {
    let repeated = |shape: &[usize]| Layout::strided(DType::I32, shape, &vec![0; shape.len()]);
    let cases: [(&str, &[&[usize]]); 4] = [
        ("i->", &[&[isize::MAX as usize]]),
        ("ij,j->i", &[&[3, 1 << 60], &[1 << 60]]),
        ("o=+k; k => ", &[&[1 << 40], &[3]]),
        ("2305843009213693951, j => j,", &[&[1 << 61, 2]]),
    ];
    for (spec, shapes) in cases {
        let operands: Vec<_> = shapes.iter().map(|shape| repeated(shape).unwrap()).collect();
        compile(spec, &operands, &Options::new()).unwrap();
    }
    let overlapping = Layout::strided(DType::I32, &[2; 62], &[1; 62]).unwrap();
    let all_axes = format!("{:?}->[]", Vec::from_iter(0..62));
    compile(&all_axes, &[overlapping], &Options::new()).unwrap();
}
