//! Equations: their notation, their errors and their limits.

mod random;

use einsumc::{DType, Equations, ErrorKind, Layout, Monitor, Options, Tensor, evaluate};
use num_complex::Complex64;

use crate::{assert_refused, every_isa, iota, ones, tensor};

fn y(text: &str, arrays: &[(&str, Tensor)], options: &Options) -> Vec<f64> {
    let mut results = options.evaluate(text, arrays, Some(&["y"])).unwrap();
    results.remove("y").unwrap().into_vec().unwrap()
}

#[test]
fn the_notation_means_what_the_manual_says() {
    let arrays = [("x", iota(&[3])), ("m", iota(&[2, 3])), ("s", tensor(&[10.0], &[]))];
    let cases: [(&str, &[f64]); 11] = [
        ("y[i] = x[i] + 1", &[1.0, 2.0, 3.0]),
        ("y[i] = -x[i] * 2 * s[] + -.5 - 1e1 * -1.", &[9.5, -10.5, -30.5]),
        ("y[i] = x[i] + x[j]", &[3.0, 4.0, 5.0]),
        ("y[i,j] = m[i,j] - x[j]", &[0.0, 0.0, 0.0, 3.0, 3.0, 3.0]),
        ("y[i,i] = m[i,j] + 1", &[4.0, 0.0, 0.0, 13.0]),
        ("y[] = m[1,2] + m[_,_]", &[20.0]),
        ("y[o] = x[o=+k] * x[k] + x[o]", &[2.0, 6.0, 4.0]),
        ("y[2*o+1] = x[o] + s[]", &[0.0, 10.0, 0.0, 11.0, 0.0, 12.0]),
        ("y[...] = m[..., j] * x[j]", &[5.0, 14.0]),
        (
            "\u{feff}# α\r\nτ[i] =\r\n x[i] + # more\r\n x[i]\r\n\r\ny[j] = τ[j]\r\n",
            &[0.0, 2.0, 4.0],
        ),
        ("t[i,j] = x[i] + m[0,j]\ny[i] = t[i,j]", &[3.0, 6.0, 9.0]),
    ];
    for options in every_isa() {
        cases
            .iter()
            .for_each(|(text, cells)| assert_eq!(y(text, &arrays, &options), *cells, "{text}"));
    }
    let pooled = Options::new().param("s", 2).size("k", 2);
    assert_eq!(y("t[i] = v[i]\ny[o] = t[s*o<+k]", &[("v", iota(&[4]))], &pooled), [1.0, 5.0]);

    let z = [("z", [Complex64::new(1.0, 2.0)])];
    let results = evaluate("t[i] = 1j * z[i]\ny[] = conj(t[i]) * z[i] + 2", &z, Some(&["y"]));
    assert_eq!(results.unwrap()["y"].to_scalar::<Complex64>().unwrap(), Complex64::new(2.0, -5.0));
}

#[test]
fn errors_underline_their_place() {
    use ErrorKind::{Shape, Syntax};
    let arrays = [("x", ones(&[3])), ("m", ones(&[2, 3]))];
    let cases = [
        ("a[i] = x[i]\na[i] = x[i]", Syntax, "line 2, column 1: 'a' is assigned twice", "a[i]"),
        ("a[i] = b[i]\nb[i] = x[i]", Syntax, "line 1, column 8: 'b' is used before", "b[i]"),
        ("a[i] = a[i] + x[i]", Syntax, "line 1, column 8: 'a' is used before", "a[i]"),
        ("\r\n\ra[i] = x[i] * é[i]", Shape, "line 3, column 15: 'é' is not assigned", "é[i]"),
        ("a[i] = x[i,j]", Shape, "'x' has 1 axis, but the equation gives it 2", "x[i,j]"),
        (
            "a[] = x[i] +\n m[i,j]",
            Shape,
            "line 2, column 4: label 'i' has size 3 in 'x' but 2 in 'm'",
            "i",
        ),
        ("a[i] = x[i]\n + x[i]", Syntax, "end its line with the operator", "+"),
        ("a[i] = 2 * (x[i])", Syntax, "parentheses do not group", "("),
        ("a[i] = exp(x[i])", Syntax, "the only function is 'conj'", "exp"),
        ("a[i] = x\n", Syntax, "a scalar is 'name[]'", ""),
        ("a[i] = x[i] − 1", Syntax, "U+2212", "−"),
        ("a[i] = 1e999 * x[i]", Syntax, "too large", "1e999 * x[i]"),
        ("\u{feff}# it’s half\na[i] = x[i] / 2", Syntax, "there is no division", "/"),
        ("a[i] = x[i] # one\u{2028}b[i] = x[i]", Syntax, "U+2028", "\u{2028}"),
        ("a[i] += x[i]", Syntax, "assigned once", "+"),
        ("a[i] = x[i]**2", Syntax, "repeat the factor", "*"),
        ("a[i] = 2 x[i]", Syntax, "write '*' between", "x"),
        ("a(i) = x(i)", Syntax, "axes in brackets", "("),
        ("a[i] = x[i-1]", Syntax, "an axis is a label", "-"),
        ("a[i] = m[i j]", Syntax, "commas separate", "j"),
        ("a[i] = m[ij] * x[j]", Shape, "commas separate", "m[ij]"),
        ("a[ik] = m[i,j] * m[k,j]", Shape, "commas separate", "ik"),
        ("a[i] = x[i] * M[j,i]", Shape, "nothing reads 'm'", "M[j,i]"),
        ("# nothing", Syntax, "expected a name", ""),
    ];
    for (text, kind, message, place) in cases {
        let error = evaluate(text, &arrays, None).unwrap_err();
        assert_eq!(&text[error.span().unwrap()], place, "{error}");
        assert_refused(Err::<(), _>(error), kind, &[message, "^"]);
    }
}

