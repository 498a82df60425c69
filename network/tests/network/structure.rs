//! Storage of any structure agrees with plain loops over its dense form, under every operation.

use einsumc_network::einsumc::DType;
use einsumc_network::{Complex64, Einsum, Fill, Storage, StorageKind, Tensor};
use proptest::prelude::{prop_assert, prop_assert_eq, proptest};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::model::{Dense, NAMES, dims, positions, randomness, storage, tensor, with};

const I: Complex64 = Complex64::I;

proptest! {
    #![proptest_config(crate::cases(32))]

    #[test]
    fn unary_arithmetic(mut random in randomness()) {
        let dims = dims(&mut random, 0);
        let (x, dense) = storage(&mut random, &dims);
        prop_assert_eq!(&Dense::of(&x.to_dense()?), &dense);
        prop_assert_eq!(x.to_dense()?.kind(), StorageKind::Dense);
        prop_assert_eq!(x.sum::<Complex64>()?, dense.elements.iter().sum());
        prop_assert_eq!(x.max_abs()?, dense.elements.iter().map(|z| z.norm()).fold(0.0, f64::max));

        let (real, imaginary) = x.to_parts()?;
        for (found, expected, dtype) in [
            (x.conj()?, dense.map(|z| z.conj()), x.dtype()),
            (x.scale(3.0)?, dense.map(|z| z * 3.0), x.dtype()),
            ((&x * 3.0)?, dense.map(|z| z * 3.0), x.dtype()),
            ((3.0 * &x)?, dense.map(|z| z * 3.0), x.dtype()),
            ((I * &x)?, dense.map(|z| z * I), DType::Complex128),
            (x.to_complex()?, dense.clone(), DType::Complex128),
            (x.scale(I)?, dense.map(|z| z * I), DType::Complex128),
            (Storage::from_parts(&real, &imaginary)?, dense.clone(), DType::Complex128),
            (real, dense.map(|z| z.re.into()), DType::F64),
            (imaginary, dense.map(|z| z.im.into()), DType::F64),
        ] {
            prop_assert_eq!(Dense::of(&found), expected);
            prop_assert_eq!((found.axis_classes(), found.dtype()), (x.axis_classes(), dtype));
        }
    }

    #[test]
    fn binary_arithmetic(mut random in randomness()) {
        let dims = dims(&mut random, 0);
        let ((x, dense_x), (y, dense_y)) = (storage(&mut random, &dims), storage(&mut random, &dims));
        let combined = |a: Complex64, b: f64| Dense::new(&dims, |p| a * dense_x.at(p) + b * dense_y.at(p));
        prop_assert_eq!(Dense::of(&x.add(&y)?), combined(Complex64::ONE, 1.0));
        prop_assert_eq!(Dense::of(&x.sub(&y)?), combined(Complex64::ONE, -1.0));
        prop_assert_eq!(Dense::of(&(&x + &y)?), combined(Complex64::ONE, 1.0));
        prop_assert_eq!(Dense::of(&(&x - &y)?), combined(Complex64::ONE, -1.0));
        prop_assert_eq!(Dense::of(&x.axpby(I, &y, 2.0)?), combined(I, 2.0));
        prop_assert_eq!(x.add(&x)?.axis_classes().to_vec(), x.axis_classes());

        let joined = Storage::from_parts(&x.to_parts()?.0, &y.to_parts()?.0)?;
        let expected = Dense::new(&dims, |p| Complex64::new(dense_x.at(p).re, dense_y.at(p).re));
        prop_assert_eq!(Dense::of(&joined), expected);
    }

    #[test]
    fn exports_build_the_same_storage_again(mut random in randomness()) {
        let dims = dims(&mut random, 0);
        let (x, dense) = storage(&mut random, &dims);
        let by_columns = Storage::column_major(x.to_column_major_vec::<Complex64>()?, &dims)?;
        prop_assert_eq!(&Dense::of(&by_columns), &dense);

        let payload = x.payload().to_dense()?;
        let elements = payload.to_vec::<Complex64>()?;
        prop_assert_eq!(elements.len(), x.payload_len());
        let strides = payload.payload_strides();
        let rebuilt = Storage::structured(elements, x.payload_dims(), strides, x.axis_classes())?;
        prop_assert_eq!(&Dense::of(&rebuilt), &dense);

        let zeros = Storage::zeros::<f64>(&dims)?;
        prop_assert_eq!((zeros.dtype(), zeros.kind()), (DType::F64, StorageKind::Dense));
        prop_assert_eq!(Dense::of(&zeros), dense.map(|_| Complex64::ZERO));
    }

    #[test]
    fn permuting_and_fusing(mut random in randomness()) {
        let dims = dims(&mut random, 1);
        let (x, dense) = tensor(&mut random, &dims);
        let mut order: Vec<usize> = (0..dims.len()).collect();
        order.shuffle(&mut random);
        let names: Vec<&str> = order.iter().map(|&axis| NAMES[axis]).collect();
        let expected = Dense::new(&order.iter().map(|&axis| dims[axis]).collect::<Vec<_>>(), |p| {
            let source = |axis| p[order.iter().position(|&other| other == axis).unwrap()];
            dense.at(&(0..dims.len()).map(source).collect::<Vec<_>>())
        });
        prop_assert_eq!(&Dense::of(&x.storage().permute(&order)?), &expected);
        prop_assert_eq!(&Dense::of(x.permute(&names)?.storage()), &expected);

        let (group, rest) = names.split_at(random.random_range(1..=dims.len()));
        let fused = x.fuse(group, "f")?;
        prop_assert_eq!(&fused.indices()[*order[..group.len()].iter().min().unwrap()], "f");
        let fused = fused.permute([&["f"], rest].concat())?;
        prop_assert_eq!(Dense::of(fused.storage()).elements, expected.elements);
    }

    #[test]
    fn cutting_and_padding(mut random in randomness()) {
        let dims = dims(&mut random, 1);
        let (x, dense) = tensor(&mut random, &dims);
        let axis = random.random_range(0..dims.len());
        let (name, size) = (NAMES[axis], dims[axis]);
        let start = random.random_range(0..=size);
        let end = random.random_range(start..=size);
        let window = |start: usize, len: usize| {
            Dense::new(&with(&dims, axis, len), |p| dense.at(&with(p, axis, p[axis] + start)))
        };
        prop_assert_eq!(Dense::of(x.view(name, start..end)?.storage()), window(start, end - start));
        prop_assert_eq!(Dense::of(x.pad(name, size + end)?.storage()), window(0, size + end));
        if start < size {
            let selected = x.select(name, start)?;
            prop_assert!(!selected.has_index(name));
            prop_assert_eq!(Dense::of(selected.storage()).elements, window(start, 1).elements);
        }
        let squeezed = Dense::of(x.squeeze().storage());
        prop_assert!(squeezed.dims.iter().eq(dims.iter().filter(|&&size| size != 1)));
        prop_assert_eq!(squeezed.elements, dense.elements);
    }

    #[test]
    fn adding_an_index_and_concatenating(mut random in randomness()) {
        let dims = dims(&mut random, 1);
        let (x, dense) = tensor(&mut random, &dims);
        let (rank, size) = (dims.len(), random.random_range(0..3));
        let longer = [&dims[..], &[size]].concat();
        let repeats = Dense::new(&longer, |p| dense.at(&p[..rank]));
        let zeros = Dense::new(&longer, |p| repeats.at(p) * f64::from(p[rank] == 0));
        prop_assert_eq!(Dense::of(x.add_index("n", size, Fill::Repeats)?.storage()), repeats);
        prop_assert_eq!(Dense::of(x.add_index("n", size, Fill::Zeros)?.storage()), zeros);
        prop_assert_eq!(Dense::of(x.zeros_like()?.storage()), dense.map(|_| Complex64::ZERO));

        let axis = random.random_range(0..rank);
        let (y, dense_y) = tensor(&mut random, &with(&dims, axis, 3));
        let expected = Dense::new(&with(&dims, axis, dims[axis] + 3), |p| {
            let in_y = p[axis].checked_sub(dims[axis]);
            in_y.map_or(dense.at(p), |at| dense_y.at(&with(p, axis, at)))
        });
        let joined = Tensor::concatenate([&x, &y.permute(y.indices().iter().rev())?], NAMES[axis])?;
        prop_assert_eq!(Dense::of(joined.storage()), expected);
    }

    #[test]
    fn setting_changes_one_element_of_one_tensor(mut random in randomness()) {
        let dims: Vec<usize> = dims(&mut random, 0).into_iter().map(|size| size.max(1)).collect();
        let (original, dense) = tensor(&mut random, &dims);
        let mut x = original.add_index("n", 2, Fill::Repeats)?;
        let mut expected = Dense::of(x.storage());
        for value in [Complex64::ZERO, 7.0.into(), I] {
            let place = random.random_range(0..expected.elements.len());
            let position = positions(&expected.dims).swap_remove(place);
            let named: Vec<_> = x.indices().iter().cloned().zip(position).rev().collect();
            if value == I { x.set(named.clone(), value)? } else { x.set(named.clone(), value.re)? }
            expected.elements[place] = value;
            prop_assert_eq!(x.get::<Complex64>(named)?, value);
            prop_assert_eq!(&Dense::of(x.storage()), &expected);
        }
        prop_assert_eq!(Dense::of(original.storage()), dense);
    }

    #[test]
    fn contraction(mut random in randomness()) {
        let sizes = [3, 3, 3, 3, random.random_range(0..3)];
        let mut operands = Vec::new();
        for _ in 0..random.random_range(1..=3) {
            let rank = random.random_range(0..=4);
            let labels: Vec<usize> = (0..rank).map(|_| random.random_range(0..5)).collect();
            let dims: Vec<usize> = labels.iter().map(|&label| sizes[label]).collect();
            let (storage, dense) = storage(&mut random, &dims);
            operands.push((Tensor::new(storage, labels.iter().map(|&l| NAMES[l]))?, dense, labels));
        }
        let mut used: Vec<usize> = (0..5).collect();
        used.retain(|label| operands.iter().any(|operand| operand.2.contains(label)));
        used.shuffle(&mut random);
        let (kept, summed) = used.split_at(random.random_range(0..=used.len()));
        let dims_of = |labels: &[usize]| labels.iter().map(|&l| sizes[l]).collect::<Vec<_>>();
        let expected = Dense::new(&dims_of(kept), |outer| {
            let term = |inner: &Vec<usize>| {
                let all = [outer, inner].concat();
                let at = |label: &usize| all[used.iter().position(|other| other == label).unwrap()];
                let factor = |(_, dense, labels): &(_, Dense, Vec<usize>)| {
                    dense.at(&labels.iter().map(at).collect::<Vec<_>>())
                };
                operands.iter().map(factor).product::<Complex64>()
            };
            positions(&dims_of(summed)).iter().map(term).sum()
        });

        let [kept_names, summed] = [kept, summed].map(|labels| labels.iter().map(|&l| NAMES[l]));
        let einsum = Einsum::new(operands.iter().map(|operand| &operand.0));
        let found = einsum.clone().keep(kept_names.clone()).run()?;
        prop_assert_eq!(&Dense::of(found.storage()), &expected);
        let by_sum = einsum.clone().sum(summed).run()?.permute(kept_names.clone())?;
        prop_assert_eq!(&Dense::of(by_sum.storage()), &expected);

        let full = Storage::column_major(vec![I; expected.elements.len()], &expected.dims)?;
        for mut out in [found.zeros_like()?, Tensor::new(full, kept_names)?] {
            let (before, copy) = (Dense::of(out.storage()), out.clone());
            einsum.run_into(&mut out)?;
            prop_assert_eq!(&Dense::of(out.storage()), &expected);
            prop_assert_eq!(Dense::of(copy.storage()), before);
        }
    }
}

