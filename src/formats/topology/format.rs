//! What every topology format provides, and what it is recognised by.

use super::raw::RawTopology;
use super::syntax::lines::has_content;
use crate::formats::FileError;
use crate::formats::input::Text;

pub(crate) trait Format {
    /// What the `topology` command calls it.
    fn name(&self) -> &'static str;

    /// Whether a file that starts like this is in this format.
    fn recognises(&self, start: &Start) -> bool;

    /// Whether the format is bare rows with no keyword or header, so that files of other kinds can
    /// have its shape. It is then read only if the file looks like none of those.
    fn is_bare(&self) -> bool {
        false
    }

    /// Adds the file's nodes and links to `raw`.
    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault>;
}

/// The first block of a file. It may end anywhere.
pub(crate) struct Start<'a> {
    pub(crate) text: &'a str,
    /// Without its folder, in lower case.
    pub(crate) file_name: String,
}

impl<'a> Start<'a> {
    pub(crate) fn of(text: &'a Text) -> Self {
        let path = text.input.name();
        let file_name = path.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
        Self { text: text.ahead(), file_name }
    }

    /// Every line, so that they can be counted.
    pub(crate) fn all_lines(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let line_end = if self.text.contains('\n') { '\n' } else { '\r' };
        self.text.split(line_end).map(|line| line.trim_end_matches('\r'))
    }

    /// The lines that are not empty, as they are written.
    pub(crate) fn lines_with_comments(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.all_lines().filter(|line| !line.trim().is_empty())
    }

    /// The lines that are neither empty nor comments, trimmed.
    pub(crate) fn lines(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.lines_with_comments().map(str::trim).filter(|line| has_content(line))
    }

    pub(crate) fn first_line(&self) -> &'a str {
        self.lines().next().unwrap_or_default()
    }

    /// Whether there are lines, and the first twenty pass a test.
    pub(crate) fn first_lines_are(&self, test: impl FnMut(&str) -> bool) -> bool {
        self.lines().next().is_some() && self.lines().take(20).all(test)
    }
}

/// A [`FileError`] that does not name its file yet.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) line: Option<u64>,
    pub(crate) cause: String,
}

impl Fault {
    pub(crate) fn in_file(self, file: String) -> FileError {
        FileError { file, line: self.line, cause: self.cause }
    }
}

pub(crate) fn fault<T>(line: Option<u64>, cause: impl ToString) -> Result<T, Fault> {
    Err(Fault { line, cause: cause.to_string() })
}

impl From<FileError> for Fault {
    fn from(error: FileError) -> Self {
        Self { line: error.line, cause: error.cause }
    }
}
