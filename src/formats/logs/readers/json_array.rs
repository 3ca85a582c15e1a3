//! JSON objects in a list, or spread over several lines each. They are rewritten as JSON Lines.

use std::io::BufRead;

use crate::formats::bytes::{self, by_pieces};
use crate::formats::input::Text;

pub(super) fn fits(start: &str) -> bool {
    let start = start.trim_start();
    match start.split_at_checked(1) {
        Some(("[", rest)) => rest.trim_start().starts_with(['{', ']']),
        Some(("{", rest)) => rest.trim_start_matches([' ', '\r']).starts_with('\n'),
        _ => false,
    }
}

/// An object keeps the number of the line on which it starts, unless it shares that line.
pub(super) fn as_lines(mut text: Text) -> bytes::Reader {
    let mut splitter = Splitter::default();
    by_pieces(move |out| {
        while out.is_empty() {
            let block = text.fill_buf()?;
            let length = block.len();
            if length == 0 {
                break;
            }
            block.iter().for_each(|&byte| splitter.take(byte, out));
            text.consume(length);
        }
        Ok(())
    })
}

#[derive(Default)]
struct Splitter {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    /// Line ends that have been read and not written.
    line_ends: usize,
    is_line_begun: bool,
}

impl Splitter {
    fn take(&mut self, byte: u8, out: &mut Vec<u8>) {
        match byte {
            b'\n' => {
                self.line_ends += 1;
                // No string has a line end, so a stray quote spoils one object only.
                self.is_in_string = false;
                return;
            }
            _ if self.is_in_string => {
                self.is_in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
            }
            b' ' | b'\t' | b'\r' => return,
            b'[' | b']' | b',' if self.depth == 0 => return,
            b'"' => self.is_in_string = true,
            b'{' => {
                if self.depth == 0 {
                    let line_ends = std::mem::take(&mut self.line_ends);
                    out.extend(std::iter::repeat_n(
                        b'\n',
                        line_ends.max(self.is_line_begun.into()),
                    ));
                }
                self.depth += 1;
            }
            b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.is_line_begun = true;
        out.push(byte);
    }
}
