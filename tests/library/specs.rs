//! Specs and patterns give their parts back.

use einsumc::{Coefficient, Pattern, PatternAxis, Spec};

#[test]
fn a_spec_lists_its_labels_in_every_notation() {
    for (text, inputs, output) in [
        ("bA,(AA,)", &["b A", "A A", ""][..], "b"),
        ("[10,...],[9,row]", &["10 ...", "9 row"], "... 9 10 row"),
        ("b|i->o; _1 => ...|o", &["b o i", "_ 1"], "..batch.. o"),
        ("s*o<+k, c; k, c => 2*o+1", &["s*o<+k c", "k c"], "2*o+1"),
    ] {
        let spec = Spec::parse(text).unwrap();
        let found: Vec<String> = spec.inputs().iter().map(|labels| labels.join(" ")).collect();
        assert_eq!(found, inputs);
        assert_eq!(spec.output().join(" "), output);
    }
}

#[test]
fn a_pattern_has_its_rows_as_values() {
    use Coefficient::{Number, Param};
    use PatternAxis::{Fixed, Fresh, Label, RowVariable, Strided, Window};

    let pattern = Pattern::parse("..., b | _, 3, ..in.. -> s*i+1, o+k, o<+k, 2*o=+4+d*k").unwrap();
    assert_eq!(pattern.batch(), [RowVariable("batch".into()), Label("b".into())]);
    assert_eq!(pattern.input(), [Fresh, Fixed(3), RowVariable("in".into())]);
    let window = |stride, is_padded, offset, dilation| {
        let (label, kernel) = ("o".into(), "k".into());
        Window { stride: Number(stride), label, is_padded, offset, dilation, kernel }
    };
    let output = [
        Strided { stride: Param("s".into()), label: "i".into(), offset: 1 },
        window(1, None, 0, Number(1)),
        window(1, Some(false), 0, Number(1)),
        window(2, Some(true), 4, Param("d".into())),
    ];
    assert_eq!(pattern.output(), output);

    let plain = Pattern::parse("ij").unwrap();
    assert_eq!((plain.batch().len(), plain.input().len(), plain.output().len()), (0, 0, 2));
}
