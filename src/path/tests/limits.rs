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
fn an_impossible_limit_names_one_that_works() {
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
fn a_limit_is_refused_only_if_no_path_keeps_it() {
    // One position of each label leaves scalars, and a chain of those holds two at a time.
    for network in [lattice(6, 6, 5), chain(vec![3; 1500])] {
        let bare = |bytes| MemoryLimit { bytes, reserved_bytes: 0, ..limit(0) };
        let found = find_within(&network, &[], &Optimize::Greedy, bare(16)).unwrap();
        assert_eq!(found.costs.peak, 2.0);
        let error =
            find_within(&network, &[], &Optimize::Greedy, bare(15)).unwrap_err().to_string();
        assert!(
            error.contains("at least 16 bytes") && error.contains("too many slices"),
            "{error}"
        );
    }
    // These parentheses hold three, which says nothing about other trees.
    let (pairs, network) = ([vec![0, 1], vec![2, 3], vec![5, 6]], chain(vec![3; 6]));
    let error = find_within(&network, &pairs, &Optimize::Auto, limit(2)).unwrap_err().to_string();
    assert!(error.ends_with("would do is 124 bytes") && !error.contains("least"), "{error}");
}

#[test]
fn a_reserve_that_would_slice_every_step_is_refused() {
    let network = chain(vec![4; 40]);
    let peak = find(&network, Optimize::LeftToRight, Objective::Time).costs.peak as usize;
    let reserving = |reserved_bytes| {
        let limit = MemoryLimit { bytes: 8 * peak, reserved_bytes, ..limit(0) };
        find_within(&network, &[], &Optimize::LeftToRight, limit)
    };
    assert!(reserving(0).unwrap().tree.sliced.is_empty());
    assert_eq!(reserving(8).unwrap().costs.slices, 4.0);
    assert_eq!(reserving(8 * (peak - 4)).unwrap_err().kind(), ErrorKind::Memory);
}

#[test]
fn what_no_slice_changes_counts_once_if_it_can_be_kept() {
    // (ab,bc) takes 60 multiply-adds and leaves 10 elements. Each of the 7 slices over z then takes
    // 30 for (ac,cdz), 24 for (ad,de) and 8 for (ae,e), and holds at most 16 or, without ac, 14.
    let size =
        |letter| if letter == 'z' { 7 } else { [2, 6, 5, 3, 4][letter as usize - 'a' as usize] };
    let network = network("ab,bc,cdz,de,e->az", size);
    let tree = Tree { steps: vec![[0, 1], [5, 2], [6, 3], [7, 4]], sliced: vec![5] };
    let names: Vec<String> = "abcdez".chars().map(String::from).collect();
    let costs = Costs::new(&network, &tree);
    let found = Found { tree, costs, limit: f64::INFINITY, is_optimal: false };
    let given = Optimize::Path(Path::new(network.clone(), names.clone(), found));
    for (elements, multiply_adds, peak) in [(24, 60 + 7 * 62, 24), (23, 7 * (60 + 62), 16)] {
        let found = find_within(&network, &[], &given, limit(elements)).unwrap();
        assert_eq!(
            (found.costs.multiply_adds, found.costs.peak),
            (multiply_adds.into(), peak.into())
        );
        let path = Path::new(network.clone(), names.clone(), found);
        assert_eq!(Path::from_json(&path.to_json()).unwrap().costs(), path.costs());
    }
}

#[test]
fn annealed_slices_beat_greedy_ones_on_any_number_of_threads() {
    let (network, options) = (lattice(7, 7, 2), SearchOptions::new().repeats(4));
    let memory_limit = Some(MemoryLimit { whole_labels: &[40, 41], ..limit(40) });
    let find = |optimize, threads| {
        let request = Request::new(&optimize, &options);
        search(
            &network,
            &[],
            &Request { objective: Objective::Flops, memory_limit, threads, ..request },
        )
        .unwrap()
    };
    let [one, three] = [1, 3].map(|threads| find(Optimize::Anneal, threads));
    check(&network, &one);
    assert_eq!(one.tree, three.tree);
    assert!(
        one.costs.peak <= 40.0 && !one.tree.sliced.iter().any(|label| [40, 41].contains(label))
    );
    assert!(one.costs.multiply_adds * 8.0 < find(Optimize::Greedy, 1).costs.multiply_adds);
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
