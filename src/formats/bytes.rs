//! An input as bytes: a file or standard input, unpacked if it is compressed.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::FileError;

/// How many bytes are looked at to tell what a file is.
const HEAD: u64 = 512;

/// Something to read.
#[derive(Debug, Clone)]
pub(crate) enum Input {
    File(PathBuf),
    /// A file that is open only during each read, so that thousands can be read side by side.
    Reopened(PathBuf),
    Stdin,
    /// What came through a pipe, in a temporary file, with the pipe's name.
    Saved(String, Arc<File>),
    /// Bytes in memory, with a name for messages.
    Bytes(&'static str, Arc<[u8]>),
}

impl From<&Path> for Input {
    fn from(path: &Path) -> Self {
        if path == Path::new("-") { Self::Stdin } else { Self::File(path.to_owned()) }
    }
}

impl Input {
    pub(super) fn name(&self) -> String {
        match self {
            Self::File(path) | Self::Reopened(path) => path.display().to_string(),
            Self::Stdin => "standard input".into(),
            Self::Saved(name, _) => name.clone(),
            Self::Bytes(name, _) => (*name).to_owned(),
        }
    }

    pub(super) fn error(&self, line: Option<u64>, cause: impl Display) -> FileError {
        FileError { file: self.name(), line, cause: cause.to_string() }
    }

    /// Whether it can be read only once.
    pub(crate) fn is_pipe(&self) -> bool {
        match self {
            Self::File(path) => path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir()),
            other => matches!(other, Self::Stdin),
        }
    }

    /// The same bytes, in a form that can be read many times.
    pub(super) fn rereadable(self) -> Result<Self, FileError> {
        if !self.is_pipe() {
            return Ok(self);
        }
        let save = || -> io::Result<File> {
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut self.open()?, &mut copy)?;
            Ok(copy)
        };
        let copy = save().map_err(|error| {
            self.error(None, format!("it cannot be saved in TMPDIR to be read twice: {error}"))
        })?;
        Ok(Self::Saved(self.name(), copy.into()))
    }

    /// In bytes as stored, or zero if that is not known.
    pub(super) fn size(&self) -> u64 {
        match self {
            Self::File(path) | Self::Reopened(path) => path.metadata().map_or(0, |file| file.len()),
            Self::Stdin => 0,
            Self::Saved(_, file) => file.metadata().map_or(0, |file| file.len()),
            Self::Bytes(_, bytes) => bytes.len() as u64,
        }
    }

    fn open(&self) -> io::Result<Reader> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Reopened(path) => {
                let (path, inode) = (path.clone(), path.metadata()?.ino());
                by_offset(move |buffer, offset| {
                    let file = File::open(&path)?;
                    if file.metadata()?.ino() != inode {
                        return Err(io::Error::other("another file has taken its name"));
                    }
                    file.read_at(buffer, offset)
                })
            }
            Self::Stdin => Box::new(io::stdin()),
            Self::Saved(_, file) => {
                let file = file.clone();
                by_offset(move |buffer, offset| file.read_at(buffer, offset))
            }
            Self::Bytes(_, bytes) => Box::new(Cursor::new(bytes.clone())),
        })
    }
}

pub(super) type Reader = Box<dyn Read + Send>;

struct ReadWith<F>(F);

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Read for ReadWith<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (self.0)(buffer)
    }
}

fn by_offset(read_at: impl Fn(&mut [u8], u64) -> io::Result<usize> + Send + 'static) -> Reader {
    let mut offset = 0;
    Box::new(ReadWith(move |buffer: &mut [u8]| {
        read_at(buffer, offset).inspect(|&read| offset += read as u64)
    }))
}

/// A reader of the pieces that `next` appends to a buffer, until it appends nothing.
pub(super) fn by_pieces(
    mut next: impl FnMut(&mut Vec<u8>) -> io::Result<()> + Send + 'static,
) -> Reader {
    let mut piece = Cursor::new(Vec::new());
    Box::new(ReadWith(move |buffer: &mut [u8]| {
        if piece.position() == piece.get_ref().len() as u64 {
            piece.set_position(0);
            piece.get_mut().clear();
            next(piece.get_mut())?;
        }
        piece.read(buffer)
    }))
}

/// How far the reading of an input has come.
#[derive(Default)]
pub(super) struct Progress {
    stored_bytes: AtomicU64,
    is_cut: AtomicBool,
}

impl Progress {
    /// The bytes that have been read, before they were unpacked.
    pub(super) fn stored_bytes(&self) -> u64 {
        self.stored_bytes.load(Ordering::Relaxed)
    }

    /// Whether compressed data has ended too soon.
    pub(super) fn is_cut(&self) -> bool {
        self.is_cut.load(Ordering::Relaxed)
    }
}

/// An open input.
pub(super) struct Bytes {
    /// The first bytes, which `reader` gives too.
    pub(super) head: Vec<u8>,
    pub(super) reader: Reader,
    pub(super) progress: Arc<Progress>,
}

impl Bytes {
    pub(super) fn open(input: &Input) -> io::Result<Self> {
        let (mut stored, progress) = (input.open()?, Arc::<Progress>::default());
        let counter = progress.clone();
        let counted = ReadWith(move |buffer: &mut [u8]| {
            let read = stored.read(buffer)?;
            counter.stored_bytes.fetch_add(read as u64, Ordering::Relaxed);
            Ok(read)
        });
        Self::of(Box::new(counted), progress)?.unpacked()
    }

    pub(super) fn of(mut reader: Reader, progress: Arc<Progress>) -> io::Result<Self> {
        let mut head = Vec::new();
        reader.by_ref().take(HEAD).read_to_end(&mut head)?;
        let reader = Box::new(Cursor::new(head.clone()).chain(reader));
        Ok(Self { head, reader, progress })
    }

    fn unpacked(self) -> io::Result<Self> {
        let packed = self.reader;
        let mut unpacked: Reader = match self.head[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(packed)),
            // `pzstd` begins with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(zstd::Decoder::new(packed)?)
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                Box::new(liblzma::read::XzDecoder::new_multi_decoder(packed))
            }
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] => {
                Box::new(bzip2::read::MultiBzDecoder::new(packed))
            }
            _ => return Ok(Self { reader: packed, ..self }),
        };
        let progress = self.progress.clone();
        let up_to_a_cut = move |buffer: &mut [u8]| match unpacked.read(buffer) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                progress.is_cut.store(true, Ordering::Relaxed);
                Ok(0)
            }
            read => read,
        };
        Self::of(Box::new(ReadWith(up_to_a_cut)), self.progress)
    }

    /// The kind of binary file that this is, with what to do about it, if it is a known one.
    pub(super) fn binary_kind(&self) -> Option<&'static str> {
        Some(match self.head[..] {
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                "a workbook or a zip archive: save it as UTF-8 text"
            }
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32: save it as UTF-8 text",
            [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet: export it as CSV or JSON",
            [0x04, 0x22, 0x4d, 0x18, ..] => "compressed with LZ4: unpack it",
            [0xce, 0xfa, 0xce, 0x0a, ..] => {
                "Traffic Server's binary log: convert it with traffic_logcat"
            }
            [0xd4, 0xc3, 0xb2, 0xa1, ..] => "a packet capture",
            _ if matches!(self.head.get(257..263), Some(b"ustar\0" | b"ustar "))
                && self.head.contains(&0) =>
            {
                "a tar archive: unpack it"
            }
            _ => return None,
        })
    }
}
