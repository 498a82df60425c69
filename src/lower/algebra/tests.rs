//! What each rewrite makes of a small program.

use einsumc_ir::DType;
use einsumc_ir::tensor::{Home, Program, Value};

use super::sums::Sums;
use super::{factor, hoist, merge, share_work, sort_factors, substitute};
use crate::bind::{Bindings, bind_equations};
use crate::lower::prune::prune;
use crate::lower::{equations, network, problem_of, steps};
use crate::path::{Optimize, Request, SearchOptions, search_with_windows};
use crate::syntax::Statements;
use crate::syntax::ast::Span;

/// In f64, with every axis of 100, but for those of a label in capitals, which have 4. The outputs
/// are the names in capitals.
fn program(text: &str) -> Program {
    let statements = Statements::parse(text).unwrap();
    let input = |(position, (name, span)): (usize, (&str, Span))| {
        let labels = text[span.range()].split(['[', ',', ']']).skip(1).filter(|it| !it.is_empty());
        let shape = labels.map(|it| if it.starts_with(char::is_uppercase) { 4 } else { 100 });
        let home = Home::Input { position, conjugate: false };
        Value { name: Some(name.into()), ..Value::row_major(DType::F64, shape.collect(), home) }
    };
    let inputs: Vec<_> = statements.inputs().into_iter().enumerate().map(input).collect();
    let shapes = statements.inputs().into_iter().zip(&inputs);
    let shapes = shapes.map(|((name, _), input)| (name, input.shape.clone())).collect();
    let problems = bind_equations(&statements, shapes, &Bindings::default()).unwrap();
    let names = statements.list.iter().map(|statement| &*statement.name);
    let outputs: Vec<_> = names.filter(|name| name.starts_with(char::is_uppercase)).collect();
    equations(&statements, &problems, inputs, &outputs, [DType::F64; 2])
}

fn in_steps(mut program: Program) -> Program {
    sort_factors(&mut program);
    let (optimize, options) = (Optimize::default(), SearchOptions::default());
    let request = Request::new(&optimize, &options);
    let tree = |op| {
        search_with_windows(&network(&problem_of(&program, op).0), &[], &[], &request).unwrap().tree
    };
    let trees: Vec<_> = program.ops.iter().map(tree).collect();
    let mut program = steps(program, &trees).unwrap();
    prune(&mut program);
    program
}

/// Each case as its title, its equations, and the ops that `pass` leaves.
fn snapshot(name: &str, pass: impl Fn(Program) -> Program, cases: &[(&str, &str)]) {
    let section = |&(title, text): &(&str, &str)| {
        let printed = pass(program(text)).to_string();
        let ops = printed.rsplit("\n\n").next().unwrap();
        format!("# {title}\n{text}\n\n{ops}")
    };
    crate::snapshot::assert_text(name, &cases.iter().map(section).collect::<Vec<_>>().join("\n"));
}

#[test]
fn terms() {
    let cases = [
        (
            "each term has its own order, and adds to its result",
            "Y[i] = 2 * a[i,j] * b[j,k] * x[k] - 0.5 * x[j] * a[j,k] * b[k,i] + x[i]",
        ),
        ("what no output needs is not computed", "t[i,j] = a[i,k] * a[k,j]\nY[i] = a[i,i]"),
    ];
    snapshot("equations_terms", in_steps, &cases);
}

#[test]
fn substitution() {
    let pass = |mut program| {
        substitute(&mut program, usize::MAX);
        in_steps(program)
    };
    let cases = [
        (
            "a matrix of low rank is never formed",
            "w[i,j] = a[i,j] + u[i,R] * v[R,j]\nY[i] = w[i,j] * x[j]",
        ),
        (
            "a sum that is cheaper than its products stays",
            "s[i,j] = a[i,j] + b[i,j]\nY[i,k] = s[i,j] * c[j,k]",
        ),
        (
            "a product with two readers stays",
            "p[i,j] = a[i,k] * b[k,j]\nY[i,j] = p[i,k] * c[k,j] + c[i,k] * p[k,j]",
        ),
        ("a square is not multiplied out", "d[i] = x[i] - y[i]\nY[] = d[i] * d[i]"),
    ];
    snapshot("equations_substitution", pass, &cases);
}

#[test]
fn factoring() {
    let cases = [
        ("one product in place of two", "Y[i,j] = a[i,k] * b[k,j] - 2 * c[j,l] * a[i,l]"),
        (
            "an intermediate goes straight into the sum",
            "Y[i,j] = a[i,k] * b[k,j] + 0.5 * c[k,l] * d[l,j] * e[k,j] * a[i,k]",
        ),
        ("not where adding costs more than multiplying", "Y[i] = a[i,j] * x[j] + b[i,j] * x[j]"),
    ];
    snapshot("equations_factoring", |it| Sums::rewrite(in_steps(it), factor::factor), &cases);
}

#[test]
fn merging() {
    let cases = [
        (
            "a step that two statements have",
            "X[i] = a[i,j] * b[j,k] * x[k]\nY[p] = x[r] * c[q,p] * b[q,r]",
        ),
        (
            "a sum that is minus the transpose of another",
            "X[i,j] = a[i,k] * b[k,j] - c[i,j]\nY[p,q] = c[q,p] - b[r,p] * a[q,r]",
        ),
    ];
    let pass = |it| Sums::rewrite(in_steps(it), merge::merge_equal_values);
    snapshot("equations_merging", pass, &cases);
}

#[test]
fn hoisting() {
    let cases = [
        ("a term and its transpose", "Y[i,j] = a[i,k] * b[k,j] - a[j,k] * b[k,i]"),
        (
            "a term that is another result",
            "X[i,j] = c[i,j] + 3 * a[j,k] * b[k,i]\nY[i,j] = a[i,k] * b[k,j]",
        ),
        ("not an outer product, which is as cheap as a copy", "Y[i,j] = x[i] * y[j] - x[j] * y[i]"),
    ];
    snapshot("equations_hoisting", |it| Sums::rewrite(in_steps(it), hoist::hoist), &cases);
}

#[test]
fn factored_sums_that_are_transposes_take_one_product() {
    let text = "Y[i,j] = a[i,k] * b[k,j] + a[i,k] * c[k,j] - a[j,k] * b[k,i] - c[k,i] * a[j,k]";
    let program = share_work(in_steps(program(text)));
    assert_eq!(program.ops.iter().filter(|op| op.inputs.len() == 2).count(), 1, "{program}");
}
