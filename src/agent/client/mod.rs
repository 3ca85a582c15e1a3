//! The client that a router embeds.

mod config;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod held_news;
mod journal;
mod orders;
mod session;
mod state;
mod stream;

use std::path::Path;
use std::sync::Arc;

use tokio::task::JoinSet;

pub use self::config::{ClientConfig, ClientError};
use self::journal::Journal;
use self::session::Session;
use self::state::ClientState;
use crate::model::{Fill, Key, Replacement, Version};
use crate::router::{InstalledTable, Outbox, TableCopy, Target};

/// Where a request should go.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Route {
    /// The holder to ask, which may be this router. Go to the origin if there is none, or if it
    /// lacks the content or does not answer, and do not ask another.
    pub holder: Option<Arc<str>>,
    /// The router behind which the content is published.
    pub origin: Arc<str>,
    /// The neighbour on the way to the holder, or else to the origin. None if that is this router.
    pub next_hop: Option<Arc<str>>,
}

/// A router's connection to the manager.
///
/// It uploads what is [counted](Self::count), keeps its copy of the table current, and reconnects
/// by itself. While the manager is away it goes on answering from its last table and keeps its
/// counts. Dropping it ends the connection; [`flush`](Self::flush) first to lose nothing.
#[derive(Debug)]
pub struct RouterClient {
    pub(super) state: Arc<ClientState>,
    journal: Option<Arc<Journal>>,
    _tasks: JoinSet<()>,
}

impl RouterClient {
    /// Starts connecting in the background, on the current Tokio runtime.
    pub fn start(config: ClientConfig) -> Result<Self, ClientError> {
        config.check()?;
        tokio::runtime::Handle::try_current().map_err(|_| ClientError::NoRuntime)?;
        let (outbox, table_copy) = config.initial_state();
        Ok(Self::launch(config, outbox, table_copy, None))
    }

    /// Starts from what a folder holds, and keeps it there. The configuration must be checked.
    pub(super) fn resume(config: ClientConfig, folder: &Path) -> anyhow::Result<Self> {
        let (mut outbox, mut table_copy) = config.initial_state();
        journal::restore(folder, &config.registration.router, &mut outbox, &mut table_copy)?;
        Ok(Self::launch(config, outbox, table_copy, Some(folder)))
    }

    fn launch(
        config: ClientConfig,
        outbox: Outbox,
        table_copy: TableCopy,
        folder: Option<&Path>,
    ) -> Self {
        let state = Arc::new(ClientState::new(&config, outbox, table_copy));
        let journal = folder.map(|folder| Arc::new(Journal::new(folder, state.clone())));
        let session = Session {
            state: state.clone(),
            journal: journal.clone(),
            managers: config.managers,
            credentials: config.credentials,
        };
        let mut tasks = JoinSet::new();
        tasks.spawn(session.keep_connected());
        if let Some(journal) = &journal {
            tasks.spawn(journal.clone().keep_saved());
        }
        Self { state, journal, _tasks: tasks }
    }

    /// Writes the unsent counts to the client's folder, if it has one.
    pub(super) async fn save_counts(&self) {
        if let Some(journal) = &self.journal {
            journal.save_counts().await;
        }
    }

    /// Counts requests from this router's own users. Do not count those that another router sent.
    pub fn count(&self, content: &str, requests: u64) {
        self.state.outbox().count(content, requests);
    }

    /// Waits until the manager has stored everything counted so far, however long that takes.
    pub async fn flush(&self) {
        let mut settled = self.state.report_settled.subscribe();
        let flush_target = self.state.outbox().flush_target();
        while !self.state.outbox().is_flushed_to(flush_target) {
            self.state.report_now.notify_one();
            drop(settled.changed().await);
        }
    }

    /// Where a request from this router's own users goes. There is no answer before the first
    /// table, or for a content that the catalog lacks or whose origin is out of reach. Under limits
    /// on load, the plan may divide a content's requests among holders, and each call then draws one.
    pub fn route(&self, content: &str) -> Option<Route> {
        let table_copy = self.state.table_copy();
        let installed = table_copy.installed()?;
        let key = Key::of(content);
        let is_nearest =
            !self.state.registration.adaptive && installed.policy.shares.of(key).is_empty();
        let Target { holder, origin } = match is_nearest {
            true => installed.route(content, None)?,
            false => self.state.holdings().route(content, key, installed)?,
        };
        let name = |id| installed.table.name(id);
        let next_hop = installed.view.next_hops[holder.unwrap_or(origin).index()];
        Some(Route {
            holder: holder.map(name),
            origin: name(origin),
            next_hop: (next_hop != installed.id).then(|| name(next_hop)),
        })
    }

    /// The contents that this router should hold, with their sizes, sorted by name.
    pub fn share(&self) -> Vec<(Arc<str>, u64)> {
        self.state
            .table_copy()
            .installed()
            .map(|installed| Vec::from_iter(installed.share()))
            .unwrap_or_default()
    }

    /// The most that this router may hold. What its [share](Self::share) leaves of that is for
    /// contents that it [admits](Self::admission) in passing.
    pub fn quota(&self) -> u64 {
        self.state.table_copy().installed().map_or(0, |installed| installed.policy.quota)
    }

    /// The chance with which this router should keep a content that passes through it, and the
    /// policy by which it should make room.
    pub fn admission(&self, content: &str) -> (f64, Replacement) {
        let table_copy = self.state.table_copy();
        let rule = |installed: &InstalledTable| {
            Some((
                installed.policy.admission_from(installed.origin(content)?.0),
                installed.policy.replacement,
            ))
        };
        table_copy.installed().and_then(rule).unwrap_or_default()
    }

    /// Tells the manager that `held` of this router's `assigned` replicas are fetched.
    pub fn set_fill(&self, held: u64, assigned: u64) {
        let fill = Fill { held, assigned };
        self.state.fill.send_if_modified(|known| std::mem::replace(known, fill) != fill);
    }

    /// The version of the table that the client holds.
    pub fn version(&self) -> Option<Version> {
        *self.state.version.borrow()
    }

    /// Waits for a table newer than `seen`, and returns its version.
    pub async fn table_after(&self, seen: Option<Version>) -> Version {
        let mut versions = self.state.version.subscribe();
        let newer = versions.wait_for(|&held| held > seen).await.map(|held| *held);
        newer
            .ok()
            .flatten()
            .expect("the sender lives as long as the client, and `Some` sorts after `None`")
    }

    /// Why the client is not connected to a manager, or `None` while it is.
    pub fn connection_error(&self) -> Option<String> {
        self.state
            .connection_error
            .borrow()
            .as_ref()
            .map(|connection_error| connection_error.cause.clone())
    }
}
