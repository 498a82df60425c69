//! Editing, listing and contracting networks.

use std::panic::{AssertUnwindSafe, catch_unwind};

use einsumc_network::einsumc::{Optimize, Options};
use einsumc_network::{Complex64, Einsum, ErrorKind, Network, Result, Tensor, TensorId};
use proptest::prelude::{any, prop_assert_eq, proptest};

use crate::model::{assert_close, ones};

/// `h` is a hyperindex, `p` and `q` are parallel, `t` is a trace, and `x` and `y` are open.
fn sample() -> (Network, Vec<TensorId>) {
    let mut network = Network::new();
    let tensors =
        [ones(&[5, 2, 3, 4], "x p q h"), ones(&[4, 3, 2], "h q p"), ones(&[4, 2, 2, 6], "h t t y")];
    let ids = network.append(tensors).unwrap();
    (network, ids)
}

#[test]
fn indices_are_listed_in_order_of_appearance() -> Result<()> {
    let (mut network, ids) = sample();
    assert_eq!(network.indices(), ["x", "p", "q", "h", "t", "y"]);
    assert_eq!(network.open_indices(), ["x", "y"]);
    assert_eq!(network.inner_indices(), ["p", "q", "h", "t"]);
    assert_eq!(network.hyper_indices(), ["h"]);
    assert_eq!(network.parallel_indices(), [["p", "q"]]);
    assert_eq!(network.ids_with(["h", "p"]), ids[..2]);
    assert_eq!(network.ids_with(["t"]), ids[2..]);
    assert_eq!(network.ids_with(["x", "absent"]), []);

    network.remove(ids[0])?;
    assert_eq!(network.indices(), ["h", "q", "p", "t", "y"]);
    assert!(!network.has_index("x") && !network.contains(ids[0]) && network.contains(ids[1]));
    Ok(())
}

