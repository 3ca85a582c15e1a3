//! One term after another: taking the store, leading on it, and letting it go.
//!
//! A term ends when the store fails or stalls, when the lease is lost, for a restore, and at
//! shutdown. Nothing in memory outlives it, so the next one starts from what is durable.

mod watchdog;

use std::convert::Infallible;
use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Result, anyhow};
use bytesize::ByteSize;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tracing::{error, info, warn};

use self::watchdog::{core_stalled, stall_message, unless_stalled};
use super::daemon::{Daemon, LeaderState};
use super::network_files::read_network_again;
use super::term::{CoreThread, Restore, Term};
use crate::manager::{Manager, Network, State};
use crate::store::{Campaign, Cluster, Etcd, Lease, Store, StoreError};

/// How often a standby looks whether the leader is gone.
const POLL: Duration = Duration::from_millis(250);

/// The wait before a store that failed is opened again.
const RETRY: Duration = Duration::from_secs(1);

/// How often a manager that is reading its store from etcd says how far it has got.
const READING_REPORT: Duration = Duration::from_secs(3);

pub(super) struct Leadership {
    pub(super) daemon: Arc<Daemon>,
    /// The etcd cluster, and the address that standbys are given while this manager leads.
    pub(super) cluster: Option<(Cluster, String)>,
    /// What the configuration's files said at the start.
    pub(super) network: Network,
    pub(super) shutdown: CancellationToken,
    /// Whether the first attempt has ended, or has led to a term.
    pub(super) has_started: AtomicBool,
}

enum Failure {
    /// It may go away by itself, as when etcd has no quorum.
    Transient(String),
    /// Retrying is unlikely to help, so a daemon that is still starting exits.
    Fatal(String),
}

/// Why a term is over.
enum TermEnd {
    /// The daemon shuts down, or the core has stopped by itself.
    Stopped,
    /// The lease is gone or the store has hung.
    Lost(String),
    Restore(Box<Restore>),
}

type RestoreDone = oneshot::Sender<Result<(), Status>>;

impl Leadership {
    /// Runs until shutdown. It fails only if the first attempt shows that none can succeed.
    pub(super) async fn run(self) -> Result<()> {
        while !self.shutdown.is_cancelled() {
            let pause = match self.attempt().await {
                Ok(()) => POLL,
                Err(Failure::Fatal(cause)) if self.is_starting() => return Err(anyhow!(cause)),
                Err(Failure::Fatal(cause) | Failure::Transient(cause)) => {
                    self.report_store_failure(cause);
                    RETRY
                }
            };
            self.has_started.store(true, Relaxed);
            self.shutdown.run_until_cancelled(sleep(pause)).await;
        }
        Ok(())
    }

    fn is_starting(&self) -> bool {
        !self.has_started.load(Relaxed)
    }

    fn report_store_failure(&self, cause: String) {
        let is_known = |state: &LeaderState| matches!(state, LeaderState::StoreUnavailable(known) if known.split('(').next() == cause.split('(').next());
        if !is_known(&self.daemon.leader_state.borrow()) {
            error!(
                "{cause}; routers go on serving and keep their counts, and the manager keeps trying"
            );
        }
        self.daemon.leader_state.send_replace(LeaderState::StoreUnavailable(cause));
    }

    /// Leads if this manager may, and returns when that ends. Without a cluster it always may.
    async fn attempt(&self) -> Result<(), Failure> {
        let Some((cluster, address)) = &self.cluster else {
            return self.lead(None, pending()).await;
        };
        let Some(campaign) = self.shutdown.run_until_cancelled(cluster.campaign(address)).await
        else {
            return Ok(());
        };
        match campaign.map_err(|cause| Failure::Transient(cause.to_string()))? {
            Campaign::Won(lease) => self.lead_with_lease(lease).await,
            Campaign::Lost(leader) => {
                self.stand_by(leader);
                Ok(())
            }
        }
    }

    /// Leads while a task renews the lease, then gives the lease up so that a standby can take over.
    async fn lead_with_lease(&self, lease: Lease) -> Result<(), Failure> {
        let renewed = lease.clone();
        let renewal = tokio::spawn(async move { renewed.keep().await });
        let renewal_handle = renewal.abort_handle();
        let deposed = async { renewal.await.unwrap_or_default() };
        let result = self.lead(Some(lease.clone()), deposed).await;
        renewal_handle.abort();
        lease.resign().await;
        result
    }

