//! The builtins around the ordinary product that stands for one in `log-sum-exp`.

use std::sync::{Mutex, PoisonError};

use super::elementary::Float;
use super::team;

/// About the elements of one task, which stay in the first-level cache between its passes.
const TASK_ELEMENTS: usize = 2048;

/// Maxima and sums run in this many lanes whatever the vectors, so that bits do not depend on them.
const LANES: usize = 16;

/// One input of the product: rows of logarithms, and the maximum of each.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a, T> {
    pub shifts: &'a [T],
    pub logarithms: &'a [T],
}

/// A batch of products of `rows` by `terms` and `columns` by `terms` matrices.
pub(super) struct MatrixProduct<'a, T> {
    pub inputs: [Rows<'a, T>; 2],
    pub rows: usize,
    pub columns: usize,
    pub terms: usize,
}

/// A row whose maximum is not finite becomes zeros, which sends its sums to the exact route.
pub(super) fn exponentiate<T: Float>(
    [exponentials, shifts, logarithms]: [&mut [T]; 3],
    terms: usize,
    workers: usize,
) {
    let rows = TASK_ELEMENTS.div_ceil(terms);
    let outputs = exponentials.chunks_mut(rows * terms).zip(shifts.chunks_mut(rows));
    let tasks = outputs.zip(logarithms.chunks(rows * terms));
    share(
        workers,
        tasks,
        #[inline(always)]
        |((exponentials, shifts), logarithms)| {
            let rows = exponentials.chunks_exact_mut(terms).zip(logarithms.chunks_exact(terms));
            for ((differences, row), shift) in rows.zip(shifts) {
                let top = maximum(row, row, |x, _| x);
                *shift = top;
                for (difference, &x) in differences.iter_mut().zip(row) {
                    *difference = x - top;
                }
            }
            for x in exponentials {
                *x = x.exp();
            }
        },
    );
}

/// Turns the `sums` of a product's exponentials into its result, and reduces `old` into that.
pub(super) fn logarithm<T: Float>(
    sums: &mut [T],
    old: Option<&[T]>,
    product: &MatrixProduct<'_, T>,
    workers: usize,
) {
    let MatrixProduct { inputs: [a, b], rows, columns, terms } = *product;
    let task_rows = TASK_ELEMENTS.div_ceil(columns);
    share(
        workers,
        sums.chunks_mut(task_rows * columns).enumerate(),
        #[inline(always)]
        |(task, sums)| {
            let least = T::of(T::LEAST_SAFE * terms as f64);
            for sum in sums.iter_mut() {
                let logarithm = sum.log();
                *sum = if *sum >= least { logarithm } else { T::of(f64::NAN) };
            }
            for (row, cells) in (task * task_rows..).zip(sums.chunks_exact_mut(columns)) {
                let (shift, first_column) = (a.shifts[row], row / rows * columns);
                let mut has_unknown = false;
                for (cell, &other) in cells.iter_mut().zip(&b.shifts[first_column..]) {
                    *cell = *cell + (shift + other);
                    has_unknown |= cell.is_nan();
                }
                for (column, cell) in (first_column..).zip(cells).take_while(|_| has_unknown) {
                    if cell.is_nan() {
                        let [x, y] = [(a, row), (b, column)]
                            .map(|(it, at)| &it.logarithms[at * terms..][..terms]);
                        *cell = exact(x, y, shift + b.shifts[column]);
                    }
                }
            }
            if let Some(old) = old {
                for (sum, &old) in sums.iter_mut().zip(&old[task * task_rows * columns..]) {
                    *sum = log_sum(*sum, old);
                }
            }
        },
    );
}

/// One cell, shifted by its own largest term. No term is above `bound`.
#[inline(always)]
fn exact<T: Float>(a: &[T], b: &[T], bound: T) -> T {
    let infinity = T::of(f64::INFINITY);
    let top = if bound == T::of(f64::NEG_INFINITY) { bound } else { maximum(a, b, T::add) };
    if !(top > T::of(f64::NEG_INFINITY) && top < infinity) {
        return top;
    }
    let term = |x: T, y: T| (x + y - top).exp();
    top + reduce(a, b, T::of(0.0), term, T::add).log()
}

#[inline(always)]
fn log_sum<T: Float>(a: T, b: T) -> T {
    let top = larger(a, b);
    // The gap between equal infinities is NaN, whose exponential here is 0.
    let gap = if a < b { a - b } else { b - a };
    top + (T::of(1.0) + gap.exp()).log()
}

/// NaN wins.
#[inline(always)]
fn larger<T: Float>(a: T, b: T) -> T {
    if (b > a) | b.is_nan() { b } else { a }
}

#[inline(always)]
fn maximum<T: Float>(a: &[T], b: &[T], term: impl Fn(T, T) -> T) -> T {
    reduce(a, b, T::of(f64::NEG_INFINITY), term, larger)
}

#[inline(always)]
fn reduce<T: Float>(
    a: &[T],
    b: &[T],
    identity: T,
    term: impl Fn(T, T) -> T,
    join: impl Fn(T, T) -> T,
) -> T {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut total = identity;
    if !a.is_empty() {
        let mut lanes = [identity; LANES];
        for (a, b) in a.iter().zip(b) {
            for lane in 0..LANES {
                lanes[lane] = join(lanes[lane], term(a[lane], b[lane]));
            }
        }
        for lane in lanes {
            total = join(total, lane);
        }
    }
    for (&x, &y) in a_rest.iter().zip(b_rest) {
        total = join(total, term(x, y));
    }
    total
}

/// Runs `body` on each task, compiled for the widest vectors that are worth a copy of it.
#[inline(always)]
fn share<I: ExactSizeIterator + Send>(workers: usize, tasks: I, body: impl Fn(I::Item) + Sync) {
    let (count, tasks) = (tasks.len(), Mutex::new(tasks));
    team::share(workers.min(count), count, &|_, _| {
        let task = tasks.lock().unwrap_or_else(PoisonError::into_inner).next();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has the feature.
            return task.map(|task| unsafe { with_avx512(&body, task) }).is_some();
        } else if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has the feature.
            return task.map(|task| unsafe { with_avx2(&body, task) }).is_some();
        }
        task.map(&body).is_some()
    });
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn with_avx2<Task>(body: &impl Fn(Task), task: Task) {
    body(task);
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn with_avx512<Task>(body: &impl Fn(Task), task: Task) {
    body(task);
}
