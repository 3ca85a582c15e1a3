//! A file as bytes for parsers that do not go by lines, with a count of lines and a limit.

use std::io::{self, BufRead, Read};

use crate::formats::input::Text;
use crate::formats::topology::room;
use crate::memory;

/// A parser holds one string or comment at a time, and only this bounds its length.
const MAX_BYTES: usize = 256 << 20;

/// The bytes between two checks of the memory. A parser may keep fifty times as many.
const BETWEEN_CHECKS: usize = 512 << 10;

pub(super) struct Stream {
    text: Text,
    consumed: usize,
    next_check: usize,
    /// What the process had in memory at the first check.
    resident: Option<u64>,
    /// The line of the next byte.
    pub(super) line: u64,
}

impl Stream {
    pub(super) fn new(text: Text) -> Self {
        Self { text, consumed: 0, next_check: BETWEEN_CHECKS, resident: None, line: 1 }
    }
}

impl BufRead for Stream {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed > MAX_BYTES {
            return Err(io::Error::other(format!("it is larger than {} MiB", MAX_BYTES >> 20)));
        }
        if self.consumed >= self.next_check {
            let resident = memory::resident();
            let kept = resident.saturating_sub(*self.resident.get_or_insert(resident));
            let after = |cause| format!("after {} MiB, {cause}", self.consumed >> 20);
            room::to_read_on(kept).map_err(|cause| io::Error::other(after(cause)))?;
            self.next_check = self.consumed + BETWEEN_CHECKS;
        }
        self.text.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        // While bytes are left to consume, this returns them again and reads nothing.
        if amount > 0
            && let Ok(bytes) = self.text.fill_buf()
        {
            self.line += memchr::memchr_iter(b'\n', &bytes[..amount]).count() as u64;
        }
        self.consumed += amount;
        self.text.consume(amount);
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}
