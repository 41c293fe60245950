//! Arrays of binary numbers, of any width and either byte order.

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Signed,
    Unsigned,
    Real,
}

#[derive(Clone, Copy)]
pub struct Number {
    pub kind: Kind,
    /// In bytes: 1 to 8 for an integer, and 4 or 8 for a real.
    pub width: usize,
    pub big_endian: bool,
}

impl Number {
    fn bits(self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
    }

    pub fn integer(self, bytes: &[u8]) -> i64 {
        let spare = 64 - 8 * self.width;
        match self.kind {
            Kind::Signed => (self.bits(bytes) << spare) as i64 >> spare,
            Kind::Unsigned => self.bits(bytes) as i64,
            Kind::Real => self.real(bytes) as i64,
        }
    }

    pub fn real(self, bytes: &[u8]) -> f64 {
        match (self.kind, self.width) {
            (Kind::Real, 4) => f32::from_bits(self.bits(bytes) as u32).into(),
            (Kind::Real, _) => f64::from_bits(self.bits(bytes)),
            _ => self.integer(bytes) as f64,
        }
    }

    pub fn integers(self, bytes: &[u8]) -> Vec<i64> {
        bytes.chunks_exact(self.width).map(|item| self.integer(item)).collect()
    }

    pub fn reals(self, bytes: &[u8]) -> Vec<f64> {
        bytes.chunks_exact(self.width).map(|item| self.real(item)).collect()
    }
}
