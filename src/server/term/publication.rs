//! A stored table on its way out. What is the same for many routers is encoded once.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tonic::Status;

use crate::manager::{Deployment, ExcerptTransfer, RecentTables, Transfer};
use crate::model::{Name, RouterId};
use crate::wire::{Encoded, excerpt_messages, table_messages, view_messages};

/// About what an update has for each replica, and for each router or prefix.
const REPLICA_BYTES: usize = 8;
const ROW_BYTES: usize = 20;

pub(crate) struct Publication {
    pub(crate) deployment: Arc<Deployment>,
    pub(crate) recent: RecentTables,
    /// About the size of a snapshot. A delta is as much work to make and to apply.
    pub(crate) bytes: usize,
    whole: Mutex<BTreeMap<Transfer, Arc<OnceLock<Vec<Encoded>>>>>,
    workers: Arc<Semaphore>,
}

impl Publication {
    pub(crate) fn new(deployment: Arc<Deployment>, earlier: Option<&Self>) -> Self {
        let table = &deployment.table;
        let rows = table.header().routers.len() + table.header().catalog.len();
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            bytes: REPLICA_BYTES * table.placement().replica_count() + ROW_BYTES * rows,
            recent: RecentTables::new(deployment.clone(), earlier.map(|earlier| &earlier.recent)),
            deployment,
            whole: Mutex::default(),
            workers: earlier.map_or_else(|| Semaphore::new(cores).into(), |it| it.workers.clone()),
        }
    }

    /// The messages of an update of the whole table.
    pub(crate) async fn whole_update(
        self: Arc<Self>,
        router: RouterId,
        transfer: Transfer,
    ) -> Result<Vec<Encoded>, Status> {
        self.encode(move |Self { deployment, whole, .. }| {
            let mut whole = whole.lock().unwrap_or_else(PoisonError::into_inner);
            let shared = whole.entry(transfer).or_default().clone();
            drop(whole);
            let shared = shared.get_or_init(|| table_messages(deployment, transfer));
            let view = deployment.carries_view(transfer).then(|| deployment.view(router));
            Some([&shared[..], &view_messages(view, &deployment.policies[router.index()])].concat())
        })
        .await
    }

    /// The messages of an update of a router's excerpt.
    pub(crate) async fn excerpt_update(
        self: Arc<Self>,
        router: Name,
        transfer: ExcerptTransfer,
    ) -> Result<Vec<Encoded>, Status> {
        self.encode(move |publication| {
            let (changes, policy) = publication.recent.changes(transfer, &router)?;
            Some(excerpt_messages(transfer.base, changes, &policy, transfer.unfinished))
        })
        .await
    }

    /// Runs `work` off the async threads, on no more threads than there are cores.
    async fn encode(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Option<Vec<Encoded>> + Send + 'static,
    ) -> Result<Vec<Encoded>, Status> {
        let worker = self.workers.clone().acquire_owned().await;
        // The work goes on if its stream ends, and must keep its worker until it is done.
        let messages = spawn_blocking(move || {
            let _worker = worker;
            work(&self)
        });
        let messages = messages.await.ok().flatten();
        messages.ok_or_else(|| Status::internal("the update could not be encoded"))
    }
}
