//! What a client shares with its background tasks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use tokio::sync::{Notify, watch};

use super::config::ClientConfig;
use super::held_news::HeldNews;
use super::orders::Orders;
use crate::model::{Fill, Link, Name, Registration, Update, Version};
use crate::router::{CheckedTable, Holdings, InstalledTable, Outbox, Rejection, TableCopy};

/// The counts, the table and the connection of one client. Only `applying` is held across an await.
#[derive(Debug)]
pub(crate) struct ClientState {
    /// Its incarnation is the outbox's to say.
    pub(crate) registration: Registration,
    outbox: Mutex<Outbox>,
    table_copy: RwLock<TableCopy>,
    /// Is held while an update is applied.
    pub(super) applying: Arc<tokio::sync::Mutex<()>>,
    /// Whoever also locks the table does that first.
    holdings: Mutex<Holdings>,
    /// Only in a replay, which says itself when news is sent and heard.
    pub(crate) held_news: Option<HeldNews>,
    pub(crate) version: watch::Sender<Option<Version>>,
    pub(crate) fill: watch::Sender<Fill>,
    /// The real sizes of contents in its share.
    pub(crate) sizes: watch::Sender<BTreeMap<Name, u64>>,
    /// The links that its data plane has found. They are announced beside the configured ones.
    pub(crate) found_links: watch::Sender<Vec<Link>>,
    pub(crate) orders: Orders,
    /// Why there is no connection, while there is none.
    pub(crate) connection_error: watch::Sender<Option<ConnectionError>>,
    pub(crate) report_now: Notify,
    pub(crate) report_settled: watch::Sender<()>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ConnectionError {
    pub(crate) cause: String,
    /// The manager answered, and trying again will not help until something is changed.
    pub(crate) is_refusal: bool,
}

impl ClientState {
    pub(crate) fn new(config: &ClientConfig, outbox: Outbox, table_copy: TableCopy) -> Self {
        let not_yet = ConnectionError { cause: "not connected yet".into(), is_refusal: false };
        let mut holdings =
            Holdings::new(config.registration.capacity, config.registration.adaptive, config.seed);
        holdings.load.set_max_load(config.registration.profile.max_load);
        if let Some(installed) = table_copy.installed() {
            holdings.set_table(installed);
        }
        Self {
            holdings: holdings.into(),
            held_news: config.holds_news.then(HeldNews::default),
            registration: config.registration.clone(),
            version: watch::Sender::new(table_copy.version()),
            outbox: outbox.into(),
            table_copy: table_copy.into(),
            applying: Arc::default(),
            sizes: watch::Sender::default(),
            found_links: watch::Sender::new(config.found_links.clone()),
            orders: Orders::default(),
            fill: watch::Sender::default(),
            connection_error: watch::Sender::new(Some(not_yet)),
            report_now: Notify::new(),
            report_settled: watch::Sender::default(),
        }
    }

    pub(crate) fn outbox(&self) -> MutexGuard<'_, Outbox> {
        self.outbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn holdings(&self) -> MutexGuard<'_, Holdings> {
        self.holdings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Locks the holdings together with the table that they follow.
    pub(crate) fn with_holdings<T>(
        &self,
        visit: impl FnOnce(&mut Holdings, Option<&InstalledTable>) -> T,
    ) -> T {
        let table_copy = self.table_copy();
        visit(&mut self.holdings(), table_copy.installed())
    }

    pub(crate) fn table_copy(&self) -> RwLockReadGuard<'_, TableCopy> {
        self.table_copy.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Works out the next table beside the one in use, and locks that only to exchange them.
    pub(super) fn apply(&self, update: Update) -> Result<(), Rejection> {
        let held = self.table_copy().checked();
        if let Some(next) = CheckedTable::after(held.as_ref(), update, &self.registration.router)? {
            let mut table_copy = self.table_copy_mut();
            let installed = table_copy.install(next);
            self.holdings().set_table(installed);
        }
        Ok(())
    }

    pub(super) fn set_unreachable(&self, routers: &[String]) {
        let mut table_copy = self.table_copy_mut();
        table_copy.set_unreachable(routers);
        if let Some(installed) = table_copy.installed() {
            self.holdings().set_avoided(installed);
        }
    }

    fn table_copy_mut(&self) -> RwLockWriteGuard<'_, TableCopy> {
        self.table_copy.write().unwrap_or_else(PoisonError::into_inner)
    }
}