    /// Tells callers who leads, and logs it if that is news.
    fn stand_by(&self, leader: String) {
        let before = self.daemon.leader_state.send_replace(LeaderState::Standby(leader.clone()));
        if !matches!(before, LeaderState::Standby(known) if known == leader) {
            info!(leader, "standing by");
        }
    }

    /// Opens the store in etcd if there is a lease, and the one in the data folder otherwise.
    async fn open(&self, lease: Option<Lease>) -> Result<(Store, State), Failure> {
        let folder = self.daemon.config.data_dir.clone();
        let runtime = tokio::runtime::Handle::current();
        let store_name = match lease {
            Some(_) => "the store in etcd".to_owned(),
            None => format!("the data folder {}", folder.display()),
        };
        let opened = blocking(move || match lease {
            Some(lease) => Store::open(Box::new(Etcd::new(lease, runtime))),
            None => Store::open_folder(&folder),
        });
        let opened = tokio::select! {
            opened = self.with_watchdog(opened) => opened,
            never = self.report_reading() => match never {},
        };
        opened.map_err(|error| match error {
            StoreError::Io(_) | StoreError::Deposed if self.cluster.is_some() => {
                Failure::Transient(format!("cannot open {store_name}: {error}"))
            }
            _ => Failure::Fatal(format!("cannot open {store_name}: {error}")),
        })
    }

    /// Tells callers how far it has got, once reading the store from etcd takes a while.
    async fn report_reading(&self) -> Infallible {
        let Some((cluster, _)) = &self.cluster else { return pending().await };
        let start = cluster.progress();
        let mut reported = start;
        loop {
            sleep(READING_REPORT).await;
            if std::mem::replace(&mut reported, cluster.progress()) != reported {
                let doing = format!(
                    "reading its store from etcd, and has {} so far",
                    ByteSize(reported - start)
                );
                info!("the manager is {doing}");
                self.daemon.leader_state.send_replace(LeaderState::Busy(doing));
            }
        }
    }

    /// Leads until shutdown, or until `deposed` gives a reason to stop. A restore ends one term and
    /// begins the next on the same store.
    async fn lead(
        &self,
        lease: Option<Lease>,
        deposed: impl Future<Output = String>,
    ) -> Result<(), Failure> {
        let (mut store, state) = self.open(lease).await?;
        let mut manager = self.resume(state);
        self.apply_files(&mut manager).await?;

        let mut deposed = pin!(deposed);
        let mut restore_done = None;
        loop {
            let (thread, end) = self.run_term(manager, store, restore_done, &mut deposed).await?;
            let restore = match end {
                TermEnd::Lost(cause) => {
                    // The thread may hang. It ends when it can, and until then the store stays locked.
                    tokio::spawn(thread.stop());
                    return Err(Failure::Transient(cause));
                }
                TermEnd::Stopped => return self.stop(thread).await.map(drop),
                TermEnd::Restore(restore) => restore,
            };
            let (stopped, state) = self.stop(thread).await?;
            let next_state;
            (store, next_state, restore_done) = self.restore(stopped, state, *restore).await?;
            manager = self.resume(next_state);
        }
    }

    /// Starts a term, offers it to callers, and waits for its end. `restore_done` is answered once
    /// the term can be reached.
    async fn run_term(
        &self,
        manager: Manager,
        store: Store,
        restore_done: Option<RestoreDone>,
        deposed: impl Future<Output = String>,
    ) -> Result<(CoreThread, TermEnd), Failure> {
        let Daemon { config, clock, counters, leader_state, .. } = &*self.daemon;
        let start =
            Term::start(manager, store, clock.clone(), counters.clone(), config.epoch_timeout);
        let (term, thread, mut restores) = self.with_watchdog(start).await.map_err(store_failed)?;
        let term = Arc::new(term);
        counters.terms.inc();
        self.has_started.store(true, Relaxed);
        leader_state.send_replace(LeaderState::Leading(term.clone()));
        if let Some(done) = restore_done {
            drop(done.send(Ok(())));
        }

        let end = tokio::select! {
            () = self.shutdown.cancelled() => TermEnd::Stopped,
            () = term.ended.cancelled() => TermEnd::Stopped,
            reason = deposed => TermEnd::Lost(format!("this manager no longer leads: {reason}")),
            () = core_stalled(&term.core, self.daemon.cluster.as_ref()) => TermEnd::Lost(stall_message()),
            Some(restore) = restores.recv() => TermEnd::Restore(restore.into()),
        };
        let doing =
            if matches!(end, TermEnd::Restore(_)) { "restoring a backup" } else { "stopping" };
        leader_state.send_replace(LeaderState::Busy(doing.into()));
        term.ended.cancel();
        Ok((thread, end))
    }

