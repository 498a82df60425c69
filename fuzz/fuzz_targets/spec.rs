//! A spec: parsed, questioned, bound to shapes, compiled, and run in both engines.
//!
//! An input is the spec, then a zero byte, then bytes that pick sizes, strides, types and options.

#![no_main]

use einsumc::{
    DType, Isa, Layout, Optimize, Options, Pattern, Plan, Semiring, Spec, example_shapes,
    result_shape,
};
use einsumc_fuzz::{accepted, compare, generating};

const SMALL: [usize; 12] = [2, 3, 1, 4, 5, 7, 8, 9, 16, 17, 33, 70];
const EXTREME: [usize; 8] =
    [0, 1000, 1 << 20, 1 << 31, (1 << 40) + 1, 1 << 59, usize::MAX / 2, usize::MAX];
/// With more, planning takes long and finds nothing new.
const MOST_AXES: usize = 200;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input);
});

fn check(input: &[u8]) -> Option<()> {
    let mut parts = input.splitn(2, |&byte| byte == 0);
    let text = str::from_utf8(parts.next()?).ok()?;
    let picks = &mut Picks(parts.next().unwrap_or_default().iter());
    accepted(Pattern::parse(text));
    let spec = accepted(Spec::parse(text))?;
    question(&spec, picks);

    let (choice, factors) = (picks.byte(), picks.one_of(&[[1, 0], [1, 0], [2, 0], [2, 3]]));
    let options = options(&spec, picks);
    let mut shapes = accepted(example_shapes(&spec, &options))?;
    if picks.rarely() {
        let operand = picks.byte() % shapes.len();
        shapes[operand] = (0..picks.byte() % 6).map(|_| picks.size()).collect();
    }
    let result = accepted(result_shape(&spec, &shapes, &options))?;
    if result.len() + shapes.iter().map(Vec::len).sum::<usize>() > MOST_AXES {
        return None;
    }
    let dtype = picks.one_of(DType::ALL);
    let layouts: Vec<Layout> =
        shapes.iter().map(|shape| layout(dtype, shape, picks)).collect::<Option<_>>()?;
    let options = options.output(layout(dtype, &result, picks)?);

    let reference = accepted(Plan::new(&spec, &layouts, &options.clone().isa(Isa::Interpret)))?;
    let mut options = generating(&options, choice);
    if picks.rarely() {
        options = options.memory_limit(1 << (picks.byte() % 32));
    }
    compare(&reference, &accepted(Plan::new(&spec, &layouts, &options))?, factors)
}

fn question(spec: &Spec, picks: &mut Picks) {
    assert!(!spec.syntax_tree().is_empty());
    _ = (spec.contracted_labels(), spec.work_exponent(), spec.memory_exponent());
    if let Some(explicit) = accepted(spec.explicit()) {
        assert_eq!(explicit.operand_count(), spec.operand_count());
    }
    accepted(spec.factorize(&[0, 1 + picks.byte() % 4]));
}

/// Gives a value to each of the first few letters that the spec takes one for.
fn options(spec: &Spec, picks: &mut Picks) -> Options {
    let mut options = Options::new()
        .optimize(Optimize::Greedy)
        .semiring(picks.one_of(Semiring::ALL))
        .use_padding(picks.rarely());
    for name in ["s", "d"].into_iter().filter(|name| spec.as_str().contains(&format!("{name}*"))) {
        options = options.param(name, picks.size());
    }
    let letters = ('a'..='z').filter(|&letter| spec.as_str().contains(letter));
    for name in letters.take(8).map(String::from) {
        let size = picks.size();
        let candidates = [options.clone().size(&name, size), options.clone().row(&name, size)];
        let fits = |options: &Options| accepted(example_shapes(spec, options)).is_some();
        options = candidates.into_iter().find(fits).unwrap_or(options);
    }
    options
}

/// Dense in some order of the axes, but for a few that are reversed, broadcast or spread out.
fn layout(dtype: DType, shape: &[usize], picks: &mut Picks) -> Option<Layout> {
    let dtype = if picks.rarely() { picks.one_of(DType::ALL) } else { dtype };
    let (mut strides, mut dense) = (vec![0; shape.len()], 1isize);
    let turn = picks.byte();
    for axis in (0..shape.len()).rev().map(|axis| (axis + turn) % shape.len()) {
        strides[axis] = match picks.byte() % 8 {
            1 => dense.wrapping_neg(),
            2 => continue,
            3 => dense.wrapping_mul(picks.size() as isize),
            4 => picks.size() as isize,
            _ => dense,
        };
        dense = strides[axis].wrapping_abs().wrapping_mul(shape[axis] as isize);
    }
    let layout = accepted(Layout::strided(dtype, shape, &strides))?;
    Some(if picks.rarely() { layout.conj() } else { layout })
}

/// The fuzzer's decisions. When they run out, each is the most ordinary one.
struct Picks<'a>(std::slice::Iter<'a, u8>);

impl Picks<'_> {
    fn byte(&mut self) -> usize {
        self.0.next().map_or(0, |&byte| byte.into())
    }

    fn rarely(&mut self) -> bool {
        self.byte() % 8 == 7
    }

    fn one_of<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.byte() % items.len()]
    }

    fn size(&mut self) -> usize {
        match self.byte() {
            byte @ ..208 => SMALL[byte % SMALL.len()],
            byte => EXTREME[byte % EXTREME.len()],
        }
    }
}
