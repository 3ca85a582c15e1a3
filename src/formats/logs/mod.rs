//! Request logs: any number of files, each in any known format, merged by time and streamed.
//! `docs/logs.md` says what is accepted.
//!
//! A line passes through these modules in turn:
//!
//! | Module | Its job |
//! |---|---|
//! | `readers`, `records` | Take the line apart into keys and values |
//! | `layout`, `entry` | Say what those mean, and whether a cache could have served the request |
//! | `file`, `routing` | Find its router, and count the lines that are left out |
//! | `merge`, `window` | Put all files' requests in order of time |
//! | `names`, `downloads` | Name the content, and count a download's ranges once |

mod clients;
mod downloads;
mod entry;
mod fields;
mod file;
mod layout;
mod merge;
mod names;
mod readers;
mod records;
mod report;
mod requests;
mod routing;
mod row;
mod sizes;
mod survey;
mod suspicions;
mod times;
mod values;
mod vocabulary;
mod window;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use self::clients::Clients;
pub(crate) use self::fields::NamedField;
pub(crate) use self::names::KeyRules;
pub(crate) use self::readers::NginxFormat;
pub(crate) use self::report::Reading;
pub(crate) use self::requests::Requests;
pub(crate) use self::routing::Routing;
use self::sizes::Sizes;
pub(crate) use self::survey::Survey;
pub(crate) use self::times::{TimeFormat, shown_span, shown_time};
use super::{FileError, Input};

/// How deep a folder of logs is searched. It also ends a circle of links.
const MAX_FOLDER_DEPTH: usize = 12;

/// What the user has said about some logs.
#[derive(Clone)]
pub(crate) struct LogOptions {
    pub(crate) fields: Vec<NamedField>,
    pub(crate) nginx_format: Option<NginxFormat>,
    pub(crate) time_format: TimeFormat,
    /// The share of a file's lines that may be unreadable.
    pub(crate) max_bad: f64,
    pub(crate) key_rules: Option<KeyRules>,
    pub(crate) clients: Option<Arc<Clients>>,
}

impl Default for LogOptions {
    fn default() -> Self {
        Self {
            fields: Vec::new(),
            nginx_format: None,
            time_format: TimeFormat::Any,
            max_bad: 0.05,
            key_rules: None,
            clients: None,
        }
    }
}

impl LogOptions {
    /// Whether so many bad lines are too many. A few are allowed in any file, however short.
    fn are_too_many(&self, bad: u64, lines: u64) -> bool {
        let floor = if self.max_bad > 0.0 { 10.0 } else { 0.0 };
        bad as f64 > (self.max_bad * lines as f64).max(floor)
    }
}

#[derive(Clone)]
pub(super) struct Log {
    input: Input,
    /// The router that the user named with `ROUTER=FILE`. It overrides what the log says.
    owner: Option<String>,
    /// Whether the user named only its folder.
    is_in_folder: bool,
}

impl Log {
    pub(super) fn new(input: Input, owner: Option<&str>) -> Self {
        Self { input, owner: owner.map(str::to_owned), is_in_folder: false }
    }
}

/// Logs that have not been opened yet.
#[derive(Clone)]
pub(crate) struct Logs {
    logs: Vec<Log>,
    options: Arc<LogOptions>,
}

impl Logs {
    /// Each argument is a file, a folder or `-`, perhaps after `ROUTER=`.
    pub(crate) fn named(arguments: &[PathBuf], options: LogOptions) -> Result<Self, FileError> {
        let mut logs = Vec::new();
        for argument in arguments {
            let (owner, path) = match argument.to_str().and_then(|text| text.split_once('=')) {
                Some((router, path)) if !argument.exists() => (Some(router), Path::new(path)),
                _ => (None, argument.as_path()),
            };
            let files = files_at(path, 0)?;
            if files.is_empty() {
                return Err(Input::from(path).error(None, "the folder has no files"));
            }
            let log = |file: &PathBuf| Log {
                is_in_folder: file != path,
                ..Log::new(file.as_path().into(), owner)
            };
            logs.extend(files.iter().map(log));
        }
        Ok(Self::of(logs, options))
    }

    pub(super) fn of(logs: Vec<Log>, options: LogOptions) -> Self {
        Self { logs, options: options.into() }
    }

    /// Saves what comes through pipes, so that the logs can be opened more than once.
    pub(crate) fn rereadable(mut self) -> Result<Self, FileError> {
        for log in &mut self.logs {
            log.input = log.input.clone().rereadable()?;
        }
        Ok(self)
    }

    pub(crate) fn open(&self, routing: Routing) -> Result<Requests, FileError> {
        Requests::open(&self.logs, self.options.clone(), routing)
    }
}

/// A file itself, or the files in and below a folder that are not hidden, in order of their names.
fn files_at(path: &Path, depth: usize) -> Result<Vec<PathBuf>, FileError> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let input = Input::from(path);
    if depth == MAX_FOLDER_DEPTH {
        return Err(input.error(None, format!("it lies more than {depth} folders deep")));
    }
    let listed = path.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = listed.map_err(|error| input.error(None, error))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(|entry| entry.file_name());
    let below = entries.iter().map(|entry| files_at(&entry.path(), depth + 1));
    Ok(below.collect::<Result<Vec<_>, _>>()?.concat())
}
