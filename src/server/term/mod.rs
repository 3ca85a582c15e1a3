//! A term: one unbroken run of a manager on its store, with the thread that owns both and the
//! tasks that run its epochs.

mod core;
mod epochs;
mod liveness;
mod planner;
mod publication;
mod turns;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tonic::Status;

pub(super) use self::core::{Core, CoreHandle, CoreThread, StreamSignals, stopping};
use self::epochs::Epochs;
pub(super) use self::publication::Publication;
pub(super) use self::turns::{Turn, Turns};
use super::clock::Clock;
use super::counters::Counters;
use crate::manager::Manager;
use crate::store::{Backup, Store, StoreError};

/// The way into a running term.
pub(super) struct Term {
    pub(super) core: CoreHandle,
    pub(super) epochs: Epochs,
    pub(super) turns: Turns,
    pub(super) restores: mpsc::Sender<Restore>,
    /// What routers prove to each other with that they are no users. It is never stored.
    pub(super) peer_secret: [u8; 32],
    /// Is held while a prefetch runs.
    pub(super) prefetching: Arc<Mutex<()>>,
    /// Fires when the term is over.
    pub(super) ended: CancellationToken,
}

/// An operator's call to replace the store.
pub(super) struct Restore {
    pub(super) backup: Backup,
    pub(super) by: String,
    pub(super) replace: bool,
    pub(super) done: oneshot::Sender<Result<(), Status>>,
}

impl Term {
    /// Starts the core and the epochs. Also returns the core's thread, and the calls for a restore.
    pub(super) async fn start(
        manager: Manager,
        store: Store,
        clock: Arc<Clock>,
        counters: Arc<Counters>,
        epoch_timeout: Duration,
    ) -> Result<(Self, CoreThread, mpsc::Receiver<Restore>), StoreError> {
        let ended = CancellationToken::new();
        let (core, thread) =
            Core::spawn(manager, store, clock, counters.clone(), ended.clone()).await?;
        let epochs = epochs::spawn(core.clone(), counters, epoch_timeout, ended.clone());
        let (restores, calls) = mpsc::channel(1);
        let (turns, peer_secret, prefetching) = (Turns::default(), rand::random(), Arc::default());
        Ok((Self { core, epochs, turns, restores, peer_secret, prefetching, ended }, thread, calls))
    }
}
