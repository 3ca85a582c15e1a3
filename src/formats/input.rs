//! The one place where bytes become text: encodings, line ends and the limits on both.

use std::fmt::Display;
use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use tracing::warn;

use super::bytes::{Bytes, Progress, Reader};
use super::{FileError, Input};

/// A fuzzer's inputs are short, and should still cross the ends of blocks.
const BLOCK: usize = if cfg!(fuzzing) { 512 } else { 64 << 10 };
pub(super) const MAX_LINE: usize = 1 << 20;

/// The greatest size of a file that has to be held in memory whole.
const MAX_DOCUMENT: usize = 256 << 20;

/// The most that a compressed table or topology may expand, since what it says is held in memory.
const MAX_EXPANSION: u64 = 400;
const ALWAYS_ALLOWED: u64 = 32 << 20;

static ASSUMED_ENCODING: OnceLock<&Encoding> = OnceLock::new();

/// Sets, once per process, the encoding of text that is not Unicode.
pub(crate) fn assume_encoding(label: &str) -> Result<(), String> {
    let encoding = Encoding::for_label_no_replacement(label.as_bytes());
    let encoding = encoding.ok_or_else(|| {
        format!("unknown encoding {label:?}: try windows-1251, shift_jis or the like")
    })?;
    ASSUMED_ENCODING.get_or_init(|| encoding);
    Ok(())
}

/// An input as text, one block of whole lines at a time.
pub(super) struct Text {
    pub(super) input: Input,
    bytes: Reader,
    pub(super) progress: Arc<Progress>,
    /// The bytes that the input has grown to so far.
    expanded: u64,
    /// A log may be cut short, have zeros from a crash, and expand without limit.
    is_log: bool,
    block: String,
    at: usize,
    /// What follows the block's last line end.
    carry: Vec<u8>,
    line_end: u8,
    /// The number of the line that was returned last.
    pub(super) line: u64,
    has_warned: bool,
}

impl Text {
    pub(super) fn open(input: &Input) -> Result<Self, FileError> {
        let bytes = Bytes::open(input).map_err(|error| input.error(None, error))?;
        Self::decode(input, bytes, false)
    }

    pub(super) fn of_log(input: &Input, bytes: Bytes) -> Result<Self, FileError> {
        Self::decode(input, bytes, true)
    }

    fn decode(input: &Input, bytes: Bytes, is_log: bool) -> Result<Self, FileError> {
        let refusal = |what: &str| input.error(None, format!("it is {what}"));
        if let Some(kind) = bytes.binary_kind() {
            return Err(refusal(kind));
        }
        let encoding = detect_encoding(&bytes.head).or(is_log.then_some(UTF_8));
        let encoding = encoding.ok_or_else(|| refusal("binary: save it as UTF-8 text"))?;
        let mut reader = bytes.reader;
        if encoding != UTF_8 {
            let mut decoder = DecodeReaderBytesBuilder::new();
            reader = Box::new(decoder.encoding(Some(encoding)).bom_override(true).build(reader));
        }
        let mut text = Self {
            input: input.clone(),
            bytes: reader,
            progress: bytes.progress,
            expanded: 0,
            is_log,
            block: String::new(),
            at: 0,
            carry: Vec::new(),
            line_end: b'\n',
            line: 0,
            has_warned: false,
        };
        text.refill()?;
        Ok(text)
    }

