//! One log, as a stream of requests. It counts the lines that are none.

use std::sync::Arc;

use super::entry::{Entry, Values};
use super::fields::Field;
use super::layout::{Evidence, Layout};
use super::readers::{self, Opened, Recognised};
use super::records::{Record, Records};
use super::report::{Reason, Report, counted};
use super::routing::{FileRouters, Routing};
use super::row::Sample;
use super::times::Clock;
use super::values::has_log_level;
use super::{Log, LogOptions};
use crate::formats::error::quoted;
use crate::formats::input::{MAX_LINE, Text};
use crate::formats::{FileError, percent};

/// A file this short may be no more than the stump of a line, so it stops no others.
const STUMP_LINES: usize = 10;

pub(super) struct LogFile {
    records: Records,
    layout: Layout,
    sample: Sample,
    options: Arc<LogOptions>,
    routers: FileRouters,
    clock: Clock,
    latest: f64,
    lines: u64,
    bad_lines: u64,
    first_bad: Option<FileError>,
}

impl LogFile {
    /// Gives nothing for a stump in no known format.
    pub(super) fn open(
        log: &Log,
        options: &Arc<LogOptions>,
        routing: &mut Routing,
        report: &mut Report,
    ) -> Result<Option<Self>, FileError> {
        let routers = routing.of_file(log)?;
        let Opened { mut text, format, has_leading_zeros } = readers::open(&log.input, options)?;
        let mut format = match format {
            Ok(format) => format,
            // A folder of logs has error logs too.
            Err(cause) if log.is_in_folder => {
                report.add_foreign(log.input.error(None, cause));
                return Ok(None);
            }
            Err(cause) => return leave_out_stump(&text, &cause, options, report).map(|()| None),
        };
        let evidence = format.evidence(options);
        let layout = Layout::choose(&evidence);
        layout.note_other_readings(&evidence, &log.input, report);
        if let Some(doubt) = format.reader.doubt() {
            report.add_doubt(log.input.error(None, doubt));
        }
        format.sample.shrink();
        let Recognised { reader, row, sample, lines_to_skip, .. } = format;
        for _ in 0..lines_to_skip {
            text.next_line_if_short()?;
        }
        let mut file = Self {
            records: Records::new(text, reader, row),
            layout,
            sample,
            options: options.clone(),
            routers,
            clock: Clock::default(),
            latest: f64::NEG_INFINITY,
            lines: 0,
            bad_lines: 0,
            first_bad: None,
        };
        if has_leading_zeros {
            file.records.number = 1;
            file.leave_out_zeros(report);
        }
        Ok(Some(file))
    }

    /// The line of the request that was read last.
    pub(super) fn line(&self) -> u64 {
        self.records.number
    }

    pub(super) fn stored_bytes_read(&self) -> u64 {
        self.records.text.progress.stored_bytes()
    }

    /// Reads the next request, and says whether there is one.
    #[inline]
    pub(super) fn read(
        &mut self,
        entry: &mut Entry,
        routing: &mut Routing,
        report: &mut Report,
    ) -> Result<bool, FileError> {
        loop {
            let record = self.records.advance()?;
            if self.records.follows_zeros {
                self.leave_out_zeros(report);
            }
            let Some(record) = record else { return self.finish(report).map(|()| false) };
            self.lines += 1;
            report.lines += 1;
            let reason = match record {
                Record::Fields => match self.interpret(entry, routing)? {
                    None => break,
                    Some(reason) => reason,
                },
                Record::Message => Reason::Message,
                Record::Cut => Reason::Cut,
                Record::Stray if has_log_level(self.records.line()) => Reason::Message,
                Record::Stray => Reason::Stray,
                Record::TooLong => Reason::TooLong,
            };
            self.leave_out(reason, report);
        }
        let example = || self.error(quoted(self.records.line().trim()));
        if entry.time < self.latest {
            report.late.add(example);
        }
        if entry.has_unread_size {
            report.unread_sizes.add(example);
        }
        self.latest = entry.time;
        Ok(true)
    }

    /// Fills in the entry, or says why the record is no request.
    #[inline]
    fn interpret(
        &mut self,
        entry: &mut Entry,
        routing: &mut Routing,
    ) -> Result<Option<Reason>, FileError> {
        if self.records.row.keys().len() > self.layout.key_count {
            self.take_in_new_keys();
        }
        let values =
            Values { layout: &self.layout, row: &self.records.row, line: self.records.line() };
        match values.describe(entry) {
            Err(Reason::BadName) if self.is_message() => return Ok(Some(Reason::Message)),
            Err(reason) => return Ok(Some(reason)),
            Ok(()) => {}
        }
        if self.lacks_method_and_status(values) && self.is_message() {
            return Ok(Some(Reason::Message));
        }
        if entry.site_length > 0 && self.records.is_unterminated() && self.ends_within_host(values)
        {
            return Ok(Some(Reason::Cut));
        }
        let Some(time) = self.clock.read(values) else { return Ok(Some(Reason::BadTime)) };
        entry.time = time;
        match routing.route(&self.routers, values, entry) {
            Ok(()) => Ok(None),
            Err(_) if self.records.is_unterminated() && self.lines > 1 => Ok(Some(Reason::Cut)),
            Err(cause) => Err(self.error(cause)),
        }
    }

