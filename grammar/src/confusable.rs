//! Characters that look like white space or syntax, and so make bad labels.

use logos::Logos;
use rustc_hash::FxHashMap;

use crate::ast::{Ast, Form, Name};
use crate::notation::Notation;

/// A spec with more labels than there are ASCII letters was written by a program.
const LETTERS: usize = 52;

/// Where opt_einsum's and cotengra's `get_symbol` goes on after the ASCII letters.
const FIRST_GENERATED: char = '\u{c0}';

/// A network that has come this far has thousands of labels, of which hardly any are ASCII.
const FAR_GENERATED: char = '\u{1000}';

/// What a character is mistaken for. Where the classes overlap, the higher priority wins.
#[derive(Logos, Clone, Copy, PartialEq)]
enum Confusable {
    #[regex(r"[\u{a0}\u{2007}\u{202f}]", priority = 20)]
    NoBreakSpace,
    #[regex(r"[\p{White_Space}\u{2800}\u{303f}\u{1d159}]", priority = 19)]
    Space,
    #[regex(r"[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}\u{fffc}]", priority = 18)]
    Invisible,
    #[regex("[‥…⋮⋯⋰⋱︙︰᠁]", priority = 17)]
    Ellipsis,
    #[regex("[，、‚､﹐﹑︐︑،٫٬՝߸፣᠂⸲⸴⹁ꓹ¸ˏ]", priority = 16)]
    Comma,
    #[regex(r"[；\u{37e}﹔︔؛⁏⸵ꓼ]", priority = 15)]
    Semicolon,
    #[regex(r"[．。｡﹒․‧·\u{387}•∙⋅・･⸱⸳˙۔܁܂᛫ꓸꓺ]", priority = 14)]
    Dot,
    #[regex("[⇒⟹⇨⇛⇾⤇⟾]", priority = 13)]
    FatArrow,
    #[regex(r"[←-⇿⟰-⟿⤀-⥿➔➘-➯➱-➾⬀-⬑⬰-⭌⭠-⮹￩-￬\u{1f800}-\u{1f8ff}]", priority = 12)]
    Arrow,
    #[regex("[＞﹥›˃ᐳ❯≻⧽]", priority = 11)]
    Greater,
    #[regex("[＜﹤‹˂ᐸ❮≺⧼＝﹦꞊゠═⹀꓿＋﹢➕˖᛭｜￨∣│┃ǀ⏐❘¦＿ˍ]", priority = 10)]
    Operator,
    #[regex(r"[\p{Dash}˗⁃─━➖]", priority = 9)]
    Dash,
    #[regex("[×∗＊﹡⁎⋆✕✖✱⨯٭]", priority = 8)]
    Star,
    #[regex(r"[\p{Quotation_Mark}´′″]", priority = 7)]
    Quote,
    #[regex(r"[\p{Ps}\p{Pe}⎛-⎭]", priority = 6)]
    Bracket,
    #[regex("[！-～]", priority = 5)]
    FullWidth,
    #[regex(r"[\p{Terminal_Punctuation}\p{Pc}\p{Pi}\p{Pf}]", priority = 4)]
    Punctuation,
    /// Combining marks and the Japanese long vowel. Words are spelt with them, so they mislead only
    /// where they stand alone.
    #[regex(r"[\p{Mn}\p{Me}ーｰ]", priority = 3)]
    Mark,
}

impl Confusable {
    fn of(c: char) -> Option<Confusable> {
        if c.is_ascii() {
            return None;
        }
        Confusable::lexer(c.encode_utf8(&mut [0; 4])).next()?.ok()
    }

    fn is_blank(self) -> bool {
        matches!(self, Confusable::NoBreakSpace | Confusable::Space | Confusable::Invisible)
    }