    async fn stop(&self, thread: CoreThread) -> Result<(Store, State), Failure> {
        self.with_watchdog(thread.stop()).await.map_err(store_failed)
    }

    /// Replaces the store's contents with a backup, unless that is refused. Returns the state to go
    /// on from, and the caller who still waits for an answer.
    async fn restore(
        &self,
        mut store: Store,
        state: State,
        restore: Restore,
    ) -> Result<(Store, State, Option<RestoreDone>), Failure> {
        let Restore { mut backup, by, replace, done } = restore;
        if let Err(refusal) = state.check_replaceable(replace) {
            drop(done.send(Err(refusal.into())));
            return Ok((store, state, None));
        }
        backup.state.prepare_restore(&state, &by, self.daemon.clock.now());
        let write = blocking(move || store.restore(&backup).map(|()| (store, backup.state)));
        match self.with_watchdog(write).await {
            Ok((store, state)) => {
                warn!(by, "restored a backup; the reports since it was made are gone");
                Ok((store, state, Some(done)))
            }
            Err(error) => {
                let cause = format!(
                    "the store failed: {error}. It is either restored or as it was, and `audit` will tell which"
                );
                drop(done.send(Err(Status::unavailable(cause))));
                Err(store_failed(error))
            }
        }
    }

    /// Waits for the store however long it takes, and reports it as unavailable if it stalls.
    async fn with_watchdog<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        if let Some(done) = unless_stalled(&mut work, self.daemon.cluster.as_ref()).await {
            return done;
        }
        self.report_store_failure(stall_message());
        work.await
    }

    fn resume(&self, state: State) -> Manager {
        let now = self.daemon.clock.now();
        let last = state.history.back().map(|epoch| (epoch.number, epoch.started));
        let manager = Manager::new(self.daemon.config.manager.clone(), state, now);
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

    /// Applies the topology and catalog files, at the start of leading.
    async fn apply_files(&self, manager: &mut Manager) -> Result<(), Failure> {
        let network = self.current_files().await;
        let now = self.daemon.clock.now();
        match manager.apply(network.clone(), now) {
            Ok(changes) if changes.is_empty() => {}
            Ok(changes) => {
                manager.log("the daemon", format!("loaded its files: {}", changes.join("; ")), now)
            }
            Err(refusal) if self.is_starting() => {
                return Err(Failure::Fatal(format!(
                    "the topology and catalog files cannot be used: {refusal}"
                )));
            }
            // A standby must take over even if its files are wrong.
            Err(refusal) => error!(%refusal, "the topology and catalog files are passed over"),
        }
        warn_of_overridden_files(&network, manager.state());
        for warning in manager.network_warnings() {
            warn!("{warning}");
        }
        Ok(())
    }

    /// What the topology and catalog files say. A manager that takes over in a cluster reads them
    /// again, because its copy from start-up could undo what another leader has loaded since.
    async fn current_files(&self) -> Network {
        if self.cluster.is_none() || self.is_starting() {
            return self.network.clone();
        }
        let (config, first) = (self.daemon.config.clone(), self.network.clone());
        let read = spawn_blocking(move || read_network_again(config, first))
            .await
            .unwrap_or_else(|panic| Err(panic.into()));
        match read {
            Ok(network) => network,
            Err(cause) => {
                error!(%cause, "the topology and catalog files are passed over");
                Network::default()
            }
        }
    }
}

/// Warns of each file that differs from what is in force, because an operator applied another.
fn warn_of_overridden_files(files: &Network, state: &State) {
    let warn_of = |what: &str| {
        warn!(
            "the {what} file has not changed since it was last loaded, so the {what} that was applied later stays"
        );
    };
    if files.topology.as_ref().is_some_and(|file| *file != state.configured_topology()) {
        warn_of("topology");
    }
    if files.catalog.as_ref().is_some_and(|file| *file != state.catalog()) {
        warn_of("catalog");
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    spawn_blocking(work).await.map_err(|panic| StoreError::Io(panic.to_string()))?
}

fn store_failed(error: StoreError) -> Failure {
    Failure::Transient(format!("the store failed, and keeps all that was acknowledged: {error}"))
}
