//! Keys, and the framing that gives every record a format, a length and a checksum.

use std::ops::Range;

use prost::Message;

use super::{Backend, StoreError, v1};

pub(super) const FORMAT: u32 = 1;

const MAGIC: &[u8; 4] = b"ICNM";
/// Magic, format, length and checksum.
const HEADER_BYTES: usize = 4 + 4 + 8 + 4;
const HEAD: &str = "head";

pub(crate) type Key = String;

/// Numbered records, each in numbered chunks.
#[derive(Debug, Clone, Copy)]
pub(super) enum Series {
    Log,
    Table,
}

impl Series {
    fn name(self, index: u64) -> Key {
        match self {
            Self::Log => format!("log/{index:016x}"),
            Self::Table => format!("table/{index:016x}"),
        }
    }

    pub(super) fn keys(self, indices: Range<u64>) -> Range<Key> {
        self.name(indices.start)..self.name(indices.end)
    }

    pub(super) fn chunks(self, index: u64, payload: &[u8], size: usize) -> Vec<(Key, Vec<u8>)> {
        let name = self.name(index);
        let chunk =
            |(number, bytes): (usize, &[u8])| (format!("{name}/{number:08x}"), bytes.to_vec());
        frame(&name, payload).chunks(size).enumerate().map(chunk).collect()
    }

    pub(super) fn read(self, backend: &mut dyn Backend, index: u64) -> Result<Vec<u8>, StoreError> {
        unframe(&self.name(index), backend.read(self.keys(index..index + 1))?.concat())
    }
}

pub(super) fn head(payload: &[u8]) -> (Key, Vec<u8>) {
    (HEAD.into(), frame(HEAD, payload))
}

/// Reads the head. An empty backend gets one, so that the format is the first thing in it.
pub(super) fn read_head(backend: &mut dyn Backend) -> Result<v1::Head, StoreError> {
    let Some(bytes) = backend.read(HEAD.into()..format!("{HEAD}\0"))?.pop() else {
        if !backend.read(Key::new()..char::MAX.into())?.is_empty() {
            return Err(StoreError::Damaged("it holds records but no head".into()));
        }
        backend.write(vec![head(&[])])?;
        return Ok(v1::Head::default());
    };
    v1::Head::decode(&*unframe(HEAD, bytes)?)
        .map_err(|e| StoreError::Damaged(format!("{HEAD}: {e}")))
}

/// The checksum covers the name, so that a record under the wrong key is noticed.
fn checksum(name: &str, payload: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(name.as_bytes());
    hasher.update(payload);
    hasher.finalize().to_be_bytes()
}

fn frame(name: &str, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u64).to_be_bytes();
    [MAGIC, &FORMAT.to_be_bytes(), &length[..], &checksum(name, payload), payload].concat()
}

fn unframe(name: &str, mut bytes: Vec<u8>) -> Result<Vec<u8>, StoreError> {
    let damaged = |fault: &str| Err(StoreError::Damaged(format!("record {name} {fault}")));
    let Some((header, payload)) = bytes.split_first_chunk::<HEADER_BYTES>() else {
        return damaged("is missing");
    };
    let number = |field: &[u8]| field.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    if !header.starts_with(MAGIC) {
        return damaged("was not written by icn-manager");
    }
    match number(&header[4..8]) as u32 {
        FORMAT => {}
        0 => return damaged("has no format"),
        found => return Err(StoreError::TooNew { found }),
    }
    if number(&header[8..16]) != payload.len() as u64 {
        return damaged("has the wrong length");
    }
    if header[16..] != checksum(name, payload) {
        return damaged("fails its checksum");
    }
    bytes.drain(..HEADER_BYTES);
    Ok(bytes)
}
