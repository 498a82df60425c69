//! Legal input at the edge of what can be counted, addressed or nested.

use std::thread;
use std::time::Duration;

use einsumc::{
    DType, ErrorKind, Layout, Monitor, Options, Path, Plan, Semiring, Spec, Stage, View, ViewMut,
};

use crate::{assert_refused, assert_same, every_isa, filled, iota, tensor};

const BINARY_SPECS: [&str; 6] =
    ["ij,jk->ik", "ij,ij->ji", "ij,ji->", "ij,kj->k", "o=+k,c; k,c => o,c", "o,c; k,c => o<+k,c"];

fn repeated(shape: &[usize]) -> View<'static> {
    View::strided(&[1i32], 0, shape, &vec![0; shape.len()]).unwrap()
}

fn label_list(labels: impl Iterator<Item = usize>) -> String {
    format!("{:?}", labels.collect::<Vec<_>>())
}

#[test]
fn an_axis_of_one_may_have_any_stride() {
    for (options, stride) in every_isa().flat_map(|it| [(it.clone(), isize::MIN), (it, isize::MAX)])
    {
        let text = format!(
            "einsumc-ir 1 arithmetic f64 labels j = 3
             input %a: f64[1, 3] strides [{stride}, 1]
             output %y: f64[3, 1] strides [1, {stride}]
             %y[j, 0] = permute %a[0, j]"
        );
        let row = View::strided(&[1.0, 2.0, 3.0], 0, &[1, 3], &[stride, 1]).unwrap();
        let [from_ir, from_spec] =
            [Plan::from_ir(&text, &options), Plan::cached("ij->ji", [&row], &options)];
        for plan in [from_ir, from_spec] {
            let mut cells = [0.0; 3];
            let out = ViewMut::strided(&mut cells, 0, &[3, 1], &[1, stride]).unwrap();
            plan.unwrap().run_into([&row], out).unwrap();
            assert_eq!(cells, [1.0, 2.0, 3.0]);
        }
    }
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
        for options in every_isa() {
            for spec in BINARY_SPECS {
                let keeps_shape = spec.ends_with("ik") || spec.ends_with("ji");
                let options = options.clone();
                let options = if keeps_shape { options.output(layout.clone()) } else { options };
                match Plan::new(&Spec::parse(spec).unwrap(), &operands, &options) {
                    Ok(plan) => assert_eq!(plan.operands(), operands),
                    // The padding lies beyond the last address.
                    past if spec.contains("=+") => assert_refused(past, ErrorKind::Limit, &["far"]),
                    Err(error) => panic!("{spec}: {error}"),
                }
            }
        }
    }
}

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
#[test]
fn elements_may_lie_further_apart_than_32_bits_count() {
    const FAR: usize = (1 << 32) + 16;
    const BYTES: usize = 4 * FAR * size_of::<f32>();
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: the mapping is new, reads as zeros, and is never unmapped.
    let cells: &mut [f32] = unsafe {
        let mapping = libc::mmap(std::ptr::null_mut(), BYTES, access, flags, -1, 0);
        assert_ne!(mapping, libc::MAP_FAILED);
        std::slice::from_raw_parts_mut(mapping.cast(), 4 * FAR)
    };
    let elements: Vec<f32> = (0..16).map(|element| element as f32).collect();
    for (row, elements) in elements.chunks(4).enumerate() {
        cells[row * FAR..][..4].copy_from_slice(elements);
    }
    let near = tensor(&elements, &[4, 4]);
    for options in every_isa() {
        for spec in BINARY_SPECS {
            let far = View::strided(cells, 0, &[4, 4], &[FAR as isize, 1]).unwrap();
            let expected = options.einsum(spec, [&near; 2]).unwrap();
            assert_same(&options.einsum(spec, [&far; 2]).unwrap(), &expected);
        }
        let out = ViewMut::strided(cells, 8, &[4, 4], &[1, FAR as isize]).unwrap();
        options.einsum_into("ij->ji", [&near], out).unwrap();
        for (row, elements) in elements.chunks(4).enumerate() {
            assert_eq!(&std::array::from_fn::<_, 4, _>(|at| cells[row * FAR + 8 + at]), elements);
            cells[row * FAR + 8..][..4].fill(0.0);
        }
    }
}

