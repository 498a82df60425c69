use std::ops::ControlFlow;
use std::sync::Mutex;

use super::super::bounded::{Bounded, Outcome, Partners};
use super::super::budget::Supervisor;
use super::super::cost::{Profile, Rated};
use super::super::forest::Forest;
use super::super::greedy::Policy;
use super::super::random_greedy::Thermal;
use super::*;
use crate::error::ErrorKind;

/// Every binary tree over the operands, each once.
fn all_trees(operands: usize) -> Vec<Tree> {
    fn extend(live: &[usize], steps: &mut Vec<[usize; 2]>, next: usize, trees: &mut Vec<Tree>) {
        if live.len() == 1 {
            trees.push(Tree { steps: steps.clone(), sliced: Vec::new() });
        }
        for (i, &a) in live.iter().enumerate() {
            // Independent steps are taken in one order only.
            for &b in live[i + 1..]
                .iter()
                .filter(|&&b| steps.last().is_none_or(|s| b > s[1]))
                .collect::<Vec<_>>()
            {
                let rest: Vec<_> =
                    live.iter().copied().filter(|&t| t != a && t != b).chain([next]).collect();
                steps.push([a, b]);
                extend(&rest, steps, next + 1, trees);
                steps.pop();
            }
        }
    }
    let mut trees = Vec::new();
    extend(&Vec::from_iter(0..operands), &mut Vec::new(), operands, &mut trees);
    trees
}

#[test]
fn optimal_equals_brute_force() {
    assert_eq!(all_trees(6).len(), 945);
    for seed in 0..120 {
        let operands = if seed < 8 { 6 } else { 1 + seed % 5 };
        let network = random_network(operands, &mut random(1, seed));
        let trees = all_trees(operands);
        let costs: Vec<[f64; 3]> = trees.iter().map(|tree| oracle(&network, tree)).collect();
        let least = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::INFINITY, f64::min);

        let [time, flops, size] =
            OBJECTIVES.map(|objective| find(&network, Optimize::Optimal, objective));
        for found in [&time, &flops, &size] {
            check(&network, found);
            assert!(found.is_optimal);
        }
        let fastest = least(&mut trees.iter().map(|tree| Costs::new(&network, tree).seconds));
        assert!(is_close(time.costs.seconds, fastest), "{network:?}");
        assert_eq!(
            flops.costs.multiply_adds,
            least(&mut costs.iter().map(|c| c[0])),
            "{network:?}"
        );
        assert_eq!(size.costs.largest, least(&mut costs.iter().map(|c| c[1])), "{network:?}");
    }
}

#[test]
fn bounded_search_equals_the_tables() {
    let (optimize, options) = (Optimize::Optimal, SearchOptions::new());
    let supervisor = Supervisor::new(&Request::new(&optimize, &options));
    for seed in 0..40 {
        let whole = random_network(8, &mut random(2, seed));
        let network = &Forest::new(&whole).subnetwork(&Vec::from_iter(0..8));
        let objective = OBJECTIVES[seed % 2];
        let cost = |steps: &[[usize; 2]]| Profile::new(network, steps).charged(objective);
        let least = cost(&subsets::cheapest(network, objective));
        let search = |bound| {
            Bounded { network, objective, partners: Partners::All, bound, work: 1e9 }
                .search(supervisor.budget())
        };
        let Outcome::Cheapest(steps) = search(least * 1.5) else { panic!("{network:?}") };
        assert!(is_close(cost(&steps), least), "{network:?}");
        assert!(matches!(search(least * 0.99), Outcome::Nothing));
    }
}

#[test]
fn optimal_says_whether_it_finished() {
    let mut random = random(3, 0);
    let sizes: Vec<usize> = (0..21).map(|_| random.random_range(20..60)).collect();
    // The textbook recurrence for a chain of matrices.
    let mut least = [[0; 21]; 21];
    for (i, j) in (2..21).flat_map(|span| (0..21 - span).map(move |i| (i, i + span))) {
        let split = |k: usize| least[i][k] + least[k][j] + sizes[i] * sizes[k] * sizes[j];
        least[i][j] = (i + 1..j).map(split).min().unwrap();
    }
    let found = find(&chain(sizes), Optimize::Optimal, Objective::Flops);
    assert!(found.is_optimal);
    assert_eq!(found.costs.multiply_adds, least[0][20] as f64);

    let (network, brief) = (lattice(8, 8, 2), SearchOptions::new().seconds(0.01));
    let found = find_with(&network, Optimize::Optimal, Objective::Flops, brief);
    check(&network, &found);
    assert!(!found.is_optimal);
}

