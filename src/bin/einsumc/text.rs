//! The one place that reads text files: specs, IR and paths.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::failure::{Failure, Outcome};

/// The library's limit.
pub const MAX_SPEC_BYTES: u64 = 16 << 20;

/// Far more than the IR or the path of the largest spec. It keeps a device from being read forever.
pub const MAX_FILE_BYTES: u64 = 512 << 20;

/// The text of a file, or of standard input for `-`, with Unix line ends and no byte-order mark.
pub fn read(path: &Path, limit: u64) -> Outcome<String> {
    let read = || {
        let source: Box<dyn Read> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        // Text within the limit may be twice as long in UTF-16, after a byte-order mark.
        let most = 2 * limit + 2;
        source.take(most + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > most {
            return Err(io::Error::other(format!("longer than the limit of {} MiB", limit >> 20)));
        }
        decode(bytes).map_err(io::Error::other)
    };
    read().map_err(|error| Failure::in_file(path, error))
}

fn decode(bytes: Vec<u8>) -> Result<String, String> {
    // Our formats have no NUL, but UTF-16 has one beside each ASCII character.
    let nuls_from = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let text = match bytes[..] {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => return Err("a .npy file, not text".to_owned()),
        [0xff, 0xfe, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(&bytes, u16::from_be_bytes),
        _ if bytes.contains(&0) && nuls_from(1) > nuls_from(0) => utf16(&bytes, u16::from_le_bytes),
        _ if bytes.contains(&0) => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.ok_or("not text in UTF-8 or UTF-16; save it as one of those")?;
    let text = text.trim_start_matches('\u{feff}');
    // An empty spec would mean one scalar, but an empty file is an accident.
    if text.trim_ascii().is_empty() {
        return Err("the file is empty".to_owned());
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect()
}
