//! Integer `max-plus` and `min-plus`, which have no infinity.

use einsumc::{ErrorKind, Optimize, Options, Semiring};

use crate::{assert_refused, assert_same, every_isa, tensor};

#[test]
fn padding_takes_no_part_in_an_unsigned_maximum() {
    const SPEC: &str = "o=+k; k => o";
    for options in every_isa().map(|options| options.semiring(Semiring::MaxPlus)) {
        let bytes = options.einsum(SPEC, [[1u8, 1, 200], [9, 0, 0]]).unwrap();
        assert_same(&bytes, &tensor(&[1u8, 200, 200], &[3]));
        let words = options.einsum(SPEC, [[1u16, 1, 60_000], [9, 0, 0]]).unwrap();
        assert_same(&words, &tensor(&[1u16, 60_000, 60_000], &[3]));
        let only_padding = options.size("o", 4).einsum(SPEC, ([5u8], [9u8, 0, 1])).unwrap();
        assert_same(&only_padding, &tensor(&[5u8, 14, 0, 0], &[4]));
    }
}

#[test]
fn unsigned_padding_is_dropped_on_every_path() {
    let operands = ([1u8, 0, 0, 0], 10u8, [5u8, 0, 0]);
    for first in [[0, 1], [0, 2], [1, 2]] {
        let path = Optimize::Steps(vec![first.to_vec(), vec![0, 1]]);
        let options = Options::new().semiring(Semiring::MaxPlus).optimize(path);
        let dilated = options.einsum("o=+k; ; k => o", operands).unwrap();
        assert_same(&dilated, &tensor(&[11u8, 16, 15, 15], &[4]));
    }
}

#[test]
fn wide_unsigned_types_refuse_to_add_to_padding() {
    let options = Options::new().semiring(Semiring::MaxPlus);
    let refused = options.einsum("o=+k; k => o", [[1u32, 1, 1], [9, 0, 0]]);
    assert_refused(refused, ErrorKind::Type, &["u32", "padding", "signed"]);
    let pooled = options.size("k", 3).einsum("o=+k => o", [[1u64, 2, 3]]).unwrap();
    assert_same(&pooled, &tensor(&[2u64, 3, 3], &[3]));
}

#[test]
fn integers_wrap_so_a_missing_edge_is_half_of_the_highest_value() {
    for options in every_isa().map(|options| options.semiring(Semiring::MinPlus)) {
        let wrapped = options.einsum(",->", [i32::MAX, 1]).unwrap();
        assert_same(&wrapped, &tensor(&[i32::MIN], &[]));

        const FAR: i32 = i32::MAX / 2;
        let edges = tensor(&[0, 1, FAR, FAR, 0, 2, FAR, FAR, 0], &[3, 3]);
        let paths = options.einsum("ij,jk->ik", [&edges, &edges]).unwrap();
        assert_same(&paths, &tensor(&[0, 1, 3, FAR, 0, 2, FAR, FAR, 0], &[3, 3]));
    }
}
