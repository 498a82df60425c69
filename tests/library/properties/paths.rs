//! A plan's path gives the same program again, in whichever form it comes back.

use einsumc::{DType, Layout, Optimize, Options, Path, Spec, Stage, explain, find_path};
use rand::{RngExt, SeedableRng};

use super::model::shape;
use super::{Random, pick, seeds, shuffle, specs};

#[test]
fn a_path_round_trips_to_the_same_ir() {
    for seed in seeds() {
        let random = &mut Random::seed_from_u64(seed);
        let (spec, shapes, options) = if seed % 3 == 0 { affine(random) } else { network(random) };
        let search = match random.random_range(0..3) {
            0 => Optimize::Greedy,
            1 => Optimize::LeftToRight,
            _ => Optimize::Auto,
        };
        check(&spec, &shapes, &options.optimize(search));
    }
}

#[test]
fn a_step_of_an_intermediate_and_a_later_operand_round_trips() {
    let shapes = [vec![3, 2], vec![8, 17, 2], vec![2, 8], vec![17, 17, 8]];
    check("da,fga,ef,bgf->", &shapes, &Options::new());
    let given = Options::new().optimize(Optimize::Steps(vec![vec![0, 1]; 2]));
    check("ij,jk,kl->il", &[vec![5, 8], vec![8, 8], vec![8, 40]], &given);
}

fn check(text: &str, shapes: &[Vec<usize>], options: &Options) {
    let (spec, case) = (Spec::parse(text).unwrap(), format!("{text} of {shapes:?}, {options:?}"));
    let layouts: Vec<_> =
        shapes.iter().map(|shape| Layout::row_major(DType::F64, shape).unwrap()).collect();
    let ir = |options: &Options| explain(&spec, &layouts, options, Stage::Ir).unwrap();
    let (path, expected) = (find_path(&spec, shapes, options).unwrap(), ir(options));

    let loaded = Path::from_json(&path.to_json()).unwrap();
    assert_eq!(loaded, path, "{case}");
    let reused = options.clone().optimize(loaded);
    assert_eq!(find_path(&spec, shapes, &reused).unwrap().to_json(), path.to_json(), "{case}");
    assert_eq!(ir(&reused), expected, "{case}");
    if path.sliced().is_empty() {
        let pairs = Optimize::Steps(path.pairs().into_iter().map(Vec::from).collect());
        assert_eq!(ir(&options.clone().optimize(pairs)), expected, "{case}");
    }
}

fn affine(random: &mut Random) -> (String, Vec<Vec<usize>>, Options) {
    let (model, sizes) = specs::affine(random);
    let options = sizes.iter().fold(Options::new(), |all, (name, size)| all.size(name, *size));
    (model.spec, model.operands.iter().map(|axes| shape(axes)).collect(), options)
}

/// Enough operands for a tree to branch, at times with parentheses or a memory limit.
fn network(random: &mut Random) -> (String, Vec<Vec<usize>>, Options) {
    let mut labels: Vec<(char, usize)> =
        ('a'..='h').map(|letter| (letter, pick(random, &[1, 2, 3, 8, 17]))).collect();
    let (mut texts, mut shapes) = (Vec::<String>::new(), Vec::new());
    for _ in 0..random.random_range(3..8) {
        shuffle(random, &mut labels);
        let (text, shape) = labels[..random.random_range(1..4)].iter().copied().unzip();
        texts.push(text);
        shapes.push(shape);
    }
    if random.random_ratio(1, 3) {
        let last = random.random_range(1..texts.len());
        texts[random.random_range(0..last)].insert(0, '(');
        texts[last].push(')');
    }
    let options = match random.random_ratio(1, 3) {
        true => Options::new().memory_limit(2048),
        false => Options::new(),
    };
    (texts.join(",") + "->", shapes, options)
}
