//! Records and their keys.

use std::ops::Range;

use super::{Backend, StoreError, v1};
use crate::wire::{frame, open_frame, unframe};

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
        let bytes = backend.read(self.keys(index..index + 1))?.concat();
        Ok(unframe(&self.name(index), &bytes)?.into())
    }
}

pub(super) fn head(payload: &[u8]) -> (Key, Vec<u8>) {
    (HEAD.into(), frame(HEAD, payload))
}

/// Reads the head. An empty backend gets one, so that the format is the first thing in it.
pub(super) fn read_head(backend: &mut dyn Backend) -> Result<v1::Head, StoreError> {
    let Some(bytes) = backend.read(HEAD.into()..format!("{HEAD}\0"))?.pop() else {
        if !backend.read(Key::new()..char::MAX.into())?.is_empty() {
            return Err(StoreError::damaged("it holds records but no head"));
        }
        backend.write(vec![head(&[])])?;
        return Ok(v1::Head::default());
    };
    Ok(open_frame(HEAD, &bytes)?)
}
