//! The number of threads for calls that do not choose their own.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::environment::variable;
use super::sync::OnceLock;
use crate::error::Result;

/// What [`set_num_threads`] was last given. Zero leaves the choice to the environment.
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

/// Sets the most threads for every call in this process that has no
/// [`Options::threads`](crate::Options::threads). Zero restores the default.
///
/// Plans that are already cached or held follow from their next run. Results do not change.
///
/// ```
/// einsumc::set_num_threads(3);
/// assert_eq!(einsumc::get_num_threads(), 3);
/// ```
pub fn set_num_threads(n: usize) {
    CHOSEN.store(n, Ordering::Relaxed);
}

/// The most threads for a call that has no [`Options::threads`](crate::Options::threads).
///
/// It is what [`set_num_threads`] was given, or else `EINSUMC_THREADS`, or else the first number in
/// `OMP_NUM_THREADS`, or else the cores that the process may use. While `EINSUMC_THREADS` is not a
/// positive integer, such a call fails, and this is 1.
pub fn get_num_threads() -> usize {
    default_threads().unwrap_or(1)
}

#[inline]
pub(crate) fn default_threads() -> Result<usize> {
    static INHERITED: OnceLock<Result<usize>> = OnceLock::new();
    match CHOSEN.load(Ordering::Relaxed) {
        0 => INHERITED.get_or_init(inherited_threads).clone(),
        threads => Ok(threads),
    }
}

fn inherited_threads() -> Result<usize> {
    let own = variable("EINSUMC_THREADS", "a positive integer", positive)?;
    // This variable is meant for other libraries too, so a value that is of no use here is no error.
    let open_mp = || outermost_level(&std::env::var("OMP_NUM_THREADS").ok()?);
    Ok(own.or_else(open_mp).unwrap_or_else(usable_cores))
}

fn usable_cores() -> usize {
    // There the standard library counts the cores that the process may not use too.
    #[cfg(windows)]
    {
        use windows_sys::Win32::System::Threading::{GetCurrentProcess, GetProcessAffinityMask};
        let (mut own, mut all) = (0, 0);
        // SAFETY: the call writes only the two masks.
        let is_told = unsafe { GetProcessAffinityMask(GetCurrentProcess(), &mut own, &mut all) };
        // A process with threads in several processor groups has no mask.
        if is_told != 0 && own != 0 {
            return own.count_ones() as usize;
        }
    }
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// OpenMP's list has a number for each level of nested parallelism.
fn outermost_level(list: &str) -> Option<usize> {
    positive(list.split(',').next()?.trim())
}

fn positive(text: &str) -> Option<usize> {
    text.parse().ok().filter(|&threads| threads > 0)
}
