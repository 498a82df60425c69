//! Callers with little stack.

use std::thread;

use einsumc::{
    DType, Layout, LinearOperator, Operand, Options, Path, Pattern, Plan, Spec, Stage, ViewMut,
    cache, explain, find_path, jvp, matmul, result_shape, vjp,
};

use crate::{in_own_process, matrix, runnable_isas};

/// The least that Python allows a thread, and sizes at which a run or a compilation only just stays
/// on the thread's own stack.
const STACK_KIB: [usize; 3] = [32, 44, 404];

/// Each case has a new process, since the first call of one takes the most stack.
fn on_small_stack(name: &str, body: impl Fn() + Sync) {
    for kib in STACK_KIB {
        let case = format!("{name} on {kib} KiB");
        let variables = [("CASE", &*case), ("EINSUMC_THREADS", "2"), ("RUST_MIN_STACK", "65536")];
        in_own_process(&variables, || {
            let small = thread::Builder::new().stack_size(kib << 10);
            thread::scope(|scope| small.spawn_scoped(scope, &body).unwrap().join().unwrap());
        });
    }
}

#[test]
fn products_need_no_stack_of_the_callers() {
    for isa in runnable_isas() {
        on_small_stack(isa.name(), || {
            let a = matrix(if isa == einsumc::Isa::Interpret { 20 } else { 300 });
            let options = Options::new().isa(isa);
            let [first, warm] = [(); 2].map(|()| options.einsum("ij,jk", [&a; 2]).unwrap());
            einsumc::set_num_threads(3);
            let shared_anew = options.einsum("ij,jk", [&a; 2]).unwrap();
            assert!(
                first.as_bytes() == warm.as_bytes() && warm.as_bytes() == shared_anew.as_bytes()
            );
            cache::clear();
        });
    }
}

#[test]
fn slices_windows_and_derivatives_need_none() {
    let a = matrix(40);
    let sum = |tensor: einsumc::Tensor| {
        einsumc::einsum("ij->", [tensor]).unwrap().to_scalar::<f64>().unwrap()
    };
    on_small_stack("slices", || {
        let sliced = Options::new().memory_limit(8 << 10);
        let plan = Plan::cached("ij,jk,kl,lm", [&a; 4], &sliced).unwrap();
        let mut out = vec![0.0; 40 * 40];
        plan.run_into([&a; 4], ViewMut::row_major(&mut out, &[40, 40]).unwrap().scaled(1, 1))
            .unwrap();
        assert!(out[0] > 0.0 && !plan.sliced_labels().is_empty());
    });
    on_small_stack("windows", || {
        assert!(sum(einsumc::einsum("y=+i,x=+j; i,j => y,x", (&a, &matrix(3))).unwrap()) > 0.0);
    });
    on_small_stack("derivatives", || {
        let square = matmul(&a, &a).unwrap();
        assert_eq!(vjp("ij,jk", [&a; 2], &square).unwrap().len(), 2);
        assert!(sum(jvp("ij,jk", [&a; 2], [&a; 2]).unwrap()) > 0.0);
    });
    on_small_stack("operators", || {
        let operands = [Operand::constant(&a), Operand::constant(&a), Operand::Variable(&[40, 40])];
        let spec = Spec::parse("ij,jk,kl").unwrap();
        let operator = LinearOperator::new(&spec, &operands, &Options::new()).unwrap();
        assert!(sum(operator.adjoint(operator.apply(&a).unwrap()).unwrap()) > 0.0);
    });
}

#[test]
fn texts_and_searches_need_none() {
    on_small_stack("texts", || {
        let (a, options) = (matrix(100), Options::new());
        let (spec, layouts) = (Spec::parse("ij,jk").unwrap(), vec![a.layout().clone(); 2]);
        for &stage in Stage::ALL {
            assert!(!explain(&spec, &layouts, &options, stage).unwrap().is_empty());
        }
        let text = explain(&spec, &layouts, &options, Stage::Ir).unwrap();
        let plan = Plan::from_ir(&text, &options).unwrap();
        assert!(plan.text(Stage::Asm).unwrap().contains("kernel"));
        assert_eq!(result_shape(&spec, &[[2, 2]; 2], &options).unwrap(), [2, 2]);
        assert_eq!(Pattern::parse("b|i->o").unwrap().axes().len(), 3);
    });
    on_small_stack("the most loops", || {
        let overlapping = Layout::strided(DType::I32, &[2; 62], &[1; 62]).unwrap();
        let spec = Spec::from_labels(&[Vec::from_iter(0..62)], Some(&[])).unwrap();
        assert!(explain(&spec, &[overlapping], &Options::new(), Stage::Asm).is_ok());
    });
    on_small_stack("searches", || {
        let corners: Vec<[u32; 4]> =
            (0..36).map(|at| [at, (at + 1) % 36, 36 + at, 36 + (at + 6) % 36]).collect();
        let spec = Spec::from_labels(&corners, Some(&[])).unwrap();
        let path = find_path(&spec, &[[2; 4]; 36], &Options::new()).unwrap();
        assert_eq!(Path::from_json(&path.to_json()).unwrap().pairs(), path.pairs());
        assert!(Path::from_json(&format!("{{\"a\": {}", "[".repeat(1000))).is_err());
    });
}
