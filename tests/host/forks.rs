//! Children that are forked while another thread is in the library.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use einsumc::{Options, Stage, cache, einsum};

use crate::{in_own_process, matrix, squaring};

/// Reaches the cache, the kept memory, the helpers and the tables of the encoder and the decoder.
fn use_everything() {
    let a = matrix(130);
    einsum("ij,jk,kl->il", [&a; 3]).unwrap();
    squaring(&a, &Options::new()).text(Stage::Asm).unwrap();
    cache::clear();
}

/// Forks a child that calls `body`, and is killed if it hangs.
fn fork(body: fn()) -> libc::pid_t {
    // SAFETY: the child exits without returning into the test harness.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(120);
            libc::_exit(std::panic::catch_unwind(body).is_err().into());
        }
        child
    }
}

fn assert_all_succeed(children: Vec<libc::pid_t>) {
    for child in children {
        let mut status = -1;
        // SAFETY: this writes only `status`.
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert_eq!(status, 0);
    }
}

#[test]
fn no_child_hangs_in_the_first_call_of_its_parent() {
    // Each round is a process in which the library has not yet been used.
    let round = || {
        let caller = thread::spawn(use_everything);
        let mut children = Vec::new();
        while !caller.is_finished() && children.len() < 16 {
            children.push(fork(use_everything));
            thread::sleep(Duration::from_micros(200 << (children.len() / 3)));
        }
        caller.join().unwrap();
        assert_all_succeed(children);
    };
    in_own_process(&[("EINSUMC_THREADS", "2")], || {
        (0..3).for_each(|_| assert_all_succeed(vec![fork(round)]));
    });
}

#[test]
fn no_child_finds_the_cache_locked() {
    in_own_process(&[], || {
        let is_done = AtomicBool::new(false);
        let children = thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Ordering::Relaxed) {
                    cache::stats();
                }
            });
            let children = (0..40).map(|_| fork(cache::clear)).collect();
            is_done.store(true, Ordering::Relaxed);
            children
        });
        assert_all_succeed(children);
    });
}
