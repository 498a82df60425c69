use einsumc_ir::tensor::{Home, Label, Load, Program, ValueId, verify};

use crate::parse;

const CHAIN: &str = "
    arithmetic f32
    labels n = 6, i = 2, j = 3
    input %x: f32[6, 2]
    input %w: f16[2, 3]
    arena %v: f32[2, 3] offset 0
    arena %a: f32[4, 3] offset 64
    arena %b: f32[4, 3] offset 128
    arena %s: f32[3] offset 192
    output %y: f16[3]
    %v[i, j] = permute %w[i, j]
    for n step 4 {
      %a[n, j] = contract %x[n, i], %v[i, j] over i
      %b[n, j] = contract %a[n, j], %a[n, j]
      %s[j] = reduce %b[n, j] over n
    }
    %y[j] = permute %s[j]";

/// Checks that each edit of a valid program is refused for the given reason.
fn refuses(valid: &str, edits: &[(&str, &str, &str)]) {
    parse(valid).unwrap();
    for (old, new, reason) in edits {
        assert!(valid.contains(old), "{old}");
        let error = parse(&valid.replace(old, new)).expect_err(new);
        assert!(error.message.contains(reason), "{new}: {error}");
    }
}

#[test]
fn types_must_suit_the_arithmetic() {
    let edits = [
        ("arithmetic f32", "arithmetic f16", "cannot be the arithmetic"),
        ("arithmetic f32", "arithmetic bool semiring max-plus", "not defined for bool"),
        ("arithmetic f32", "arithmetic complex64 semiring min-plus", "not defined for complex64"),
        ("arithmetic f32", "arithmetic f32 semiring max-plus update scale", "need sum-product"),
        ("%x: f32", "%x: i32", "does not cast safely"),
        ("%y: f16", "%y: f64", "cannot be stored"),
        ("%y: f16", "%y: i8", "cannot be stored"),
        ("%a: f32", "%a: f16", "must store f32"),
    ];
    refuses(CHAIN, &edits);
}

#[test]
fn a_narrow_result_is_rounded_only_once() {
    let valid = "arithmetic f64 update scale-add labels i = 2, k = 1
        input %x: f64[2] output %y: f32[2] %y[i] = permute %x[i]";
    let edits = [
        ("%y[i] =", "%y[i + k] =", "must store f64"),
        ("permute %x[i]", "contract %x[i], %x[i]", "only a permute"),
        ("f32[2]", "f32[3]", "only a permute"),
    ];
    refuses(valid, &edits);

    let sliced = "arithmetic f64 labels i = 2 input %x: f64[2] arena %t: f64[] offset 0
        output %y: f64[] for i step 1 { %t[] = reduce %x[i] over i  %y[] = permute %t[] }";
    refuses(sliced, &[("%y: f64", "%y: f32", "must store f64")]);
}

#[test]
fn indices_stay_inside_their_values() {
    let valid = "arithmetic f64 labels o = 4, k = 3
        input %x: f64[9] output %y: f64[4] %y[o] = reduce %x[2*o + k] over k";
    let edits = [
        ("f64[9]", "f64[8]", "positions 0 to 8 leave axis 0"),
        ("+ k]", "+ k - 1]", "positions -1 to 7 leave axis 0"),
        ("%y[o]", "%y[o + 1]", "positions 1 to 4 leave axis 0"),
        ("+ k]", "+ k + k]", "at most two labels"),
        ("2*o", "0*o", "must be positive"),
        ("+ k]", "+ k, 0]", "1 axes cannot take 2 indices"),
        ("2*o + k", "pad(6148914691236517206*o + k)", "reaches too far"),
        ("2*o + k", "pad(o + k - 9223372036854775808)", "reaches too far"),
    ];
    refuses(valid, &edits);
}

#[test]
fn sizes_do_not_overflow_and_the_output_does_not_overlap() {
    let valid = "arithmetic f64 labels i = 2, j = 2, k = 4294967296
        input %x: f64[4294967296, 4294967296] strides [0, 0] output %y: f64[2, 2] strides [-1, 2]
        %y[i, j] = reduce %x[k, j] over k";
    let edits = [
        ("[0, 0]", "[0, 4294967296]", "too large to address"),
        ("[0, 0]", "[0]", "2 axes cannot have 1 strides"),
        ("j = 2", "j = 4294967296", "too many terms"),
        ("j = 2", "j = 9223372036854775808", "too long"),
        ("[-1, 2]", "[-1, 1]", "overlap itself"),
        ("[-1, 2]", "[0, 1]", "overlap itself"),
    ];
    refuses(valid, &edits);
}

