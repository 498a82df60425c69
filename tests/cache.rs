//! The plan cache. It is one for the whole process, so these tests have a process of their own, and
//! take turns.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use einsumc::{AsViewMut, Options, Plan, View, cache, einsum, einsum_into};

fn fresh_cache(plans: usize, bytes: usize) -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    cache::clear();
    cache::set_limits(plans, bytes);
    turn
}

/// Each length needs a plan of its own.
fn sum_ones(length: usize) {
    let ones = View::strided(&[1i64], 0, &[length], &[0]).unwrap();
    assert_eq!(einsum("i->", [ones]).unwrap().to_scalar::<i64>().unwrap(), length as i64);
}

#[test]
fn the_key_is_the_spec_the_layouts_the_update_and_the_options() {
    let _turn = fresh_cache(100, usize::MAX);
    let cells = [1.0, 2.0, 3.0, 4.0];
    for round in 0..2 {
        let rows = View::row_major(&cells, &[2, 2]).unwrap();
        let mut out = [0.0; 2];
        einsum("ij->i", [&rows]).unwrap();
        einsum("ij->j", [&rows]).unwrap();
        einsum("ij->i", [View::row_major(&cells, &[4, 1]).unwrap()]).unwrap();
        einsum("ij->i", [View::column_major(&cells, &[2, 2]).unwrap()]).unwrap();
        einsum("ij->i", [View::row_major(&[1f32; 4], &[2, 2]).unwrap()]).unwrap();
        einsum_into("ij->i", [&rows], &mut out).unwrap();
        einsum_into("ij->i", [&rows], out.as_view_mut().scaled(2 + round, 1)).unwrap();
        Options::new().memory_limit(1 << 20).einsum("ij->i", [&rows]).unwrap();
        let stats = cache::stats();
        assert_eq!((stats.plans, stats.misses, stats.hits), (8, 8, 8 * round));
    }
}

#[test]
fn the_least_recently_used_plan_goes_first() {
    let _turn = fresh_cache(2, usize::MAX);
    [1, 2, 1, 3, 1].into_iter().for_each(sum_ones);
    let stats = cache::stats();
    assert_eq!((stats.plans, stats.hits, stats.evictions), (2, 2, 1));
}

#[test]
fn a_short_call_is_specialised_once_it_has_earned_that_and_keeps_its_bits() {
    let _turn = fresh_cache(100, usize::MAX);
    let cells: Vec<f64> = (1..=900).map(|n| f64::from(n).recip()).collect();
    let matrix = View::row_major(&cells, &[30, 30]).unwrap();
    for (count, spec) in [(1, "ij->"), (2, "ij,kj->ik"), (3, "ij,jk,kl->li")] {
        let run = || einsum(spec, vec![&matrix; count]).unwrap().into_vec::<f64>().unwrap();
        let first = run();
        assert_eq!(cache::stats().specialised, count - 1);
        let later =
            (0..100_000).position(|_| run() != first || cache::stats().specialised == count);
        assert!(later.is_some_and(|calls| calls > 10), "{spec}: {later:?}");
        assert_eq!(run(), first);
    }
    assert_eq!(cache::stats().misses, 3);
}

#[test]
fn a_plan_that_keeps_running_is_measured_on_its_own_calls_and_keeps_its_bits() {
    let _turn = fresh_cache(100, usize::MAX);
    let cells: Vec<f64> = (1..=6400).map(|n| f64::from(n).recip()).collect();
    let matrix = View::row_major(&cells, &[80, 80]).unwrap();
    let run = || einsum("ij,kj->ik", [&matrix; 2]).unwrap().into_vec::<f64>().unwrap();
    let first = run();
    let calls = (0..100_000).position(|_| run() != first || cache::stats().measured == 1);
    assert!(calls.is_some_and(|calls| calls > 50), "{calls:?}");
    assert_eq!((run(), cache::stats().misses), (first, 1));
}

#[test]
fn a_long_call_and_a_held_plan_are_specialised_at_once() {
    let _turn = fresh_cache(100, usize::MAX);
    sum_ones(1 << 28);
    assert_eq!(cache::stats().specialised, 1);
    sum_ones(2);
    let ones = View::strided(&[1i64], 0, &[2], &[0]).unwrap();
    Plan::cached("i->", [ones], &Options::new()).unwrap();
    assert_eq!((cache::stats().specialised, cache::stats().plans), (2, 2));
}

#[test]
fn shapes_that_come_and_go_do_not_evict_a_plan_that_matters() {
    let _turn = fresh_cache(16, usize::MAX);
    let hot = || Plan::cached("i,i->", [[1.0], [2.0]], &Options::new()).unwrap();
    drop([hot(), hot()]);
    (1..300).flat_map(|length| [length; 2]).for_each(sum_ones);
    let misses = cache::stats().misses;
    hot();
    assert_eq!((cache::stats().misses, cache::stats().plans), (misses, 16));
}

