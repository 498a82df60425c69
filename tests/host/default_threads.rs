//! Where the default number of threads comes from.

use einsumc::{ErrorKind, einsum, get_num_threads, set_num_threads};

use crate::in_own_process;

#[test]
fn the_default_comes_from_our_variable_then_openmps_then_the_cores() {
    let cores = std::thread::available_parallelism().unwrap().get();
    let cases = [
        ("", "", cores),
        ("5", "3", 5),
        (" ", "1", 1),
        ("", "3", 3),
        ("", " 7 , 2,1", 7),
        ("", "0", cores),
        ("", "many", cores),
    ];
    for (ours, open_mp, expected) in cases {
        in_own_process(&[("EINSUMC_THREADS", ours), ("OMP_NUM_THREADS", open_mp)], || {
            assert_eq!(get_num_threads(), expected);
            set_num_threads(11);
            assert_eq!(get_num_threads(), 11);
            set_num_threads(0);
            assert_eq!(get_num_threads(), expected);
        });
    }
}

#[test]
fn a_bad_variable_is_an_error_until_a_number_is_set() {
    in_own_process(&[("EINSUMC_THREADS", "-1")], || {
        assert_eq!(einsum("i->", [[1.0]]).unwrap_err().kind(), ErrorKind::Option);
        set_num_threads(2);
        assert!(einsum("i->", [[1.0]]).is_ok());
    });
}

#[cfg(any(target_os = "linux", windows))]
#[test]
fn only_the_cores_of_the_affinity_mask_count() {
    in_own_process(&[], || {
        keep_to_this_core();
        assert_eq!(get_num_threads(), 1);
    });
}

#[cfg(target_os = "linux")]
fn keep_to_this_core() {
    // SAFETY: zeros are an empty set, and only this thread is restricted.
    unsafe {
        let mut cores = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut cores);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&cores), &cores), 0);
    }
}

#[cfg(windows)]
fn keep_to_this_core() {
    use windows_sys::Win32::System::Threading::{
        GetCurrentProcess, GetCurrentProcessorNumber, SetProcessAffinityMask,
    };
    // SAFETY: only this test's own process is restricted.
    let is_set =
        unsafe { SetProcessAffinityMask(GetCurrentProcess(), 1 << GetCurrentProcessorNumber()) };
    assert_ne!(is_set, 0);
}
