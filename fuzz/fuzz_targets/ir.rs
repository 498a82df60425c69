//! Tensor IR text: parsed, verified, printed and read back, compiled, and run in both engines.

#![no_main]

use einsumc::{DType, Isa, Options, Plan, Stage};
use einsumc_fuzz::{accepted, compare, generating};

libfuzzer_sys::fuzz_target!(|text: &str| {
    check(text);
});

// Most changes to single bytes fail to parse, so every other mutation changes a word.
libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
    let text = str::from_utf8(&data[..size]).ok().filter(|_| seed.is_multiple_of(2));
    match text.and_then(|text| with_another_word(text, seed as usize / 2)) {
        Some(changed) if changed.len() <= most => {
            data[..changed.len()].copy_from_slice(changed.as_bytes());
            changed.len()
        }
        _ => libfuzzer_sys::fuzzer_mutate(data, size, most),
    }
});

fn check(text: &str) -> Option<()> {
    let interpreting = Options::new().isa(Isa::Interpret);
    let reference = accepted(Plan::from_ir(text, &interpreting))?;
    let printed = reference.text(Stage::Ir).unwrap();
    assert_eq!(Plan::from_ir(&printed, &interpreting).unwrap().text(Stage::Ir).unwrap(), printed);

    let generated = accepted(Plan::from_ir(text, &generating(&Options::new(), text.len())))?;
    let factors = match printed.lines().find_map(|line| line.strip_prefix("update ")) {
        Some("scale-add") => [2, 3],
        Some("scale") => [2, 0],
        _ => [1, 0],
    };
    compare(&reference, &generated, factors)
}

/// Replaces a number or a label at one place, or a number or a type at all its places.
fn with_another_word(text: &str, mut random: usize) -> Option<String> {
    let mut pick = |count: usize| {
        let picked = random.checked_rem(count)?;
        random /= count;
        Some(picked)
    };
    let chunks = text.as_bytes().chunk_by(|a, b| is_in_word(*a) && is_in_word(*b));
    let mut words: Vec<&[u8]> = chunks.collect();
    let is_number = |word: &[u8]| word[0].is_ascii_digit();
    let is_label = |word: &[u8]| word.len() == 1 && word[0].is_ascii_alphabetic();
    let is_type = |word: &[u8]| DType::ALL.iter().any(|dtype| dtype.name().as_bytes() == word);
    let places = |wanted: &dyn Fn(&[u8]) -> bool| -> Vec<usize> {
        (0..words.len()).filter(|&place| wanted(words[place])).collect()
    };
    let changeable = places(&|word| is_number(word) || is_label(word) || is_type(word));
    let place = changeable[pick(changeable.len())?];
    let (old, is_everywhere) = (words[place], pick(2)? == 0);
    let new = if is_label(old) {
        let labels = places(&is_label);
        words[labels[pick(labels.len())?]].to_vec()
    } else if is_type(old) {
        DType::ALL[pick(DType::ALL.len())?].name().into()
    } else if pick(4)? == 0 {
        ((1u64 << pick(64)?) - pick(2)? as u64).to_string().into()
    } else {
        let bound = [4, 20, 100][pick(3)?];
        pick(bound)?.to_string().into()
    };
    for (at, word) in words.iter_mut().enumerate() {
        if at == place || is_everywhere && *word == old && !is_label(old) {
            *word = &new;
        }
    }
    String::from_utf8(words.concat()).ok()
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'%'
}
