//! A file as characters, for the formats that are made of tokens.

use std::io::BufRead;

use super::stream::Stream;
use crate::formats::input::Text;
use crate::formats::topology::format::{Fault, Start, fault};

/// The longest text that [`Scanner::is_at`] is asked for, in bytes.
const LOOKAHEAD: usize = 4;

pub(crate) struct Scanner {
    /// What has not come into the buffer yet.
    rest: Option<Stream>,
    buffer: String,
    at: usize,
    line: u64,
}

impl Scanner {
    pub(crate) fn new(text: Text) -> Self {
        Self { rest: Some(Stream::new(text)), buffer: String::new(), at: 0, line: 1 }
    }

    pub(crate) fn of_start(start: &Start) -> Self {
        Self { rest: None, buffer: start.text.replace('\r', "\n"), at: 0, line: 1 }
    }

    pub(crate) fn line(&self) -> Option<u64> {
        Some(self.line)
    }

    /// The next few characters at least, unless the file ends before.
    fn ahead(&mut self) -> Result<&str, Fault> {
        while self.buffer.len() - self.at < LOOKAHEAD
            && let Some(rest) = &mut self.rest
        {
            let block = rest.fill_buf().or_else(|error| fault(Some(self.line), error))?;
            self.buffer.drain(..std::mem::take(&mut self.at));
            self.buffer += &String::from_utf8_lossy(block);
            match block.len() {
                0 => self.rest = None,
                length => rest.consume(length),
            }
        }
        Ok(&self.buffer[self.at..])
    }

    pub(crate) fn next(&mut self) -> Result<Option<char>, Fault> {
        let next = self.ahead()?.chars().next();
        self.at += next.map_or(0, char::len_utf8);
        self.line += u64::from(next == Some('\n'));
        Ok(next)
    }

    pub(crate) fn is_at(&mut self, text: &str) -> Result<bool, Fault> {
        Ok(self.ahead()?.starts_with(text))
    }

    /// Passes over `text` if it comes next. It must not have a line end.
    pub(crate) fn skip(&mut self, text: &str) -> Result<bool, Fault> {
        let is_next = self.is_at(text)?;
        self.at += if is_next { text.len() } else { 0 };
        Ok(is_next)
    }

    /// Takes characters until the file ends, or what is ahead passes the test.
    pub(crate) fn take_until(&mut self, is_end: impl Fn(&str) -> bool) -> Result<String, Fault> {
        let mut taken = String::new();
        while !is_end(self.ahead()?)
            && let Some(character) = self.next()?
        {
            taken.push(character);
        }
        Ok(taken)
    }

    /// Passes over white space, and comments of the shell's kind and of both of C's.
    pub(crate) fn skip_blanks(&mut self) -> Result<(), Fault> {
        loop {
            let line = self.line();
            if self.ahead()?.starts_with(|c: char| c.is_whitespace() || c == '\u{feff}') {
                self.next()?;
            } else if self.skip("#")? || self.skip("//")? {
                while self.next()?.is_some_and(|character| character != '\n') {}
            } else if self.skip("/*")? {
                while !self.skip("*/")? {
                    if self.next()?.is_none() {
                        return fault(line, "a comment is not closed: end it with */");
                    }
                }
            } else {
                return Ok(());
            }
        }
    }
}
