//! Lets `race.py` call the `cpueinsum` crate through ctypes.

use cpueinsum::strided_view::{StridedView, StridedViewMut};
use cpueinsum::{EinsumPlan, EinsumSpec, Exec, Layout, Pool, Scalar, Scratch};
use num_complex::Complex;

type Run = Box<dyn FnMut(*mut u8)>;

struct Operand {
    address: usize,
    labels: Vec<i64>,
    dims: Vec<usize>,
    strides: Vec<isize>,
}

fn read_operand(words: &mut impl Iterator<Item = i64>) -> Option<Operand> {
    let address = words.next()? as usize;
    let rank = words.next()? as usize;
    let labels = words.take(rank).collect();
    let dims: Vec<usize> = words.take(rank).map(|d| d as usize).collect();
    let strides =
        (0..rank).map(|axis| dims[axis + 1..].iter().product::<usize>() as isize).collect();
    Some(Operand { address, labels, dims, strides })
}

fn prepare<T: Scalar + 'static>(words: &mut impl Iterator<Item = i64>) -> Option<Run> {
    let threads = words.next()? as usize;
    let count = words.next()? as usize;
    let inputs: Vec<Operand> = (0..count).map(|_| read_operand(words)).collect::<Option<_>>()?;
    let output = read_operand(words)?;
    let pairs: Vec<i64> = words.collect();
    let path: Vec<[usize; 2]> = pairs.chunks(2).map(|p| [p[0] as usize, p[1] as usize]).collect();

    let labels: Vec<&[i64]> = inputs.iter().map(|o| &o.labels[..]).collect();
    let spec = EinsumSpec::new(&labels, &output.labels, &path).ok()?;
    let views: Vec<StridedView<'static, T>> = inputs
        .iter()
        .map(|o| {
            // SAFETY: the caller keeps each C-contiguous array alive while it uses the plan.
            let data = unsafe {
                std::slice::from_raw_parts(o.address as *const T, o.dims.iter().product())
            };
            StridedView::new(data, &o.dims, &o.strides, 0).ok()
        })
        .collect::<Option<_>>()?;
    let layouts: Vec<Layout<'_>> = views.iter().map(Layout::of).collect();
    let plan =
        EinsumPlan::<T>::new(&spec, &layouts, Layout::new(&output.dims, &output.strides).ok()?)
            .ok()?;

    static POOL: std::sync::OnceLock<Pool<'static>> = std::sync::OnceLock::new();
    let pool = POOL
        .get_or_init(|| Pool::owned(threadteam::Pool::builder().threads(threads).build().unwrap()));
    let mut scratch = Scratch::new();
    Some(Box::new(move |out| {
        // SAFETY: the caller passes a fresh array of the output's shape.
        let data = unsafe {
            std::slice::from_raw_parts_mut(out.cast::<T>(), output.dims.iter().product())
        };
        let mut view = StridedViewMut::new(data, &output.dims, &output.strides, 0).unwrap();
        plan.execute_into(&mut Exec::new(pool, threads).unwrap(), &views, &mut view, &mut scratch)
            .unwrap();
    }))
}

/// `words`: dtype, threads, operand count, then (address, rank, labels, dims) for each operand
/// and the output, then the path as SSA pairs. Returns null where the crate refuses.
#[unsafe(no_mangle)]
unsafe extern "C" fn plan_new(words: *const i64, len: usize) -> *mut Run {
    let mut words = unsafe { std::slice::from_raw_parts(words, len) }.iter().copied();
    let run = match words.next() {
        Some(0) => prepare::<f32>(&mut words),
        Some(1) => prepare::<f64>(&mut words),
        Some(2) => prepare::<Complex<f32>>(&mut words),
        Some(3) => prepare::<Complex<f64>>(&mut words),
        _ => None,
    };
    run.map_or(std::ptr::null_mut(), |run| Box::into_raw(Box::new(run)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn plan_run(plan: *mut Run, out: *mut u8) {
    unsafe { (*plan)(out) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn plan_free(plan: *mut Run) {
    drop(unsafe { Box::from_raw(plan) });
}
