use super::*;
use crate::error::{ErrorKind, Result};

const SAVED: &str = include_str!("version-1.json");

fn follow(network: &Network, optimize: Optimize) -> Result<Found> {
    search(network, &[], &Request::new(&optimize, &SearchOptions::new()))
}

fn steps(path: &[&[usize]]) -> Optimize {
    Optimize::Steps(path.iter().map(|step| step.to_vec()).collect())
}

#[test]
fn linear_paths_round_trip() {
    let mut random = random(8, 0);
    for operands in 1..40 {
        let pair = |len: usize| {
            let second = random.random_range(1..len);
            [random.random_range(0..second), second]
        };
        let pairs: Vec<[usize; 2]> = (2..=operands).rev().map(pair).collect();
        let given = Optimize::Steps(pairs.iter().map(|pair| pair.to_vec()).collect());
        let found = follow(&chain(vec![2; operands + 1]), given).unwrap();
        assert_eq!(linear::to_pairs(&found.tree.steps), pairs);
    }
}

#[test]
fn steps_may_have_one_operand_or_many() {
    let found = follow(&chain(vec![9, 9, 9, 9, 2]), steps(&[&[0], &[2, 0, 1], &[0, 1]])).unwrap();
    assert_eq!(subtrees(&found.tree), [vec![2, 3], vec![1, 2, 3], vec![0, 1, 2, 3]].into());
    for path in [steps(&[]), steps(&[&[0]])] {
        assert!(follow(&chain(vec![2, 2]), path).unwrap().tree.steps.is_empty());
    }
}

#[test]
fn invalid_paths_are_refused() {
    let cases: [(&[&[usize]], &str); 5] = [
        (&[&[0, 1]], "the path leaves 2 operands uncontracted"),
        (&[], "the path leaves 3 operands uncontracted"),
        (&[&[0, 0], &[0, 1]], "step 0 of the path names position 0 twice"),
        (&[&[0, 1], &[]], "step 1 of the path is empty"),
        (
            &[&[0, 1], &[0, 2]],
            "step 1 of the path names position 2, but the last operand is then at 1",
        ),
    ];
    for (path, message) in cases {
        let error = follow(&chain(vec![2; 4]), steps(path)).unwrap_err();
        assert_eq!((error.kind(), error.to_string().as_str()), (ErrorKind::Path, message));
    }
}

#[test]
fn a_saved_path_still_opens() {
    let path = Path::from_json(SAVED).unwrap();
    assert_eq!(path.pairs(), [[1, 2], [0, 1]]);
    assert_eq!(path.sliced(), ["l"]);
    assert_eq!((path.costs().multiply_adds, path.costs().peak), (1600.0, 20.0));
    assert_eq!(path.to_json(), SAVED.trim_end());
    assert_eq!(Path::from_json(&format!("\u{feff}{}\r\n", path.to_json())).unwrap(), path);
}

#[test]
fn a_saved_limit_still_makes_steps_repeat() {
    let saved = include_str!("version-1-limited.json").trim_end();
    let [limited, unlimited] =
        [saved, &saved.replace("\"peak_limit\":1,", "")].map(|text| Path::from_json(text).unwrap());
    assert_eq!(limited.to_json(), saved);
    // The first step, `ij,jk`, is then computed in both slices.
    assert_eq!(limited.costs().multiply_adds - unlimited.costs().multiply_adds, 6000.0);
}

#[test]
fn a_saved_path_applies_to_other_names_and_sizes() {
    let path = Path::from_json(SAVED).unwrap();
    let found = follow(&network("zy,yx,xw->zw", |_| 7), path.clone().into()).unwrap();
    assert_eq!(found.tree, Tree { steps: vec![[1, 2], [0, 3]], sliced: vec![0] });
    for spec in ["ab,bc->ac", "ab,bc,c->a"] {
        let error = follow(&network(spec, |_| 7), path.clone().into()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Path);
    }
}

#[test]
fn damaged_files_are_refused() {
    let damages = [
        ("einsumc-path", "other"),
        ("\"version\":1", "\"version\":2"),
        ("[[1,2],[0,1]]", "[[1,2]]"),
        ("[[1,2],[0,1]]", "[[1,3],[0,1]]"),
        ("\"sliced\":[3]", "\"sliced\":[4]"),
        ("\"sliced\":[3]", "\"sliced\":[3,3]"),
        ("\"output\":[0,3]", "\"output\":[9]"),
        (",\"l\"]", "]"),
        ("[[0,1],[1,2],[2,3]]", "[]"),
        ("[10,", "[-10,"),
        ("}", ""),
    ];
    for (good, bad) in damages {
        let error = Path::from_json(&SAVED.replace(good, bad)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Path, "{bad}");
    }
}

#[test]
fn the_table_shows_each_step() {
    let network = network("ij,jk,kl->il", |letter| if letter == 'l' { 2 } else { 30 });
    let found = follow(&network, Optimize::Auto).unwrap();
    let path = Path::new(network, ["i", "j", "k", "l"].map(String::from).into(), found);
    let expected = "\
naive flops:           216000
path flops:            7200 (optimal order)
saving:                30x
largest intermediate:  60 elements
peak of intermediates: 60 elements

 step  pair              flops       size  contraction
    0  (1, 2)             3600         60  jk,kl->jl
    1  (0, 1)             3600         60  ij,jl->il
";
    assert_eq!(path.to_string(), expected);
}

#[test]
fn labels_stay_text_in_a_drawing() {
    let path = Path::from_json(&SAVED.replace("\"j\"", r#""\"];\\N&\n""#)).unwrap();
    let expected = r#"digraph path {
  rankdir=BT;
  label="2 slices over l";
  t0 [shape=box, label="operand 0: [i,\"];\\N&amp;�]\n200 elements"];
  t1 [shape=box, label="operand 1: [\"];\\N&amp;�,k]\n600 elements"];
  t2 [shape=box, label="operand 2: [k,l]\n30 elements"];
  t3 [label="step 0: [\"];\\N&amp;�]\n20 elements\n1200 flops"];
  t1 -> t3;
  t2 -> t3;
  t4 [label="step 1: [i,l]\n10 elements\n400 flops"];
  t0 -> t4;
  t3 -> t4;
}
"#;
    assert_eq!(path.to_dot(), expected);
}