#[test]
fn a_diagonal_too_large_to_expand_stays_diagonal() -> einsumc_network::Result<()> {
    let n = 100_000;
    let diagonal =
        |indices: &[&str]| Tensor::new(Storage::diagonal(vec![2.0; n], indices.len())?, indices);
    let product = diagonal(&["i", "j", "k"])?.contract(&diagonal(&["k", "l"])?)?;
    assert_eq!(product.indices(), ["i", "j", "l"]);
    assert_eq!(product.storage().kind(), StorageKind::Diagonal);
    assert_eq!(product.storage().payload_dims(), [n]);
    assert_eq!(product.add(&product)?.select("j", 5)?.storage().sum::<f64>()?, 8.0);
    assert_eq!(diagonal(&["i", "i"])?.trace()?.to_scalar::<f64>()?, 2.0 * n as f64);
    Ok(())
}

#[test]
fn classes_are_renumbered_in_order_of_appearance() -> einsumc_network::Result<()> {
    let storage = Storage::structured(vec![0.0; 6], &[2, 3], &[3, 1], &[1, 0, 1])?;
    assert_eq!((storage.kind(), storage.dims()), (StorageKind::Structured, vec![3, 2, 3]));
    assert_eq!(storage.axis_classes(), [0, 1, 0]);
    assert_eq!((storage.payload_dims(), storage.payload_strides()), (&[3, 2][..], &[1, 3][..]));
    Ok(())
}

