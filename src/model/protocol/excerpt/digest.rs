//! The hash by which a router checks an excerpt. `docs/protocol.md` defines it.

use xxhash_rust::xxh3::Xxh3Default;

/// The hash is fastest on long runs of bytes, so numbers are gathered first.
const BUFFER_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct Digest {
    hash: Xxh3Default,
    buffer: Vec<u8>,
}

impl Digest {
    pub(super) fn numbers(&mut self, numbers: impl IntoIterator<Item = u64>) {
        for number in numbers {
            self.buffer.extend_from_slice(&number.to_le_bytes());
            if self.buffer.len() >= BUFFER_BYTES {
                self.flush();
            }
        }
    }

    pub(super) fn text(&mut self, text: &str) {
        self.numbers([text.len() as u64]);
        self.flush();
        self.hash.update(text.as_bytes());
    }

    fn flush(&mut self) {
        self.hash.update(&self.buffer);
        self.buffer.clear();
    }

    pub(super) fn finish(mut self) -> u64 {
        self.flush();
        self.hash.digest()
    }
}
