//! Bad input gets an error that names its cause.

use einsumc_network::ErrorKind::{Index, Memory, Numeric, Option, Shape, Type};
use einsumc_network::{Complex64, Einsum, Fill, Network, Storage, Tci, Tensor, Truncation};

use crate::model::ones;

macro_rules! assert_refused {
    ($($call:expr => $kind:ident, $part:literal;)*) => {$(
        let error = $call.expect_err(stringify!($call));
        assert!(error.kind() == $kind && error.to_string().contains($part), "{error:?}");
    )*};
}

#[test]
fn storage() {
    let real = Storage::row_major(vec![1.0; 6], &[2, 3]).unwrap();
    let complex = real.scale(Complex64::I).unwrap();
    assert_refused! {
        Storage::row_major(vec![1.0; 5], &[2, 3]) => Shape, "the data has 5";
        Storage::diagonal(vec![1.0], 0) => Shape, "at least one axis";
        Storage::structured(vec![1.0; 4], &[3], &[2], &[0, 0]) => Shape, "a slice of 4";
        Storage::structured(vec![1.0; 4], &[2, 2], &[2, 1], &[0, 0]) => Shape, "exactly the axes";
        Storage::structured(vec![1.0; 4], &[4], &[1], &[0, 1]) => Shape, "exactly the axes";
        Storage::diagonal(vec![1.0; 2], 55).unwrap().to_dense() => Memory, "cannot allocate";
        Storage::diagonal(vec![1.0; 2], 99).unwrap().to_dense() => Shape, "too large";
        Storage::zeros::<f64>(&[1 << 55]) => Memory, "cannot allocate";
        Storage::zeros::<f64>(&[usize::MAX, 2]) => Shape, "too large";
        &real + &real.permute(&[1, 0]).unwrap() => Shape, "differ";
        complex.to_column_major_vec::<f64>() => Type, "cannot hold";
        real.permute(&[1, 1]) => Shape, "not a permutation";
        real.get::<f64>(&[2, 0]) => Shape, "outside the dims [2, 3]";
        real.add(&real.permute(&[1, 0]).unwrap()) => Shape, "[2, 3] and [3, 2] differ";
        complex.to_vec::<f64>() => Type, "cannot hold";
        Storage::from_parts(&real, &complex) => Type, "cannot hold";
    }
}

#[test]
fn tensor() {
    let (x, repeated) = (ones(&[2, 3], "i j"), ones(&[2, 2], "i i"));
    assert_refused! {
        Tensor::new(x.storage().clone(), ["i"]) => Shape, "do not match";
        Tensor::new(x.storage().clone(), ["i", "i"]) => Shape, "both size 2 and size 3";
        x.get::<f64>([("i", 0)]) => Index, "'j' is left out";
        x.get::<f64>([("j", 0), ("i", 2)]) => Shape, "outside the index 'i'";
        x.to_scalar::<f64>() => Shape, "not a scalar";
        x.permute(["i", "j", "i"]) => Index, "'i' is given too often";
        x.rename([("i", "j")]) => Index, "already has an index 'j'";
        x.rename([("i", "k"), ("j", "k")]) => Index, "'k' is given twice";
        x.other_indices(["k"]) => Index, "no index 'k'";
        x.other_indices(["i", "i"]) => Index, "'i' is given twice";
        x.squeeze_indices(["j"]) => Shape, "'j' has size 3";
        x.select("k", 0) => Index, "no index 'k'";
        x.select("i", usize::MAX) => Shape, "outside the index 'i'";
        x.view("j", 1..4) => Shape, "not a range of the index 'j'";
        x.pad("j", 2) => Shape, "cannot be padded to 2";
        x.pad("j", usize::MAX) => Shape, "too large";
        x.add_index("i", 2, Fill::Zeros) => Index, "already has";
        x.add_index("k", usize::MAX, Fill::Repeats) => Shape, "too large";
        x.fuse(["i"], "j") => Index, "already has";
        x.fuse([""; 0], "k") => Index, "no indices";
        repeated.fuse(["i"], "k") => Index, "more than one axis";
        x.add(&ones(&[2, 3], "j i")) => Shape, "'i' has both size 2 and size 3";
        Tensor::concatenate([&x, &ones(&[2, 2], "i j")], "i") => Shape, "'j' has both";
        Tensor::concatenate([], "i") => Shape, "no tensors";
    }
}

