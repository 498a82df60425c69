//! Searches against an oracle that shares no code with them, and against each other.

mod formats;
mod limits;
mod searches;

use std::collections::BTreeSet;

use rand::RngExt;

use super::budget::{Random, random};
use super::search::search;
use super::*;

/// A network from letters. `size` gives each letter's size.
fn network(spec: &str, size: impl Fn(char) -> usize) -> Network {
    let letters = letters(spec);
    let ids =
        |term: &str| term.chars().map(|c| letters.binary_search(&c).unwrap() as u32).collect();
    let (inputs, output) = spec.split_once("->").unwrap();
    Network {
        inputs: inputs.split(',').map(ids).collect(),
        output: ids(output),
        sizes: letters.iter().map(|&letter| size(letter)).collect(),
    }
}

fn letters(spec: &str) -> Vec<char> {
    spec.chars().filter(|c| c.is_alphabetic()).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Has hyperedges, scalars, lone sums, labels of size 1 and disconnected parts.
fn random_network(operands: usize, random: &mut Random) -> Network {
    let labels = random.random_range(1..2 * operands + 2);
    let mut inputs = vec![BTreeSet::new(); operands];
    for label in 0..labels as u32 {
        for _ in 0..[1, 2, 2, 2, 3, 4][random.random_range(0..6)] {
            inputs[random.random_range(0..operands)].insert(label);
        }
    }
    Network {
        inputs: inputs.into_iter().map(Vec::from_iter).collect(),
        output: (0..labels as u32).filter(|_| random.random_bool(0.2)).collect(),
        sizes: (0..labels).map(|_| random.random_range(1..7)).collect(),
    }
}

/// A closed square lattice.
fn lattice(rows: u32, columns: u32, size: usize) -> Network {
    let mut inputs = vec![Vec::new(); (rows * columns) as usize];
    let mut labels = 0;
    for site in 0..rows * columns {
        let right = (site % columns + 1 < columns).then_some(site + 1);
        let below = (site / columns + 1 < rows).then_some(site + columns);
        for neighbour in right.into_iter().chain(below) {
            inputs[site as usize].push(labels);
            inputs[neighbour as usize].push(labels);
            labels += 1;
        }
    }
    Network { inputs, output: Vec::new(), sizes: vec![size; labels as usize] }
}

/// A product of matrices with these sizes along it.
fn chain(sizes: Vec<usize>) -> Network {
    let last = sizes.len() as u32 - 1;
    Network { inputs: (0..last).map(|i| vec![i, i + 1]).collect(), output: vec![0, last], sizes }
}

fn find(network: &Network, optimize: Optimize, objective: Objective) -> Found {
    find_with(network, optimize, objective, SearchOptions::new())
}

fn find_with(
    network: &Network,
    optimize: Optimize,
    objective: Objective,
    options: SearchOptions,
) -> Found {
    search(network, &[], &Request { objective, ..Request::new(&optimize, &options) }).unwrap()
}

/// The multiply-adds, the largest intermediate and the peak of one slice, from the definitions.
/// Panics unless the tree uses every tensor exactly once.
fn oracle(network: &Network, tree: &Tree) -> [f64; 3] {
    type Labels = BTreeSet<u32>;
    let operands = network.inputs.len();
    assert_eq!(tree.steps.len(), operands - 1);
    let size =
        |label: &u32| if tree.sliced.contains(label) { 1 } else { network.sizes[*label as usize] };
    let elements = |labels: &Labels| labels.iter().map(|l| size(l) as f64).product::<f64>();
    let mut live: Vec<Option<Labels>> =
        network.inputs.iter().map(|labels| Some(labels.iter().copied().collect())).collect();
    let needed = |labels: &Labels, others: &[Option<Labels>]| -> Labels {
        let is_needed =
            |l: &&u32| network.output.contains(l) || others.iter().flatten().any(|o| o.contains(l));
        labels.iter().filter(is_needed).copied().collect()
    };

    let (mut multiply_adds, mut held) = (0.0, vec![0.0; operands]);
    for operand in 0..operands {
        let whole = live[operand].take().unwrap();
        let kept = needed(&whole, &live);
        if elements(&kept) < elements(&whole) || operands == 1 {
            multiply_adds += elements(&whole);
            held[operand] = if operands == 1 { 0.0 } else { elements(&kept) };
        }
        live[operand] = Some(kept);
    }
    let mut peak = 0.0;
    for (step, &[a, b]) in tree.steps.iter().enumerate() {
        let waiting: f64 =
            (operands..live.len()).filter(|&t| live[t].is_some()).map(|t| held[t]).sum();
        let summed_now: f64 = [a, b].iter().filter(|&&t| t < operands).map(|&t| held[t]).sum();
        let loops = &live[a].take().unwrap() | &live[b].take().unwrap();
        let result = needed(&loops, &live);
        multiply_adds += elements(&loops);
        held.push(if step + 1 < tree.steps.len() { elements(&result) } else { 0.0 });
        peak = f64::max(peak, waiting + summed_now + held[operands + step]);
        live.push(Some(result));
    }
    [multiply_adds, held.into_iter().fold(0.0, f64::max), peak]
}

/// Checks that a tree is whole and that its costs are true.
#[track_caller]
fn check(network: &Network, found: &Found) {
    let Costs { multiply_adds, largest, peak, slices, .. } = found.costs;
    let [in_slice, true_largest, slice_peak] = oracle(network, &found.tree);
    assert!(is_close(largest, true_largest), "{largest} is not {true_largest}: {network:?}");
    if found.tree.sliced.is_empty() {
        assert!(
            is_close(multiply_adds, in_slice),
            "{multiply_adds} is not {in_slice}: {network:?}"
        );
        assert!(is_close(peak, slice_peak), "{peak} is not {slice_peak}: {network:?}");
        return;
    }
    // What no slice changes may count once.
    assert!(multiply_adds <= in_slice * slices * (1.0 + 1e-9), "{network:?}");
    assert!(multiply_adds >= in_slice && peak >= largest, "{network:?}");
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * b.abs()
}

/// The sets of operands under the steps of a tree.
fn subtrees(tree: &Tree) -> BTreeSet<Vec<usize>> {
    let mut sets: Vec<Vec<usize>> = (0..=tree.steps.len()).map(|operand| vec![operand]).collect();
    for &[a, b] in &tree.steps {
        let mut set = [&sets[a][..], &sets[b][..]].concat();
        set.sort_unstable();
        sets.push(set);
    }
    sets.into_iter().filter(|set| set.len() > 1).collect()
}

const SEARCHES: [Optimize; 6] = [
    Optimize::Auto,
    Optimize::Greedy,
    Optimize::Optimal,
    Optimize::RandomGreedy,
    Optimize::Anneal,
    Optimize::LeftToRight,
];

const OBJECTIVES: [Objective; 3] = [Objective::Time, Objective::Flops, Objective::Size];
