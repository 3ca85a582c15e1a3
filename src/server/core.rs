//! The one thread that owns the manager and the store.
//!
//! It runs every call that is waiting, commits their changes with one sync, and only then
//! publishes and answers. So nothing that a crash could take back is ever seen, and a caller that
//! gives up cannot leave a change half made.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, anyhow};
use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::publication::Publication;
use crate::manager::Manager;
use crate::model::{Name, Timestamp};
use crate::store::{Store, StoreError};
use crate::wire::{Encoded, liveness_message};

/// Calls that may wait, and the most that share one commit.
const QUEUE: usize = 1024;

/// Wall time at start-up plus monotonic time since, so that setting the clock moves no deadline.
pub(super) struct Clock {
    wall: Timestamp,
    started: Instant,
}

impl Clock {
    pub(super) fn start() -> Self {
        let wall = Timestamp(0) + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { wall, started: Instant::now() }
    }

    pub(super) fn now(&self) -> Timestamp {
        self.wall + self.started.elapsed()
    }
}

pub(super) struct Core {
    pub(super) manager: Manager,
    pub(super) store: Store,
    /// Ends each router's current stream.
    pub(super) streams: HashMap<Name, CancellationToken>,
    tables: watch::Sender<Option<Arc<Publication>>>,
    liveness: watch::Sender<Encoded>,
    published_liveness: Option<u64>,
}

type Call = Box<dyn FnOnce(&mut Core, Timestamp) -> Answer + Send>;
type Answer = Box<dyn FnOnce() + Send>;

enum Command {
    Call(Call),
    Stop,
}

/// The way to the core from async code.
#[derive(Clone)]
pub(super) struct Handle {
    commands: mpsc::Sender<Command>,
    pub(super) tables: watch::Receiver<Option<Arc<Publication>>>,
    pub(super) liveness: watch::Receiver<Encoded>,
}

pub(super) struct Thread {
    commands: mpsc::Sender<Command>,
    ended: oneshot::Receiver<Result<(), StoreError>>,
}

impl Core {
    /// Commits what start-up has changed, and starts the thread. If that ends, `shutdown` fires.
    pub(super) fn spawn(
        manager: Manager,
        store: Store,
        clock: Clock,
        shutdown: CancellationToken,
    ) -> Result<(Handle, Thread), StoreError> {
        let (commands, queue) = mpsc::channel(QUEUE);
        let (tables, liveness) = (watch::Sender::default(), watch::Sender::default());
        let handle = Handle {
            commands: commands.clone(),
            tables: tables.subscribe(),
            liveness: liveness.subscribe(),
        };
        let mut core = Self {
            manager,
            store,
            streams: HashMap::new(),
            tables,
            liveness,
            published_liveness: None,
        };
        core.commit()?;

        let (result, ended) = oneshot::channel();
        std::thread::Builder::new().name("manager".into()).spawn(move || {
            let _shutdown = shutdown.drop_guard();
            drop(result.send(core.run(queue, &clock)));
        })?;
        Ok((handle, Thread { commands, ended }))
    }

    fn run(mut self, mut queue: mpsc::Receiver<Command>, clock: &Clock) -> Result<(), StoreError> {
        let mut commands = Vec::new();
        while queue.blocking_recv_many(&mut commands, QUEUE) > 0 {
            let mut answers = Vec::new();
            for command in commands.drain(..) {
                match command {
                    Command::Call(call) => answers.push(call(&mut self, clock.now())),
                    Command::Stop => queue.close(),
                }
            }
            self.commit()?;
            answers.into_iter().for_each(|answer| answer());
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        self.store.commit(&self.manager.take_changes(), self.manager.state())?;
        if let Some(deployment) = &self.manager.state().deployment {
            let is_published = |p: &Arc<Publication>| Arc::ptr_eq(&p.deployment, deployment);
            if !self.tables.borrow().as_ref().is_some_and(is_published) {
                self.tables.send_replace(Some(Publication::new(deployment.clone()).into()));
            }
        }
        let liveness = Some(self.manager.liveness());
        if std::mem::replace(&mut self.published_liveness, liveness) != liveness {
            self.liveness.send_replace(liveness_message(self.manager.unreachable()));
        }
        Ok(())
    }
}

impl Handle {
    /// Runs `call` on the core, and returns its result once everything that it saw is durable.
    pub(super) async fn call<R: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Core, Timestamp) -> R + Send + 'static,
    ) -> Result<R, Status> {
        self.submit(call).await?.await.map_err(|_| stopping())
    }

    /// Queues `call`. Its result need not be awaited.
    pub(super) async fn submit<R: Send + 'static>(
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

impl Thread {
    /// Finishes the calls that are queued, and closes the store.
    pub(super) async fn stop(self) -> anyhow::Result<()> {
        // If it cannot be told to stop, it has stopped already.
        drop(self.commands.send(Command::Stop).await);
        let ended = self.ended.await.map_err(|_| anyhow!("the manager's thread panicked"))?;
        ended.context("the store failed; everything that was acknowledged is kept")
    }
}

pub(super) fn stopping() -> Status {
    Status::unavailable("the manager is shutting down")
}
