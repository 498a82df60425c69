//! Seeded programs against their terms, one einsum at a time. Integers wrap, so any order of
//! operations gives exactly the same; complex programs stay small enough to be exact too.

use std::collections::BTreeMap;
use std::ops::{Add, Mul};

use einsumc::{AsView, Element, ErrorKind, Isa, Options, Tensor};
use num_complex::Complex64;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

/// Few names and few labels, so that terms often share something. The labels of a string have one
/// size, which is large enough for the rewrites to pay.
const LABELS: [(&str, usize); 2] = [("ijkl", 14), ("ab", 3)];
const INPUTS: [(&str, &[usize]); 5] =
    [("m", &[0, 0]), ("n", &[0, 0]), ("t", &[0, 1, 0]), ("u", &[1, 0]), ("v", &[0])];

#[test]
fn integer_programs_equal_their_terms() {
    for seed in 0..150 {
        check::<Wrapping>(seed, 5);
    }
}

#[test]
fn complex_programs_and_their_gradients_equal_their_terms() {
    for seed in 0..80 {
        check::<Complex64>(seed, 2);
    }
}

trait Number: Copy + Add<Output = Self> + Mul<Output = Self> + PartialEq + std::fmt::Debug {
    type Stored: Element + Into<Self> + From<Self>;
    const IS_COMPLEX: bool;
    fn new(real: i8, imaginary: i8) -> Self;
}

#[derive(Clone, Copy, PartialEq, Debug)]
struct Wrapping(i64);

impl Add for Wrapping {
    type Output = Wrapping;
    fn add(self, other: Wrapping) -> Wrapping {
        Wrapping(self.0.wrapping_add(other.0))
    }
}

impl Mul for Wrapping {
    type Output = Wrapping;
    fn mul(self, other: Wrapping) -> Wrapping {
        Wrapping(self.0.wrapping_mul(other.0))
    }
}

impl From<i64> for Wrapping {
    fn from(number: i64) -> Wrapping {
        Wrapping(number)
    }
}

impl From<Wrapping> for i64 {
    fn from(number: Wrapping) -> i64 {
        number.0
    }
}

impl Number for Wrapping {
    type Stored = i64;
    const IS_COMPLEX: bool = false;
    fn new(real: i8, _: i8) -> Wrapping {
        Wrapping(real.into())
    }
}

impl Number for Complex64 {
    type Stored = Complex64;
    const IS_COMPLEX: bool = true;
    fn new(real: i8, imaginary: i8) -> Complex64 {
        Complex64::new(real.into(), imaginary.into())
    }
}

#[derive(Clone)]
struct Term {
    /// A real number, and whether it is multiplied by `1j`.
    coefficient: (i8, bool),
    /// Each as its name, its labels, and whether it is conjugated.
    factors: Vec<(String, String, bool)>,
}

struct Statement {
    name: String,
    labels: String,
    terms: Vec<Term>,
}

type Arrays = BTreeMap<String, Tensor>;

fn check<N: Number>(seed: u64, most_statements: usize) {
    let random = &mut Random::seed_from_u64(seed);
    let statements = program(random, most_statements, N::IS_COMPLEX);
    let text: String = statements.iter().map(spell).collect();
    let input = |&(name, kinds): &(&str, &[usize])| {
        let shape: Vec<_> = kinds.iter().map(|&kind| LABELS[kind].1).collect();
        (name.to_owned(), sample::<N>(random, &shape))
    };
    let inputs: Arrays = INPUTS.iter().map(input).collect();
    let named: Vec<_> = inputs.iter().collect();
    let last = &*statements[statements.len() - 1].name;
    let others = statements.iter().map(|it| &*it.name).filter(|_| random.random_ratio(1, 4));
    let outputs: Vec<_> = others.chain([last]).collect();

    // The rewrites are the subject here, and the interpreter spares compiling most programs.
    let mut options =
        Options::new().isa(if seed.is_multiple_of(4) { Isa::best() } else { Isa::Interpret });
    let is_limited = seed.is_multiple_of(5);
    if is_limited {
        options = options.memory_limit(8 << 10);
    }
    let expected = term_by_term::<N>(&statements, &inputs);
    let results = match options.evaluate(&text, &named, Some(&outputs)) {
        Err(error) if is_limited && error.kind() == ErrorKind::Memory => return,
        results => results.unwrap_or_else(|error| panic!("seed {seed}: {error}\n{text}")),
    };
    for name in &outputs {
        assert!(
            cells::<N>(&results[*name]) == cells(&expected[*name]),
            "seed {seed}: {name}\n{text}"
        );
    }
    if N::IS_COMPLEX && !is_limited {
        check_gradient(random, &text, &inputs, &results, &options);
    }
}

