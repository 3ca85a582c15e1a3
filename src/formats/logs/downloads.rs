//! Tells the first request of a download from its later ranges.

use std::collections::HashMap;

use super::entry::{Answer, Entry};
use crate::model::Key;

/// A range that comes this many seconds after the one before begins another download.
const MAX_PAUSE: f64 = 300.0;

/// At least this many downloads are remembered.
const GENERATION: usize = 1 << 17;

#[derive(Clone, Copy)]
struct Download {
    latest: f64,
    bytes_sent: u64,
}

#[derive(Default)]
pub(super) struct Downloads {
    /// By a hash of the client, the router and the content. The old are dropped all at once.
    recent: HashMap<u64, Download, foldhash::fast::RandomState>,
    old: HashMap<u64, Download, foldhash::fast::RandomState>,
    turned_at: f64,
    /// Ranges that each count as a download, as the log has neither their clients nor their offsets.
    pub(super) untold: u64,
}

/// A request's place in its download.
pub(super) struct Step {
    pub(super) is_first: bool,
    /// In this request and those before it.
    pub(super) bytes_sent: u64,
}

impl Downloads {
    #[inline]
    pub(super) fn step(&mut self, entry: &Entry) -> Step {
        let bytes_sent = entry.bytes_sent.unwrap_or(0);
        let is_first = match (entry.answer, entry.client) {
            (Answer::Unknown | Answer::NotModified, _) | (Answer::Whole, None) => true,
            (_, Some(client)) => return self.step_of_client(entry, client),
            (Answer::Part(None), None) => {
                self.untold += 1;
                true
            }
            (part, None) => part == Answer::Part(Some(0)),
        };
        Step { is_first, bytes_sent }
    }

    fn step_of_client(&mut self, entry: &Entry, client: u64) -> Step {
        if self.recent.len() >= GENERATION || entry.time - self.turned_at > MAX_PAUSE {
            std::mem::swap(&mut self.recent, &mut self.old);
            self.recent.clear();
            self.turned_at = entry.time;
        }
        let key = Key::of(&entry.name).0 ^ client.rotate_left(21) ^ u64::from(entry.router.0);
        let is_continued = |before: &&Download| {
            let is_again = entry.answer == Answer::Part(Some(0))
                && entry.size.is_some_and(|size| before.bytes_sent >= size);
            (entry.time - before.latest).abs() <= MAX_PAUSE && !is_again
        };
        // A player may break off a whole answer, and go on with ranges.
        let before = match entry.answer {
            Answer::Whole => None,
            _ => self.recent.get(&key).or_else(|| self.old.get(&key)).filter(is_continued).copied(),
        };
        let earlier = before.map_or(0, |before| before.bytes_sent);
        let bytes_sent = earlier.saturating_add(entry.bytes_sent.unwrap_or(0));
        self.recent.insert(key, Download { latest: entry.time, bytes_sent });
        Step { is_first: before.is_none(), bytes_sent }
    }
}
