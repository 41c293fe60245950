//! gzip, xz and zlib, with a limit on what they unpack to.

use super::DAMAGED;
use crate::error::{Error, Result};
use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
use lzma_rust2::XzReader;
use std::io::Read;

pub const MAX_UNPACKED_BYTES: u64 = 4 << 30;

#[derive(Clone, Copy)]
pub enum Packing {
    Gzip,
    Xz,
    Zlib,
}

impl Packing {
    /// Appends to `unpacked`, and stops one byte after `limit`, so that the caller sees an excess.
    pub fn unpack(self, bytes: &[u8], limit: u64, unpacked: &mut Vec<u8>) -> Result<u64, String> {
        let reader: Box<dyn Read> = match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(bytes)),
            Self::Xz => Box::new(XzReader::new(bytes, true)),
            Self::Zlib => Box::new(ZlibDecoder::new(bytes)),
        };
        let length = reader.take(limit + 1).read_to_end(unpacked);
        length.map(|length| length as u64).map_err(|error| format!("it cannot be unpacked ({error}); {DAMAGED}"))
    }
}

/// The content of a gzip or xz file, which messages call `source`. Any other file passes through.
pub fn unpacked(source: &str, bytes: Vec<u8>) -> Result<Vec<u8>> {
    unpacked_within(bytes, MAX_UNPACKED_BYTES).map_err(|cause| Error::Input(format!("{source}: {cause}")))
}

pub(super) fn unpacked_within(bytes: Vec<u8>, limit: u64) -> Result<Vec<u8>, String> {
    let packing = match bytes[..] {
        [0x1F, 0x8B, 8, ..] => Packing::Gzip,
        [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Packing::Xz,
        _ => return Ok(bytes),
    };
    let mut content = Vec::new();
    if packing.unpack(&bytes, limit, &mut content)? > limit {
        return Err(format!("it unpacks to more than the limit of {} MiB; unpack it first", limit >> 20));
    }
    Ok(content)
}
