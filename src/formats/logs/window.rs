//! Holds back the latest requests, so that one that was logged late can take its place in time.

use std::collections::{BTreeMap, VecDeque};

use super::entry::Entry;
use super::merge::Position;

/// How many requests are held back, unless their names are long.
pub(super) const WINDOW: usize = 1 << 16;
const MAX_NAME_BYTES: usize = 32 << 20;

/// A whole number that sorts as the time does, however large or fine that is.
#[inline]
pub(super) fn sort_key(time: f64) -> i64 {
    let magnitude = time.abs().to_bits().cast_signed();
    if time < 0.0 { -magnitude } else { magnitude }
}

#[derive(Default)]
pub(super) struct Window {
    /// The requests that came in order, which are most.
    punctual: VecDeque<(Entry, Position)>,
    /// The others, by time and then by their number.
    late: BTreeMap<(i64, u64), (Entry, Position)>,
    pushed: u64,
    name_bytes: usize,
}

impl Window {
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.punctual.len() + self.late.len() >= WINDOW || self.name_bytes >= MAX_NAME_BYTES
    }

    #[inline]
    pub(super) fn push(&mut self, entry: Entry, position: Position) {
        self.name_bytes += entry.name.len();
        self.pushed += 1;
        if self.punctual.back().is_none_or(|(last, _)| last.time <= entry.time) {
            self.punctual.push_back((entry, position));
        } else {
            self.late.insert((sort_key(entry.time), self.pushed), (entry, position));
        }
    }

    /// The earliest request. Of two with one time, it is the one that came first.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<(Entry, Position)> {
        let punctual = self.punctual.front().map(|(entry, _)| entry.time);
        let earliest = match self.late.first_entry() {
            Some(late) if punctual.is_none_or(|time| late.get().0.time < time) => late.remove(),
            _ => self.punctual.pop_front()?,
        };
        self.name_bytes -= earliest.0.name.len();
        Some(earliest)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.punctual.iter().chain(self.late.values()).map(|(entry, _)| entry)
    }
}