    /// A JSON log may have a key that its first lines lack.
    #[cold]
    fn take_in_new_keys(&mut self) {
        let Records { row, reader, .. } = &self.records;
        self.sample.add(row, self.records.line());
        self.sample.shrink();
        self.layout.extend(&Evidence::of(&**reader, row, &self.sample, &self.options));
    }

    /// Whether a record ends in a part of the log's first host, which would pass for another site.
    #[cold]
    fn ends_within_host(&self, values: Values) -> bool {
        let Some(host) = values.get(Field::Host) else { return false };
        let mut firsts = self.layout.of(Field::Host).iter().flat_map(|&at| self.sample.of(at));
        values.line.ends_with(host) && firsts.any(|first| first != host && first.starts_with(host))
    }

    #[inline]
    fn lacks_method_and_status(&self, values: Values) -> bool {
        let is_lacking = |field| self.layout.has(field) && values.raw(field).is_none();
        is_lacking(Field::Method) && is_lacking(Field::Status)
    }

    /// Whether a record that names no content is something that the server says of itself.
    fn is_message(&self) -> bool {
        let (row, line) = (&self.records.row, self.records.line());
        let mut keys = row.keys().enumerate().filter(|&(at, _)| row.get(line, at).is_some());
        keys.any(|(_, key)| matches!(key, "msg" | "message" | "level" | "severity" | "log.level"))
    }

    fn error(&self, cause: String) -> FileError {
        self.records.text.input.error(Some(self.records.number), cause)
    }

    fn leave_out_zeros(&mut self, report: &mut Report) {
        self.lines += 1;
        report.lines += 1;
        self.leave_out(Reason::Zeros, report);
    }

    fn leave_out(&mut self, reason: Reason, report: &mut Report) {
        report.count(reason).add(|| self.explain(reason));
        if reason.is_bad() {
            self.bad_lines += 1;
            self.first_bad = self.first_bad.take().or_else(|| Some(self.explain(reason)));
        }
    }

    #[cold]
    fn explain(&self, reason: Reason) -> FileError {
        let line = self.records.line();
        let shown = quoted(line.trim());
        self.error(match reason {
            Reason::Cut => format!("{shown} is cut short"),
            Reason::Stray => format!("{shown} is not {}", self.records.reader.name()),
            Reason::Zeros => "zero bytes stand where lines were lost".into(),
            Reason::TooLong if line.is_empty() => {
                format!("the line is longer than {} MiB", MAX_LINE >> 20)
            }
            Reason::TooLong => format!("the name in {shown} is longer than 16 KiB"),
            Reason::BadStatus => format!("{shown} has no status that can be read"),
            Reason::BadName => format!("{shown} names no content"),
            Reason::BadTime => {
                let values = Values { layout: &self.layout, row: &self.records.row, line };
                let parts = [Field::Date, Field::Time].map(|field| values.raw(field));
                let time = parts.into_iter().flatten().collect::<Vec<_>>().join(" ");
                format!("the time {} cannot be read without a --time-format for it", quoted(&time))
            }
            _ => shown,
        })
    }

    fn finish(&mut self, report: &mut Report) -> Result<(), FileError> {
        let Records { text, reader, row, .. } = &self.records;
        if text.progress.is_cut() {
            report.add_doubt(text.input.error(None, "the compressed data is cut short"));
        }
        if self.lines == 0 {
            report.empty_files.push(text.input.name());
        } else {
            let evidence = Evidence::of(&**reader, row, &self.sample, &self.options);
            report.add_reading(self.layout.reading(reader.name(), &evidence), text.input.name());
        }
        match self.first_bad.take() {
            Some(mut first) if self.options.are_too_many(self.bad_lines, self.lines) => {
                first.cause += &format!(
                    ". In all, {} of {} cannot be read, and --max-bad allows {}",
                    self.bad_lines,
                    counted(self.lines, "line"),
                    percent(self.options.max_bad)
                );
                Err(first)
            }
            _ => Ok(()),
        }
    }
}

/// Counts the lines of a very short file in no known format. A longer one is an error.
fn leave_out_stump(
    text: &Text,
    cause: &str,
    options: &LogOptions,
    report: &mut Report,
) -> Result<(), FileError> {
    let error = || text.input.error(None, cause);
    let lines = text.lines_ahead().filter(|line| !line.trim().is_empty()).count();
    if lines > STUMP_LINES || text.ahead().len() > 16 << 10 || options.max_bad == 0.0 {
        return Err(error());
    }
    for _ in 0..lines {
        report.lines += 1;
        report.count(Reason::Stray).add(error);
    }
    Ok(())
}
