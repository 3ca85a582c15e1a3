//! One term after another: taking the store, leading on it, and letting it go.
//!
//! A term ends when the store fails or stalls, when the lease is lost, for a restore, and at
//! shutdown. Nothing in memory outlives it, so the next one starts from what is durable.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tracing::{error, info, warn};

use super::core::{Core, Handle};
use super::epochs;
use super::office::{Office, Seat, Term};
use crate::manager::{Manager, Network, State};
use crate::store::{Backend, Backup, Campaign, Cluster, Etcd, Mandate, Sled, Store, StoreError};

/// How often a standby looks whether the leader is gone.
const POLL: Duration = Duration::from_millis(250);

/// The wait before a store that failed is opened again.
const RETRY: Duration = Duration::from_secs(1);

/// A core that answers nothing for so many seconds has hung, and must not keep its lease.
const STALL_SECONDS: usize = 30;

/// An operator's call to replace the store.
pub(super) struct Restore {
    pub(super) backup: Backup,
    pub(super) by: String,
    pub(super) replace: bool,
    pub(super) done: oneshot::Sender<Result<(), Status>>,
}

pub(super) struct Tenure {
    pub(super) office: Arc<Office>,
    /// With the address by which the others are told of this manager.
    pub(super) cluster: Option<(Cluster, String)>,
    /// What the configuration's files say.
    pub(super) network: Network,
    pub(super) restores: mpsc::Receiver<Restore>,
    pub(super) shutdown: CancellationToken,
}

enum Failure {
    /// It may pass, as a cluster's lack of quorum does.
    Passing(String),
    /// It is no use starting a daemon on this.
    Grave(String),
}

impl Tenure {
    /// Runs until shutdown. It fails only if the first attempt shows that none can succeed.
    pub(super) async fn run(mut self) -> Result<()> {
        while !self.shutdown.is_cancelled() {
            let pause = match self.attempt().await {
                Ok(()) => POLL,
                Err(Failure::Grave(cause)) if self.is_starting() => return Err(anyhow!(cause)),
                Err(Failure::Grave(cause) | Failure::Passing(cause)) => {
                    self.troubled(cause);
                    RETRY
                }
            };
            self.shutdown.run_until_cancelled(sleep(pause)).await;
        }
        Ok(())
    }

    fn is_starting(&self) -> bool {
        matches!(*self.office.seat.borrow(), Seat::Starting)
    }

    fn troubled(&self, cause: String) {
        if self.office.has_store() {
            error!(
                "{cause}; routers go on serving and keep their counts, and the manager keeps trying"
            );
        }
        self.office.seat.send_replace(Seat::Troubled(cause));
    }

    async fn attempt(&mut self) -> Result<(), Failure> {
        let Some((cluster, address)) = &self.cluster else {
            return self.lead(None, pending()).await;
        };
        let Some(campaign) = self.shutdown.run_until_cancelled(cluster.campaign(address)).await
        else {
            return Ok(());
        };
        match campaign.map_err(Failure::Passing)? {
            Campaign::Won(mandate) => {
                let keeper = mandate.clone();
                let keeping = tokio::spawn(async move { keeper.keep().await });
                let renewal = keeping.abort_handle();
                let led = self
                    .lead(Some(mandate.clone()), async { keeping.await.unwrap_or_default() })
                    .await;
                renewal.abort();
                mandate.resign().await;
                led
            }
            Campaign::Lost(leader) => {
                let before = self.office.seat.send_replace(Seat::Standby(leader.clone()));
                if !matches!(before, Seat::Standby(known) if known == leader) {
                    info!(leader, "standing by");
                }
                Ok(())
            }
        }
    }

    async fn open(&self, mandate: Option<Mandate>) -> Result<(Store, State), Failure> {
        let (folder, runtime) =
            (self.office.config.data_dir.clone(), tokio::runtime::Handle::current());
        let place = match mandate {
            Some(_) => "the store in etcd".to_owned(),
            None => format!("the data folder {}", folder.display()),
        };
        let opened = blocking(move || {
            let backend: Box<dyn Backend> = match mandate {
                Some(mandate) => Box::new(Etcd::new(mandate, runtime)),
                None => Box::new(Sled::open(&folder)?),
            };
            Store::open(backend)
        });
        opened.await.map_err(|error| match error {
            StoreError::Io(_) | StoreError::Deposed if self.cluster.is_some() => {
                Failure::Passing(format!("cannot open {place}: {error}"))
            }
            _ => Failure::Grave(format!("cannot open {place}: {error}")),
        })
    }

