//! Merges logs by time. A file is opened only when its first request is due, so thousands of
//! rotated files take the memory of a few.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::Arc;

use super::entry::Entry;
use super::file::LogFile;
use super::report::Report;
use super::window::sort_key;
use super::{Log, LogOptions, Routing};
use crate::formats::{FileError, Input};

/// With more files than this, none is held open between two reads.
const MAX_OPEN: usize = 32;

enum State {
    Waiting,
    /// With its next request.
    Open(Box<(LogFile, Entry)>),
    /// The only one that is left needs no look ahead.
    Last(Box<LogFile>),
    Finished,
}

impl State {
    fn into_last(self) -> Self {
        if let Self::Open(open) = self { Self::Last(open.0.into()) } else { self }
    }
}

pub(super) struct Merge {
    logs: Vec<(Log, State)>,
    /// The time of each log's next request, and the log's number. The earliest is on top.
    due: BinaryHeap<Reverse<(i64, usize)>>,
    options: Arc<LogOptions>,
    pub(super) routing: Routing,
    pub(super) report: Report,
}

/// A log's number and a line of it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Position {
    log: u32,
    line: u64,
}

impl Merge {
    pub(super) fn open(
        logs: &[Log],
        options: Arc<LogOptions>,
        routing: Routing,
    ) -> Result<Self, FileError> {
        let (due, report) = Default::default();
        let mut scratch = routing.clone();
        let mut merge = Self { logs: Vec::new(), due, options, routing, report };
        for (number, mut log) in logs.iter().cloned().enumerate() {
            let mut first_time = None;
            if let Input::File(path) = &log.input
                && logs.len() > MAX_OPEN
                && !log.input.is_pipe()
            {
                log.input = Input::Reopened(path.clone());
                // What this look counts is dropped, as the file is read from its start again.
                let first = start(&log, &merge.options, &mut scratch, &mut Report::default())?;
                first_time = first.map(|open| open.1.time);
            }
            merge.logs.push((log, State::Waiting));
            match first_time {
                Some(time) => merge.due.push(Reverse((sort_key(time), number))),
                None => merge.activate(number)?,
            }
        }
        Ok(merge)
    }

    fn activate(&mut self, number: usize) -> Result<(), FileError> {
        let (log, state) = &mut self.logs[number];
        let open = start(log, &self.options, &mut self.routing, &mut self.report)?;
        self.due.extend(open.as_ref().map(|open| Reverse((sort_key(open.1.time), number))));
        *state = open.map_or(State::Finished, State::Open);
        Ok(())
    }

    /// Reads the earliest of the logs' next requests, and says where it stood, if there is one.
    #[inline]
    pub(super) fn read(&mut self, entry: &mut Entry) -> Result<Option<Position>, FileError> {
        loop {
            let is_alone = self.due.len() == 1;
            let Some(mut top) = self.due.peek_mut() else { return Ok(None) };
            let number = top.0.1;
            let state = &mut self.logs[number].1;
            let position = |file: &LogFile| Position { log: number as u32, line: file.line() };
            if let State::Last(file) = state
                && file.read(entry, &mut self.routing, &mut self.report)?
            {
                return Ok(Some(position(file)));
            }
            let (file, next) = match state {
                State::Open(open) => (&mut open.0, &mut open.1),
                State::Waiting => {
                    PeekMut::pop(top);
                    self.activate(number)?;
                    continue;
                }
                State::Last(_) | State::Finished => {
                    PeekMut::pop(top);
                    *state = State::Finished;
                    continue;
                }
            };
            let position = position(file);
            std::mem::swap(entry, next);
            if is_alone {
                *state = std::mem::replace(state, State::Finished).into_last();
            } else if file.read(next, &mut self.routing, &mut self.report)? {
                top.0.0 = sort_key(next.time);
            } else {
                *state = State::Finished;
            }
            return Ok(Some(position));
        }
    }

    pub(super) fn error(&self, position: Position, cause: String) -> FileError {
        self.logs[position.log as usize].0.input.error(Some(position.line), cause)
    }

    /// The share of the files that has been read.
    pub(super) fn progress(&self) -> f64 {
        let share = |(log, state): &(Log, State)| {
            let file = match state {
                State::Waiting => return 0.0,
                State::Open(open) => &open.0,
                State::Last(file) => file,
                State::Finished => return 1.0,
            };
            file.stored_bytes_read() as f64 / log.input.size().max(1) as f64
        };
        self.logs.iter().map(|log| share(log).min(1.0)).sum::<f64>() / self.logs.len() as f64
    }
}

/// Opens a log and reads its first request, if it has one.
fn start(
    log: &Log,
    options: &Arc<LogOptions>,
    routing: &mut Routing,
    report: &mut Report,
) -> Result<Option<Box<(LogFile, Entry)>>, FileError> {
    let Some(mut file) = LogFile::open(log, options, routing, report)? else { return Ok(None) };
    let mut entry = Entry::default();
    Ok(file.read(&mut entry, routing, report)?.then(|| Box::new((file, entry))))
}
