//! JSON objects in a list, perhaps as in `{"records": [...]}`, or spread over several lines each. They are rewritten as JSON Lines.

use std::io::BufRead;

use crate::formats::bytes::{self, by_pieces};
use crate::formats::input::Text;

pub(super) fn fits(start: &str) -> bool {
    let start = start.trim_start();
    match start.split_at_checked(1) {
        Some(("[", rest)) => rest.trim_start().starts_with(['{', ']']),
        Some(("{", rest)) => {
            rest.trim_start_matches([' ', '\r']).starts_with('\n') || is_wrapped(start)
        }
        _ => false,
    }
}

/// Whether the first object has a list of objects under a key that says that they are its records.
fn is_wrapped(start: &str) -> bool {
    let start = &start[..start.floor_char_boundary(1000)];
    let bare = start.to_lowercase().replace(char::is_whitespace, "");
    let keys = [
        "records", "data", "logs", "items", "results", "result", "events", "entries", "rows",
        "requests", "value",
    ];
    let is_at_top =
        |at: usize| bare[..at].matches('{').count() == bare[..at].matches('}').count() + 1;
    bare.starts_with('{')
        && keys.iter().any(|key| bare.find(&format!("\"{key}\":[{{")).is_some_and(is_at_top))
}

/// An object keeps the number of the line on which it starts, unless it shares that line.
pub(super) fn as_lines(mut text: Text) -> bytes::Reader {
    let mut splitter =
        Splitter { wrappers: is_wrapped(text.ahead()).into(), ..Splitter::default() };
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
    /// How many objects are open, and how many of those lie around the records.
    depth: usize,
    wrappers: usize,
    /// A wrapper's other objects are no records.
    is_in_list: bool,
    is_in_string: bool,
    is_escaped: bool,
    /// Line ends that have been read and not written.
    line_ends: usize,
    is_line_begun: bool,
}

impl Splitter {
    fn take(&mut self, byte: u8, out: &mut Vec<u8>) {
        let is_between = self.depth <= self.wrappers;
        let is_wanted = self.wrappers == 0 || (self.is_in_list && (!is_between || byte == b'{'));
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
            b',' if is_between => return,
            b'[' | b']' if is_between => {
                self.is_in_list = byte == b'[';
                return;
            }
            b'"' => self.is_in_string = true,
            b'{' => {
                if is_between && is_wanted {
                    let line_ends =
                        std::mem::take(&mut self.line_ends).max(self.is_line_begun.into());
                    out.extend(std::iter::repeat_n(b'\n', line_ends));
                }
                self.depth += 1;
            }
            b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        if is_wanted {
            self.is_line_begun = true;
            out.push(byte);
        }
    }
}
