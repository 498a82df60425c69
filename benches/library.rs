//! What the race cannot see from Python: `cargo bench --bench library -- [compile|call|...]`.
//!
//! Each time is the best of repeated batches, in the manner of the race.

use std::hint::black_box;
use std::time::{Duration, Instant};

use einsumc::{
    DType, Element, Layout, Options, Plan, Result, Semiring, Spec, Tensor, View, cache, einsum,
};

type Benchmark = fn() -> Result<()>;

const BENCHMARKS: [(&str, Benchmark); 6] = [
    ("compile", compile),
    ("call", call),
    ("threads", threads),
    ("semirings", semirings),
    ("churn", churn),
    ("gradients", gradients),
];

const PRODUCT: &str = "ij,jk->ik";

fn main() -> Result<()> {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    for (name, benchmark) in BENCHMARKS {
        if wanted.is_empty() || wanted.iter().any(|it| it == name) {
            benchmark()?;
        }
    }
    Ok(())
}

/// From spec text to machine code.
fn compile() -> Result<()> {
    let cases: [(&str, DType, [&[usize]; 2]); 5] = [
        (PRODUCT, DType::F64, [&[4, 4]; 2]),
        (PRODUCT, DType::F64, [&[1000, 1000]; 2]),
        (PRODUCT, DType::Complex128, [&[100, 100]; 2]),
        ("bhqd,bhkd->bhqk", DType::F32, [&[8, 12, 128, 64]; 2]),
        ("y=+u,x=+v,c; u,v,c,d => y,x,d", DType::F32, [&[56, 56, 64], &[3, 3, 64, 64]]),
    ];
    for (spec, dtype, [left, right]) in cases {
        let layouts = [Layout::row_major(dtype, left)?, Layout::row_major(dtype, right)?];
        let seconds = best_seconds(|| Plan::new(&Spec::parse(spec)?, &layouts, &Options::new()))?;
        println!("compile {spec} of {dtype}{left:?}: {:.2} ms", seconds * 1e3);
    }
    Ok(())
}

/// A 4x4 product, which is nearly all overhead.
fn call() -> Result<()> {
    let (matrix, mut out) = (square(1.0, 4)?, square(0.0, 4)?);
    let operands = || [black_box(&matrix); 2];
    let report = |what: &str, seconds: f64| println!("4x4 {what}: {:.0} ns", seconds * 1e9);
    report("einsum", best_seconds(|| einsum(black_box(PRODUCT), operands()))?);
    #[cfg(feature = "ndarray")]
    {
        let array = ndarray::Array2::<f64>::ones((4, 4));
        let product = || einsum(black_box(PRODUCT), [black_box(&array); 2]);
        let seconds = best_seconds(|| product()?.into_ndarray::<f64, ndarray::Ix2>())?;
        report("einsum, from and to ndarray", seconds);
    }
    let plan = Plan::cached(PRODUCT, operands(), &Options::new())?;
    report("Plan::run_into", best_seconds(|| plan.run_into(operands(), &mut out))?);
    Ok(())
}

fn threads() -> Result<()> {
    let one = gigaflops(1f64, 2048, &Options::new().threads(1))?;
    let two = gigaflops(1f64, 2048, &Options::new().threads(2))?;
    println!("2048^3 f64: {one:.1} GFLOP/s on one thread, {two:.1} on two, x{:.2}", two / one);
    Ok(())
}

fn semirings() -> Result<()> {
    let options = Options::new().threads(1);
    let sums = gigaflops(1f32, 512, &options)?;
    let minima = gigaflops(1f32, 512, &options.clone().semiring(Semiring::MinPlus))?;
    println!(
        "512^3 f32: {sums:.1} GFLOP/s sum-product, {minima:.1} min-plus, x{:.2}",
        minima / sums
    );
    // One operand falls by `spread` along the sum while the other rises. A spread of 5 is ordinary,
    // and with 500 every cell underflows and takes the exact route.
    for (threads, spread) in [(1, 5.0), (2, 5.0), (1, 500.0)] {
        let matrix = |position: fn(usize) -> usize| {
            let cell = |at| (at as f32).sin() - spread * position(at) as f32 / 512.0;
            Tensor::from_vec((0..512 * 512).map(cell).collect(), &[512, 512])
        };
        let (a, b) = (matrix(|at| at % 512), matrix(|at| 511 - at / 512));
        let (operands, options) = ([a?, b?], Options::new().threads(threads));
        let ordinary = best_seconds(|| options.einsum(PRODUCT, &operands))?;
        let options = options.semiring(Semiring::LogSumExp);
        let logarithms = best_seconds(|| options.einsum(PRODUCT, &operands))?;
        println!(
            "512^3 f32, spread {spread}, on {threads}: {:.2} ms log-sum-exp, x{:.2}",
            logarithms * 1e3,
            ordinary / logarithms
        );
    }
    Ok(())
}

