//! What was understood of some logs, and which of their lines were left out.

use super::fields::Field;
use crate::formats::error::quoted;
use crate::formats::{FileError, thousands};

/// Why a line is no request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reason {
    OtherMethod,
    Failed,
    Message,
    LaterRange,
    NoOrigin,
    Cut,
    Stray,
    Zeros,
    TooLong,
    BadTime,
    BadStatus,
    BadName,
}

impl Reason {
    const ALL: [Self; 12] = [
        Self::OtherMethod,
        Self::Failed,
        Self::Message,
        Self::LaterRange,
        Self::NoOrigin,
        Self::Cut,
        Self::Stray,
        Self::Zeros,
        Self::TooLong,
        Self::BadTime,
        Self::BadStatus,
        Self::BadName,
    ];

    /// Whether the line could not be read. The others were read, and are no demand.
    pub(super) fn is_bad(self) -> bool {
        self >= Self::Cut
    }

    /// Its key in JSON, and its words for people.
    pub(crate) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::OtherMethod => ("other_method", "a method other than GET"),
            Self::Failed => ("failed", "a status other than 2xx or 304"),
            Self::Message => ("message", "a message of the server"),
            Self::LaterRange => ("later_range", "a later range of a download"),
            Self::NoOrigin => ("no_origin", "no origin in --agent-config"),
            Self::Cut => ("cut", "cut short"),
            Self::Stray => ("stray", "not in the log's format"),
            Self::Zeros => ("zeros", "overwritten with zero bytes"),
            Self::TooLong => ("too_long", "too long"),
            Self::BadTime => ("bad_time", "no time that can be read"),
            Self::BadStatus => ("bad_status", "no status that can be read"),
            Self::BadName => ("bad_name", "no name for the content"),
        }
    }
}

/// Lines of one kind.
#[derive(Debug, Clone, Default)]
pub(crate) struct Count {
    pub(crate) lines: u64,
    /// Where the first is, and what it says.
    pub(crate) first: Option<FileError>,
}

impl Count {
    #[inline]
    pub(super) fn add(&mut self, example: impl FnOnce() -> FileError) {
        self.lines += 1;
        self.first.get_or_insert_with(example);
    }
}

/// How some files were read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Reading {
    pub(crate) format: String,
    /// Each field with the keys that it is taken from.
    pub(crate) fields: Vec<(Field, Vec<String>)>,
    pub(crate) unused_keys: Vec<String>,
    /// For times that are numbers.
    pub(crate) time_unit: Option<&'static str>,
}

impl Reading {
    pub(crate) fn has(&self, field: Field) -> bool {
        self.fields.iter().any(|(own, _)| *own == field)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Report {
    /// Each with the names of its files.
    pub(crate) readings: Vec<(Reading, Vec<String>)>,
    pub(crate) empty_files: Vec<String>,
    /// The files in folders that are no request logs: how many, and why the first is none.
    foreign_files: Count,
    /// Less headers, comments and blank lines.
    pub(crate) lines: u64,
    left_out: [Count; Reason::ALL.len()],
    /// Lines whose time is before that of the line above them.
    pub(crate) late: Count,
    /// Requests whose size is no whole number of bytes.
    pub(super) unread_sizes: Count,
    /// Unused keys that have addresses, which may be the real clients.
    pub(super) address_keys: Vec<String>,
    /// Each with the first file that gave rise to it.
    doubts: Vec<FileError>,
}

/// Thousands of files may each have a doubt of their own.
const MAX_DOUBTS: usize = 20;

/// `1 line` or `2 lines`.
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", thousands(count), if count == 1 { "" } else { "s" })
}

impl Report {
    pub(super) fn count(&mut self, reason: Reason) -> &mut Count {
        &mut self.left_out[reason as usize]
    }

    pub(crate) fn left_out(&self) -> impl Iterator<Item = (Reason, &Count)> {
        Reason::ALL.into_iter().zip(&self.left_out).filter(|(_, count)| count.lines > 0)
    }

    pub(crate) fn has_sizes(&self) -> bool {
        self.readings
            .iter()
            .any(|(reading, _)| reading.has(Field::Bytes) || reading.has(Field::Size))
    }

    /// The first line of the most common kind that could not be read.
    pub(super) fn first_bad(&self) -> Option<&FileError> {
        let bad = self.left_out().filter(|(reason, _)| reason.is_bad());
        let most_common = bad.map(|(_, count)| count).max_by_key(|count| count.lines);
        most_common.unwrap_or(&self.foreign_files).first.as_ref()
    }

    pub(super) fn add_reading(&mut self, reading: Reading, file: String) {
        // Which optional keys a file happens to have makes no other format.
        let is_same = |known: &Reading| {
            (&known.format, &known.fields, known.time_unit)
                == (&reading.format, &reading.fields, reading.time_unit)
        };
        match self.readings.iter_mut().find(|(known, _)| is_same(known)) {
            Some((_, files)) => files.push(file),
            None => self.readings.push((reading, vec![file])),
        }
    }

    pub(super) fn add_foreign(&mut self, why: FileError) {
        self.foreign_files.add(|| why);
    }

    pub(super) fn add_doubt(&mut self, doubt: FileError) {
        let is_new = self.doubts.iter().all(|known| known.cause != doubt.cause);
        if is_new && self.doubts.len() < MAX_DOUBTS {
            self.doubts.push(doubt);
        }
    }

    /// Says which lines were read and are no demand, if there are any.
    pub(super) fn no_demand(&self) -> Option<String> {
        let kinds = || self.left_out().filter(|(reason, _)| !reason.is_bad());
        let all: u64 = kinds().map(|(_, count)| count.lines).sum();
        let each: Vec<_> = kinds()
            .map(|(reason, count)| format!("{} ({})", reason.names().1, thousands(count.lines)))
            .collect();
        let (all, lines, each) = (thousands(all), counted(self.lines, "line"), each.join(", "));
        (!each.is_empty()).then(|| format!("{all} of {lines} left out: {each}"))
    }

    /// What was wrong with the files.
    pub(super) fn faults(&self) -> Vec<String> {
        let mut faults: Vec<_> = self.doubts.iter().map(ToString::to_string).collect();
        if let Some(first) = &self.foreign_files.first {
            faults.push(format!(
                "{first}; {} left out",
                counted(self.foreign_files.lines, "such file")
            ));
        }
        if let Some(first) = self.empty_files.first() {
            let files = counted(self.empty_files.len() as u64, "empty file");
            faults.push(format!("{files} left out, such as {}", quoted(first)));
        }
        for (_, count) in self.left_out().filter(|(reason, _)| reason.is_bad()) {
            let lines = counted(count.lines, "such line");
            faults.extend(count.first.as_ref().map(|first| format!("{first}; {lines} left out")));
        }
        faults
    }
}
