//! What can be said of a spec without shapes or data.

use super::ast::{Ast, Axis, Form, NameId, Pattern, Span};
use super::notation::Notation;
use super::spec::Spec;
use super::{confusable, print};
use crate::error::{Error, ErrorKind, Result};

impl Spec {
    /// The labels of each operand, in the order of its axes. What is no plain label is given as its
    /// text: `...`, or in the affine notation such axes as `2*o<+k` and `..batch..`.
    ///
    /// ```
    /// let spec = einsumc::Spec::parse("...ij,jk")?;
    /// assert_eq!(spec.inputs(), [&["...", "i", "j"][..], &["j", "k"]]);
    /// assert_eq!(spec.output(), ["...", "i", "k"]);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn inputs(&self) -> Vec<Vec<String>> {
        self.ast().operands.iter().map(|operand| print::axes(self.ast(), operand)).collect()
    }

    /// The labels of the result, written or implicit, in the form of [`inputs`](Spec::inputs).
    pub fn output(&self) -> Vec<String> {
        print::axes(self.ast(), &self.ast().result_or_implicit())
    }

    /// The same einsum with its result written out.
    ///
    /// ```
    /// let spec = einsumc::Spec::parse("...ij,jk")?;
    /// assert_eq!(spec.explicit()?.as_str(), "...ij,jk->...ik");
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Limit`] if that makes the spec too long.
    pub fn explicit(&self) -> Result<Spec> {
        let ast = self.ast();
        if ast.result.is_some() {
            return Ok(self.clone());
        }
        let result = print::pattern(ast, &ast.implicit_result());
        Spec::parse(&format!("{}->{result}", self.as_str().trim_ascii_end()))
    }

    /// The named labels that are reduced: those of the operands that the result lacks, in order
    /// of appearance.
    ///
    /// ```
    /// assert_eq!(einsumc::Spec::parse("ij,jk,kl")?.contracted_labels(), ["j", "k"]);
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn contracted_labels(&self) -> Vec<String> {
        let ast = self.ast();
        let read = labels_of(ast, &ast.operands);
        let kept = labels_of(ast, [&*ast.result_or_implicit()]);
        let contracted = ast.name_ids().filter(|id| read[id.index()] && !kept[id.index()]);
        contracted.map(|id| ast.name(id).to_string()).collect()
    }

    /// The power of `n` that the work of one naive loop nest grows with, if every label has size
    /// `n`. Ellipses and row variables count as no axes.
    ///
    /// ```
    /// let product = einsumc::Spec::parse("ij,jk->ik")?;
    /// assert_eq!((product.work_exponent(), product.memory_exponent()), (3, 2));
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    pub fn work_exponent(&self) -> usize {
        let ast = self.ast();
        let axes = ast.patterns().flat_map(|pattern| &pattern.axes);
        let fresh = axes.filter(|axis| matches!(axis.form, Form::Fresh)).count();
        fresh + labels_of(ast, ast.patterns()).into_iter().filter(|&used| used).count()
    }

    /// The power of `n` that the result's memory grows with, on the terms of
    /// [`work_exponent`](Spec::work_exponent).
    pub fn memory_exponent(&self) -> usize {
        let grows = |axis: &&Axis| !axis.form.is_variadic() && !matches!(axis.form, Form::Fixed(_));
        self.ast().result_or_implicit().axes.iter().filter(grows).count()
    }

    /// Splits the einsum in two. The first spec contracts the `chosen` operands, in the order
    /// given. The second takes that result, then the other operands in their order.
    ///
    /// Neither keeps any parentheses. A window's kernel that only the other half gives a size to
    /// needs that size given. Where a half has too few labels to keep one that looks like white
    /// space or syntax, an ASCII letter takes its place.
    ///
    /// ```
    /// let (inner, outer) = einsumc::Spec::parse("ij,jk,kl->il")?.factorize(&[1, 2])?;
    /// assert_eq!(inner.as_str(), "jk,kl->jl");
    /// assert_eq!(outer.as_str(), "jl,ij->il");
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Option`] if `chosen` is empty, repeats an operand or names one that the spec
    /// lacks, or if the halves share more row variables than the three that a pattern can hold.
    pub fn factorize(&self, chosen: &[usize]) -> Result<(Spec, Spec)> {
        let ast = self.ast();
        let mut left: Vec<Option<&Pattern>> = ast.operands.iter().map(Some).collect();
        let mut inner = Vec::new();
        for &position in chosen {
            inner.push(match left.get_mut(position).map(Option::take) {
                Some(Some(operand)) => operand,
                Some(None) => return Err(refuse(format!("operand {position} is chosen twice"))),
                None => return Err(refuse(format!("the spec has no operand {position}"))),
            });
        }
        if inner.is_empty() {
            return Err(refuse("choose at least one operand to factorize about"));
        }
        let result = ast.result_or_implicit();
        let others: Vec<&Pattern> = left.into_iter().flatten().collect();
        let shared = shared_axes(ast, &inner, others.iter().copied().chain([&*result]))?;
        let outer: Vec<&Pattern> = [&shared].into_iter().chain(others).collect();
        Ok((half(ast, &inner, &shared)?, half(ast, &outer, &result)?))
    }
}

fn half(ast: &Ast, operands: &[&Pattern], result: &Pattern) -> Result<Spec> {
    let text = print::spec(ast, operands, result);
    // A half may have too few labels for the characters that the whole was allowed.
    Spec::parse(&text).or_else(|error| match ast.notation {
        Notation::Letters => Spec::parse(&confusable::relabel(&text)),
        _ => Err(error),
    })
}

/// For each name, whether one of `patterns` uses it as a label.
fn labels_of<'a>(ast: &Ast, patterns: impl IntoIterator<Item = &'a Pattern>) -> Vec<bool> {
    let mut used = vec![false; ast.names.len()];
    for axis in patterns.into_iter().flat_map(|pattern| &pattern.axes) {
        axis.form.labels().for_each(|name| used[name.index()] = true);
    }
    used
}

/// The pattern of whatever occurs both in `inner` and in `outer`.
fn shared_axes<'a>(
    ast: &Ast,
    inner: &[&Pattern],
    outer: impl Iterator<Item = &'a Pattern>,
) -> Result<Pattern> {
    // The ellipsis takes the place after the last name.
    let ellipsis = NameId(ast.names.len() as u32);
    let parts = |form: &Form| -> Vec<(NameId, Form)> {
        match *form {
            Form::Ellipsis => vec![(ellipsis, Form::Ellipsis)],
            Form::Row(name) => vec![(name, Form::Row(name))],
            _ => form.labels().map(|name| (name, Form::Label(name))).collect(),
        }
    };
    let mut wanted = vec![false; ast.names.len() + 1];
    for (name, _) in outer.flat_map(|pattern| &pattern.axes).flat_map(|axis| parts(&axis.form)) {
        wanted[name.index()] = true;
    }
    let axes: Vec<Axis> = (inner.iter().flat_map(|pattern| &pattern.axes))
        .flat_map(|axis| parts(&axis.form))
        .filter(|(name, _)| std::mem::take(&mut wanted[name.index()]))
        .map(|(_, form)| Axis::unwritten(form))
        .collect();

    // A row holds one row variable, so a second and a third each start a new row.
    let variables: Vec<usize> = (0..axes.len()).filter(|&n| axes[n].form.is_variadic()).collect();
    let output_row = match variables[..] {
        [] | [_] => 0..axes.len(),
        [_, second] => second..axes.len(),
        [_, second, third] => second..third,
        _ => return Err(refuse("the two halves would share more than three row variables")),
    };
    Ok(Pattern { span: Span::default(), axes, output_row })
}

fn refuse(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Option, message)
}