    /// Leads until shutdown, or until `deposed` gives a reason to stop.
    async fn lead(
        &mut self,
        mandate: Option<Mandate>,
        deposed: impl Future<Output = String>,
    ) -> Result<(), Failure> {
        let office = self.office.clone();
        let (mut store, state) = self.open(mandate).await?;
        let mut manager = self.resume(state);
        self.apply_files(&mut manager)?;
        let failed = |error| {
            Failure::Passing(format!(
                "the store failed, and keeps all that was acknowledged: {error}"
            ))
        };
        // A restore that was left waiting by an earlier term has been given up on.
        while self.restores.try_recv().is_ok() {}
        let (mut deposed, mut restored) = (std::pin::pin!(deposed), None::<oneshot::Sender<_>>);
        loop {
            let over = CancellationToken::new();
            let (core, thread) =
                Core::spawn(manager, store, office.clone(), over.clone()).await.map_err(failed)?;
            let epochs = epochs::spawn(core.clone(), office.clone(), over.clone());
            office.meters.terms.inc();
            office.seat.send_replace(Seat::Leading(
                Term { core: core.clone(), epochs, over: over.clone() }.into(),
            ));
            restored.take().map(|done| done.send(Ok(())));

            let (mut restore, mut cause) = (None, None);
            tokio::select! {
                () = self.shutdown.cancelled() => {}
                () = over.cancelled() => {}
                reason = &mut deposed => cause = Some(format!("this manager no longer leads: {reason}")),
                () = stall(&core) => cause = Some(format!("the store has not answered for {STALL_SECONDS} s")),
                Some(call) = self.restores.recv() => restore = Some(call),
            }
            office.seat.send_replace(Seat::Busy(if restore.is_some() {
                "restoring a backup"
            } else {
                "stopping"
            }));
            over.cancel();
            if let Some(cause) = cause {
                // The thread may hang. It ends when it can, and until then the store stays locked.
                tokio::spawn(thread.stop());
                return Err(Failure::Passing(cause));
            }
            let (mut stopped, mut state) = thread.stop().await.map_err(failed)?;
            let Some(Restore { mut backup, by, replace, done }) = restore else { return Ok(()) };
            if let Err(refusal) = state.check_replaceable(replace) {
                drop(done.send(Err(refusal.into())));
            } else {
                backup.state.succeed(&state, &by, office.clock.now());
                let written =
                    blocking(move || stopped.restore(&backup).map(|()| (stopped, backup.state)));
                (stopped, state) = written.await.map_err(failed)?;
                warn!(by, "restored a backup; the reports since it was made are gone");
                restored = Some(done);
            }
            (store, manager) = (stopped, self.resume(state));
        }
    }

    fn resume(&self, state: State) -> Manager {
        let now = self.office.clock.now();
        let last = state.history.back().map(|epoch| (epoch.number, epoch.started));
        let manager = Manager::new(self.office.config.manager.clone(), state, now);
        let (state, (epoch, started)) = (manager.state(), last.unwrap_or_default());
        info!(generation = state.generation, epoch, routers = state.members.len(), "leading");
        if started.since(now) > Duration::from_secs(60) {
            warn!(
                seconds = started.since(now).as_secs(),
                "the last epoch lies in the future: the system clock is or was wrong"
            );
        }
        manager
    }

    fn apply_files(&self, manager: &mut Manager) -> Result<(), Failure> {
        let (network, now) = (&self.network, self.office.clock.now());
        match manager.apply(network.clone(), now) {
            Ok(changes) if changes.is_empty() => {}
            Ok(changes) => {
                manager.log("the daemon", format!("loaded its files: {}", changes.join("; ")), now)
            }
            Err(refusal) if self.is_starting() => return Err(Failure::Grave(refusal.to_string())),
            // A standby must take over whatever its files say.
            Err(refusal) => error!(%refusal, "the topology and catalog files are passed over"),
        }
        let state = manager.state();
        let kept = [
            (
                "topology",
                network.topology.as_ref().is_some_and(|file| *file != state.configured_topology()),
            ),
            ("catalog", network.catalog.as_ref().is_some_and(|file| *file != state.catalog())),
        ];
        for (what, _) in kept.into_iter().filter(|(_, kept)| *kept) {
            warn!(
                "the {what} file has not changed since it was last loaded, so the {what} that was applied later stays"
            );
        }
        manager.network_warnings().iter().for_each(|warning| warn!("{warning}"));
        Ok(())
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    spawn_blocking(work).await.map_err(|panic| StoreError::Io(panic.to_string()))?
}

/// Completes if the core hangs. Counting seconds keeps a frozen process from being taken for that.
async fn stall(core: &Handle) {
    'answered: loop {
        sleep(Duration::from_secs(1)).await;
        let mut answer = std::pin::pin!(core.call(|_, _| ()));
        for _ in 0..STALL_SECONDS {
            if timeout(Duration::from_secs(1), &mut answer).await.is_ok() {
                continue 'answered;
            }
        }
        return;
    }
}
