//! `--bench`: how long a plan takes to compile and to run.

use std::time::{Duration, Instant};

use einsumc::{Plan, View};

use crate::array::Array;
use crate::failure::Outcome;

/// Runs are repeated for about this long.
const BUDGET: Duration = Duration::from_millis(500);

/// Quick runs are timed in batches of at least this long, which hides the clock's own cost.
const BATCH: Duration = Duration::from_micros(200);

/// Times runs into `outs`, and returns the report.
pub fn measure(
    plan: &Plan,
    operands: &[View],
    outs: &mut [Array],
    compile: Duration,
) -> Outcome<String> {
    let mut outs = Array::views_mut(outs)?;
    let (mut best, mut runs, mut batch) = (f64::INFINITY, 0, 1);
    let start = Instant::now();
    // The first run pays for fresh memory and threads, so there is always a second.
    while runs < 2 || start.elapsed() < BUDGET {
        let before = Instant::now();
        for _ in 0..batch {
            match &mut outs[..] {
                _ if plan.strips_exponent() => drop(plan.run_strip_exponent(operands)?),
                [out] => plan.run_into(operands, out)?,
                outs => plan.run_all_into(operands, outs)?,
            }
        }
        let taken = before.elapsed();
        best = best.min(taken.as_secs_f64() / batch as f64);
        runs += batch;
        if taken < BATCH {
            batch *= 2;
        }
    }
    Ok(format!(
        "compile  {}\nrun      {} (best of {runs})\nspeed    {:.2} GFLOP/s\nisa      {}",
        duration(compile.as_secs_f64()),
        duration(best),
        plan.flops() / best / 1e9,
        plan.isa(),
    ))
}

fn duration(seconds: f64) -> String {
    let units = [("s", 1.0), ("ms", 1e-3), ("us", 1e-6)];
    let (unit, size) = units.into_iter().find(|&(_, size)| seconds >= size).unwrap_or(("ns", 1e-9));
    format!("{:.2} {unit}", seconds / size)
}
