//! One file of OpenFOAM: a header, then lists and dictionaries. In a binary file only lists of numbers are binary.

use crate::error::Result;
use crate::mesh::formats::binary::{Kind, Number};
use crate::mesh::formats::scanner::Scanner;
use crate::mesh::point::Point;
use std::collections::HashMap;

#[derive(Default)]
pub struct Dictionary {
    words: HashMap<String, String>,
    /// Its `cellLabels`.
    pub cells: Vec<u32>,
}

impl Dictionary {
    /// The first word of an entry; empty if there is none.
    pub fn get(&self, key: &str) -> &str {
        self.words.get(key).map_or("", String::as_str)
    }
}

pub struct File<'a> {
    scanner: Scanner<'a>,
    header: Dictionary,
    /// How labels and scalars are stored, if not as text.
    binary: Option<[Number; 2]>,
    /// The most items that a list written as `count{value}` may have.
    max_uniform: usize,
}

impl<'a> File<'a> {
    pub fn open(source: &'a str, bytes: &'a [u8], max_uniform: usize) -> Result<Self> {
        let scanner = Scanner::new(source, bytes);
        let mut file = File { scanner, header: Dictionary::default(), binary: None, max_uniform };
        file.token("FoamFile", |word| (word == "FoamFile").then_some(()))?;
        file.header = file.dictionary()?;
        if file.header.get("format") == "binary" {
            let has = |part: &str| file.header.get("arch").contains(part);
            let number = |kind, is_wide| Number { kind, width: if is_wide { 8 } else { 4 }, big_endian: has("MSB") };
            file.binary = Some([number(Kind::Signed, has("label=64")), number(Kind::Real, !has("scalar=32"))]);
        }
        Ok(file)
    }

    /// The first byte that is neither blank nor in a comment.
    fn peek(&mut self) -> Result<Option<u8>> {
        while self.scanner.peek() == Some(b'/') {
            match self.scanner.rest() {
                [_, b'/', ..] => _ = self.scanner.skip_line(),
                [_, b'*', ..] => self.scanner.skip_past("*/")?,
                _ => break,
            }
        }
        Ok(self.scanner.peek())
    }

    fn accept(&mut self, mark: u8) -> Result<bool> {
        self.peek().map(|_| self.scanner.accept_mark(mark))
    }

    fn expect(&mut self, mark: u8) -> Result<()> {
        self.peek().and_then(|_| self.scanner.expect_mark(mark))
    }

    fn token<T>(&mut self, expected: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T> {
        self.peek().and_then(|_| self.scanner.token(expected, parse))
    }

    /// A word or a quoted string.
    fn word(&mut self) -> Result<String> {
        if !self.accept(b'"')? {
            return self.token("a word", |word| Some(word.into()));
        }
        let text = String::from_utf8_lossy(self.scanner.take_while(|byte| byte != b'"')).into();
        self.scanner.expect_mark(b'"').map(|()| text)
    }

    fn dictionary(&mut self) -> Result<Dictionary> {
        let mut dictionary = Dictionary::default();
        self.expect(b'{')?;
        while !self.accept(b'}')? {
            if self.accept(b';')? {
                continue;
            }
            let key = self.word()?;
            if key == "cellLabels" {
                if self.peek()? == Some(b'L') {
                    self.word()?;
                }
                dictionary.cells = self.labels()?;
            } else {
                let value = self.value()?;
                dictionary.words.insert(key, value);
            }
        }
        Ok(dictionary)
    }

    /// Passes over the value of an entry, and returns its first word.
    fn value(&mut self) -> Result<String> {
        let (mut first, mut depth) = (None, 0_usize);
        loop {
            if self.accept(b'{')? || self.accept(b'(')? {
                depth += 1;
            } else if depth > 0 && (self.accept(b')')? || self.accept(b'}')?) {
                depth -= 1;
                if depth == 0 && self.peek()? != Some(b';') && first.is_none() {
                    break;
                }
            } else if self.accept(b';')? {
                if depth == 0 {
                    break;
                }
            } else {
                let word = self.word()?;
                first = first.or((depth == 0).then_some(word));
            }
        }
        Ok(first.unwrap_or_default())
    }

    pub fn count(&mut self) -> Result<usize> {
        self.token("the length of a list", |word| word.parse().ok())
    }

    /// `count(items)`, where the count is optional.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = if self.peek()? == Some(b'(') { None } else { Some(self.count()?) };
        self.expect(b'(')?;
        let mut items = Vec::new();
        while !self.accept(b')')? {
            items.push(item(self)?);
        }
        match count.filter(|&count| count != items.len()) {
            Some(count) => Err(self.scanner.error(format!("a list of {count} has {} items; correct it", items.len()))),
            None => Ok(items),
        }
    }

    /// The bytes of a binary list. An empty one may lack its brackets.
    fn block(&mut self, width: usize) -> Result<&'a [u8]> {
        let count = self.count()?;
        if count == 0 && self.peek()? != Some(b'(') {
            return Ok(&[]);
        }
        self.expect(b'(')?;
        let bytes = self.scanner.take(count, width)?;
        self.scanner.expect_mark(b')').map(|()| bytes)
    }

    /// Old files have -1 for no cell, which becomes `u32::MAX`.
    pub fn labels(&mut self) -> Result<Vec<u32>> {
        let index = |label: i64| if label == -1 { Some(u32::MAX) } else { label.try_into().ok() };
        let label = |file: &mut Self| file.token("a label", |word| index(word.parse().ok()?));
        self.peek()?;
        let mut ahead = self.scanner.clone();
        ahead.take_while(|byte| byte.is_ascii_digit());
        if ahead.accept_mark(b'{') {
            let count = self.count()?;
            if count > self.max_uniform {
                return Err(self
                    .scanner
                    .error(format!("a list of {count} is longer than the mesh allows; correct it")));
            }
            self.expect(b'{')?;
            let labels = vec![label(self)?; count];
            return self.expect(b'}').map(|()| labels);
        }
        let Some([number, _]) = self.binary else { return self.list(label) };
        let labels: Option<_> = number.integers(self.block(number.width)?).into_iter().map(index).collect();
        labels.ok_or_else(|| self.scanner.error("a label is out of range; check `arch` in the header"))
    }

    pub fn points(&mut self) -> Result<Vec<Point>> {
        if let Some([_, number]) = self.binary {
            return Ok(number.reals(self.block(3 * number.width)?).as_chunks().0.to_vec());
        }
        self.list(|file| {
            file.expect(b'(')?;
            let mut coordinate = || file.token("a coordinate", |word| word.parse().ok());
            let point = [coordinate()?, coordinate()?, coordinate()?];
            file.expect(b')').map(|()| point)
        })
    }

    pub fn faces(&mut self) -> Result<Vec<Vec<u32>>> {
        if self.header.get("class") != "faceCompactList" {
            return self.list(Self::labels);
        }
        let (starts, nodes) = (self.labels()?, self.labels()?);
        let face = |ends: &[u32]| nodes.get(ends[0] as usize..ends[1] as usize).map(<[u32]>::to_vec);
        let faces: Option<_> = starts.windows(2).map(face).collect();
        faces.ok_or_else(|| self.scanner.error("the faces' offsets do not fit their nodes; write the mesh again"))
    }

    /// The patches or zones.
    pub fn named_dictionaries(&mut self) -> Result<Vec<(String, Dictionary)>> {
        self.list(|file| Ok((file.word()?, file.dictionary()?)))
    }
}