    /// Replaces the block with the next, and says whether there is one. A line beyond the limit
    /// comes in several.
    fn refill(&mut self) -> Result<bool, FileError> {
        let mut bytes = std::mem::take(&mut self.carry);
        let end = loop {
            let known = bytes.len();
            let read = self.bytes.by_ref().take(BLOCK as u64).read_to_end(&mut bytes);
            let read = read.map_err(|error| {
                self.input.error(None, format!("it cannot be read to its end: {error}"))
            })?;
            if self.expanded == 0 && bytes.contains(&b'\r') && !bytes.contains(&b'\n') {
                self.line_end = b'\r';
            }
            self.expanded += read as u64;
            if !self.is_log {
                self.check_unpacking()?;
            }
            match memchr::memrchr(self.line_end, &bytes[known..]) {
                _ if read < BLOCK => break bytes.len(),
                Some(last) => break known + last + 1,
                None if bytes.len() > MAX_LINE + 4 => {
                    break bytes
                        .iter()
                        .rposition(|byte| byte & 0xc0 != 0x80)
                        .filter(|&at| at > MAX_LINE)
                        .unwrap_or(bytes.len());
                }
                None => {}
            }
        };
        self.carry = bytes.split_off(end);
        self.block = String::from_utf8(bytes).unwrap_or_else(|error| self.recode(error.as_bytes()));
        self.at = 0;
        Ok(!self.block.is_empty())
    }

    fn check_unpacking(&self) -> Result<(), FileError> {
        let limit = ALWAYS_ALLOWED.max(MAX_EXPANSION * self.progress.stored_bytes());
        let cause = if self.progress.is_cut() {
            "it cannot be read to its end: the compressed data is cut short".to_owned()
        } else if self.expanded > limit {
            format!("it expands more than {MAX_EXPANSION} times, as no real file does")
        } else {
            return Ok(());
        };
        Err(self.input.error(None, cause))
    }

    /// Decodes the lines that are not UTF-8 by a code page. A log may have both kinds.
    fn recode(&mut self, bytes: &[u8]) -> String {
        let assumed = ASSUMED_ENCODING.get();
        let mut text = String::new();
        for (number, line) in
            (self.line + 1..).zip(bytes.split_inclusive(|&byte| byte == self.line_end))
        {
            match str::from_utf8(line) {
                Ok(line) => text += line,
                Err(_) => {
                    let line = assumed.unwrap_or(&WINDOWS_1252).decode_without_bom_handling(line).0;
                    let is_guess = assumed.is_none() && !line.contains('\0');
                    if is_guess && !std::mem::replace(&mut self.has_warned, true) {
                        let file = self.input.name();
                        let shown = super::error::quoted(line.trim());
                        warn!(
                            "{file}, line {number} is not UTF-8, and is read as Windows-1252: {shown}. If that is wrong, give --encoding"
                        );
                    }
                    text += &line;
                }
            }
        }
        text
    }

    /// Some of what is still to come, to recognise a format by.
    pub(super) fn ahead(&self) -> &str {
        self.block[self.at..].trim_start_matches('\u{feff}')
    }

    /// The same as lines.
    pub(super) fn lines_ahead(&self) -> impl Iterator<Item = &str> {
        self.ahead().split_inclusive(char::from(self.line_end))
    }

    /// Where the next line is in [`block`](Self::block), with its line end.
    #[inline]
    pub(super) fn next_line(&mut self) -> Result<Option<Range<usize>>, FileError> {
        // Files that were joined have a byte-order mark in the middle too.
        let line = self.next_raw_line()?;
        Ok(line.map(|line| {
            line.end - self.block[line.clone()].trim_start_matches('\u{feff}').len()..line.end
        }))
    }

    /// Like [`next_line`](Self::next_line), for the middle of a quoted cell.
    #[inline]
    pub(super) fn next_raw_line(&mut self) -> Result<Option<Range<usize>>, FileError> {
        let line = self.next_piece()?;
        self.line += u64::from(line.is_some());
        if line.as_ref().is_some_and(|line| line.len() > MAX_LINE) {
            return Err(self.error(format!("the line is longer than {} MiB", MAX_LINE >> 20)));
        }
        Ok(line)
    }

