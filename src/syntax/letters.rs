//! The commonest specs, read without a tree: one or two operands whose labels are ASCII letters.
//!
//! Programs write a new text for nearly every call, and the grammar takes longer over one than a
//! short einsum takes to run. This only declines; the grammar explains what is wrong.

use smallvec::SmallVec;

/// What stands for `...` among the labels.
pub(crate) const ELLIPSIS: u8 = u8::MAX;

/// A label for each axis, or [`ELLIPSIS`].
pub(crate) type Labels = SmallVec<[u8; 24]>;

/// Labels are numbered from 0 in order of appearance.
#[derive(Default)]
pub(crate) struct Letters {
    pub label_count: usize,
    /// Whether there are two operands.
    is_pair: bool,
    operands: [Labels; 2],
    pub result: Labels,
}

impl Letters {
    pub fn read(text: &str) -> Option<Letters> {
        // By letter: its label, and a bit for those that the operands have at all, and twice.
        let (mut labels, mut seen, mut repeated) = ([0_u8; 64], 0_u64, 0_u64);
        let (mut letters, mut rest, mut is_explicit) = (Letters::default(), text.as_bytes(), false);
        while !rest.is_empty() {
            let operand = &mut letters.operands[usize::from(letters.is_pair)];
            let current = if is_explicit { &mut letters.result } else { operand };
            rest = match rest {
                [letter @ (b'a'..=b'z' | b'A'..=b'Z'), rest @ ..] => {
                    let letter = usize::from(letter - b'A');
                    match (is_explicit, seen & 1 << letter != 0) {
                        // The result takes each of the operands' labels at most once.
                        (true, false) => return None,
                        (true, true) => seen &= !(1 << letter),
                        (false, true) => repeated |= 1 << letter,
                        (false, false) => {
                            (labels[letter], seen) =
                                (letters.label_count as u8, seen | 1 << letter);
                            letters.label_count += 1;
                        }
                    }
                    current.push(labels[letter]);
                    rest
                }
                [b'.', b'.', b'.', rest @ ..] if !current.contains(&ELLIPSIS) => {
                    current.push(ELLIPSIS);
                    rest
                }
                [b' ', rest @ ..] if current.is_empty() || matches!(rest, [b',' | b'-', ..]) => {
                    rest
                }
                [b',', rest @ ..] if !is_explicit && !letters.is_pair => {
                    letters.is_pair = true;
                    rest
                }
                [b'-', b'>', rest @ ..] if !is_explicit => {
                    is_explicit = true;
                    rest
                }
                _ => return None,
            };
        }
        if !is_explicit {
            if letters.operands.iter().any(|labels| labels.contains(&ELLIPSIS)) {
                letters.result.push(ELLIPSIS);
            }
            let mut once = seen & !repeated;
            while once != 0 {
                letters.result.push(labels[once.trailing_zeros() as usize]);
                once &= once - 1;
            }
        }
        Some(letters)
    }

    pub fn operands(&self) -> &[Labels] {
        &self.operands[..=usize::from(self.is_pair)]
    }
}

#[cfg(test)]
mod tests {
    use super::super::ast::{Form, Pattern};
    use super::super::spec::Spec;
    use super::*;

    #[test]
    fn whatever_it_reads_the_grammar_reads_alike() {
        const PIECES: [&str; 8] = ["", "b", "a", "C", ",", "...", "->", " "];
        let labels = |pattern: &Pattern| -> Labels {
            let label =
                |form: &Form| if let Form::Label(name) = form { name.0 as u8 } else { ELLIPSIS };
            pattern.axes.iter().map(|axis| label(&axis.form)).collect()
        };
        let mut count = 0;
        for number in 0..PIECES.len().pow(5) {
            let text: String = (0..5).map(|place| PIECES[(number >> (3 * place)) & 7]).collect();
            let Some(letters) = Letters::read(&text) else { continue };
            let spec = Spec::parse(&text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            let ast = spec.ast();
            assert!(ast.operands.iter().map(labels).eq(letters.operands().to_vec()), "{text:?}");
            assert_eq!(labels(&ast.result_or_implicit()), letters.result, "{text:?}");
            assert_eq!(ast.names.len(), letters.label_count, "{text:?}");
            count += 1;
        }
        assert!(count > 5000, "only {count} texts were read");
    }
}