#[test]
fn every_search_gives_a_whole_tree_and_true_costs() {
    for seed in 0..24 {
        let network = random_network([1, 2, 3, 7, 24, 40][seed % 6], &mut random(4, seed));
        for optimize in SEARCHES {
            let options = match optimize {
                Optimize::Optimal => SearchOptions::new().seconds(0.02),
                Optimize::Auto => SearchOptions::new().seconds(0.1),
                _ => SearchOptions::new().repeats(4).seconds(0.1),
            };
            check(&network, &find_with(&network, optimize, OBJECTIVES[seed / 6 % 3], options));
        }
    }
}

#[test]
fn annealing_finds_the_optimum_that_greedy_misses() {
    let network = lattice(3, 5, 4);
    let cost = |optimize| {
        let options = SearchOptions::new().repeats(4);
        find_with(&network, optimize, Objective::Flops, options).costs.multiply_adds
    };
    let least =
        Rated::new(&network, subsets::cheapest(&network, Objective::Flops), Objective::Flops);
    assert!(cost(Optimize::Greedy) > least.costs.multiply_adds);
    assert_eq!(cost(Optimize::Anneal), least.costs.multiply_adds);
}

#[test]
fn threads_do_not_change_the_path() {
    let mut network = lattice(6, 6, 1);
    network.sizes.iter_mut().enumerate().for_each(|(label, size)| *size = 2 + label * label % 7);
    let options = SearchOptions::new().repeats(6).temperature(0.05);
    for optimize in [Optimize::Auto, Optimize::RandomGreedy, Optimize::Anneal] {
        let [one, three] = [1, 3].map(|threads| {
            search(&network, &[], &Request { threads, ..Request::new(&optimize, &options) })
                .unwrap()
        });
        assert_eq!(one.tree, three.tree);
        assert!(
            one.costs.seconds < find(&network, Optimize::Greedy, Objective::Time).costs.seconds
        );
    }
}

#[test]
fn parentheses_are_obeyed_by_every_search() {
    // a,(b,(c,d),e),f, where starting from either end would be far cheaper.
    let network = chain(vec![1, 50, 50, 50, 50, 50, 1]);
    let parentheses = [vec![2, 3], vec![1, 6, 4]];
    let options = SearchOptions::new();
    for optimize in SEARCHES.into_iter().chain([Optimize::Steps(vec![Vec::from_iter(0..6)])]) {
        let found = search(&network, &parentheses, &Request::new(&optimize, &options)).unwrap();
        let subtrees = subtrees(&found.tree);
        assert!(subtrees.contains(&vec![2, 3]) && subtrees.contains(&vec![1, 2, 3, 4]));
    }
    let crossing = Optimize::Steps(vec![vec![1, 2], vec![0, 1, 2, 3, 4]]);
    let error = search(&network, &parentheses, &Request::new(&crossing, &options)).unwrap_err();
    assert_eq!(error.to_string(), "the path contradicts the parentheses in the spec");
}

#[test]
fn left_to_right_folds() {
    let found = find(&chain(vec![9, 9, 9, 9, 1]), Optimize::LeftToRight, Objective::Time);
    assert_eq!(linear::to_pairs(&found.tree.steps), [[0, 1], [0, 2], [0, 1]]);
}

#[test]
fn a_scalar_goes_to_the_smallest_tensor() {
    let network = network(",ij,jk,kl->il", |letter| if letter == 'k' { 2 } else { 100 });
    let greedy = find(&network, Optimize::Greedy, Objective::Flops);
    assert_eq!(greedy.costs.multiply_adds, 200.0 + 20_000.0 + 20_000.0);
}

#[test]
fn no_cost_overflows() {
    let huge = network("inm,jln,kml->ijk", |_| 1 << 20);
    let vectors = Network {
        inputs: (0..40).map(|label| vec![label]).collect(),
        output: (0..40).collect(),
        sizes: vec![usize::MAX; 40],
    };
    let dense = Network { inputs: vec![Vec::from_iter(0..30); 5], ..vectors.clone() };
    for optimize in SEARCHES {
        check(&huge, &find(&huge, optimize.clone(), Objective::Time));
        for network in [&vectors, &dense, &lattice(4, 5, usize::MAX)] {
            let options = SearchOptions::new().seconds(0.02);
            let found = find_with(network, optimize.clone(), Objective::Size, options);
            assert_eq!(found.tree.steps.len(), network.inputs.len() - 1);
            assert!(found.costs.multiply_adds.is_finite() && found.costs.peak.is_finite());
        }
    }
}

