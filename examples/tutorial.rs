// The program that `docs/tutorial-rust.md` explains. Run it with
// `cargo run --example tutorial --features macros`.

use einsumc::{Operands, Options, Plan, Result, Semiring, Spec, einsum, evaluate_vjp, find_path};
use ndarray::{Array1, Array2, array};

fn main() -> Result<()> {
    let readings = array![[1.0, 3.0, 2.0, 6.0, 4.0, 8.0], [2.0, 0.0, 4.0, 2.0, 6.0, 4.0]];
    summarise(&readings)?;
    choose_an_order()?;
    let smoothed = smooth(&readings)?;
    find_peaks(&readings)?;
    try_filters(&readings)?;
    learn_filter(&readings, &smoothed)
}

fn summarise(readings: &Array2<f64>) -> Result<()> {
    let totals = einsum!("st->s", readings)?;
    println!("totals: {totals}");
    let products = einsum!("st,rt->sr", readings, readings)?;
    println!("products:\n{products}");
    if let Err(error) = einsum!("st,tr->sr", readings, readings) {
        println!("refused: {error}");
    }
    Ok(())
}

fn choose_an_order() -> Result<()> {
    let spec = Spec::parse("ij,jk,k->i")?;
    let path = find_path(&spec, &[&[1000, 1000][..], &[1000, 1000], &[1000]], &Options::new())?;
    println!("pairs: {:?}", path.pairs());
    println!("multiply-adds: {}", path.costs().multiply_adds);
    Ok(())
}

fn smooth(readings: &Array2<f64>) -> Result<Array2<f64>> {
    let smoothed = einsum!("s, t<+k; k => s, t", readings, [0.25, 0.5, 0.25])?;
    println!("smoothed:\n{smoothed}");
    Ok(smoothed)
}

fn find_peaks(readings: &Array2<f64>) -> Result<()> {
    let options = Options::new().size("k", 2).semiring(Semiring::MaxPlus);
    let peaks: Array2<f64> = options.einsum("s, 2*t<+k => s, t", [readings])?.into_ndarray()?;
    println!("peaks:\n{peaks}");
    Ok(())
}

fn try_filters(readings: &Array2<f64>) -> Result<()> {
    let filters = [[-1.0, 0.0, 1.0], [1.0, -2.0, 1.0]];
    let spec = Spec::parse("s, t<+k; k => s, t")?;
    let plan = Plan::new(&spec, &(readings, filters[0]).layouts(), &Options::new())?;
    let mut out = Array2::<f64>::zeros((2, 4));
    for filter in filters {
        plan.run_into((readings, filter), &mut out)?;
        println!("{filter:?} gives {}", out.row(0));
    }
    Ok(())
}

fn learn_filter(readings: &Array2<f64>, smoothed: &Array2<f64>) -> Result<()> {
    let text = "
        error[s, t] = x[s, t<+k] * w[k] - y[s, t]
        loss[] = 0.5 * error[s, t] * error[s, t]
    ";
    let (x, y) = (readings.view().into_dyn(), smoothed.view().into_dyn());
    let mut filter = Array1::<f64>::zeros(3);
    for _ in 0..1000 {
        let arrays = [("x", x.view()), ("y", y.view()), ("w", filter.view().into_dyn())];
        let gradients = evaluate_vjp(text, &arrays, &[("loss", 1.0)], Some(&["w"]))?;
        filter.scaled_add(-0.004, &ndarray::aview1(gradients["w"].as_slice()?));
    }
    println!("learnt: {filter:.3}");
    Ok(())
}