#[test]
fn a_sum_without_end_compiles_and_can_be_stopped() {
    let longest = isize::MAX as usize;
    let overlapping = View::strided(&[1i32; 63], 0, &[2; 62], &[1; 62]).unwrap();
    let all_axes = label_list(0..62) + "->[]";
    for options in every_isa() {
        for (spec, operands) in [
            ("i->", vec![repeated(&[longest])]),
            ("ij,j->i", vec![repeated(&[3, 1 << 60]), repeated(&[1 << 60])]),
            ("o=+k; k => ", vec![repeated(&[1 << 40]), repeated(&[3])]),
            (&all_axes, vec![overlapping.clone()]),
        ] {
            let monitor = Monitor::new();
            let plan = Plan::cached(spec, &operands, &options).unwrap().monitored(monitor.clone());
            thread::scope(|scope| {
                scope.spawn(|| (thread::sleep(Duration::from_millis(10)), monitor.cancel()));
                assert_refused(plan.run(&operands), ErrorKind::Cancelled, &[]);
            });
        }
    }
}

#[test]
fn a_huge_axis_that_is_hardly_read_costs_nothing() {
    for options in every_isa() {
        let long = repeated(&[1 << 61, 2]);
        let last_row = options.einsum("2305843009213693951, j => j,", [&long]).unwrap();
        assert_same(&last_row, &filled(1, &[2]));
        let nothing = options.einsum("ij,k->j", [long, repeated(&[0])]).unwrap();
        assert_same(&nothing, &filled(0, &[2]));
    }
}

#[test]
fn more_terms_than_can_be_counted_are_refused() {
    let wide = repeated(&[1 << 40, 1 << 20]);
    let sums = Options::new().semiring(Semiring::SumPlus).einsum("ij,kj->", [&wide; 2]);
    assert_refused(sums, ErrorKind::Limit, &["too many terms"]);
}

#[test]
fn an_operand_may_have_thousands_of_axes() {
    let mut shape = [1; 3000];
    (shape[0], shape[2999]) = (2, 3);
    let spec = format!("{}->{}", label_list(0..3000), label_list((0..3000).rev()));
    for options in every_isa() {
        let reversed = options.einsum(&spec, [iota(&shape)]).unwrap();
        assert_eq!(reversed.as_slice::<f64>().unwrap(), [0.0, 3.0, 1.0, 4.0, 2.0, 5.0]);
    }
}

#[test]
fn no_stage_recurses_on_the_nesting() {
    const COUNT: usize = 3000;
    let links = (1..COUNT).map(|at| format!(",[{at},{}])", at + 1)).collect::<String>();
    let spec = format!("{}[0,1]{links}->[0,{COUNT}]", "(".repeat(COUNT - 1));
    let shear = tensor(&[1, 1, 0, 1], &[2, 2]);
    let contract = || {
        let plan = Plan::cached(&spec, vec![&shear; COUNT], &Options::new()).unwrap();
        let path = Path::from_json(&plan.path().unwrap().to_json()).unwrap();
        assert!(path.to_string().lines().count() > 1 && path.to_dot().lines().count() > COUNT);
        let reread = Plan::from_ir(&plan.text(Stage::Ir).unwrap(), &Options::new());
        [plan, reread.unwrap()].map(|plan| plan.run(vec![&shear; COUNT]).unwrap())
    };
    let small_stack = thread::Builder::new().stack_size(256 << 10);
    let results = thread::scope(|scope| small_stack.spawn_scoped(scope, contract).unwrap().join());
    for result in results.unwrap() {
        assert_same(&result, &tensor(&[1, COUNT as i32, 0, 1], &[2, 2]));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_interpreter_runs_where_executable_memory_is_refused() {
    let in_sandbox = || {
        // As SELinux or systemd may.
        if !crate::testing::refuse_system_call(
            libc::SYS_mprotect,
            Some(libc::PROT_EXEC),
            libc::EACCES,
        ) {
            return;
        }
        let matrix = iota(&[2, 2]);
        let layouts = [matrix.layout().clone(), matrix.layout().clone()];
        for options in every_isa() {
            let plan = Plan::new(&Spec::parse("ij,jk").unwrap(), &layouts, &options).unwrap();
            assert_eq!(plan.isa(), einsumc::Isa::Interpret);
            assert_same(&plan.run([&matrix; 2]).unwrap(), &tensor(&[2.0, 3.0, 6.0, 11.0], &[2, 2]));
        }
    };
    thread::spawn(in_sandbox).join().unwrap();
}

#[test]
fn an_intermediate_that_would_need_fresh_pages_is_fused_away() {
    let shapes: [&[usize]; 3] = [&[30_000, 100], &[20, 100, 100], &[30_000, 100]];
    let layouts = shapes.map(|shape| Layout::row_major(DType::F64, shape).unwrap());
    let plan =
        Plan::new(&Spec::parse("ab,cbe,ae->ac").unwrap(), &layouts, &Options::new().threads(1));
    assert!(plan.unwrap().working_bytes() < 8 << 20);
}
