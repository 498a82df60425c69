use einsumc_ir::tensor::parse;

/// Saved by the first release, with every construct in it. It must always open.
const VERSION_1: &str = include_str!("version1.ir");

#[test]
fn the_first_version_opens_and_prints_as_it_was_saved() {
    let program = parse(VERSION_1).unwrap();
    assert_eq!(program.to_string(), VERSION_1);
    assert_eq!(program.labels[6].name, "a \"b\"");
    assert_eq!(program.arena_bytes(), 704 + 48);
}

/// Between them, every construct that the second version adds. They must always open too.
const VERSION_2: &str = include_str!("version2.ir");
const VERSION_2_SETTINGS: [&str; 2] =
    [include_str!("version2-logarithms.ir"), include_str!("version2-stripping.ir")];

#[test]
fn the_second_version_opens_and_prints_as_it_was_saved() {
    let program = parse(VERSION_2).unwrap();
    assert_eq!(program.to_string(), VERSION_2);
    assert_eq!(program.outputs().count(), 3);
    for saved in VERSION_2_SETTINGS {
        assert_eq!(parse(saved).unwrap().to_string(), saved);
    }
}

#[test]
fn a_program_is_printed_in_the_earliest_version_that_has_all_it_needs() {
    assert_eq!(parse(&VERSION_1.replace("-ir 1", "-ir 2")).unwrap().to_string(), VERSION_1);
    let error = parse(&VERSION_2.replace("-ir 2", "-ir 1")).unwrap_err();
    assert_eq!(error.to_string(), "line 1: this program needs version 2 of the IR, not 1");
}

#[test]
fn a_default_name_gives_way_to_a_given_one() {
    let mut program = parse(VERSION_2).unwrap();
    program.values[0].name = Some("t0".to_owned());
    assert_eq!(program.value_names()[..3], ["t0", "in1", "t0_"]);
    assert_eq!(parse(&program.to_string()).unwrap().ops, program.ops);
}

#[test]
fn layout_comments_and_value_names_are_free() {
    let edited = VERSION_1.replace("%in0", "%image").replace('\n', " # a remark\r\n");
    assert_eq!(parse(&format!("\u{feff}{edited}")), parse(VERSION_1));
}

#[test]
fn any_label_name_survives() {
    let mut program = parse(VERSION_1).unwrap();
    let names = ["", " ", "\\", "\\u{41}", "\"", "\n", "\0", "#", "%in0", "pad", "12", "1a", "a-b"];
    let foreign = ["×", "→", "ª", "²", "\u{a0}", "\u{feff}", "\u{301}", "行", "𝑥", "\u{10ffff}"];
    for name in names.into_iter().chain(foreign).chain(["einsumc", "input", "inputs", "..batch"]) {
        program.labels[0].name = name.to_owned();
        assert_eq!(parse(&program.to_string()).as_ref(), Ok(&program), "{name:?}");
    }
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let cases = [
        ("einsumc-ir 1", "", "line 1: IR text starts with `einsumc-ir` and its version"),
        (
            "-ir 1",
            "-ir 3 !",
            "line 1: this is version 3 of the IR, and only versions 1 to 2 can be read",
        ),
        (
            "scale-add",
            "add",
            "line 4: `add` is not one of assign, scale, scale-add, strip-exponent",
        ),
        ("r = 3", "b = 3", "line 6: `b` is declared twice"),
        ("r = 3", "r = 99999999999999999999", "line 6: cannot read `99999999999999999999`"),
        ("r = 3", r#""\u{d800}" = 3"#, r#"line 6: cannot read `"\u{d800}"`"#),
        ("[-1,", "[9223372036854775808,", "line 9: the number is too large"),
        ("step 2", "2", "line 18: unexpected `2`, expected `step`"),
        (
            " over b, k",
            " over b",
            "line 20: `over` must list exactly the labels that the result lacks",
        ),
        ("= permute", "= reduce", "line 23: this op is a `permute`"),
        ("%t3[r]", "%t4[r]", "line 23: `%t4` is not declared"),
        ("%t3[r]", "%t3[r + 1]", "line 23: positions 1 to 3 leave axis 0, of length 3"),
        (
            "permute %t3[r]",
            "permute",
            "line 23: unexpected end of the text, expected value or name",
        ),
    ];
    for (old, new, message) in cases {
        assert_eq!(parse(&VERSION_1.replace(old, new)).unwrap_err().to_string(), message);
    }
}

#[test]
fn a_truncated_text_is_refused() {
    for (end, _) in VERSION_1.trim_end().char_indices() {
        assert!(parse(&VERSION_1[..end]).is_err(), "{end}");
    }
}
