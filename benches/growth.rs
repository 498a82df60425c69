//! How time and memory grow with the number of operands, and with the number of plans.
//!
//! `cargo bench --bench growth [-- CASE [COUNT]]`. It reads `/proc`, so it needs Linux.

use std::process::Command;
use std::time::Instant;
use std::{env, fs};

use einsumc::{Options, View, cache};

/// The name of each kind of network, with its spec and shapes for a number of operands.
const NETWORKS: [(&str, Builder); 6] = [
    ("chain", chain),
    ("nested", nested),
    ("star", star),
    ("ladder", ladder),
    ("uneven", uneven),
    ("windows", windows),
];

type Builder = fn(usize) -> Network;
type Network = (String, Vec<Vec<usize>>);

fn main() {
    let arguments: Vec<String> = env::args().skip(1).filter(|it| it != "--bench").collect();
    match &arguments[..] {
        [case, count] if case == "plans" => plans(count.parse().unwrap()),
        [case, count] => contract(case, count.parse().unwrap()),
        chosen => {
            let operands = ["1000", "10000", "100000"];
            let networks = NETWORKS.iter().flat_map(|&(name, _)| operands.map(|it| [name, it]));
            let cases = networks.chain([["plans", "100000"]]);
            // A process for each, so that each has a peak of its own.
            for case in cases.filter(|[name, _]| chosen.iter().all(|it| it == name)) {
                assert!(
                    Command::new(env::current_exe().unwrap())
                        .args(case)
                        .status()
                        .unwrap()
                        .success()
                );
            }
        }
    }
}

/// One whole call: parsing, binding, the default search, compiling and running.
fn contract(name: &str, count: usize) {
    let (_, network) = NETWORKS.iter().find(|(known, _)| *known == name).expect("a known case");
    let (spec, shapes) = network(count);
    let cells = [0.5; 1 << 10];
    let view = |shape: &Vec<usize>| View::row_major(&cells[..shape.iter().product()], shape);
    let views: Vec<View<'_>> = shapes.iter().map(|shape| view(shape).unwrap()).collect();
    let (before, start) = (mebibytes("VmRSS"), Instant::now());
    Options::new().threads(1).einsum(&spec, &views).unwrap();
    let (seconds, peak) = (start.elapsed().as_secs_f64(), mebibytes("VmHWM") - before);
    println!("{name:8} {count:7} operands {seconds:8.3} s {peak:8.1} MiB");
}

/// Distinct plans through the cache, at its default limits.
fn plans(count: usize) {
    for length in 1..=count {
        let ones = View::strided(&[1i32], 0, &[length], &[0]).unwrap();
        let sum = Options::new().threads(1).einsum("i->", [ones]).unwrap();
        assert_eq!(sum.to_scalar::<i32>().unwrap(), length as i32);
        if length == 10usize.pow(length.ilog10()) && length >= 1000 || length == count / 2 {
            let mappings = fs::read_to_string("/proc/self/maps").unwrap().lines().count();
            let (resident, kept) = (mebibytes("VmRSS"), cache::stats().plans);
            println!("{length:7} plans {kept:6} kept {resident:8.1} MiB {mappings:6} mappings");
        }
    }
}

fn mebibytes(field: &str) -> f64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}

fn joined(count: usize, separator: &str, operand: impl Fn(usize) -> String) -> String {
    (0..count).map(operand).collect::<Vec<_>>().join(separator)
}

fn chain(count: usize) -> Network {
    let operands = joined(count, ",", |at| format!("[{at},{}]", at + 1));
    (format!("{operands}->[0,{count}]"), vec![vec![2, 2]; count])
}

/// The chain, with parentheses as deep as they go.
fn nested(count: usize) -> Network {
    let operands = joined(count - 1, "", |at| format!(",[{},{}])", at + 1, at + 2));
    (format!("{}[0,1]{operands}->[0,{count}]", "(".repeat(count - 1)), chain(count).1)
}

/// One label that every operand has.
fn star(count: usize) -> Network {
    (joined(count, ",", |at| format!("[0,{}]", at + 1)) + "->[0]", vec![vec![2, 2]; count])
}

/// Two chains with a rung between each pair of operands.
fn ladder(count: usize) -> Network {
    let operands = joined(count, ",", |at| format!("[{at},{},r{}]", at + 2, at / 2));
    (operands + "->[]", vec![vec![2, 2, 2]; count])
}

/// A chain of many different sizes, whose steps cannot all share their code.
fn uneven(count: usize) -> Network {
    let size = |at: usize| 2 + (at * at % 1009) % 15;
    (chain(count).0, (0..count).map(|at| vec![size(at), size(at + 1)]).collect())
}

/// A chain in the affine notation, with a window in every operand.
fn windows(count: usize) -> Network {
    let operands = joined(count - 1, "; ", |at| format!("x{at}<+x{}", at + 1));
    let mut shapes = vec![vec![3]; count];
    shapes[0] = vec![2];
    (format!("x0; {operands} => x0"), shapes)
}
