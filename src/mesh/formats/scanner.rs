//! Reads words and numbers from a text or binary file, and knows the place for messages.

use crate::error::{Error, Result};
use crate::text::excerpt;

/// Nodes are indexed by `u32`.
const MAX_COUNT: u64 = 2_000_000_000;

/// How numbers are stored in a binary file.
#[derive(Clone, Copy)]
pub struct Binary {
    pub big_endian: bool,
    /// The bytes in a count or a node tag.
    pub size_width: usize,
}

#[derive(Clone)]
pub struct Scanner<'a> {
    source: &'a str,
    bytes: &'a [u8],
    position: usize,
    /// `None` while numbers are text.
    pub binary: Option<Binary>,
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<'a> Scanner<'a> {
    pub fn new(source: &'a str, bytes: &'a [u8]) -> Self {
        Scanner { source, bytes, position: 0, binary: None }
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        if self.binary.is_some() {
            return Error::Input(format!("{}: at byte {}: {cause}", self.source, self.position));
        }
        let count = |end: u8| self.bytes[..self.position].iter().filter(|&&byte| byte == end).count();
        Error::Input(format!("{}:{}: {cause}", self.source, 1 + count(b'\n').max(count(b'\r'))))
    }

    pub fn unexpected(&self, expected: &str, found: &[u8]) -> Error {
        if found.is_empty() {
            return self.error(format!("the file is cut off: expected {expected}; save or copy it again"));
        }
        let found = String::from_utf8_lossy(&found[..found.len().min(400)]);
        self.error(format!("expected {expected}, found `{}`", excerpt(&found)))
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.position..]
    }

    pub fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = self.rest();
        let length = rest.iter().position(|&byte| !keep(byte)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    /// The next `count` items of `width` bytes each.
    pub fn take(&mut self, count: usize, width: usize) -> Result<&'a [u8]> {
        let bytes = count.checked_mul(width).and_then(|length| self.rest().get(..length));
        let bytes = bytes.ok_or_else(|| self.unexpected(&format!("{count} more numbers"), b""))?;
        self.position += bytes.len();
        Ok(bytes)
    }

    /// Consumes `mark` if it is the next byte that is not blank.
    pub fn accept_mark(&mut self, mark: u8) -> bool {
        let found = self.peek() == Some(mark);
        self.position += usize::from(found);
        found
    }

    pub fn expect_mark(&mut self, mark: u8) -> Result<()> {
        if self.accept_mark(mark) {
            return Ok(());
        }
        Err(self.unexpected(&format!("`{}`", char::from(mark)), self.clone().word()))
    }

    /// Reads a word that also ends at a bracket or a semicolon.
    pub fn token<T>(&mut self, expected: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T> {
        self.peek();
        let token = self.take_while(|byte| !byte.is_ascii_whitespace() && !b"(){};".contains(&byte));
        let value = if token.is_empty() { None } else { parse(&String::from_utf8_lossy(token)) };
        value.ok_or_else(|| self.unexpected(expected, if token.is_empty() { self.clone().word() } else { token }))
    }

    /// The first byte of the next word.
    pub fn peek(&mut self) -> Option<u8> {
        // 0x1A is the end-of-file mark of DOS.
        self.take_while(|byte| byte.is_ascii_whitespace() || byte == 0x1A);
        self.rest().first().copied()
    }

    pub fn at_end(&mut self) -> bool {
        self.peek().is_none()
    }

    /// Empty at the end of the file.
    pub fn word(&mut self) -> &'a [u8] {
        self.peek();
        self.take_while(|byte| !byte.is_ascii_whitespace())
    }

    pub fn skip_line(&mut self) -> &'a [u8] {
        self.take_while(|byte| !is_line_end(byte))
    }

    /// The rest of the line, trimmed. Bytes that are not UTF-8 are taken as Latin-1.
    pub fn line(&mut self) -> String {
        let bytes = self.skip_line().trim_ascii();
        str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from)
    }

    /// Steps over the one line break that comes before binary data.
    pub fn start_data(&mut self) {
        if self.binary.is_some() {
            self.take_while(|byte| byte != b'\n');
            self.position = (self.position + 1).min(self.bytes.len());
        }
    }

    /// Skips blank lines and those that start with one of `marks`.
    pub fn skip_comments(&mut self, marks: &[u8]) {
        while self.peek().is_some_and(|byte| marks.contains(&byte)) {
            self.skip_line();
        }
    }

    pub fn skip_past(&mut self, marker: &str) -> Result<()> {
        let found = self.rest().windows(marker.len()).position(|window| window == marker.as_bytes());
        self.position = found.map_or(self.bytes.len(), |offset| self.position + offset + marker.len());
        found.map(|_| ()).ok_or_else(|| self.unexpected(&excerpt(marker), b""))
    }

    /// Consumes `word` if it comes next.
    pub fn accept(&mut self, word: &str) -> bool {
        let mut ahead = self.clone();
        let found = ahead.word() == word.as_bytes();
        if found {
            *self = ahead;
        }
        found
    }

    pub fn expect(&mut self, word: &str) -> Result<()> {
        let found = self.word();
        if found == word.as_bytes() { Ok(()) } else { Err(self.unexpected(word, found)) }
    }

    fn bits(&mut self, width: usize, binary: Binary) -> Result<u64> {
        let bytes = self.rest().get(..width).ok_or_else(|| self.unexpected("a number", b""))?;
        self.position += width;
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        Ok(if binary.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) })
    }

    /// The magnitude of a signed integer, four bytes if binary. In tags, the sign only gives a direction.
    pub fn tag(&mut self) -> Result<u64> {
        if let Some(binary) = self.binary {
            return Ok((self.bits(4, binary)? as i32).unsigned_abs().into());
        }
        let word = self.word();
        digits(word.strip_prefix(b"-").unwrap_or(word)).ok_or_else(|| self.unexpected("an integer", word))
    }

    pub fn size(&mut self) -> Result<u64> {
        if let Some(binary) = self.binary {
            return self.bits(binary.size_width, binary);
        }
        let word = self.word();
        digits(word).ok_or_else(|| self.unexpected("a whole number", word))
    }

    /// The number of items that follow, refused if the rest of the file cannot hold them.
    pub fn count(&mut self) -> Result<usize> {
        let count = self.size()?;
        if count > MAX_COUNT {
            return Err(self.error(format!("the count {count} exceeds the limit of {MAX_COUNT}")));
        }
        if count > self.rest().len() as u64 {
            return Err(self.error(format!("the file is cut off: it is too short for {count} more items")));
        }
        Ok(count as usize)
    }

    /// A count that is text even in a binary file.
    pub fn text_count(&mut self) -> Result<usize> {
        self.as_text(Self::count)
    }

    pub fn as_text<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        let binary = self.binary.take();
        let value = read(self);
        self.binary = binary;
        value
    }

    pub fn dimension(&mut self) -> Result<u64> {
        self.token("the dimension, 2 or 3", |word| word.parse().ok().filter(|number| matches!(number, 2 | 3)))
    }

    /// A node in a format that numbers them consecutively from `first`.
    pub fn node(&mut self, first: u64) -> Result<u32> {
        let number = self.size()?;
        let index = number.checked_sub(first).and_then(|index| u32::try_from(index).ok());
        index.ok_or_else(|| self.error(format!("there is no node {number}; they are numbered from {first}")))
    }

    pub fn real(&mut self) -> Result<f64> {
        if let Some(binary) = self.binary {
            return self.bits(8, binary).map(f64::from_bits);
        }
        let word = self.word();
        // Fortran writes 1.0D+00.
        let parse = |text: &str| text.parse().or_else(|_| text.replace(['D', 'd'], "e").parse()).ok();
        str::from_utf8(word).ok().and_then(parse).ok_or_else(|| self.unexpected("a number", word))
    }

    /// A point with two or three coordinates.
    pub fn point(&mut self, dimension: u64) -> Result<[f64; 3]> {
        let point = [self.real()?, self.real()?, if dimension == 3 { self.real()? } else { 0.0 }];
        if point.iter().all(|coordinate| coordinate.is_finite()) {
            return Ok(point);
        }
        Err(self.error("a coordinate is not finite"))
    }

    pub fn list<T>(&mut self, count: usize, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..count).map(|_| read(self)).collect()
    }

    /// A count followed by that many items.
    pub fn counted<T>(&mut self, read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.count()?;
        self.list(count, read)
    }
}

fn digits(word: &[u8]) -> Option<u64> {
    let append = |value: u64, byte: &u8| byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'));
    if (1..=19).contains(&word.len()) { word.iter().try_fold(0, append) } else { None }
}
