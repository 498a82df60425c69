//! The choice of notation.

/// How a spec is written, which decides where a name ends and which rules apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Notation {
    /// `ij,jk->ik`
    #[default]
    Letters,
    /// `[0,1],[1,col]->[0,col]`
    Lists,
    /// `ij;jk=>ik`
    AffineLetters,
    /// `row, 2*o<+k; k => row, o`
    AffineWords,
    /// `y[i] = w[i,j] * x[j] + b[i]`. Each statement is read as a spec in [`Notation::AffineWords`].
    Equations,
}

impl Notation {
    pub fn of_spec(text: &str) -> Notation {
        if text.contains("=>") {
            Notation::of_affine(text)
        } else if text.contains('[') {
            Notation::Lists
        } else {
            Notation::Letters
        }
    }

    pub fn of_affine(text: &str) -> Notation {
        let has_marker = text.split("=>").any(|part| part.contains('='));
        if has_marker || text.contains([',', '*', '+', '^', '&', '<']) {
            Notation::AffineWords
        } else {
            Notation::AffineLetters
        }
    }

    pub fn is_affine(self) -> bool {
        matches!(self, Notation::AffineLetters | Notation::AffineWords)
    }

    pub(crate) fn has_words(self) -> bool {
        matches!(self, Notation::Lists | Notation::AffineWords | Notation::Equations)
    }
}