/// Along a real step, a result is a polynomial of degree 9 at most, whose slope a stencil of eleven
/// points gives exactly.
fn check_gradient(
    random: &mut Random,
    text: &str,
    inputs: &Arrays,
    results: &Arrays,
    options: &Options,
) {
    const WEIGHTS: [f64; 5] = [2100.0, -600.0, 150.0, -25.0, 2.0];
    let sample = |random: &mut Random, like: &Tensor| sample::<Complex64>(random, like.shape());
    let cotangents: Vec<_> = results.iter().map(|(name, it)| (name, sample(random, it))).collect();
    let named: Vec<_> = inputs.iter().collect();
    let gradients = options.evaluate_vjp(text, &named, &cotangents, None).unwrap();
    let (name, gradient) = *gradients.iter().collect::<Vec<_>>().choose(random).unwrap();
    let step = sample(random, gradient);

    let paired = |a: &Tensor, b: &Tensor| -> f64 {
        cells::<Complex64>(a).iter().zip(cells::<Complex64>(b)).map(|(a, b)| (a * b).re).sum()
    };
    let outputs: Vec<_> = results.keys().map(String::as_str).collect();
    let at = |distance: f64| -> f64 {
        let moved = cells::<Complex64>(&inputs[name]).into_iter().zip(cells::<Complex64>(&step));
        let moved = moved.map(|(cell, step)| cell + step * distance / 8.0).collect();
        let moved = Tensor::from_vec(moved, step.shape()).unwrap();
        let arrays = inputs.iter().map(|(it, array)| (it, if it == name { &moved } else { array }));
        let values =
            Options::new().evaluate(text, &arrays.collect::<Vec<_>>(), Some(&outputs)).unwrap();
        cotangents.iter().map(|(name, cotangent)| paired(&values[*name], cotangent)).sum()
    };
    let values: Vec<_> = (1..=5).map(|point| [at(point.into()), at(-f64::from(point))]).collect();
    let slope: f64 = values.iter().zip(WEIGHTS).map(|([a, b], w)| (a - b) * w * 8.0 / 2520.0).sum();
    let rounding = 1e-11 * values.iter().flatten().map(|value| value.abs()).sum::<f64>();
    assert!((slope - paired(gradient, &step)).abs() <= rounding, "by {name}: {slope}\n{text}");
}

fn program(random: &mut Random, most_statements: usize, is_complex: bool) -> Vec<Statement> {
    let mut known: Vec<_> =
        INPUTS.iter().map(|(name, kinds)| (name.to_string(), kinds.to_vec())).collect();
    let label = |random: &mut Random, kind: usize| {
        *LABELS[kind].0.as_bytes().choose(random).unwrap() as char
    };
    let (mut statements, mut earlier) = (Vec::new(), Vec::<Term>::new());
    for number in 0..random.random_range(1..=most_statements) {
        let mut terms = Vec::new();
        for _ in 0..random.random_range(1..=4) {
            let factor = |random: &mut Random| {
                // The newest names are the likeliest, so that most statements are read.
                let at = random.random_range(0..known.len() + 3).min(known.len() - 1);
                let labels = known[at].1.iter().map(|&kind| label(random, kind)).collect();
                (known[at].0.clone(), labels, is_complex && random.random_ratio(1, 4))
            };
            let mut factors = match earlier.choose(random).filter(|_| random.random()) {
                Some(term) => term.factors.clone(),
                None => (0..*[0, 1, 2, 2, 2, 3, 3].choose(random).unwrap())
                    .map(|_| factor(random))
                    .collect(),
            };
            // An earlier term comes again: transposed, or with one factor's name changed.
            if random.random() {
                let swap = |c| match c {
                    'i' => 'j',
                    'j' => 'i',
                    other => other,
                };
                factors.iter_mut().for_each(|it| it.1 = it.1.chars().map(swap).collect());
            } else if let Some(factor) = factors.iter_mut().find(|it| it.0 == "m") {
                factor.0 = "n".to_owned();
            }
            factors.shuffle(random);
            let real = *[1, 1, -1, -1, 2, -3].choose(random).unwrap();
            terms.push(Term {
                coefficient: (real, is_complex && random.random_ratio(1, 4)),
                factors,
            });
            earlier.extend(terms.last().cloned());
        }
        let is_used =
            |c: &char| terms.iter().flat_map(|it| &it.factors).any(|it| it.1.contains(*c));
        let left = ["ij", "ij", "ji", "iaj", "i", "ak", "", "ii"].choose(random).unwrap();
        let labels: String = left.chars().filter(is_used).collect();
        known.push((format!("s{number}"), labels.chars().map(kind_of).collect()));
        statements.push(Statement { name: format!("s{number}"), labels, terms });
    }
    // Some term has to have a factor, or there is no type and no gradient.
    let factors = vec![("v".to_owned(), "l".to_owned(), false)];
    statements[0].terms.push(Term { coefficient: (1, false), factors });
    statements
}

