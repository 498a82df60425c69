//! What a run asks of the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use einsumc::{AsView, AsViewMut, Options, Plan, Tensor, View};

use crate::ones;
use crate::plans::{TETRAHEDRON, tetrahedron};

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

thread_local! {
    /// By thread, since the other tests run meanwhile.
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
}

// SAFETY: every request is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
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

#[test]
fn a_warm_run_into_a_given_output_allocates_nothing() {
    let options = Options::new().threads(1);
    let many = ["ij"; 20].join(",") + "->i";
    for (spec, operands) in [
        ("ij,jk->ik", vec![ones(&[4, 4]); 2]),
        ("ji,kj->ik", vec![ones(&[200, 200]); 2]),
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
