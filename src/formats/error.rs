//! What is wrong with a file, and where.

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FileError {
    pub(super) file: String,
    pub(super) line: Option<u64>,
    pub(super) cause: String,
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}: {}", self.file, self.cause),
            None => write!(f, "{}: {}", self.file, self.cause),
        }
    }
}

impl std::error::Error for FileError {}

/// A value for a message: in quotes, with escapes, and not too long.
pub(super) fn quoted(value: &str) -> String {
    let shown = &value[..value.floor_char_boundary(80)];
    format!("{shown:?}{}", if shown.len() < value.len() { "..." } else { "" })
}
