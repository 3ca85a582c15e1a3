//! What has been purged lately, and so must not be stored again just yet.

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tokio::time::Instant;

use super::selection::Selection;
use crate::agent::planes::nfd::codec::Name;
use crate::agent::recent::lock;
use crate::agent::records;
use crate::model::Purge;
use crate::wire::stored;

pub(super) const FILE: &str = "purged";

/// Routers purge within about a second of each other. Until then, Data that passes may come from
/// the store of one that has not.
pub(super) const OTHERS_FOLLOW_WITHIN: Duration = Duration::from_secs(2);

/// Beyond this many batches, the history assumes that everything was purged.
const MAX_REMEMBERED: usize = 256;

pub(crate) struct Purges {
    /// The manager's number of the last that has been carried out.
    pub(super) done: AtomicU64,
    /// The latest batches, each with the time at which it began.
    history: Mutex<VecDeque<(Instant, Arc<Selection>)>>,
    pub(super) to_erase_again: watch::Sender<BTreeSet<Name>>,
}

impl Purges {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let done = records::load::<stored::Purged>(folder, FILE)?.unwrap_or_default().number;
        Ok(Self {
            done: done.into(),
            history: Mutex::default(),
            to_erase_again: watch::Sender::default(),
        })
    }

    pub(crate) fn done(&self) -> u64 {
        self.done.load(SeqCst)
    }

    /// When an object was last purged, if that was after `since`, less the time that others may take.
    fn purged_near(&self, object: &Name, since: Instant) -> Option<Instant> {
        let history = lock(&self.history);
        let mut near =
            history.iter().rev().take_while(|(at, _)| *at + OTHERS_FOLLOW_WITHIN > since);
        near.find(|(_, selection)| selection.contains(object)).map(|&(at, _)| at)
    }

    /// Whether Data that was asked for at some time could be a copy that a purge was meant to remove.
    pub(crate) fn may_be_purged(&self, object: &Name, asked_at: Instant) -> bool {
        self.purged_near(object, asked_at).is_some()
    }

    /// Waits until the other routers should have purged an object too.
    pub(crate) async fn wait_for_others(&self, object: &Name) {
        if let Some(at) = self.purged_near(object, Instant::now()) {
            tokio::time::sleep_until(at + OTHERS_FOLLOW_WITHIN).await;
        }
    }

    pub(super) fn record(&self, selection: Arc<Selection>) {
        let mut history = lock(&self.history);
        history.push_back((Instant::now(), selection));
        if history.len() > MAX_REMEMBERED {
            history.pop_front();
            history[0].1 = Selection::of([Purge::All].iter()).into();
        }
    }
}