#[test]
fn einsum() {
    let x = ones(&[2, 2], "i j");
    let complex = x.scale(Complex64::I).unwrap();
    let mut diagonal =
        Tensor::new(Storage::diagonal(vec![1.0; 2], 2).unwrap(), ["i", "j"]).unwrap();
    let unary = || Einsum::new([&x]);
    assert_refused! {
        x.contract(&ones(&[1], "j")) => Shape, "'j' has both size 2 and size 1";
        unary().keep(["k"]).run() => Index, "no operand has the index 'k'";
        unary().keep(["i", "i"]).run() => Index, "given twice";
        unary().sum(["i"]).keep(["i", "j"]).run() => Index, "'i' is both";
        unary().sum(["i"]).keep([""; 0]).run() => Index, "'j' is neither";
        unary().keep(["i"]).run_into(&mut x.clone()) => Index, "'j' is left out";
        unary().run_into(&mut ones(&[3], "i")) => Shape, "'i' has both";
        unary().run_into(&mut diagonal) => Shape, "cannot hold a result";
        Einsum::new([&complex]).run_into(&mut x.clone()) => Type, "cannot hold";
    }
}

#[test]
fn factorisation() {
    let x = ones(&[2, 3], "i j");
    let jordan = Tensor::from_vec(vec![1.0, 1.0, 0.0, 1.0], &[2, 2], ["i", "j"]).unwrap();
    assert_refused! {
        x.qr(["i"], "j") => Index, "already has an index 'j'";
        x.qr(["i", "i"], "b") => Index, "given twice";
        ones(&[2, 2], "i i").qr([""; 0], "b") => Index, "more than one axis";
        ones(&[2, 0], "i j").svd(["i"], "b") => Shape, "'j' has size 0";
        x.scale(f64::NAN).unwrap().svd(["i"], "b") => Numeric, "NaN";
        x.truncated_svd(["i"], "b", Truncation::new().threshold(-1.0)) => Option, "threshold";
        x.truncated_svd(["i"], "b", Truncation::new().max_bond_dim(0)) => Option, "max_bond_dim";
        x.eigen(["i"], "b") => Shape, "2 rows and 3 columns";
        jordan.eigen(["i"], "b") => Numeric, "no basis of eigenvectors";
        jordan.hermitian_eigen(["i"], "b") => Numeric, "not Hermitian";
    }
}

#[test]
fn network() {
    let mut network = Network::new();
    let foreign = network.clone().push(ones(&[2], "i")).unwrap();
    assert_refused! { network.contract() => Shape, "no tensors"; }
    network.append([ones(&[2, 3], "i j"), ones(&[3, 4], "j k")]).unwrap();
    assert_refused! {
        network.append([ones(&[2], "l"), ones(&[3], "l")]) => Shape, "'l' has both";
        network.remove(foreign) => Index, "no tensor";
        network.remove_with(["l"]) => Index, "no index 'l'";
        network.rename([("i", "k")]) => Index, "the network already has an index 'k'";
        network.slice("j", 0..4) => Shape, "not a range";
        network.contract_index("i") => Index, "is open";
        Network::random(3, f64::NAN, 0, 2..=2, 0) => Option, "mean rank";
        Network::random(3, 1.0, 4, 2..=2, 0) => Option, "more than the 3 axes";
        Network::random(1, 4.0, 0, 2..=2, 0) => Option, "single tensor";
    }
    assert_eq!(network.indices(), ["i", "j", "k"]);
}

#[test]
fn interpolation() {
    let tci = || Tci::new(&[2, 2]);
    let train = tci().run(|_| 1.0).unwrap().train;
    assert_refused! {
        tci().run(|x| if x == [1, 0] { f64::NAN } else { 1.0 }) => Numeric, "NaN at [1, 0]";
        tci().run(|_| f64::INFINITY) => Numeric, "infinite at [0, 0]";
        Tci::new(&[2, 0]).run(|_| 1.0) => Shape, "no point";
        Tci::new(&[]).run(|_| 1.0) => Shape, "no point";
        Tci::new(&[usize::MAX, 2]).run(|_| 1.0) => Memory, "cannot allocate";
        tci().tolerance(f64::NAN).run(|_| 1.0) => Option, "tolerance is NaN";
        tci().ncheck_history(0).run(|_| 1.0) => Option, "ncheck_history";
        tci().initial_pivots([[0, 2]]).run(|_| 1.0) => Shape, "outside the dims";
        train.evaluate(&[0]) => Shape, "outside the dims";
        train.to_network("x", "x") => Index, "'x0' is given twice";
    }
}