/// Memory and mappings stay flat over 100,000 distinct plans.
fn churn() -> Result<()> {
    let cells = vec![1f32; 100_000];
    for length in 1..=cells.len() {
        einsum("i->", [View::row_major(&cells[..length], &[length])?])?;
        if length % 20_000 == 0 {
            let read = |file| std::fs::read_to_string(file).unwrap_or_default();
            let (status, maps) = (read("/proc/self/status"), read("/proc/self/maps"));
            let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
            let (resident, mappings) = (resident.unwrap_or("?").trim(), maps.lines().count());
            let cached = cache::stats().plans;
            println!("{length} plans: {cached} cached, {resident} resident, {mappings} mappings");
        }
    }
    Ok(())
}

/// The value and all gradients of closed networks of 50 operands, against the value alone.
fn gradients() -> Result<()> {
    const OPERANDS: usize = 50;
    let ring: Vec<[usize; 2]> = (0..OPERANDS).map(|at| [at, (at + 1) % OPERANDS]).collect();
    let across = (0..OPERANDS).filter(|at| at % 5 < 4).map(|at| [at, at + 1]);
    let lattice: Vec<_> = across.chain((5..OPERANDS).map(|at| [at - 5, at])).collect();
    let cases = [("ring", ring, [4, 16, 64, 256]), ("5x10 lattice", lattice, [2, 4, 6, 8])];
    let options = Options::new().threads(1);
    for (name, bonds, sizes) in cases {
        let mut labels = vec![Vec::new(); OPERANDS];
        for (label, ends) in (0u32..).zip(bonds) {
            ends.into_iter().for_each(|end| labels[end].push(label));
        }
        let spec = Spec::from_labels(&labels, None)?.to_string();
        for size in sizes {
            let operand = |labels: &Vec<u32>| {
                let shape = vec![size; labels.len()];
                let count: usize = shape.iter().product();
                Tensor::from_vec(vec![(count as f64).powf(-0.5); count], &shape)
            };
            let operands = labels.iter().map(operand).collect::<Result<Vec<_>>>()?;
            let value = best_seconds(|| options.einsum(&spec, &operands))? * 1e6;
            let all = best_seconds(|| options.value_and_vjp(&spec, &operands, 1.0))? * 1e6;
            let ratio = all / value;
            println!(
                "{name}, bonds of {size}: {value:.1} us, {all:.1} with gradients, x{ratio:.2}"
            );
        }
    }
    Ok(())
}

fn gigaflops<T: Element>(element: T, size: usize, options: &Options) -> Result<f64> {
    let operands = [square(element, size)?, square(element, size)?];
    let plan = Plan::cached(PRODUCT, &operands, options)?;
    Ok(plan.flops() / best_seconds(|| plan.run(&operands))? * 1e-9)
}

fn square<T: Element>(element: T, size: usize) -> Result<Tensor> {
    Tensor::from_vec(vec![element; size * size], &[size, size])
}

fn best_seconds<T>(mut action: impl FnMut() -> Result<T>) -> Result<f64> {
    let (began, mut calls, mut batches, mut best) = (Instant::now(), 1, 0, f64::INFINITY);
    while batches < 5 || began.elapsed() < Duration::from_millis(300) {
        let start = Instant::now();
        for _ in 0..calls {
            black_box(action()?);
        }
        let elapsed = start.elapsed();
        best = best.min(elapsed.as_secs_f64() / f64::from(calls));
        batches += 1;
        if elapsed < Duration::from_millis(1) {
            calls *= 2;
        }
    }
    Ok(best)
}
