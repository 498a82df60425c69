use super::*;
use crate::error::{ErrorKind, Result};

fn limit(elements: usize) -> MemoryLimit<'static> {
    MemoryLimit {
        bytes: 100 + 8 * elements,
        reserved_bytes: 100,
        element_bytes: 8,
        whole_labels: &[],
    }
}

fn find_within(
    network: &Network,
    parentheses: &[Vec<usize>],
    optimize: &Optimize,
    limit: MemoryLimit,
) -> Result<Found> {
    let options = SearchOptions::new().repeats(2);
    let request = Request { memory_limit: Some(limit), ..Request::new(optimize, &options) };
    search(network, parentheses, &request)
}

#[test]
fn the_peak_keeps_to_the_limit() {
    for seed in 0..30 {
        let network = random_network(3 + seed % 7, &mut random(7, seed));
        let optimize = &SEARCHES[seed % 6];
        let peak = find(&network, optimize.clone(), Objective::Time).costs.peak as usize;
        assert!(find_within(&network, &[], optimize, limit(peak)).unwrap().tree.sliced.is_empty());
        let elements = (peak / 5).max(6);
        let found = find_within(&network, &[], optimize, limit(elements)).unwrap();
        check(&network, &found);
        assert!(found.costs.peak <= elements as f64);
    }
}

#[test]
fn an_impossible_limit_names_the_least_that_works() {
    let networks =
        [chain(vec![9; 4]), lattice(3, 3, 3), network("ij->", |_| 4), lattice(3, 3, 1 << 20)];
    for (network, optimize) in networks.iter().zip(&SEARCHES) {
        let within = |bytes| find_within(network, &[], optimize, MemoryLimit { bytes, ..limit(0) });
        let error = within(1).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Memory);
        let least: usize = error.to_string().rsplit(' ').nth(1).unwrap().parse().unwrap();
        check(network, &within(least).unwrap());
        assert_eq!(within(least - least.div_ceil(1 << 40)).unwrap_err().kind(), ErrorKind::Memory);
    }
}

#[test]
fn a_batch_label_is_sliced_for_free() {
    let network = network("bij,bjk,bkl->bil", |letter| if letter == 'b' { 8 } else { 64 });
    let found = find_within(&network, &[], &Optimize::Auto, limit(64 * 64)).unwrap();
    assert_eq!(found.tree.sliced, [0]);
    assert_eq!(found.costs.multiply_adds, 2.0 * 8.0 * 64.0 * 64.0 * 64.0);

    let keep_whole = MemoryLimit { whole_labels: &[0], ..limit(64 * 64) };
    let found = find_within(&network, &[], &Optimize::Auto, keep_whole).unwrap();
    assert!(!found.tree.sliced.contains(&0) && found.costs.peak <= 64.0 * 64.0);
}

#[test]
fn the_tree_adapts_to_its_slices_unless_it_was_given() {
    let network = lattice(5, 5, 4);
    let whole = find(&network, Optimize::Auto, Objective::Time);
    let tight = limit(whole.costs.peak as usize / 40);
    let pairs = linear::to_pairs(&whole.tree.steps).into_iter().map(Vec::from).collect();
    let given = find_within(&network, &[], &Optimize::Steps(pairs), tight).unwrap();
    assert_eq!(subtrees(&given.tree), subtrees(&whole.tree));
    let adapted = find_within(&network, &[], &Optimize::Auto, tight).unwrap();
    check(&network, &adapted);
    assert!(adapted.costs.seconds < given.costs.seconds);
}

#[test]
fn slicing_obeys_parentheses() {
    let parentheses = [vec![0, 5, 10], vec![3, 12]];
    let found = find_within(&lattice(4, 4, 3), &parentheses, &Optimize::Auto, limit(200)).unwrap();
    assert!(!found.tree.sliced.is_empty());
    assert!(parentheses.iter().all(|group| subtrees(&found.tree).contains(group)));
}

#[test]
fn the_branch_with_the_higher_peak_runs_first() {
    // (ab,bc) leaves 100 elements waiting; ((cd,de),ef) peaks at 1,020 and leaves 20.
    let size = |letter| [10, 2, 10, 2, 100, 2][letter as usize - 'a' as usize];
    let parentheses = [vec![0, 1], vec![2, 3], vec![6, 4]];
    let (network, options) = (network("ab,bc,cd,de,ef->af", size), SearchOptions::new());
    let found = search(&network, &parentheses, &Request::new(&Optimize::Auto, &options)).unwrap();
    assert_eq!(found.costs.peak, 1020.0);
}
