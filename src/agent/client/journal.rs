//! What a client keeps on disk, so that its unsent counts and its last table survive a restart.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, io};

use anyhow::{Result, ensure};
use prost::Message;
use tokio::task::spawn_blocking;
use tracing::warn;

use super::state::ClientState;
use crate::agent::records::{load, store};
use crate::model::{Excerpt, Update};
use crate::router::{CheckedTable, Outbox, Progress, TableCopy, Unsent};
use crate::wire::{Assembler, Encoded, Received, excerpt_messages, snapshot_messages, stored, v1};

/// A crash loses the counts of about this long.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);

const COUNTS: &str = "counts";
const TABLE: &str = "table";

#[derive(Debug)]
pub(crate) struct Journal {
    folder: PathBuf,
    state: Arc<ClientState>,
    /// The state of the outbox when its counts were last saved. The lock is held while it is
    /// written, which keeps writes in order.
    saved: Mutex<Option<Progress>>,
}

/// Puts what the folder holds into a new outbox and table copy.
pub(crate) fn restore(
    folder: &Path,
    router: &str,
    outbox: &mut Outbox,
    table_copy: &mut TableCopy,
) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "part") {
            fs::remove_file(path)?;
        }
    }
    if let Some(stored::Unsent { pending, sealed, later_sealed, issued }) = load(folder, COUNTS)? {
        let pending = pending.unwrap_or_default();
        ensure!(
            pending.router == router,
            "it belongs to router {:?}. If this machine is a clone of that one, empty the folder",
            pending.router
        );
        outbox.restore(Unsent {
            pending: pending.into(),
            sealed: sealed
                .into_iter()
                .chain(later_sealed)
                .map(|report| Arc::new(report.into()))
                .collect(),
            issued: issued.into_iter().map(Into::into).collect(),
        });
    }
    if let Some(update) = load(folder, TABLE)?.and_then(assemble)
        && let Err(cause) = table_copy.apply(update)
    {
        warn!(%cause, "starting without the last table");
    }
    Ok(())
}

impl Journal {
    pub(super) fn new(folder: &Path, state: Arc<ClientState>) -> Self {
        Self { folder: folder.into(), state, saved: Mutex::default() }
    }

    /// Saves each new table, and the counts about once a second, until the client is dropped.
    pub(super) async fn keep_saved(self: Arc<Self>) {
        let mut version = self.state.version.subscribe();
        let mut pause = SAVE_INTERVAL;
        loop {
            tokio::select! {
                Ok(()) = version.changed() => self.save("table", Self::write_table).await,
                () = tokio::time::sleep(pause) => {}
            }
            let started = Instant::now();
            self.save_counts().await;
            // After a long outage the counts are large. Saving them may take a tenth of the time.
            pause = SAVE_INTERVAL.max(started.elapsed() * 10);
        }
    }

    /// This must complete between sealing a report and sending it.
    pub(super) async fn save_counts(self: &Arc<Self>) {
        self.save("counts", Self::write_counts).await;
    }

    /// Runs `write` off the async threads. A router serves on even if it fails.
    async fn save(self: &Arc<Self>, what: &'static str, write: fn(&Self) -> io::Result<()>) {
        let journal = self.clone();
        if let Ok(Err(cause)) = spawn_blocking(move || write(&journal)).await {
            warn!(%cause, "the {what} cannot be saved, and would not survive a restart");
        }
    }

    fn write_counts(&self) -> io::Result<()> {
        let mut saved = self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        let outbox = self.state.outbox();
        let progress = Some(outbox.progress());
        if *saved == progress {
            return Ok(());
        }
        let Unsent { pending, sealed, issued } = outbox.unsent();
        drop(outbox);
        let mut sealed = sealed.iter().map(|report| (&**report).into());
        let record = stored::Unsent {
            pending: Some((&pending).into()),
            sealed: sealed.next(),
            later_sealed: sealed.collect(),
            issued: issued.into_iter().map(Into::into).collect(),
        };
        if let Err(error) = store(&self.folder, COUNTS, &record) {
            // After a restart, an outdated file would have its counts sent twice.
            drop(fs::remove_file(self.folder.join(COUNTS)));
            return Err(error);
        }
        *saved = progress;
        Ok(())
    }

    fn write_table(&self) -> io::Result<()> {
        let Some(table) = self.state.table_copy().checked() else { return Ok(()) };
        let messages = as_snapshot(&table);
        let follow_responses = messages.iter().map(|it| it.message().to_vec()).collect();
        store(&self.folder, TABLE, &stored::LastTable { follow_responses })
    }
}

/// An update that leads to a table from nothing.
pub(super) fn as_snapshot(
    CheckedTable { excerpt, whole, policy, .. }: &CheckedTable,
) -> Vec<Encoded> {
    match whole {
        Some(whole) => snapshot_messages(whole, (*excerpt.view).clone(), policy),
        None => excerpt_messages(None, Excerpt::default().changes_to(excerpt), policy, None),
    }
}

fn assemble(table: stored::LastTable) -> Option<Update> {
    let mut assembler = Assembler::default();
    table.follow_responses.iter().find_map(|bytes| {
        match assembler.push(v1::FollowResponse::decode(&**bytes).ok()?)? {
            Received::Update(_, update) => update.decode().ok(),
            _ => None,
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::router::InstalledTable;

    /// `tests/fixtures/README.md` says what it holds.
    #[test]
    fn a_stored_excerpt_routes_as_it_did() {
        let folder =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-2/agent-excerpt");
        let mut table_copy = TableCopy::new("c");
        restore(&folder, "c", &mut Outbox::new("c", 1), &mut table_copy).unwrap();
        let share = table_copy.installed().map(InstalledTable::share).unwrap();
        assert_eq!(Vec::from_iter(share), [("/large/y".into(), 2)]);
        let installed = table_copy.installed().unwrap();
        assert_eq!(installed.suppliers("/x", None, Vec::new()), ["a".into()]);
        assert_eq!(installed.next_hop_to("a"), Some("b".into()));
    }
}
