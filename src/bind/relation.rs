//! The arithmetic of one strided axis or window: its length, its labels' sizes, what it reads.
//!
//! With stride `s`, `O` positions, offset `c`, dilation `d`, a kernel of `K` and
//! `span = d(K - 1) + 1`:
//!
//! | Form    | Length                | Reads                            |
//! |---------|-----------------------|----------------------------------|
//! | strided | `sO`                  | `so + c`                         |
//! | valid   | `s(O - 1) + c + span` | `so + c + dk`                    |
//! | padded  | `sO`                  | `so + c + dk - floor(span / 2)`  |

use einsumc_ir::tensor::{Index, Label, Term};

use super::extents::{Extent, Extents, Source};
use crate::syntax::ast::Padding;

/// A strided axis or a window, with its parameters and its padding looked up.
#[derive(Clone, Copy)]
pub(super) struct Relation {
    pub position: Term,
    pub offset: usize,
    pub window: Option<(Term, Padding)>,
}

/// Why an axis does not suit its relation, in the user's numbers.
pub(super) struct Misfit {
    pub message: String,
    pub help: Option<String>,
}

impl Relation {
    pub fn kernel(&self) -> Option<Label> {
        self.window.map(|(kernel, _)| kernel.label)
    }

    pub fn is_valid_window(&self) -> bool {
        matches!(self.window, Some((_, Padding::Valid)))
    }

    /// The length of the axis that the labels' sizes make, unless that overflows.
    pub fn length(&self, extents: &Extents) -> Option<usize> {
        let length = self.wide_length(extents.size(self.position.label), extents);
        isize::try_from(length).ok().map(isize::unsigned_abs)
    }

    /// The number of positions along an axis of `length`. A valid window's kernel must be known.
    pub fn positions(&self, length: usize, extents: &Extents) -> Result<usize, Misfit> {
        let stride = self.position.coefficient;
        let (travel, first) = if self.is_valid_window() {
            let reach = self.offset as i128 + self.span(extents);
            let Ok(travel) = usize::try_from(length as i128 - reach) else {
                let message =
                    format!("an axis of {length} is too short for {}", self.describe(extents));
                return Err(Misfit { message, help: None });
            };
            (travel, 1)
        } else {
            (length, 0)
        };
        let (whole, remainder) = ((travel / stride).saturating_add(first), travel % stride);
        if remainder == 0 {
            return Ok(whole);
        }
        let label = extents.quoted(self.position.label);
        let message = format!(
            "an axis of {length} with {} leaves a remainder of {remainder}",
            self.describe(extents)
        );
        let mut help = format!("give the size of {label} ({whole}) to drop it");
        let can_keep =
            !self.is_valid_window() && (self.window.is_some() || self.offset < remainder);
        if can_keep {
            help += &format!(", or {} to keep it", whole + 1);
        }
        Err(Misfit { message, help: Some(help) })
    }

    /// The size of a valid window's kernel along an axis of `length`, if one fits exactly.
    pub fn kernel_size(&self, length: usize, extents: &Extents) -> Option<usize> {
        let (kernel, _) = self.window?;
        let last_position = extents.size(self.position.label).checked_sub(1)?;
        let start =
            last_position.checked_mul(self.position.coefficient)?.checked_add(self.offset)?;
        let last = length.checked_sub(start)?.checked_sub(1)?;
        last.is_multiple_of(kernel.coefficient).then(|| last / kernel.coefficient + 1)
    }

    /// Whether an axis of `length` suits the sizes of the labels, which must be known.
    pub fn check(&self, length: usize, positions: Extent, extents: &Extents) -> Result<(), Misfit> {
        let is_padded = matches!(self.window, Some((_, Padding::Padded)));
        let label = extents.quoted(self.position.label);
        let needed = match positions.source {
            Source::Given if is_padded => return Ok(()),
            Source::Given => match self.last_read(extents) {
                Some(last) if last >= length as i128 => format!("at least {}", last + 1),
                _ => return Ok(()),
            },
            Source::Axis { .. } => match self.wide_length(positions.size, extents) {
                exact if exact == length as i128 => return Ok(()),
                exact => exact.to_string(),
            },
        };
        let message = format!(
            "label {label} has size {}, which with {} needs an axis of {needed}, not {length}",
            extents.describe(positions),
            self.describe(extents)
        );
        let would_fit = is_padded || self.last_read(extents) < Some(length as i128);
        let help = would_fit
            .then(|| format!("give the size of {label} ({}) to allow that", positions.size));
        Err(Misfit { message, help })
    }

    /// What the relation reads along an axis of `length`, unless that overflows.
    pub fn index(&self, length: usize, extents: &Extents) -> Option<Index> {
        let offset = isize::try_from(self.first_read(extents)).ok()?;
        let last = self.last_read(extents);
        isize::try_from(last.unwrap_or(0) - offset as i128).ok()?;
        isize::try_from(last.unwrap_or(0)).ok()?;
        let padded = last.is_some_and(|last| offset < 0 || last >= length as i128);
        let mut index = Index { terms: [self.position].into_iter().collect(), offset, padded };
        match self.window {
            Some((kernel, _)) if kernel.label == self.position.label => {
                let sum = kernel.coefficient.checked_add(self.position.coefficient)?;
                index.terms[0].coefficient = isize::try_from(sum).ok()?.unsigned_abs();
            }
            Some((kernel, _)) => index.terms.push(kernel),
            None => {}
        }
        Some(index)
    }

    fn wide_length(&self, positions: usize, extents: &Extents) -> i128 {
        let stride = self.position.coefficient;
        if !self.is_valid_window() {
            return product(stride, positions);
        }
        let last_start = product(stride, positions) - stride as i128;
        (last_start + self.offset as i128 + self.span(extents)).max(0)
    }

    fn first_read(&self, extents: &Extents) -> i128 {
        let margin = if self.is_valid_window() { 0 } else { self.span(extents) / 2 };
        self.offset as i128 - margin
    }

    /// `None` if nothing is read at all.
    fn last_read(&self, extents: &Extents) -> Option<i128> {
        let last_position = extents.size(self.position.label).checked_sub(1)?;
        let last_start =
            self.first_read(extents) + product(self.position.coefficient, last_position);
        let span = self.span(extents);
        (span > 0).then_some(last_start + span - 1)
    }

    fn span(&self, extents: &Extents) -> i128 {
        let Some((kernel, _)) = self.window else { return 1 };
        let last = extents.size(kernel.label).checked_sub(1);
        last.map_or(0, |last| product(kernel.coefficient, last) + 1)
    }

    /// `a window of 3 and stride 2`
    fn describe(&self, extents: &Extents) -> String {
        let mut parts = Vec::new();
        match self.window {
            Some((kernel, Padding::Valid)) => {
                let (size, dilation) = (extents.size(kernel.label), kernel.coefficient);
                parts.push(match dilation {
                    1 => format!("a window of {size}"),
                    _ => {
                        format!("a window of {} ({size} dilated by {dilation})", self.span(extents))
                    }
                });
            }
            Some((_, Padding::Padded)) => parts.push("a padded window".to_owned()),
            None => {}
        }
        if self.offset > 0 {
            parts.push(format!("offset {}", self.offset));
        }
        parts.push(format!("stride {}", self.position.coefficient));
        crate::error::listed(&parts, "and")
    }
}

/// Capped far above any length, so that sums of a few products cannot overflow.
fn product(a: usize, b: usize) -> i128 {
    (a as u128 * b as u128).min(1 << 120) as i128
}
