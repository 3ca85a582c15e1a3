//! A file as bytes for parsers that do not go by lines, with a count of lines and a limit.

use std::io::{self, BufRead, Read};

use crate::formats::input::Text;

/// A parser holds one string or comment at a time, and only this bounds its length.
const MAX_BYTES: usize = 256 << 20;

pub(super) struct Stream {
    text: Text,
    consumed: usize,
    /// The line of the next byte.
    pub(super) line: u64,
}

impl Stream {
    pub(super) fn new(text: Text) -> Self {
        Self { text, consumed: 0, line: 1 }
    }
}

impl BufRead for Stream {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed > MAX_BYTES {
            return Err(io::Error::other(format!("it is larger than {} MiB", MAX_BYTES >> 20)));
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
