//! The public face of a parsed einsum.

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use super::ast::Ast;
use super::{dump, parse};
use crate::error::{Error, ErrorKind, Result};

/// A parsed einsum, in any of the notations, not yet tied to shapes.
///
/// Cloning is cheap. Two specs are equal if their text is.
///
/// ```
/// use einsumc::Spec;
///
/// let product = Spec::parse("ij,jk->ik")?;
/// let named: Spec = "[batch,...,dim],[dim]->[batch,...]".parse()?;
/// let convolution = Spec::parse("b, 2*o<+k, c; k, c => b, o")?;
/// assert_eq!(product.operand_count(), 2);
/// # Ok::<(), einsumc::Error>(())
/// ```
#[derive(Clone)]
pub struct Spec(Arc<Parsed>);

struct Parsed {
    /// The statements of equations share theirs.
    text: Arc<str>,
    ast: Ast,
}

/// One entry of a list given to [`Spec::from_labels`]. A `u32` converts to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Subscript {
    /// One axis.
    Label(u32),
    /// `...`: zero or more axes.
    Ellipsis,
}

impl Spec {
    /// Parses a spec. One that contains `=>` is in the affine notation, any other in NumPy's.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Syntax`] with the place at fault, or [`ErrorKind::Limit`] past 16 MiB or
    /// 100,000 operands.
    pub fn parse(text: &str) -> Result<Spec> {
        let ast = parse::parse_spec(text)?;
        Ok(Spec(Arc::new(Parsed { text: text.into(), ast })))
    }

    /// Builds a spec from a list of integer labels for each operand, and perhaps for the result.
    ///
    /// ```
    /// use einsumc::{Spec, Subscript::{Ellipsis, Label}};
    ///
    /// let product = Spec::from_labels(&[[0, 1], [1, 2]], Some(&[0, 2]))?;
    /// assert_eq!(product.to_string(), "[0,1],[1,2]->[0,2]");
    ///
    /// let trace = Spec::from_labels(&[[Ellipsis, Label(7), Label(7)]], None)?;
    /// assert_eq!(trace.to_string(), "[...,7,7]");
    /// # Ok::<(), einsumc::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Spec::parse`] on the same lists as text, and no operands at all.
    pub fn from_labels<S: Into<Subscript> + Copy>(
        operands: &[impl AsRef<[S]>],
        result: Option<&[S]>,
    ) -> Result<Spec> {
        if operands.is_empty() {
            return Err(Error::new(ErrorKind::Syntax, "a spec needs at least one operand"));
        }
        let mut text = String::new();
        for (position, operand) in operands.iter().enumerate() {
            text.push_str(if position == 0 { "" } else { "," });
            push_list(&mut text, operand.as_ref())?;
        }
        if let Some(result) = result {
            text.push_str("->");
            push_list(&mut text, result)?;
        }
        Spec::parse(&text)
    }

    /// How many operands the spec takes.
    pub fn operand_count(&self) -> usize {
        self.ast().operands.len()
    }

    /// The text that was parsed, which [`Error::span`] refers to.
    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    /// The syntax tree, for people to read. Its layout may change between versions.
    pub fn syntax_tree(&self) -> String {
        dump::Dump(self.ast()).to_string()
    }

    /// A statement as one einsum of all its factors, which is how its labels get their sizes.
    pub(super) fn of_statement(text: Arc<str>, ast: Ast) -> Spec {
        Spec(Arc::new(Parsed { text, ast }))
    }

    pub(crate) fn ast(&self) -> &Ast {
        &self.0.ast
    }
}

fn push_list<S: Into<Subscript> + Copy>(text: &mut String, list: &[S]) -> Result<()> {
    text.push('[');
    for (position, &subscript) in list.iter().enumerate() {
        text.push_str(if position == 0 { "" } else { "," });
        match subscript.into() {
            Subscript::Label(label) => write!(text, "{label}").expect("a string takes any text"),
            Subscript::Ellipsis => text.push_str("..."),
        }
        parse::check_length(text.len())?;
    }
    text.push(']');
    Ok(())
}

impl From<u32> for Subscript {
    fn from(label: u32) -> Subscript {
        Subscript::Label(label)
    }
}

impl AsRef<str> for Spec {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Spec> {
        Spec::parse(text)
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Spec").field(&self.as_str()).finish()
    }
}

impl PartialEq for Spec {
    fn eq(&self, other: &Spec) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.as_str() == other.as_str()
    }
}

impl Eq for Spec {}

impl Hash for Spec {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}
