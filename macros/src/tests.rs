use quote::quote;

use crate::expand::expand;

fn refusal(spec: &str, count: usize) -> String {
    let operands = std::iter::repeat_n(quote!((x)), count);
    expand(quote!(einsumc #spec #(#operands)*)).unwrap_err().to_string()
}

#[test]
fn a_bad_spec_gets_the_message_of_the_library() {
    let expected = "the result has label 'x', which no operand has\n  ij,jk->ix\n          ^";
    assert_eq!(refusal("ij,jk->ix", 2), expected);
    assert!(refusal("ij,jk→ik", 2).contains("U+2192"));
}

#[test]
fn operands_are_counted() {
    assert!(refusal("ij,jk", 1).starts_with("the spec has 2 operands, but 1 was given"));
    assert!(refusal("ii", 0).starts_with("the spec has 1 operand, but 0 were given"));
    assert!(refusal("i, j => i", 2).ends_with("operands are separated by ';'"));
}

#[test]
fn a_spec_that_needs_options_is_refused() {
    for (spec, cause) in [
        ("s*o<+k; k => o", "the parameter 's' has no value"),
        ("o=+d*k; k => o", "the parameter 'd' has no value"),
        ("o+k; k => o", "this window does not say whether it is padded"),
        ("i; i => ..r..", "the row variable 'r' has no length"),
    ] {
        let message = refusal(spec, 2);
        assert!(message.starts_with(cause) && message.contains("Options::einsum"), "{message}");
    }
}

#[test]
fn the_spec_is_a_string() {
    assert_eq!(expand(quote!(einsumc 5 (x))).unwrap_err().to_string(), "expected string literal");
}
