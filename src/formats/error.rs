//! What is wrong with a file, and where.

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FileError {
    pub(super) file: String,
    pub(super) line: Option<u64>,
    pub(super) cause: String,
}

impl FileError {
    /// The file, and the line if there is one.
    pub(crate) fn place(&self) -> String {
        self.line.map_or_else(|| self.file.clone(), |line| format!("{}, line {line}", self.file))
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place(), self.cause)
    }
}

impl std::error::Error for FileError {}

/// A value for a message: in quotes, with escapes, and not too long.
pub(super) fn quoted(value: &str) -> String {
    let shown = &value[..value.floor_char_boundary(80)];
    format!("{shown:?}{}", if shown.len() < value.len() { "..." } else { "" })
}
