//! The latest tables, between whose excerpts there can be deltas. None of this is stored.

use std::sync::{Arc, LazyLock};

use super::{Deployment, ExcerptTransfer, Excerpts};
use crate::model::{Excerpt, ExcerptChanges, Policy, Routes, Version};
use crate::placement::require_memory;

/// A router that is further behind than so many tables gets a snapshot.
const EARLIER_TABLES: usize = 3;

struct Recent {
    version: Version,
    routes: Arc<Routes>,
    /// Made for the first router that needs them, and so not on the manager's thread.
    excerpts: LazyLock<Excerpts, Box<dyn FnOnce() -> Excerpts + Send>>,
}

/// Newest first.
pub(crate) struct RecentTables(Vec<Arc<Recent>>);

impl RecentTables {
    pub(crate) fn new(newest: Arc<Deployment>, earlier: Option<&Self>) -> Self {
        let (version, routes) = (newest.table.version, newest.routes.clone());
        let excerpts = move || {
            // After a restart no plan has worked out the distances. If they do not all fit, each
            // router's are worked out when it asks.
            if require_memory(&newest.routes, 0).is_ok() {
                newest.routes.fill();
            }
            Excerpts::of(&newest)
        };
        let newest = Recent { version, routes, excerpts: LazyLock::new(Box::new(excerpts)) };
        let earlier = earlier.map_or(&[][..], |tables| &tables.0);
        // A table that no router has asked for still has all its names, and other routes have all
        // their distances. Only the table just before is worth that memory.
        let is_cheap = |table: &Recent| {
            let shares_routes = |other: &Recent| Arc::ptr_eq(&table.routes, &other.routes);
            LazyLock::get(&table.excerpts).is_some()
                && (shares_routes(&newest) || shares_routes(&earlier[0]))
        };
        let earlier = earlier.iter().take(EARLIER_TABLES);
        let kept = earlier.enumerate().filter(|(age, table)| *age == 0 || is_cheap(table));
        let mut tables: Vec<_> = kept.map(|(_, table)| table.clone()).collect();
        tables.insert(0, newest.into());
        Self(tables)
    }

    pub(super) fn newest(&self) -> Version {
        self.0[0].version
    }

    /// Whether it has this version, and that has this router.
    pub(super) fn has(&self, version: Version, router: &str) -> bool {
        self.table(version).is_some_and(|table| table.routes.routers().find(router).is_some())
    }

    fn table(&self, version: Version) -> Option<&Recent> {
        self.0.iter().find(|table| table.version == version).map(|table| &**table)
    }

    /// A router's excerpt and policy in a version that it [has](Self::has). This takes time in
    /// proportion to the table's size.
    pub(crate) fn excerpt(&self, version: Version, router: &str) -> Option<(Excerpt, Policy)> {
        let table = self.table(version)?;
        let router = table.routes.routers().find(router)?;
        Some(table.excerpts.cut(router))
    }

    /// What a transfer carries. There is nothing if it was not chosen among these tables.
    pub(crate) fn changes(
        &self,
        transfer: ExcerptTransfer,
        router: &str,
    ) -> Option<(ExcerptChanges, Policy)> {
        let old = match transfer.base {
            Some(base) => self.excerpt(base, router)?.0,
            None => Excerpt::default(),
        };
        let (new, policy) = self.excerpt(transfer.version, router)?;
        Some((old.changes_to(&new), policy))
    }
}
