use proptest::prelude::*;

use super::pattern::Pattern;
use super::spec::{Spec, Subscript};
use crate::error::{ErrorKind, Result};
use einsumc_grammar::limits::{MAX_OPERANDS, MAX_TEXT};

fn snapshot(name: &str, specs: &[&str]) {
    snapshot_each(name, specs, |text| Ok(Spec::parse(text)?.syntax_tree()));
}

/// Snapshots the text or the error that `show` gives for each case.
pub(crate) fn snapshot_each(name: &str, cases: &[&str], show: fn(&str) -> Result<String>) {
    crate::snapshot::assert_cases(name, cases.iter().map(|&case| (case, show(case))));
}

pub(crate) fn seeded() -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { rng_seed, failure_persistence: None, cases: 2000, ..ProptestConfig::default() }
}

fn spec(text: &str) -> Spec {
    Spec::parse(text).unwrap()
}

#[test]
fn numpy_trees() {
    let specs = [
        "bij, bjk -> bik",
        "a...B,1α",
        "->",
        ",i,",
        "ij,((jk,kl),(lm))->im",
        "[10,9],[9,02,b,a]",
        "[batch,...,dim],([dim],[])->[batch,...]",
    ];
    snapshot("ast_numpy", &specs);
}

#[test]
fn affine_trees() {
    let specs = [
        "b|i->o; ..r..12_ => ...|o",
        "... | stride*oh+kh, 2*ow=+1+d*kw ..ic..; kh, kw, ..ic.. -> _, => oh, 2*ow+1",
        "o<+k => ",
    ];
    snapshot("ast_affine", &specs);
}

#[test]
fn syntax_errors() {
    let specs = [
        "ij,jk->ik->i",
        "ij,jk->ix",
        "ij,jk-ik",
        "ij,jk–>ik",
        "i..j",
        "...i...",
        "ij,(jk,kl->il",
        "i(j)",
        "ij;jk->ik",
        "i,j->2*i+j",
        "[0,1],ij",
        "[0 1]",
        "[4294967296]",
        "[0,1]→[1]",
        "漢字,字->漢$",
        "i+1=>i",
        "i*2=>i",
        "2*o<+k+1;k=>o",
        "0*o=>o",
        "a&b=>a",
        "a b, c=>c",
        "..ab..=>..ab..",
        "...a..b..=>a",
        "i\u{a0}j=>i",
        "i=>i=>i",
        "i99999999999999999999=>i",
        "..d.., d => d",
        "... | batch, i => i",
    ];
    snapshot("errors_syntax", &specs);
}

/// `get_symbol` of opt_einsum and cotengra, past the ASCII letters.
fn symbol(number: u32) -> char {
    char::from_u32(number + 140).unwrap()
}

#[test]
fn a_confusable_character_is_named_in_every_notation() {
    let blanks = "\u{85}\u{a0}\u{ad}\u{34f}\u{61c}\u{115f}\u{1680}\u{180e}\u{2003}\u{200b}\u{200d}\
        \u{2028}\u{202e}\u{2060}\u{2063}\u{2800}\u{3000}\u{3164}\u{fe0f}\u{feff}\u{ffa0}\u{e0020}";
    let signs = "…‥⋯․·。．，、،ꓹ；\u{37e}→⟶➜⇒–−‐－＞ᐳ（）［］【⟨｜ǀ＊×＋＝＜＿“’ｊ１";
    for c in blanks.chars().chain(signs.chars()) {
        for template in [
            "...ij,?...jk->...ik",
            "?j,?j",
            "ij,jk->ik?",
            "ij;jk?ik",
            "[i,j?],[j]",
            "[0,1]?[1]",
            "...i?;i=>...",
            "row?, col => col",
        ] {
            let text = template.replace('?', &c.to_string());
            let error = Spec::parse(&text).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Syntax);
            assert!(error.to_string().contains(&format!("U+{:04X}", u32::from(c))), "{error}");
        }
        assert!(Pattern::parse(&format!("i{c}")).is_err(), "{c:?}");
    }
    for text in ["…j,…j->…", "…\u{2009}α,…\u{2009}α->…", "α\u{a0},α\u{a0}->α", "e\u{301},e"]
    {
        assert!(Spec::parse(text).unwrap_err().to_string().contains("U+"), "{text}");
    }
}

#[test]
fn letters_and_symbols_of_any_script_are_labels() {
    for text in ["αβ,βγ", "é一,一ж", "★†,†😀", "[データ,कुल]", "ñ, 行 => 行"]
    {
        assert_eq!(spec(text).as_str(), text);
    }
}

#[test]
fn a_generated_spec_may_use_any_character() {
    let labels = |count| (0x2000..).take(count).filter_map(char::from_u32).collect::<String>();
    assert!(Spec::parse(&labels(52)).is_err());
    assert_eq!(spec(&labels(53)).explicit().unwrap().memory_exponent(), 53);

    let whole = spec(&format!("...\u{a0}a,\u{a0}…,{}", labels(60)));
    let (inner, _) = whole.factorize(&[0, 1]).unwrap();
    assert_eq!(inner, spec("...ba,bc->...ac"));
}

