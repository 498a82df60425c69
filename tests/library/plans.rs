//! Plans: what they accept, what they tell, and how they are limited and stopped.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use einsumc::{
    AsViewMut, DType, ErrorKind, Isa, Layout, Monitor, Operands, Options, Phase, Plan, Semiring,
    Spec, Stage, Tensor, View, explain,
};
use rayon::prelude::*;

use crate::{assert_refused, assert_same, filled, iota, ones, tensor};

fn compile(spec: &str, operands: impl Operands, options: &Options) -> einsumc::Result<Plan> {
    Plan::new(&Spec::parse(spec)?, &operands.layouts(), options)
}

/// Every pair of four tensors shares a label, so every path has an intermediate of `size^4`.
pub const TETRAHEDRON: &str = "abc,ade,bdf,cef->";

pub fn tetrahedron(size: usize) -> Vec<Tensor> {
    let cells = (0..size.pow(3)).map(|cell| (cell % 5) as f64 - 2.0);
    vec![Tensor::from_vec(cells.collect(), &[size; 3]).unwrap(); 4]
}

#[test]
fn other_layouts_are_refused_and_the_output_is_untouched() {
    let matrix = iota(&[2, 3]);
    let plan = compile("ij->i", [&matrix], &Options::new()).unwrap();
    let transposed = View::column_major(matrix.as_slice::<f64>().unwrap(), &[2, 3]).unwrap();
    let mut out = [7.0; 2];
    assert_refused(plan.run_into([&matrix; 2], &mut out), ErrorKind::Shape, &["1 operand"]);
    assert_refused(plan.run_into([iota(&[3, 2])], &mut out), ErrorKind::Shape, &["operand 0"]);
    assert_refused(plan.run_into([filled(1f32, &[2, 3])], &mut out), ErrorKind::Type, &["f32"]);
    assert_refused(plan.run_into([transposed], &mut out), ErrorKind::Layout, &["[1, 2]"]);
    assert_refused(plan.run_into([&matrix], &mut out[..1]), ErrorKind::Shape, &["output"]);
    assert_eq!(out, [7.0; 2]);
}

#[test]
fn strides_that_reach_nothing_do_not_matter() {
    let plan = compile("ij->j", [iota(&[1, 2])], &Options::new()).unwrap();
    let row = View::strided(&[3.0, 4.0], 0, &[1, 2], &[isize::MAX, 1]).unwrap();
    assert_same(&plan.run([row]).unwrap(), &tensor(&[3.0, 4.0], &[2]));
}

#[test]
fn a_plan_for_another_output_runs_only_into_one() {
    let layout = Layout::column_major(DType::F64, &[2, 2]).unwrap();
    let plan = compile("ij->ij", [iota(&[2, 2])], &Options::new().output(layout)).unwrap();
    assert_refused(plan.run([iota(&[2, 2])]), ErrorKind::Layout, &["row-major"]);
    let mut cells = [0.0; 4];
    let out = einsumc::ViewMut::column_major(&mut cells, &[2, 2]).unwrap();
    plan.run_into([iota(&[2, 2])], out).unwrap();
    assert_eq!(cells, [0.0, 2.0, 1.0, 3.0]);
}

#[test]
fn ir_text_is_a_plan_of_its_own() {
    let operands = [iota(&[2, 3]), iota(&[3, 4]), iota(&[4])];
    let plan = compile("ij,jk,k->i", &operands, &Options::new()).unwrap();
    let text = plan.text(Stage::Ir).unwrap();
    let reread = Plan::from_ir(&text, &Options::new()).unwrap();
    let mut out = [1.0, f64::NAN];
    reread.run_into(&operands, out.as_view_mut().scaled(2, 0)).unwrap();
    assert_eq!(out, [324.0, 1008.0]);
    assert_refused(reread.text(Stage::Path), ErrorKind::Option, &["IR text"]);
    assert_refused(
        Plan::from_ir(&text[..text.len() / 2], &Options::new()),
        ErrorKind::Ir,
        &["line"],
    );
}