    fn advice(self) -> &'static str {
        match self {
            Confusable::NoBreakSpace => "is a no-break space; remove it",
            Confusable::Space => "is not an ASCII space; remove it",
            Confusable::Invisible => "is invisible; remove it",
            Confusable::Ellipsis => "is not the three dots '...'",
            Confusable::Comma => "is not the comma ','",
            Confusable::Semicolon => "is not the semicolon ';'",
            Confusable::Dot => "is not the dot '.'",
            Confusable::FatArrow => "is not the arrow '=>'",
            Confusable::Arrow => "is not the arrow '->'",
            Confusable::Greater => "is not the '>' of an arrow",
            Confusable::Operator => "is not the ASCII sign that it looks like",
            Confusable::Dash => "is not the ASCII '-'",
            Confusable::Star => "is not the star '*'",
            Confusable::Quote => "is a quotation mark; remove it",
            Confusable::Bracket => "is not an ASCII parenthesis or bracket",
            Confusable::FullWidth => "is a full-width form; type the ASCII character",
            Confusable::Punctuation => "is punctuation, and not a label",
            Confusable::Mark => "belongs to another letter, and is not a label by itself",
        }
    }
}

/// Names the first confusable character of `text`, and says what is wrong with it.
pub fn describe_first(text: &str) -> Option<String> {
    let (_, c, kind) = first(text)?;
    Some(format!("the character {c:?} (U+{:04X}) {}", u32::from(c), kind.advice()))
}

/// The first label that a reader would take for something else, unless a program wrote the spec.
pub(crate) fn misleading_label(text: &str, ast: &Ast) -> Option<std::ops::Range<usize>> {
    if text.is_ascii() || ast.names.len() > LETTERS || is_cut_from_network(text, ast) {
        return None;
    }
    let (name, (offset, c, _)) = texts(ast).find_map(|name| Some((name, first(name)?)))?;
    let start = text.find(name).expect("a name outside ASCII comes from the text") + offset;
    Some(start..start + c.len_utf8())
}

/// `text`, in the letter notation, with ASCII letters that it lacks for its confusable labels.
pub fn relabel(text: &str) -> String {
    let mut unused = ('a'..='z').chain('A'..='Z').filter(|&letter| !text.contains(letter));
    let mut letters = FxHashMap::default();
    let mut letter_for = |c| *letters.entry(c).or_insert_with(|| unused.next().unwrap_or(c));
    text.chars().map(|c| if Confusable::of(c).is_some() { letter_for(c) } else { c }).collect()
}

fn first(text: &str) -> Option<(usize, char, Confusable)> {
    let is_word = text.chars().nth(1).is_some();
    text.char_indices().find_map(|(offset, c)| {
        let kind = Confusable::of(c).filter(|&kind| !(is_word && kind == Confusable::Mark))?;
        Some((offset, c, kind))
    })
}

fn texts(ast: &Ast) -> impl Iterator<Item = &str> {
    ast.names.iter().filter_map(|name| match name {
        Name::Text(text) => Some(&**text),
        Name::Number(_) => None,
    })
}

/// Whether the spec looks like one contraction of a generated network, which has few labels but
/// may have any. With a written result and no `...`, a character that was not meant as a label
/// gives an operand the wrong rank, so it cannot change a result unseen.
fn is_cut_from_network(text: &str, ast: &Ast) -> bool {
    if ast.notation != Notation::Letters || ast.result.is_none() || text.contains(['.', ' ']) {
        return false;
    }
    // In this notation every name is one character.
    let labels: Vec<char> = texts(ast).flat_map(str::chars).collect();
    let kinds = || labels.iter().filter_map(|&c| Confusable::of(c));
    // Two mistakes could cancel: a blank would take up an axis that was meant for the ellipsis.
    if kinds().any(|kind| kind == Confusable::Ellipsis) && kinds().any(Confusable::is_blank) {
        return false;
    }
    let has_several_generated = labels.iter().filter(|c| !c.is_ascii()).count() > 1;
    ast.name_ids().zip(labels).filter(|&(_, c)| Confusable::of(c).is_some()).all(|(id, c)| {
        let uses = ast.patterns().map(|pattern| {
            let axes = pattern.axes.iter();
            axes.filter(|axis| matches!(axis.form, Form::Label(label) if label == id)).count()
        });
        let joins_tensors = uses.fold((0, 0), |(total, most), n| (total + n, n.max(most)));
        matches!(joins_tensors, (2.., 1))
            && c >= FIRST_GENERATED
            && (c < FAR_GENERATED || has_several_generated)
    })
}