    /// Like [`next_raw_line`](Self::next_raw_line), but a line beyond the limit is no error. It is
    /// skipped, and the inner value is `None`.
    #[inline]
    pub(super) fn next_line_if_short(&mut self) -> Result<Option<Option<Range<usize>>>, FileError> {
        let Some(line) = self.next_piece()? else { return Ok(None) };
        self.line += 1;
        if line.len() <= MAX_LINE {
            return Ok(Some(Some(line)));
        }
        while !self.has_ended_line() && self.next_piece()?.is_some() {}
        Ok(Some(None))
    }

    /// Whether what was returned last has a line end.
    pub(super) fn has_ended_line(&self) -> bool {
        self.block.as_bytes()[..self.at].last() == Some(&self.line_end)
    }

    #[inline]
    fn next_piece(&mut self) -> Result<Option<Range<usize>>, FileError> {
        if self.at == self.block.len() && !self.refill()? {
            return Ok(None);
        }
        let start = self.at;
        let rest = &self.block.as_bytes()[start..];
        self.at += memchr::memchr(self.line_end, rest).map_or(rest.len(), |end| end + 1);
        Ok(Some(start..self.at))
    }

    pub(super) fn block(&self) -> &str {
        &self.block
    }

    pub(super) fn read_whole(mut self) -> Result<String, FileError> {
        let mut whole = self.ahead().to_owned();
        while self.refill()? {
            whole += &self.block;
            if whole.len() > MAX_DOCUMENT {
                return Err(self
                    .input
                    .error(None, format!("it is larger than {} MiB", MAX_DOCUMENT >> 20)));
            }
        }
        Ok(if self.line_end == b'\r' { whole.replace('\r', "\n") } else { whole })
    }

    pub(super) fn error(&self, cause: impl Display) -> FileError {
        self.input.error(Some(self.line), cause)
    }
}

/// For parsers that do not go by lines. They see UTF-8 without a byte-order mark, and line feeds
/// for the line ends of old Macs.
impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.at == self.block.len() {
            self.refill().map_err(|error| io::Error::other(error.cause))?;
        }
        if self.at == 0 {
            if self.line_end == b'\r' {
                self.block = self.block.replace('\r', "\n");
            }
            self.at = self.block.len() - self.ahead().len();
        }
        Ok(&self.block.as_bytes()[self.at..])
    }

    fn consume(&mut self, amount: usize) {
        self.at += amount;
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

/// The encoding that the first bytes of a file suggest, if they are text.
fn detect_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let sample = without_quoted_cells(head);
    let zeros = |offset| sample.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match head[..] {
        [0xff, 0xfe, ..] => UTF_16LE,
        [0xfe, 0xff, ..] => UTF_16BE,
        _ if zeros(1) > head.len() / 4 && zeros(0) < zeros(1) / 4 => UTF_16LE,
        _ if zeros(0) > head.len() / 4 && zeros(1) < zeros(0) / 4 => UTF_16BE,
        _ if sample.contains(&0) => return None,
        _ => declared_encoding(head).unwrap_or(UTF_8),
    };
    Some(encoding)
}

/// Cuts the first bytes of a file at their first quote, if a whole line of UTF-8 comes before it.
/// A quoted name may have zero bytes, which then say nothing of the encoding.
fn without_quoted_cells(head: &[u8]) -> &[u8] {
    let start = &head[..memchr::memchr(b'"', head).unwrap_or(head.len())];
    let is_text =
        str::from_utf8(start).is_ok_and(|text| text.contains('\n') && !text.contains('\0'));
    if is_text { start } else { head }
}

/// The encoding that an XML declaration names. It is ignored unless it is compatible with ASCII,
/// since the declaration itself was just read as ASCII.
fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(head.strip_prefix(b"<?xml")?);
    let label = head.split_once("?>")?.0.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}

/// The lines of a small text file, each with its line end.
pub(crate) fn read_lines(path: &Path) -> Result<Vec<String>, FileError> {
    let mut text = Text::open(&Input::from(path))?;
    let mut lines = Vec::new();
    while let Some(line) = text.next_line()? {
        lines.push(text.block()[line].to_owned());
    }
    Ok(lines)
}
