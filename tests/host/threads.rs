//! How many threads are used, as Linux counts them.

use einsumc::{Options, Stage, cache, einsum, get_num_threads, set_num_threads};

use crate::{in_own_process, matrix, squaring};

/// The threads that this process has.
fn live_threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

#[test]
fn a_call_starts_fewer_helpers_than_the_default() {
    for open_mp in ["", "1", "3"] {
        in_own_process(&[("OMP_NUM_THREADS", open_mp)], || {
            let (a, before) = (matrix(300), live_threads());
            einsum("ij,jk", (&a, &a)).unwrap();
            assert!(live_threads() - before < get_num_threads());
        });
    }
}

#[test]
fn cached_and_held_plans_follow_the_default_and_keep_their_bits() {
    in_own_process(&[("OMP_NUM_THREADS", "1")], || {
        let (a, before) = (matrix(300), live_threads());
        let (held, fixed) =
            (squaring(&a, &Options::new()), squaring(&a, &Options::new().threads(1)));
        let expected = einsum("ij,jk", (&a, &a)).unwrap();
        for threads in [4, 1, 2, 4] {
            set_num_threads(threads);
            assert_eq!(einsum("ij,jk", (&a, &a)).unwrap().as_bytes(), expected.as_bytes());
            assert_eq!(live_threads() - before, 3);
            assert_eq!(held.run((&a, &a)).unwrap().as_bytes(), expected.as_bytes());
            let [held, fixed, wanted] =
                [&held, &fixed, &squaring(&a, &Options::new().threads(threads))]
                    .map(|plan| plan.text(Stage::Loops).unwrap());
            assert_eq!(held, wanted);
            assert_eq!(fixed == wanted, threads == 1);
        }
        assert_eq!(cache::stats().misses, 1);
    });
}

#[test]
fn a_plan_made_for_many_threads_starts_none_under_a_limit_of_one() {
    in_own_process(&[("EINSUMC_THREADS", "4")], || {
        let (a, before) = (matrix(300), live_threads());
        let plan = squaring(&a, &Options::new());
        set_num_threads(1);
        plan.run((&a, &a)).unwrap();
        assert_eq!(live_threads(), before);
    });
}

#[test]
fn refused_threads_cost_only_time_and_are_asked_for_again() {
    const NOBODY: libc::uid_t = 65534;
    let allow_threads = |is_allowed: bool| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: these change only the limits and the user of this test's own process.
        unsafe {
            libc::getrlimit(libc::RLIMIT_NPROC, &mut limit);
            limit.rlim_cur = if is_allowed { limit.rlim_max } else { 0 };
            libc::setrlimit(libc::RLIMIT_NPROC, &limit);
            // The limit does not bind root.
            libc::setuid(NOBODY);
        }
    };
    in_own_process(&[("EINSUMC_THREADS", "3")], || {
        let (a, before) = (matrix(300), live_threads());
        let expected = Options::new().threads(1).einsum("ij,jk", (&a, &a)).unwrap();
        allow_threads(false);
        if std::thread::Builder::new().spawn(|| ()).is_ok() {
            return crate::testing::report_skipped("this system does not limit threads");
        }
        assert_eq!(einsum("ij,jk", (&a, &a)).unwrap().as_bytes(), expected.as_bytes());
        allow_threads(true);
        std::thread::sleep(std::time::Duration::from_millis(1100));
        einsum("ij,jk", (&a, &a)).unwrap();
        assert_eq!(live_threads() - before, 2);
    });
}
