//! The purges that this router has lately carried out. They keep an answer that was on its way from
//! being stored, and a peer that is behind from serving what is gone.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use foldhash::HashMap;

use super::selection::Selection;
use crate::agent::planes::nginx::http::Ticket;
use crate::agent::recent::lock;
use crate::agent::records;
use crate::model::Key;
use crate::wire::stored;

const FILE: &str = "purged";

/// Beyond these, the history forgets the details and assumes the worst.
const MAX_WRITES: usize = 100_000;
const MAX_SELECTIONS: usize = 256;

#[derive(Debug, Default)]
struct Recorded {
    latest: Ticket,
    /// The purges whose copies are still being removed, and so may yet be read.
    under_way: BTreeSet<Ticket>,
    /// Each written object, with the manager's number for that write once it is known.
    writes: HashMap<Key, (Ticket, u64)>,
    selections: VecDeque<(Ticket, Arc<Selection>)>,
    /// Anything may have been purged up to here.
    forgotten_to: Ticket,
    /// The manager's number that a peer must have reached, whatever it is asked for.
    needed_by_all: u64,
    /// The highest number that has been recorded, and the highest that has been carried out.
    highest: u64,
    done: u64,
}

#[derive(Debug)]
pub(crate) struct PurgeHistory {
    folder: PathBuf,
    recorded: Mutex<Recorded>,
}

impl PurgeHistory {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let done = records::load::<stored::Purged>(folder, FILE)?.unwrap_or_default().number;
        let recorded = Recorded { needed_by_all: done, highest: done, done, ..Recorded::default() };
        Ok(Self { folder: folder.into(), recorded: recorded.into() })
    }

    /// Take it before asking for an answer.
    pub(crate) fn ticket(&self) -> Ticket {
        let recorded = lock(&self.recorded);
        recorded.under_way.first().map_or(recorded.latest, |first| Ticket(first.0 - 1))
    }

    /// Whether an object has been purged since a ticket was taken.
    pub(crate) fn has_purged(&self, object: &str, since: Ticket) -> bool {
        let recorded = lock(&self.recorded);
        let later = recorded.selections.iter().rev().take_while(|(ticket, _)| *ticket > since);
        recorded.forgotten_to > since
            || recorded.writes.get(&Key::of(object)).is_some_and(|&(ticket, _)| ticket > since)
            || later.into_iter().any(|(_, selection)| selection.contains(object))
    }

    /// The number that a peer must have reached for its copy of an object to be good.
    pub(crate) fn needed_for(&self, object: Key) -> u64 {
        let recorded = lock(&self.recorded);
        recorded.writes.get(&object).map_or(0, |&(_, number)| number).max(recorded.needed_by_all)
    }

    /// Notes purges, and has `remove` remove their copies. `number` is the manager's for the last, or 0.
    pub(super) fn purging<T>(
        &self,
        written: &[Key],
        selection: Option<Arc<Selection>>,
        number: u64,
        remove: impl FnOnce() -> T,
    ) -> T {
        let ticket = self.record(written, selection, number);
        let removed = remove();
        lock(&self.recorded).under_way.remove(&ticket);
        removed
    }

    fn record(&self, written: &[Key], selection: Option<Arc<Selection>>, number: u64) -> Ticket {
        let recorded = &mut *lock(&self.recorded);
        if recorded.writes.len() > MAX_WRITES {
            recorded.writes.clear();
            (recorded.forgotten_to, recorded.needed_by_all) = (recorded.latest, recorded.highest);
        }
        recorded.latest.0 += 1;
        recorded.highest = recorded.highest.max(number);
        for &key in written {
            let write = recorded.writes.entry(key).or_default();
            *write = (recorded.latest, write.1.max(number));
        }
        if let Some(selection) = selection {
            recorded.needed_by_all = recorded.highest;
            recorded.selections.push_back((recorded.latest, selection));
            if recorded.selections.len() > MAX_SELECTIONS
                && let Some((ticket, _)) = recorded.selections.pop_front()
            {
                recorded.forgotten_to = recorded.forgotten_to.max(ticket);
            }
        }
        recorded.under_way.insert(recorded.latest);
        recorded.latest
    }

    /// The manager's number of the last purge that has been carried out.
    pub(crate) fn done(&self) -> u64 {
        lock(&self.recorded).done
    }

    pub(super) fn set_done(&self, number: u64) {
        lock(&self.recorded).done = number;
    }

    pub(super) fn save(&self, number: u64) -> io::Result<()> {
        records::store(&self.folder, FILE, &stored::Purged { number })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_concerns_only_its_object_until_the_history_overflows() {
        let folder = tempfile::tempdir().unwrap();
        let history = PurgeHistory::open(folder.path()).unwrap();
        let before = history.purging(&[Key::of("/a")], None, 7, || history.ticket());
        assert_eq!(["/a", "/b"].map(|object| history.has_purged(object, before)), [true, false]);
        assert_eq!(["/a", "/b"].map(|object| history.needed_for(Key::of(object))), [7, 0]);
        assert!(!history.has_purged("/a", history.ticket()));

        history.purging(&Vec::from_iter((0..=MAX_WRITES as u64).map(Key)), None, 8, || ());
        history.purging(&[Key(0)], None, 9, || ());
        assert!(history.has_purged("/a", before) && history.needed_for(Key::of("/a")) == 8);
    }
}
