//! The one thread that owns the manager and the store.
//!
//! It runs every call that is waiting, commits their changes with one sync, and only then
//! publishes and answers. So nothing that a crash could take back is ever seen, and a caller that
//! gives up cannot leave a change half made.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tracing::info;

use super::liveness::Liveness;
use super::publication::Publication;
use crate::manager::{ArchivedTable, Change, Manager, Prices, Refusal, State};
use crate::model::{Name, Timestamp};
use crate::server::clock::Clock;
use crate::server::counters::Counters;
use crate::store::{Store, StoreError};
use crate::wire::Encoded;

/// Calls that may wait, and the most that share one commit.
const QUEUE: usize = 1024;

/// After a commit of so many calls, the next waits for more to share it. Waking the threads and syncing
/// cost as much for few calls as for many.
const BUSY_COMMIT: usize = 8;
const GATHERING: Duration = Duration::from_millis(10);

pub(crate) struct Core {
    pub(crate) manager: Manager,
    store: Store,
    clock: Arc<Clock>,
    counters: Arc<Counters>,
    pub(crate) streams: HashMap<Name, StreamSignals>,
    tables: watch::Sender<Option<Arc<Publication>>>,
    liveness: Liveness,
    fleet_size: watch::Sender<usize>,
    latest_purge: watch::Sender<u64>,
    prices: watch::Sender<Option<Arc<Prices>>>,
}

/// How the core reaches the task of a router's current stream.
#[derive(Clone, Default)]
pub(crate) struct StreamSignals {
    /// Fires when a newer stream of the same router takes over.
    pub(crate) replaced: CancellationToken,
    /// Fires when an operator has the router forgotten.
    pub(crate) forgotten: CancellationToken,
    /// Is notified when news has begun to wait for the router.
    pub(crate) news: Arc<Notify>,
    /// The last prefetch for the router.
    pub(crate) prefetch: watch::Sender<Encoded>,
}

type Call = Box<dyn FnOnce(&mut Core, Timestamp) -> Answer + Send>;
type Answer = Box<dyn FnOnce() + Send>;

enum Command {
    Call(Call),
    Stop,
}

/// The way to the core from async code.
#[derive(Clone)]
pub(crate) struct CoreHandle {
    commands: mpsc::Sender<Command>,
    pub(crate) tables: watch::Receiver<Option<Arc<Publication>>>,
    pub(crate) liveness: watch::Receiver<Encoded>,
    /// The number of routers that are registered.
    pub(crate) fleet_size: watch::Receiver<usize>,
    /// The number of the latest purge that is stored.
    pub(crate) latest_purge: watch::Receiver<u64>,
    pub(crate) prices: watch::Receiver<Option<Arc<Prices>>>,
}

pub(crate) struct CoreThread {
    commands: mpsc::Sender<Command>,
    ended: oneshot::Receiver<Result<(Store, State), StoreError>>,
}

impl Core {
    /// Starts the thread, and returns once it has committed what start-up has changed. When it
    /// ends, `term_ended` fires.
    pub(crate) async fn spawn(
        manager: Manager,
        store: Store,
        clock: Arc<Clock>,
        counters: Arc<Counters>,
        term_ended: CancellationToken,
    ) -> Result<(CoreHandle, CoreThread), StoreError> {
        let (commands, queue) = mpsc::channel(QUEUE);
        let tables = watch::Sender::default();
        let liveness = Liveness::default();
        let fleet_size = watch::Sender::default();
        let latest_purge = watch::Sender::default();
        let prices = watch::Sender::default();
        let handle = CoreHandle {
            prices: prices.subscribe(),
            latest_purge: latest_purge.subscribe(),
            commands: commands.clone(),
            tables: tables.subscribe(),
            liveness: liveness.list.subscribe(),
            fleet_size: fleet_size.subscribe(),
        };
        let mut core = Self {
            manager,
            store,
            clock,
            counters,
            streams: HashMap::new(),
            tables,
            liveness,
            fleet_size,
            latest_purge,
            prices,
        };
        let (result, ended) = oneshot::channel();
        std::thread::Builder::new().name("manager".into()).spawn(move || {
            let term_ended = term_ended.drop_guard();
            match core.run(queue) {
                Ok(()) => drop(result.send(Ok((core.store, core.manager.into_state())))),
                // Report the error and end the term first: dropping a failed store may hang.
                Err(error) => drop((result.send(Err(error)), term_ended)),
            }
        })?;
        let thread = CoreThread { commands, ended };
        match handle.call(|_, _| ()).await {
            Ok(()) => Ok((handle, thread)),
            Err(_) => Err(thread.stop().await.err().unwrap_or(StoreError::Deposed)),
        }
    }

