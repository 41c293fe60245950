//! Text as people save it: decoding of files, and suggestions for misspelt names.

use crate::error::{Error, Result};
use std::{fs, io::Read, path::Path};

const MAX_TEXT_BYTES: u64 = 4 << 20;

/// Reads a UTF-8 or UTF-16 file of at most 4 MiB. Lines come back ending in `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = read_bytes(path, MAX_TEXT_BYTES)?;
    let text = decode(bytes).map_err(|cause| Error::Input(format!("{}:{cause}", path.display())))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Reads a file or pipe, refusing one of more than `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let refuse = |cause: String| Error::Input(format!("cannot read {}: {cause}", path.display()));
    let too_large = || refuse(format!("it is larger than the limit of {} MiB", limit >> 20));
    let file = fs::File::open(path).map_err(|error| refuse(error.to_string()))?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    if size > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(limit + 1).read_to_end(&mut bytes).map_err(|error| refuse(error.to_string()))?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Drops a byte-order mark and converts UTF-16 to UTF-8. Other bytes, binary data included, pass through.
pub fn to_utf8(mut bytes: Vec<u8>) -> Vec<u8> {
    // Without a mark, UTF-16 shows in the zero halves of the first characters.
    let (start, unit): (usize, fn([u8; 2]) -> u16) = match bytes[..] {
        [0xFF, 0xFE, ..] => (2, u16::from_le_bytes),
        [0xFE, 0xFF, ..] => (2, u16::from_be_bytes),
        [1..=127, 0, 1..=255, 0, ..] => (0, u16::from_le_bytes),
        [0, 1..=127, 0, 1..=255, ..] => (0, u16::from_be_bytes),
        _ => {
            if bytes.starts_with("\u{feff}".as_bytes()) {
                bytes.drain(..3);
            }
            return bytes;
        }
    };
    let units = bytes[start..].as_chunks().0.iter().copied().map(unit);
    let characters = char::decode_utf16(units).map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER));
    characters.collect::<String>().into_bytes()
}

/// The error starts with the line number.
fn decode(bytes: Vec<u8>) -> Result<String, String> {
    String::from_utf8(to_utf8(bytes)).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        format!("{line}: this line is neither UTF-8 nor UTF-16 text; save the file as UTF-8")
    })
}

/// "did you mean `x`? " for the candidate nearest to `name`, or nothing if none is near.
pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let folded = |text: &str| text.chars().take(64).collect::<String>().to_lowercase();
    let typed = folded(name);
    let similarity = |candidate: &str| {
        let candidate = folded(candidate);
        strsim::jaro_winkler(&typed, &candidate).max(strsim::normalized_damerau_levenshtein(&typed, &candidate))
    };
    candidates
        .into_iter()
        .map(|candidate| (similarity(candidate), candidate))
        .filter(|(score, _)| *score >= 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or_else(String::new, |(_, nearest)| format!("did you mean `{nearest}`? "))
}

/// The start of `text`, short and printable enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    let mut characters = text.chars().map(|character| if character.is_control() { ' ' } else { character });
    let start: String = characters.by_ref().take(80).collect();
    if characters.next().is_some() { start + "..." } else { start }
}

/// `name` as it must be typed as a key of a case.
pub fn toml_key(name: &str) -> String {
    let is_bare = name.chars().all(|character| character.is_ascii_alphanumeric() || "_-".contains(character));
    if is_bare { name.into() } else { serde_json::Value::from(name).to_string() }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// `original` with a few bytes changed, inserted, removed or repeated.
    pub(crate) fn mutated(original: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
        const PIECES: [&str; 14] =
            ["0", "-", "9", "99999999999", "1e308", "nan", " ", "\n", "\"", "(", "[", ".", "é", "$"];
        let mut bytes = original.to_vec();
        for _ in 0..random.usize(1..4) {
            let start = random.usize(..=bytes.len());
            let end = (start + random.usize(..12)).min(bytes.len());
            let (removed, inserted) = match random.u8(..5) {
                0 => (start..end.min(start + 1), vec![random.u8(..)]),
                1 => (start..end.min(start + 1), vec![random.u8(b'0'..=b'9')]),
                2 => (start..start, PIECES[random.usize(..PIECES.len())].into()),
                3 => (start..end, Vec::new()),
                _ => (start..start, bytes[start..end].to_vec()),
            };
            bytes.splice(removed, inserted);
        }
        bytes
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("case.toml");
        for text in ["\u{feff}# entrée\r\na = 1\r\n", "# entrée\ra = 1\r"] {
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes().to_vec(), little, big] {
                fs::write(&path, bytes).unwrap();
                assert_eq!(read_text(&path).unwrap(), "# entrée\na = 1\n");
            }
        }
    }

    #[test]
    fn a_code_page_is_refused_at_its_line() {
        assert!(decode(b"a = 1\n# entr\xe9e".to_vec()).unwrap_err().starts_with("2: "));
    }

    #[test]
    fn an_oversized_file_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(MAX_TEXT_BYTES + 1).unwrap();
        assert!(read_text(file.path()).unwrap_err().to_string().contains("limit of 4 MiB"));
    }
}