#[test]
fn explanations_match_the_plan() {
    let (spec, operands) = (Spec::parse(TETRAHEDRON).unwrap(), tetrahedron(3).layouts());
    let options = Options::new().isa(Isa::Portable);
    let plan = Plan::new(&spec, &operands, &options).unwrap();
    for &stage in Stage::ALL {
        let text = explain(&spec, &operands, &options, stage).unwrap();
        assert!(!text.is_empty() && text == plan.text(stage).unwrap(), "{stage:?}");
    }
}

#[test]
fn flops_count_real_operations() {
    let flops =
        |spec, operands: &[Tensor]| compile(spec, operands, &Options::new()).unwrap().flops();
    assert_eq!(flops("ij,jk->ik", &[ones(&[2, 3]), ones(&[3, 5])]), 60.0);
    assert_eq!(flops("ij->ji", &[ones(&[2, 3])]), 0.0);
    assert_eq!(flops("i,i->", &vec![filled(num_complex::Complex32::I, &[10]); 2]), 80.0);
}

#[test]
fn a_plan_beyond_the_machine_suggests_a_limit_but_can_be_explained() {
    let spec = Spec::parse(TETRAHEDRON).unwrap();
    let operands = vec![Layout::row_major(DType::F64, &[4096; 3]).unwrap(); 4];
    assert_refused(
        Plan::new(&spec, &operands, &Options::new()),
        ErrorKind::Memory,
        &["memory limit"],
    );
    assert!(explain(&spec, &operands, &Options::new(), Stage::Ir).unwrap().contains("4096"));
    let limited = Plan::new(&spec, &operands, &Options::new().memory_limit(1 << 30)).unwrap();
    assert!(limited.working_bytes() <= 1 << 30);
}

#[test]
fn a_memory_limit_holds_and_keeps_the_value() {
    let operands = tetrahedron(8);
    let whole = compile(TETRAHEDRON, &operands, &Options::new()).unwrap();
    assert!(whole.path().unwrap().costs().largest * 8.0 > 16384.0);
    for limit in [16384, 4096, 1024] {
        let plan = compile(TETRAHEDRON, &operands, &Options::new().memory_limit(limit)).unwrap();
        assert!(plan.working_bytes() <= limit);
        assert_same(&plan.run(&operands).unwrap(), &whole.run(&operands).unwrap());
    }
}

#[test]
fn an_impossible_limit_names_one_that_does() {
    let operands = tetrahedron(4);
    let error = compile(TETRAHEDRON, &operands, &Options::new().memory_limit(1)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Memory);
    let message = error.to_string();
    let least = message.split(' ').filter_map(|word| word.parse().ok()).max().unwrap();
    let retried = compile(TETRAHEDRON, &operands, &Options::new().memory_limit(least));
    assert!(retried.is_ok(), "{message}, and then: {retried:?}");
}

