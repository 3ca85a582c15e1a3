//! The objects that this router's users have changed, until the manager has stored that.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::Result;
use indexmap::IndexMap;
use tokio::sync::watch;
use tracing::warn;

use crate::agent::recent::lock;
use crate::agent::records;
use crate::model::{Key, MAX_NEWS_KEYS};
use crate::wire::stored;

const FILE: &str = "writes";

/// Beyond this, as when the manager is long away, the older half is given up.
const MAX_UNSENT: usize = 1_000_000;

#[derive(Debug)]
pub(crate) struct UnsentWrites {
    folder: PathBuf,
    /// Each with the round in which it was last added.
    objects: Mutex<IndexMap<Key, u64>>,
    /// The last round of additions, and the last that the manager has been asked to store.
    pub(super) added: watch::Sender<u64>,
    pub(super) tried: watch::Sender<u64>,
}

impl UnsentWrites {
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let keys = records::load::<stored::Writes>(folder, FILE)?.unwrap_or_default().keys;
        let objects = Mutex::new(keys.into_iter().map(|key| (Key(key), 0)).collect());
        Ok(Self {
            folder: folder.into(),
            objects,
            added: Default::default(),
            tried: Default::default(),
        })
    }

    pub(crate) fn contains(&self, object: Key) -> bool {
        lock(&self.objects).contains_key(&object)
    }

    /// Returns their round.
    pub(super) fn add(&self, written: &[Key]) -> u64 {
        let mut objects = lock(&self.objects);
        if objects.len() >= MAX_UNSENT {
            warn!(
                "too many writes wait for the manager: other routers will not hear of the oldest"
            );
            objects.drain(..MAX_UNSENT / 2);
        }
        let round = *self.added.borrow() + 1;
        objects.extend(written.iter().map(|&key| (key, round)));
        self.added.send_replace(round);
        round
    }

    /// As many as one call takes, with the latest round.
    pub(super) fn next_part(&self) -> (Vec<Key>, u64) {
        let objects = lock(&self.objects);
        (objects.keys().take(MAX_NEWS_KEYS).copied().collect(), *self.added.borrow())
    }

    /// Forgets a part that has been stored, but for those that were written again since.
    pub(super) fn settle(&self, part: &[Key], round: u64) {
        let mut objects = lock(&self.objects);
        for key in part {
            if objects.get(key).is_some_and(|&added| added <= round) {
                objects.swap_remove(key);
            }
        }
    }

    pub(super) fn save(&self) -> io::Result<()> {
        let keys = lock(&self.objects).keys().map(|key| key.0).collect();
        records::store(&self.folder, FILE, &stored::Writes { keys })
    }
}