#[test]
fn an_empty_label_costs_nothing() {
    let network = network("abc,cd,de,eba->", |letter| if letter < 'c' { 2000 } else { 0 });
    for optimize in SEARCHES {
        assert_eq!(find(&network, optimize, Objective::Time).costs.multiply_adds, 0.0);
    }
}

#[test]
fn many_operands_need_no_deep_stack() {
    const OPERANDS: u32 = 20_000;
    let star = Network {
        inputs: (1..=OPERANDS).map(|i| vec![0, i, i % OPERANDS + 1]).collect(),
        output: vec![0],
        sizes: vec![2; OPERANDS as usize + 1],
    };
    let same = Network { inputs: vec![vec![0]; OPERANDS as usize], output: vec![], sizes: vec![2] };
    for network in [&star, &same] {
        for optimize in [Optimize::Greedy, Optimize::LeftToRight] {
            let found = find(network, optimize, Objective::Time);
            assert_eq!(linear::to_pairs(&found.tree.steps).len(), OPERANDS as usize - 1);
            assert!(found.costs.largest <= 8.0);
        }
    }
}

#[test]
fn random_greedy_picks_by_temperature() {
    let second_picks = |options: SearchOptions, costs: &[f64]| {
        let mut policy = Thermal { options: &options, names: &[], random: random(6, 0) };
        (0..4000).filter(|_| policy.pick(costs) == 1).count() as f64 / 4000.0
    };
    let absolute = SearchOptions::new().rel_temperature(false);
    let expected = 1.0 / (1.0 + 1f64.exp());
    assert!(
        (second_picks(absolute.clone().temperature(2.0), &[-10.0, -8.0]) - expected).abs() < 0.03
    );
    assert!((second_picks(SearchOptions::new(), &[-100.0, 0.0]) - expected).abs() < 0.03);
    assert!((second_picks(absolute.clone().temperature(0.0), &[3.0, 3.0, 3.1]) - 0.5).abs() < 0.03);
    assert_eq!(second_picks(absolute.temperature(0.0), &[3.0, 3.1]), 0.0);
}

#[test]
fn the_cost_function_is_replaceable() {
    let network = chain(vec![2, 50, 50, 50]);
    let first_step =
        |options| find_with(&network, Optimize::Greedy, Objective::Flops, options).tree.steps[0];
    assert_eq!(first_step(SearchOptions::new().cost_function(|step| step.multiply_adds)), [0, 1]);
    assert_eq!(first_step(SearchOptions::new().cost_function(|step| -step.multiply_adds)), [1, 2]);
    let senseless = SearchOptions::new().cost_function(|_| f64::NAN);
    check(&network, &find_with(&network, Optimize::RandomGreedy, Objective::Flops, senseless));
}

#[test]
fn senseless_options_are_refused() {
    let new = SearchOptions::new;
    for options in
        [new().seconds(-1.0), new().temperature(f64::NAN), new().repeats(0), new().nbranch(0)]
    {
        let error = search(&chain(vec![2; 3]), &[], &Request::new(&Optimize::Auto, &options));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Option);
    }
    assert_eq!("Random_Greedy".parse::<Optimize>().unwrap(), Optimize::RandomGreedy);
    assert_eq!("speed".parse::<Objective>().unwrap_err().kind(), ErrorKind::Option);
}

#[test]
fn the_hook_sees_progress_and_cancels() {
    let options = SearchOptions::new().seconds(3600.0);
    for optimize in [Optimize::Anneal, Optimize::RandomGreedy, Optimize::Optimal] {
        let shares = Mutex::new(Vec::new());
        let hook = |share| {
            let mut shares = shares.lock().unwrap();
            shares.push(share);
            if shares.len() < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let request =
            Request { threads: 2, progress: Some(&hook), ..Request::new(&optimize, &options) };
        let error = search(&lattice(8, 8, 2), &[], &request).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Cancelled);
        let shares = shares.into_inner().unwrap();
        assert!(shares.len() == 2 && shares.is_sorted() && shares[1] <= 1.0, "{shares:?}");
    }
}