#[test]
fn a_contraction_cut_from_a_generated_network_parses() {
    for number in 52..13_000 {
        let (inner, next) = (symbol(number), symbol(number + 1));
        assert_eq!(spec(&format!("a{inner},{inner}{next}->a{next}")).work_exponent(), 3);
    }
    assert_eq!(spec("a×,×b->ab").contracted_labels(), ["×"]);
}

#[test]
fn a_pattern_parses_alone() {
    assert_eq!(Pattern::parse("b|i->o...").unwrap().axes(), ["b", "o", "..output..", "i"]);
    assert_eq!(Pattern::parse("i => j").unwrap_err().span(), Some(2..4));
}

#[test]
fn labels_make_the_same_spec_as_text() {
    use Subscript::{Ellipsis, Label};
    let operands = [vec![Label(u32::MAX), Ellipsis], vec![]];
    let built = Spec::from_labels(&operands, Some(&[Ellipsis])).unwrap();
    assert_eq!(built, spec("[4294967295,...],[]->[...]"));
    assert!(Spec::from_labels::<u32>(&[[0; 0]; 0], None).is_err());
}

#[test]
fn groups_nest_as_deep_as_the_operands_allow() {
    let text = "(".repeat(MAX_OPERANDS - 1) + "i" + &",i)".repeat(MAX_OPERANDS - 1);
    let spec = spec(&text);
    assert_eq!((spec.operand_count(), spec.ast().groups.len()), (MAX_OPERANDS, MAX_OPERANDS - 1));
}

#[test]
fn past_a_limit_the_message_is_short() {
    let too_long = " ".repeat(MAX_TEXT + 1);
    for text in [too_long, ",".repeat(MAX_OPERANDS), "(".repeat(MAX_OPERANDS + 1)] {
        let error = Spec::parse(&text).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit);
        assert!(error.to_string().len() < 300, "{error}");
    }
}

#[test]
fn a_long_spec_is_quoted_around_the_fault() {
    let text = "ab,".repeat(1000) + "a$" + &",cd".repeat(1000);
    let message = Spec::parse(&text).unwrap_err().to_string();
    let lines: Vec<&str> = message.lines().collect();
    assert!(lines[1].starts_with("  … ") && lines[1].ends_with(" …") && lines[1].len() < 120);
    assert_eq!(lines[1].chars().position(|c| c == '$'), lines[2].find('^'));
}

#[test]
fn the_explicit_form_sorts_labels() {
    for (implicit, explicit) in [
        ("aB", "aB->Ba"),
        ("ii\n", "ii->"),
        ("j...,(i,k)", "j...,(i,k)->...ijk"),
        ("[b,10],[9,a]", "[b,10],[9,a]->[9,10,a,b]"),
        ("ij=>j", "ij=>j"),
    ] {
        assert_eq!(spec(implicit).explicit().unwrap().as_str(), explicit);
    }
}

#[test]
fn windows_count_in_the_answers() {
    let convolution = spec("_, s*o<+k, c; k, c, f => o, f, 0");
    assert_eq!(convolution.contracted_labels(), ["k", "c"]);
    assert_eq!((convolution.work_exponent(), convolution.memory_exponent()), (5, 2));
}

#[test]
fn factors_share_what_both_need() {
    let cases: [(&str, &[usize], &str, &str); 6] = [
        ("...ij,jk,k", &[1, 0], "jk,...ij->k...i", "k...i,k->...i"),
        ("...i,i,j->j", &[0, 1], "...i,i->", ",j->j"),
        ("[0,1],[1,2]", &[0, 1], "[0,1],[1,2]->[0,2]", "[0,2]->[0,2]"),
        ("dim; dim; ab, => ab", &[0, 1], "dim,; dim, => ", "; ab, => ab,"),
        ("o=+k, c; k, r; r, c => o", &[1, 2], "k, r; r, c => k, c", "k, c; o=+k, c => o"),
        (
            "...|i->...; i => ...|...",
            &[0, 1],
            "..batch.., | i -> ..output..,; i => ..batch.., | ..output..,",
            "..batch.., | ..output.., => ..batch.., | ..output..,",
        ),
    ];
    for (whole, chosen, inner, outer) in cases {
        assert_eq!(spec(whole).factorize(chosen).unwrap(), (spec(inner), spec(outer)));
    }
    for chosen in [&[][..], &[0, 0], &[2]] {
        assert_eq!(spec("i,i").factorize(chosen).unwrap_err().kind(), ErrorKind::Option);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_text_parses_or_is_blamed_in_bounds(
        text in r"([ij2_ ,;|()\[\]*+<=é→]|\.\.\.|\.\.|->|=>){0,10}"
    ) {
        match Spec::parse(&text) {
            Ok(spec) => prop_assert!(spec.explicit().is_ok() && spec.factorize(&[0]).is_ok()),
            Err(error) => prop_assert!(text.get(error.span().unwrap()).is_some()),
        }
    }
}
