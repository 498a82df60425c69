//! What a run asks of the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use einsumc::{AsView, AsViewMut, ErrorKind, Options, Plan, Tensor, View};

use crate::plans::{TETRAHEDRON, tetrahedron};
use crate::testing::in_own_process;
use crate::{assert_refused, every_isa, ones};

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

thread_local! {
    /// By thread, since the other tests run meanwhile.
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
    /// Larger requests fail.
    static LARGEST: Cell<usize> = const { Cell::new(usize::MAX) };
}

// SAFETY: every request is refused, or passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() > LARGEST.get() {
            return std::ptr::null_mut();
        }
        ALLOCATED.set(ALLOCATED.get().wrapping_add(layout.size()));
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn bytes_allocated_by(action: impl FnOnce()) -> usize {
    let before = ALLOCATED.get();
    action();
    ALLOCATED.get().wrapping_sub(before)
}

/// Alone, since other tests would take the memory that runs keep, and evict the plans.
#[test]
fn a_warm_run_into_a_given_output_allocates_nothing() {
    in_own_process(&[], assert_warm_runs_allocate_nothing);
}

fn assert_warm_runs_allocate_nothing() {
    let options = Options::new().threads(1);
    let many = ["ij"; 20].join(",") + "->i";
    for (spec, operands) in [
        ("ij,jk->ik", vec![ones(&[4, 4]); 2]),
        ("ji,kj->ik", vec![ones(&[200, 200]); 2]),
        // So long that its first call is specialised, and its second protects it in the cache.
        ("ij,jk->ik", vec![ones(&[400, 400]); 2]),
        ("abcdefghij->jihgfedcba", vec![ones(&[2; 10])]),
        ("o=+k,c; k,c => o,", vec![ones(&[50, 4]), ones(&[3, 4])]),
        (TETRAHEDRON, tetrahedron(6)),
        (&many, vec![ones(&[3, 3]); 20]),
    ] {
        let views: Vec<View<'_>> = operands.iter().map(Tensor::as_view).collect();
        let plan = Plan::cached(spec, &views, &options).unwrap();
        let mut out = plan.run(&views).unwrap();
        let mut run = || {
            plan.run_into(&views, &mut out).unwrap();
            plan.run_into(&views, out.as_view_mut().scaled(2.0, 1.0)).unwrap();
            options.einsum_into(spec, &views, &mut out).unwrap();
        };
        run();
        assert_eq!(bytes_allocated_by(run), 0, "{spec}");
    }
}

#[test]
fn a_cold_run_allocates_no_more_than_its_limit_and_its_result() {
    const LIMIT: usize = 20_000;
    let operands = tetrahedron(12);
    let plan = Plan::cached(TETRAHEDRON, &operands, &Options::new().threads(1).memory_limit(LIMIT));
    let allocated = bytes_allocated_by(|| drop(plan.unwrap().run(&operands).unwrap()));
    assert!((1..=LIMIT + size_of::<f64>()).contains(&allocated), "{allocated}");
}

#[test]
fn a_failed_allocation_is_an_error() {
    // The intermediate is larger than any block that is kept from the runs of other tests.
    let outer_sum = "einsumc-ir 1 arithmetic f64 labels i = 6000, j = 6000
        input %a: f64[6000] strides [0]  arena %t: f64[6000, 6000] offset 0  output %y: f64[]
        %t[i, j] = contract %a[i], %a[j]  %y[] = reduce %t[i, j] over i, j";
    let long = View::strided(&[1.0], 0, &[6000], &[0]).unwrap();
    LARGEST.set(1 << 20);
    for options in every_isa() {
        assert_refused(options.einsum("i,j->ij", [&long; 2]), ErrorKind::Memory, &["allocate"]);
        let intermediate = Plan::from_ir(outer_sum, &options).unwrap().run([&long]);
        assert_refused(intermediate, ErrorKind::Memory, &["bytes"]);
        assert_eq!(options.einsum("i->", [&long]).unwrap().to_scalar::<f64>().unwrap(), 6000.0);
    }
    LARGEST.set(usize::MAX);
}