#[test]
fn options_and_names_that_do_not_fit_are_refused() {
    let (text, arrays) = ("a[i] = 0.5 * x[i]", [("x", [1, 2])]);
    let with = |options: Options| options.evaluate(text, &arrays, None);
    assert_refused(evaluate(text, &arrays, Some(&["x"])), ErrorKind::Option, &["'x'", "'a'"]);
    assert_refused(with(Options::new().dtype(DType::I64)), ErrorKind::Type, &["scaled by 0.5"]);
    assert_refused(with(Options::new().dtype(DType::F32)), ErrorKind::Type, &["'x' is i32"]);
    assert_refused(with(Options::new().size("k", 2)), ErrorKind::Option, &["'k'"]);
    let monitor = Monitor::new();
    monitor.cancel();
    assert_refused(with(Options::new().monitor(monitor)), ErrorKind::Cancelled, &[]);

    let layouts = [("x", Layout::row_major(DType::I32, &[3]).unwrap())];
    let held = Equations::new(text, &layouts, None, &Options::new()).unwrap();
    assert_refused(held.run(&arrays), ErrorKind::Shape, &["'x' is i32[2]"]);
    assert_refused(held.run(&[("z", [1])]), ErrorKind::Shape, &["no array is named 'x'"]);
}

#[test]
fn an_integer_is_exact_or_refused() {
    let scaled = |numbers: &str| evaluate(&format!("y[] = {numbers} * n[]"), &[("n", 1_i64)], None);
    assert_eq!(scaled("9007199254740991").unwrap()["y"].to_scalar().ok(), Some((1_i64 << 53) - 1));
    for numbers in ["9007199254740993", "3 * 3002399751580331"] {
        assert_refused(scaled(numbers), ErrorKind::Type, &["below 2^53"]);
    }
    let text = "t[] = 3 * n[]\ny[] = 3002399751580331 * t[]";
    let results = evaluate(text, &[("n", 1_i64)], Some(&["y"])).unwrap();
    assert_eq!(results["y"].to_scalar().ok(), Some((1_i64 << 53) + 1));
}

#[test]
fn numbers_are_not_merged_into_one_that_is_out_of_range() {
    let twice = |number: f64| format!("t[] = {number:e} * x[]\ny[] = {number:e} * t[]");
    for exponent in [-100, 100] {
        let number = 2_f64.powi(exponent);
        let single = evaluate(&twice(number), &[("x", number.recip() as f32)], Some(&["y"]));
        assert_eq!(single.unwrap()["y"].to_scalar().ok(), Some(number as f32));
        let number = number.powi(8);
        let double = evaluate(&twice(number), &[("x", number.recip())], Some(&["y"]));
        assert_eq!(double.unwrap()["y"].to_scalar().ok(), Some(number));
    }
}

#[test]
fn a_memory_limit_is_kept_by_substituting_and_slicing() {
    let text = "w[i,j] = u[i] * u[j] + 1\ny[i] = w[i,j] * m[j,k] * m[k,l] * u[l] + w[j,i] * u[j]";
    let arrays = [("u", ones(&[64])), ("m", ones(&[64, 64]))];
    let layouts = arrays.each_ref().map(|(name, array)| (*name, array.layout().clone()));
    let held = Equations::new(text, &layouts, Some(&["y"]), &Options::new().memory_limit(4096));
    let held = held.unwrap();
    assert!(held.plan().working_bytes() <= 4096);
    assert_eq!(held.run(&arrays).unwrap()["y"].as_slice::<f64>().unwrap(), [524_416.0; 64]);
}

#[test]
fn long_equations_need_no_recursion_and_longer_ones_are_refused() {
    let chain = |count: usize| {
        let steps = (1..count).map(|at| format!("t{at}[i] = t{}[i] + x[i]\n", at - 1));
        steps.fold("t0[i] = x[i]\n".to_owned(), |text, step| text + &step)
    };
    let arrays = [("x", ones(&[1]))];
    assert_eq!(y(&(chain(2000) + "y[i] = t1999[i]"), &arrays, &Options::new()), [2000.0]);
    assert_refused(evaluate(&chain(10_001), &arrays, None), ErrorKind::Limit, &["line 10001"]);
    let sum = format!("y[] = {}1", "1+".repeat(100_000));
    assert_refused(evaluate(&sum, &arrays, None), ErrorKind::Limit, &["100000 terms"]);
}
