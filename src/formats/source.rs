//! Opens an input as plain bytes, whether or not it is gzipped.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;

use super::FileError;

/// Something to read.
#[derive(Debug, Clone)]
pub(crate) enum Input {
    File(PathBuf),
    /// Text that is part of the program, with a name for messages.
    BuiltIn(&'static str, &'static str),
}

impl From<&Path> for Input {
    fn from(path: &Path) -> Self {
        Self::File(path.to_owned())
    }
}

impl Input {
    pub(super) fn error(&self, line: Option<u64>, cause: impl Display) -> FileError {
        let file = match self {
            Self::File(path) => path.display().to_string(),
            Self::BuiltIn(name, _) => (*name).to_owned(),
        };
        FileError { file, line, cause: cause.to_string() }
    }

    pub(super) fn open(&self) -> Result<Box<dyn Read>, FileError> {
        let open = || -> io::Result<Box<dyn Read>> {
            let mut file = match self {
                Self::File(path) => BufReader::new(File::open(path)?),
                Self::BuiltIn(_, text) => return Ok(Box::new(text.as_bytes())),
            };
            let gzipped = file.fill_buf()?.starts_with(&[0x1f, 0x8b]);
            Ok(if gzipped { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) })
        };
        open().map_err(|error| self.error(None, error))
    }
}