    fn run(&mut self, mut queue: mpsc::Receiver<Command>) -> Result<(), StoreError> {
        let mut commands = Vec::new();
        while queue.blocking_recv_many(&mut commands, QUEUE) > 0 {
            let is_busy = commands.len() >= BUSY_COMMIT;
            let mut answers = Vec::new();
            for command in commands.drain(..) {
                match command {
                    Command::Call(call) => {
                        let now = self.clock.now();
                        answers.push(call(self, now));
                    }
                    Command::Stop => queue.close(),
                }
            }
            self.commit()?;
            for answer in answers {
                answer();
            }
            if is_busy {
                std::thread::sleep(GATHERING);
            }
        }
        Ok(())
    }

    /// Stores the pending changes, and only then publishes what follows from them.
    fn commit(&mut self) -> Result<(), StoreError> {
        let changes = self.manager.take_changes();
        let started = Instant::now();
        self.store.commit(&changes, self.manager.state())?;
        for change in &changes {
            if let Change::Acted { by, what, is_refusal: false, .. } = change {
                info!(by, what, "changed");
            }
        }
        if !changes.is_empty() {
            self.counters.commit_seconds.observe(started.elapsed().as_secs_f64());
        }
        self.publish_table();
        self.liveness.publish(&self.manager, self.streams.len(), Instant::now());
        let members = self.manager.state().members.len();
        self.fleet_size.send_if_modified(|known| std::mem::replace(known, members) != members);
        let latest = self.manager.state().purges.latest();
        self.latest_purge.send_if_modified(|known| std::mem::replace(known, latest) != latest);
        let prices = self.manager.prices();
        if self.prices.borrow().as_ref().map(Arc::as_ptr) != prices.map(Arc::as_ptr) {
            self.prices.send_replace(prices.cloned());
        }
        for router in self.manager.take_routers_with_news() {
            if let Some(stream) = self.streams.get(&router) {
                stream.news.notify_one();
            }
        }
        Ok(())
    }

    /// Offers the table in force to the routers' streams, if it is new.
    fn publish_table(&self) {
        if let Some(deployment) = &self.manager.state().deployment {
            let earlier = self.tables.borrow().clone();
            if !earlier.as_ref().is_some_and(|it| Arc::ptr_eq(&it.deployment, deployment)) {
                let publication = Publication::new(deployment.clone(), earlier.as_deref());
                self.tables.send_replace(Some(publication.into()));
            }
        }
    }

    /// The table that an epoch resulted in, or the current one.
    pub(crate) fn archive(&mut self, epoch: Option<u64>) -> Result<ArchivedTable, Status> {
        let state = self.manager.state();
        let current = state.deployment.as_ref().ok_or(Refusal::NoTable)?;
        match epoch.map(|number| state.epoch(number)).transpose()?.map(|epoch| epoch.table_epoch) {
            Some(made) if made != current.table.version.epoch => {
                self.read(|store, _| store.archive(made))
            }
            _ => Ok(ArchivedTable {
                placement: current.table.placement().clone(),
                policies: current.policies.clone(),
            }),
        }
    }

    pub(crate) fn backup(&mut self) -> Result<Vec<u8>, Status> {
        self.read(Store::backup)
    }

    /// Reads from the store, once it has all that the calls before this one changed.
    fn read<T>(
        &mut self,
        read: impl FnOnce(&mut Store, &State) -> Result<T, StoreError>,
    ) -> Result<T, Status> {
        let found = self.commit().and_then(|()| read(&mut self.store, self.manager.state()));
        found.map_err(|error| Status::data_loss(format!("the store cannot be read: {error}")))
    }
}

impl CoreHandle {
    /// Runs `call` on the core, and returns its result once everything that it saw is durable.
    pub(crate) async fn call<R: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Core, Timestamp) -> R + Send + 'static,
    ) -> Result<R, Status> {
        self.submit(call).await?.await.map_err(|_| stopping())
    }

    /// Queues `call`. Its result need not be awaited.
    pub(crate) async fn submit<R: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Core, Timestamp) -> R + Send + 'static,
    ) -> Result<oneshot::Receiver<R>, Status> {
        let (sender, receiver) = oneshot::channel();
        let command = Command::Call(Box::new(move |core, now| {
            let result = call(core, now);
            Box::new(move || drop(sender.send(result)))
        }));
        self.commands.send(command).await.map_err(|_| stopping())?;
        Ok(receiver)
    }
}

impl CoreThread {
    /// Finishes the calls that are queued, and hands back the store with what it holds.
    pub(crate) async fn stop(self) -> Result<(Store, State), StoreError> {
        // If it cannot be told to stop, it has stopped already.
        drop(self.commands.send(Command::Stop).await);
        self.ended.await.map_err(|_| StoreError::Io("the manager's thread panicked".into()))?
    }
}

pub(crate) fn stopping() -> Status {
    Status::unavailable(
        "the manager has stopped leading: it is shutting down, restoring, or has lost its store",
    )
}