#[test]
fn short_calls_that_were_seen_once_take_little_room_and_are_still_found() {
    let _turn = fresh_cache(1000, usize::MAX);
    (1..=1000).for_each(sum_ones);
    let first = cache::stats();
    (1..=1000).for_each(sum_ones);
    let second = cache::stats();
    assert_eq!((second.plans, second.misses, second.hits), (1000, 1000, 1000));
    assert!(5 * first.bytes < second.bytes, "{first:?}, {second:?}");
    (1001..4000).for_each(sum_ones);
    cache::set_limits(0, 0);
    assert_eq!((cache::stats().plans, cache::stats().bytes), (0, 0));
}

#[test]
fn a_call_that_repeats_in_the_midst_of_a_sweep_is_still_specialised() {
    let _turn = fresh_cache(1000, usize::MAX);
    (2..300).for_each(sum_ones);
    let is_specialised = |length| {
        [length, 1000].into_iter().for_each(sum_ones);
        cache::stats().specialised == 1
    };
    assert!((1001..50_000).any(is_specialised));
}

#[test]
fn a_loop_over_more_shapes_than_fit_still_finds_many() {
    let _turn = fresh_cache(100, usize::MAX);
    (0..10).flat_map(|_| 1..=120).for_each(sum_ones);
    assert!(cache::stats().hits > 300, "{:?}", cache::stats());
}

#[test]
fn bytes_are_bounded_and_a_held_plan_outlives_the_cache() {
    let _turn = fresh_cache(100, 30_000);
    let held = Plan::cached("i->", [[1, 2]], &Options::new()).unwrap();
    (1..30).for_each(sum_ones);
    let stats = cache::stats();
    assert!(stats.evictions > 0 && (1..=30_000).contains(&stats.bytes), "{stats:?}");
    cache::set_limits(0, 0);
    sum_ones(5);
    assert_eq!((cache::stats().plans, cache::stats().bytes), (0, 0));
    assert_eq!(held.run([[3, 4]]).unwrap().to_scalar::<i32>().unwrap(), 7);
}

#[test]
fn threads_share_plans_while_they_are_evicted_and_cleared() {
    let _turn = fresh_cache(4, usize::MAX);
    thread::scope(|scope| {
        for thread in 0..8 {
            scope.spawn(move || {
                for call in 0..100 {
                    sum_ones(1 + (call / 3 + thread) % 6);
                    if call == 10 * thread {
                        cache::clear();
                    }
                }
            });
        }
    });
    assert!(cache::stats().plans <= 4);
}

#[cfg(target_os = "linux")]
#[test]
fn evicted_code_is_unmapped() {
    let _turn = fresh_cache(8, usize::MAX);
    let executable_bytes = || -> usize {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        let size = |line: &str| {
            let mut bounds = line.split(['-', ' ']).map(|hex| usize::from_str_radix(hex, 16));
            let start = bounds.next().unwrap().unwrap();
            bounds.next().unwrap().unwrap() - start
        };
        maps.lines().filter(|line| line.contains("xp ")).map(size).sum()
    };
    let compile = |length| {
        sum_ones(length);
        let ones = View::strided(&[1i64], 0, &[length], &[0]).unwrap();
        Plan::cached("i->", [ones], &Options::new()).unwrap();
    };
    let idle = executable_bytes();
    (100..108).for_each(compile);
    let full = executable_bytes();
    (108..400).for_each(compile);
    assert!(idle < full && executable_bytes() - idle <= 2 * (full - idle));
    cache::clear();
    assert_eq!(executable_bytes(), idle);
}

#[cfg(unix)]
#[test]
fn a_child_forked_during_a_lookup_can_use_the_cache() {
    use std::sync::atomic::{AtomicBool, Ordering};
    let _turn = fresh_cache(8, usize::MAX);
    sum_ones(3);
    let done = AtomicBool::new(false);
    let statuses = thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                cache::stats();
            }
        });
        let statuses = [(); 20].map(|()| {
            // SAFETY: the child runs one cached plan and exits at once, or is ended by its alarm.
            unsafe {
                let (child, mut status) = (libc::fork(), -1);
                if child == 0 {
                    libc::alarm(20);
                    libc::_exit(std::panic::catch_unwind(|| sum_ones(3)).is_err().into());
                }
                libc::waitpid(child, &raw mut status, 0);
                status
            }
        });
        done.store(true, Ordering::Relaxed);
        statuses
    });
    assert_eq!(statuses, [0; 20]);
}