#[test]
fn edits_keep_the_order_and_spare_a_copy() -> Result<()> {
    let (mut network, ids) = sample();
    let copy = network.clone();
    assert_eq!(network.replace(ids[0], ones(&[7], "x"))?.size("x")?, 5);
    network.rename([("p", "q"), ("q", "p"), ("t", "u")])?;
    network.slice("h", 1..3)?;
    network.select("y", 0)?;
    assert_eq!((network.ids(), network.indices()), (ids.clone(), vec!["x", "h", "p", "q", "u"]));
    assert_eq!((network.size("p")?, network.size("h")?), (3, 2));

    assert_eq!(network.remove_with(["h"])?.len(), 2);
    assert_eq!(network.merge(&copy).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(network.ids(), ids[..1]);
    network.rename([("x", "z")])?;
    let merged = network.merge(&copy)?;
    assert_eq!(network.ids()[1..], merged);
    assert!(!copy.contains(merged[0]));
    assert_eq!(copy.contract()?.storage().to_vec::<f64>()?, [48.0; 30]);
    Ok(())
}

#[test]
fn one_group_of_parallel_indices_is_fused_under_the_given_name() -> Result<()> {
    let counting = |indices| Tensor::from_vec((0..6).map(f64::from).collect(), &[2, 3], indices);
    let mut network = Network::new();
    for indices in [["p", "q"], ["r", "s"]] {
        network.append([counting(indices)?, counting(indices)?.permute(indices.iter().rev())?])?;
    }
    network.fuse_parallel_to("q")?;
    let sizes = [("q", 6), ("r", 2), ("s", 3)];
    assert_eq!(network.sizes(), sizes.into());
    network.fuse_parallel_to("q")?;
    assert_eq!(network.sizes(), sizes.into());
    assert_eq!(network.contract()?.to_scalar::<f64>()?, 55.0 * 55.0);
    assert_eq!(network.fuse_parallel_to("p").unwrap_err().kind(), ErrorKind::Index);
    Ok(())
}

#[test]
fn resetting_numbers_the_indices_even_where_old_names_are_in_the_way() -> Result<()> {
    let (mut network, ids) = sample();
    network.rename([("y", "i0"), ("x", "i3")])?;
    let names = network.reset_indices("i")?;
    assert_eq!(network.indices(), ["i0", "i1", "i2", "i3", "i4", "i5"]);
    assert_eq!([&names["i3"], &names["h"], &names["i0"]], ["i0", "i3", "i5"]);
    assert_eq!(network.sizes().into_values().collect::<Vec<_>>(), [5, 2, 3, 4, 2, 6]);
    assert_eq!(network.get(ids[2])?.indices(), ["i3", "i4", "i4", "i5"]);
    Ok(())
}

#[test]
fn a_batch_is_checked_at_its_end_and_rolls_back() -> Result<()> {
    let (mut network, ids) = sample();
    let grow = |network: &mut Network, count: usize| {
        network.edit(|batch| {
            let before = batch.to_network()?;
            batch.push(ones(&[2], "new"));
            for &id in &ids[..count] {
                batch.replace(id, batch.get(id)?.pad("h", 9)?)?;
                assert_eq!(batch.to_network().is_ok(), id == ids[2]);
                assert!(before.clone().push(ones(&[9], "h")).is_err());
            }
            Ok(())
        })
    };
    assert_eq!(grow(&mut network, 2).unwrap_err().kind(), ErrorKind::Shape);
    assert!(network.edit(|batch| batch.remove(ids[0]).and(batch.remove(ids[0]))).is_err());
    let panicking = |network: &mut Network| {
        network.edit::<()>(|batch| panic!("after removing {:?}", batch.remove(ids[0])))
    };
    assert!(catch_unwind(AssertUnwindSafe(|| panicking(&mut network))).is_err());
    assert_eq!((network.ids(), network.size("h")?), (ids.clone(), 4));

    grow(&mut network, 3)?;
    assert_eq!((network.len(), network.size("h")?), (4, 9));
    assert!(network.push(ones(&[4], "h")).is_err());
    Ok(())
}

#[test]
fn a_random_network_follows_its_arguments() -> Result<()> {
    let elements = |network: &Network| -> Result<Vec<Vec<f64>>> {
        network.tensors().map(|tensor| tensor.storage().to_vec()).collect()
    };
    let network = Network::random(30, 3.0, 4, 2..=3, 1)?;
    assert_eq!((network.len(), network.open_indices().len()), (30, 4));
    assert_eq!(network.tensors().map(|tensor| tensor.indices().len()).sum::<usize>(), 90);
    assert!(network.indices().iter().all(|index| (2..=3).contains(&network.size(index).unwrap())));
    assert_eq!(elements(&network)?, elements(&Network::random(30, 3.0, 4, 2..=3, 1)?)?);
    assert_ne!(elements(&network)?, elements(&Network::random(30, 3.0, 4, 2..=3, 2)?)?);
    Ok(())
}

#[test]
fn a_long_chain_is_built_and_taken_apart() -> Result<()> {
    let mut network = Network::new();
    for k in 0..10_000 {
        network.push(ones(&[1, 1, 2], &format!("b{k} b{} shared", k + 1)))?;
    }
    assert_eq!(network.open_indices(), ["b0", "b10000"]);
    assert_eq!(network.remove_with(["shared"])?.len(), 10_000);
    assert!(network.is_empty() && network.indices().is_empty());
    Ok(())
}

proptest! {
    #![proptest_config(crate::cases(6))]

    #[test]
    fn transformations_keep_the_value(seed in any::<u64>()) {
        let mut network = Network::random(4, 3.5, 2, 2..=3, seed)?;
        let hyper = network.inner_indices()[0].to_owned();
        let phases = (0..network.size(&hyper)?).map(|at| Complex64::cis(at as f64)).collect();
        network.push(Tensor::from_vec(phases, &[network.size(&hyper)?], [&hyper])?)?;
        let value = network.contract()?;
        assert_close(&network.conj()?.contract()?, &value.conj()?);
        let path = network.find_path(&Options::new().optimize(Optimize::LeftToRight))?;
        assert_close(&network.contract_with(&Options::new().optimize(path))?, &value);

        let (mut first, mut rest) = (network.clone(), network.clone());
        first.select(&hyper, 0)?;
        rest.slice(&hyper, 1..network.size(&hyper)?)?;
        assert_close(&first.contract()?.add(&rest.contract()?)?, &value);

        let mut fused = network.clone();
        fused.fuse_parallel()?;
        prop_assert_eq!(fused.parallel_indices().len(), 0);
        assert_close(&fused.contract()?, &value);

        while let Some(index) = network.inner_indices().last().map(|index| index.to_string()) {
            network.contract_index(&index)?;
        }
        prop_assert_eq!(network.len(), 1);
        assert_close(&Einsum::new(network.tensors()).run()?, &value);
    }
}