#[test]
fn a_sliced_run_reports_progress_and_can_be_stopped() {
    let operands = tetrahedron(8);
    let options = Options::new().memory_limit(4096).threads(1);
    let plan = compile(TETRAHEDRON, &operands, &options).unwrap();
    let watch = |stop_at: f64| {
        let reports = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::clone(&reports);
        let outcome = plan
            .monitored(Monitor::with_progress(move |progress| {
                assert_eq!(progress.phase, Phase::Run);
                record.lock().unwrap().push(progress.done);
                if progress.done < stop_at {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            }))
            .run(&operands);
        (outcome, reports.lock().unwrap().clone())
    };
    let (outcome, reports) = watch(2.0);
    assert_same(&outcome.unwrap(), &plan.run(&operands).unwrap());
    assert!(reports.len() > 2 && reports.is_sorted() && reports.ends_with(&[1.0]), "{reports:?}");
    let (outcome, reports) = watch(0.3);
    assert_refused(outcome, ErrorKind::Cancelled, &[]);
    assert!(reports.iter().all(|&done| done < 1.0), "{reports:?}");
}

#[test]
fn threads_change_no_bit_even_inside_a_callers_pool() {
    let cells = (0..300 * 300).map(|cell| (cell as f32).sin());
    let matrix = Tensor::from_vec(cells.collect(), &[300, 300]).unwrap();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    for spec in ["ij,jk->ik", "ij,ji->", "ij,ij->j"] {
        let expected = Options::new().threads(1).einsum(spec, [&matrix; 2]).unwrap();
        let plan = compile(spec, [&matrix; 2], &Options::new().threads(4)).unwrap();
        let run = |_| assert_same(&plan.run([&matrix; 2]).unwrap(), &expected);
        pool.install(|| (0..8).into_par_iter().for_each(run));
    }
}

#[test]
fn senseless_options_are_refused() {
    assert_refused(Options::new().threads(0).einsum("i->", [[1]]), ErrorKind::Option, &["threads"]);
    let mut out = [0];
    let maximum = Options::new().semiring(Semiring::MaxPlus);
    let scaled = maximum.einsum_into("i->i", [[1]], out.as_view_mut().scaled(2, 0));
    assert_refused(scaled, ErrorKind::Type, &["sum-product"]);
    let sums = Options::new().semiring(Semiring::SumPlus).einsum("i,i,i->", [[1]; 3]);
    assert_refused(sums, ErrorKind::Option, &["sum-plus", "two"]);
}

#[test]
fn a_cost_function_sees_the_labels_of_each_candidate_by_name() {
    // A size for each letter from `a` on. The search renumbers these inside the parentheses, and
    // again once it has multiplied the two `gh`.
    const SIZES: [usize; 10] = [2, 3, 5, 7, 11, 13, 17, 19, 1, 23];
    let size = |label: &str| SIZES[usize::from(label.as_bytes()[0] - b'a')];
    let spec = Spec::parse("gh,gh,hb,(cdi,dej,ef,fg),bc,ab->a").unwrap();
    let shape = |labels: &Vec<String>| labels.iter().map(|label| size(label)).collect();
    let shapes: Vec<Vec<usize>> = spec.inputs().iter().map(shape).collect();

    for optimize in [einsumc::Optimize::Greedy, einsumc::Optimize::RandomGreedy] {
        let seen = Arc::new(Mutex::new(std::collections::BTreeSet::new()));
        let record = Arc::clone(&seen);
        let search =
            einsumc::SearchOptions::new().cost_function_with_labels(move |step, labels| {
                let lists = [&labels.left, &labels.right, &labels.result];
                let elements: [f64; 3] =
                    lists.map(|list| list.iter().map(|label| size(label) as f64).product());
                assert_eq!([step.left, step.right, step.result], elements, "{labels:?}");
                record.lock().unwrap().extend(labels.left.iter().map(|label| label.to_string()));
                step.result
            });
        let options = Options::new().optimize(optimize).search(search);
        einsumc::find_path(&spec, &shapes, &options).unwrap();
        let seen: String = seen.lock().unwrap().iter().map(String::as_str).collect();
        assert!(seen.contains("bcdefgh") && !seen.contains(['i', 'j']), "{seen}");
    }
}

#[test]
fn an_interpreted_plan_expects_to_clear_its_inner_values_in_every_slice() {
    let [narrow, wide] = [2, 200_000].map(|cells| {
        let text = format!(
            "einsumc-ir 1 arithmetic f64 labels n = 1000, i = 2
            input %x: f64[1000, 2] arena %t: f64[1, {cells}] offset 0 output %y: f64[2]
            for n step 1 {{ %t[n, i] = permute %x[n, i]  %y[i] = reduce %t[n, i] over n }}"
        );
        let options = Options::new().isa(einsumc::Isa::Interpret);
        Plan::from_ir(&text, &options).unwrap().estimated_seconds()
    });
    assert!(wide > 10_000.0 * narrow, "{wide} against {narrow}");
}