#[test]
fn values_are_written_once_and_before_they_are_read() {
    let edits = [
        ("permute %w", "permute %v", "read before it is written"),
        ("%v[i, j] = permute", "%w[i, j] = permute", "an input is written"),
        ("%b[n, j] = contract", "%a[n, j] = contract", "written twice"),
        ("%b[n, j] = contract", "%y[j] = reduce %a[n, j] over n %b[n, j] = contract", "last op"),
        ("permute %s[j]", "permute %y[j]", "read before it is written"),
        ("permute %s[j]", "permute %b[0, j]", "outlives"),
        ("output %y", "arena %u: f32[] offset 0 output %y", "no op writes"),
        ("output %y", "output %z: f32[] output %y", "no op writes"),
        ("output %y", "input %y", "no output"),
    ];
    refuses(CHAIN, &edits);
}

const SUM: &str = "
    arithmetic complex64
    labels i = 2
    input %x: complex64[2]
    arena %s: complex64[2] offset 0
    arena %t: complex64[2] offset 64
    output %y: complex64[2]
    output %z: f16[2]
    %s[i] = permute %x[i]
    %t[i] = permute conj(%x[i])
    %s[i] += 0.5 * permute %t[i]
    %y[i] = permute %s[i]
    %z[i] = permute real(%y[i])";

#[test]
fn a_value_is_complete_before_it_is_read() {
    let edits = [
        ("%s[i] = permute", "%s[i] += permute", "before it is written"),
        ("conj(%x[i])", "%s[i]", "after it is read"),
        ("* permute %t", "* permute %s", "after it is read"),
        ("offset 64", "offset 0", "overlaps"),
        (
            "%s[i] += 0.5 * permute %t[i]\n    %y[i] = permute %s[i]",
            "for i step 2 { %s[i] += permute %t[i] %y[i] = permute %s[i] }",
            "last op",
        ),
    ];
    refuses(SUM, &edits);
}

#[test]
fn coefficients_and_real_parts_suit_their_types() {
    let edits = [
        ("0.5 *", "1e999 *", "cannot be scaled by inf"),
        ("labels", "semiring sum-plus labels", "needs sum-product"),
        ("labels", "update scale labels", "one output"),
        ("real(%y[i])", "%y[i]", "cannot be stored"),
        ("%z: f16", "%z: f64", "cannot be stored"),
        ("%z: f16", "%z: complex64", "a real part"),
        ("permute real", "2 * permute real", "a real part"),
        ("%s: complex64", "%s: f32", "cannot be stored"),
    ];
    refuses(SUM, &edits);

    let valid = "arithmetic i32 input %x: bool[] output %y: i32[] %y[] = -3 * permute %x[]";
    let edits = [
        ("-3", "0.5", "cannot be scaled"),
        ("-3", "(1, 1)", "cannot be scaled"),
        ("-3", "1e17", "cannot be scaled"),
        ("arithmetic i32", "arithmetic bool", "cannot be scaled"),
    ];
    refuses(valid, &edits);
}

#[test]
fn regions_hold_one_block() {
    let edits = [
        ("step 4", "step 0", "no blocks of 0"),
        ("step 4", "step 7", "no blocks of 7"),
        ("step 4", "step 4, n step 4", "blocked twice"),
        ("step 4", "step 5", "as long as a block"),
        ("%a[n, j], %a[n, j]", "%a[n, j], %a[j, j]", "the blocked label that wrote it"),
        ("%x[n, i]", "%x[pad(n + 1), i]", "stand alone"),
        ("%x: f32[6, 2]", "%x: f32[4, 2]", "positions 0 to 5 leave axis 0"),
        ("%y[j] = permute %s[j]", "for i step 1 { %y[j] = permute %s[j] }", "has a label"),
    ];
    refuses(CHAIN, &edits);
}

#[test]
fn arena_values_are_dense_aligned_and_apart() {
    let edits = [
        ("f32[2, 3] offset", "f32[2, 3] strides [4, 1] offset", "dense"),
        ("f32[2, 3] offset", "f32[2, 3] strides [-3, 1] offset", "dense"),
        ("offset 192", "offset 200", "multiple of 64"),
        ("offset 192", "offset 18446744073709551552", "too large to address"),
        ("offset 128", "offset 64", "overlaps"),
        // The next block reads %v again, and adds to %s.
        ("offset 128", "offset 0", "overlaps"),
        ("offset 192", "offset 64", "overlaps"),
    ];
    refuses(CHAIN, &edits);
}

#[test]
fn programs_that_no_text_gives_are_refused_too() {
    let edits: [fn(&mut Program); 8] = [
        |program| program.ops.clear(),
        |program| program.ops[0].result.load = Load::Conjugate,
        |program| program.ops[0].result.value = ValueId(99),
        |program| program.ops[0].result.indices[0].terms[0].label = Label(99),
        |program| program.regions[0].ops.end = 99,
        |program| program.regions[0].blocks[0].label = Label(99),
        |program| program.regions.push(program.regions[0].clone()),
        |program| program.values[1].home = Home::Input { position: 7, conjugate: false },
    ];
    for edit in edits {
        let mut program = parse(CHAIN).unwrap();
        edit(&mut program);
        assert!(verify(&program).is_err());
    }
}