#[test]
fn the_axes_of_a_repeated_index_change_together() -> einsumc_network::Result<()> {
    let x = Tensor::from_vec((0..9).map(f64::from).collect(), &[3, 3], ["i", "i"])?;
    assert_eq!(x.get::<f64>([("i", 1), ("i", 2)])?, 5.0);
    assert_eq!(x.select("i", 1)?.to_scalar::<f64>()?, 4.0);
    assert_eq!(x.view("i", 1..3)?.storage().to_vec::<f64>()?, [4.0, 5.0, 7.0, 8.0]);
    let padded = x.pad("i", 4)?.rename([("i", "j")])?;
    assert_eq!((padded.storage().dims(), padded.trace()?.to_scalar::<f64>()?), (vec![4, 4], 12.0));
    Ok(())
}

#[test]
fn the_largest_magnitude_shows_a_nan() -> einsumc_network::Result<()> {
    assert!(Storage::row_major(vec![1.0, f64::NAN, 2.0], &[3])?.max_abs()?.is_nan());
    Ok(())
}

#[test]
fn chosen_indices_of_size_1_are_dropped() {
    let x = Tensor::from_vec(vec![5.0, 6.0], &[1, 2, 1, 1], ["a", "b", "c", "a"]).unwrap();
    let squeezed = x.squeeze_indices(["a"]).unwrap();
    assert_eq!(squeezed.indices(), ["b", "c"]);
    assert_eq!(squeezed.storage().to_vec::<f64>().unwrap(), [5.0, 6.0]);
}

#[test]
fn the_method_add_borrows_where_the_trait_is_in_scope() {
    use std::ops::Add;

    let x = Storage::row_major(vec![2.0], &[]).unwrap();
    let (by_method, by_trait) = (x.add(&x).unwrap(), Add::add(&x, &x).unwrap());
    assert_eq!([by_method, by_trait, x].map(|it| it.sum::<f64>().unwrap()), [4.0, 4.0, 2.0]);
}