fn kind_of(label: char) -> usize {
    LABELS.iter().position(|(labels, _)| labels.contains(label)).unwrap()
}

fn spell(Statement { name, labels, terms }: &Statement) -> String {
    let indexed = |name: &str, labels: &str| {
        format!("{name}[{}]", labels.chars().map(String::from).collect::<Vec<_>>().join(","))
    };
    let term = |Term { coefficient: (real, is_imaginary), factors }: &Term| {
        let number = format!("{real}{}", if *is_imaginary { "j" } else { "" });
        factors.iter().fold(number, |text, (name, labels, is_conjugate)| match is_conjugate {
            true => format!("{text} * conj({})", indexed(name, labels)),
            false => format!("{text} * {}", indexed(name, labels)),
        })
    };
    format!(
        "{} = {}\n",
        indexed(name, labels),
        terms.iter().map(term).collect::<Vec<_>>().join(" + ")
    )
}

fn term_by_term<N: Number>(statements: &[Statement], inputs: &Arrays) -> Arrays {
    let mut values = inputs.clone();
    for Statement { name, labels, terms } in statements {
        let shape: Vec<_> = labels.chars().map(|label| LABELS[kind_of(label)].1).collect();
        let count = shape.iter().product();
        // One more factor of ones gives every term the labels of the left side.
        let ones = store(vec![N::new(1, 0); count], &shape);
        let mut sum = vec![N::new(0, 0); count];
        for Term { coefficient: (real, is_imaginary), factors } in terms {
            let view = |(name, _, is_conjugate): &(String, String, bool)| match is_conjugate {
                true => values[name].as_view().conj(),
                false => values[name].as_view(),
            };
            let views: Vec<_> = factors.iter().map(view).chain([ones.as_view()]).collect();
            let spec: String = factors.iter().map(|factor| format!("{},", factor.1)).collect();
            let term = Options::new()
                .isa(Isa::Interpret)
                .einsum(format!("{spec}{labels}->{labels}"), views);
            let scale = if *is_imaginary { N::new(0, *real) } else { N::new(*real, 0) };
            sum.iter_mut()
                .zip(cells::<N>(&term.unwrap()))
                .for_each(|(sum, it)| *sum = *sum + scale * it);
        }
        values.insert(name.clone(), store(sum, &shape));
    }
    values
}

fn sample<N: Number>(random: &mut Random, shape: &[usize]) -> Tensor {
    let cell = |_| N::new(random.random_range(-1..=1), random.random_range(-1..=1));
    store((0..shape.iter().product::<usize>()).map(cell).collect(), shape)
}

fn store<N: Number>(cells: Vec<N>, shape: &[usize]) -> Tensor {
    Tensor::from_vec(cells.into_iter().map(N::Stored::from).collect(), shape).unwrap()
}

fn cells<N: Number>(tensor: &Tensor) -> Vec<N> {
    tensor.as_slice::<N::Stored>().unwrap().iter().map(|&cell| cell.into()).collect()
}
