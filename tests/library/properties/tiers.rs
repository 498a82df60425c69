//! A call has the same bits in every tier, on any threads and on every instruction set with FMA.

use einsumc::{DType, Isa, Operands, Options, Plan, Spec};
use num_complex::Complex;
use rand::{RngExt, SeedableRng};

use super::memory::Array;
use super::{Random, pick, seeds, shuffle};
use crate::testing::{can_run, generated_isas};

#[test]
fn first_calls_equal_explicit_plans_to_the_bit() {
    for seed in seeds() {
        let random = &mut Random::seed_from_u64(seed);
        let (spec, shapes) = einsum_of_uneven_sizes(random);
        let (result, shapes) = shapes.split_last().unwrap();
        let dtype = pick(random, &[DType::F32, DType::F64, DType::Complex64, DType::F16]);
        let operands: Vec<_> = shapes.iter().map(|shape| rounding(random, dtype, shape)).collect();
        let conjugated =
            |operand| if random.random() { Array::view(operand).conj() } else { operand.view() };
        let views: Vec<_> = operands.iter().map(conjugated).collect();
        let mut out = Array::new(random, dtype, result);
        let (places, (alpha, beta)) =
            (out.places(), pick(random, &[(1.0, 0.0), (0.3, 0.0), (0.3, 0.7)]));

        let mut first = None;
        // Cranelift is slow without optimisation.
        let is_tried = |&isa: &Isa| {
            can_run(isa) && (isa != Isa::Portable || seed % 4 == 0 || !Isa::Avx2.is_available())
        };
        for isa in generated_isas().filter(is_tried) {
            let options = Options::new().isa(isa).output(out.layout.clone());
            for is_explicit in [false, true] {
                let tunes = is_explicit && isa != Isa::Portable && seed % 8 == 0;
                let options = options.clone().threads(pick(random, &[1, 2, 5])).tune(tunes);
                places.iter().for_each(|&place| out.write(place, Complex::new(0.1, 0.2)));
                let target = out.view_mut().scaled(alpha, beta);
                let outcome = match is_explicit {
                    true => Plan::new(&Spec::parse(&spec).unwrap(), &views.layouts(), &options)
                        .and_then(|plan| plan.run_into(&views, target)),
                    false => options.einsum_into(&spec, &views, target),
                };
                let case = format!("seed {seed} on {isa}: {spec} of {:?}", views.layouts());
                outcome.unwrap_or_else(|error| panic!("{case}: {error}"));
                let bytes = out.take();
                assert!(*first.get_or_insert(bytes.clone()) == bytes, "{case}, {is_explicit}");
            }
        }
    }
}

/// A spec of up to three operands, and their shapes followed by the result's. Some labels are long,
/// some are summed in one operand alone, some stretch, and some operands are equally large.
fn einsum_of_uneven_sizes(random: &mut Random) -> (String, Vec<Vec<usize>>) {
    let (mut room, mut sizes) = (pick(random, &[500, 5000, 20_000]), Vec::new());
    while room > 1 && sizes.len() < 5 {
        let size = pick(random, &[2, 3, 4, 9, 17, 17, 40, 150, 3000]).min(room);
        sizes.push(size);
        room /= size;
    }
    let some_of = |random: &mut Random, labels: &[usize], share| {
        let mut labels: Vec<_> =
            labels.iter().copied().filter(|_| random.random_bool(share)).collect();
        shuffle(random, &mut labels);
        labels
    };
    let all: Vec<usize> = (0..sizes.len()).collect();
    let mut terms: Vec<_> =
        (0..pick(random, &[1, 2, 2, 2, 3])).map(|_| some_of(random, &all, 0.75)).collect();
    let used: Vec<_> = all.into_iter().filter(|label| terms.concat().contains(label)).collect();
    terms.push(some_of(random, &used, 0.5));

    let mut shapes: Vec<Vec<_>> =
        terms.iter().map(|it| it.iter().map(|&label| sizes[label]).collect()).collect();
    if let ([first, second, _], true) = (&terms[..], random.random_ratio(1, 5))
        && let Some(axis) = first.iter().position(|label| second.contains(label))
    {
        shapes[0][axis] = 1;
    }
    let letters =
        |term: &Vec<usize>| term.iter().map(|&label| char::from(b'a' + label as u8)).collect();
    let mut terms: Vec<String> = terms.iter().map(letters).collect();
    let result = terms.pop().unwrap();
    (format!("{}->{result}", terms.join(",")), shapes)
}

/// An array of numbers whose products and sums round.
fn rounding(random: &mut Random, dtype: DType, shape: &[usize]) -> Array {
    let mut array = Array::new(random, dtype, shape);
    for place in array.places() {
        array.write(place, Complex::new(random.random_range(-1.0..1.0), random.random()));
    }
    array
}
