//! Works out and checks the table that an update leads to. This changes nothing, so a router goes on
//! serving from its old table meanwhile.

use std::sync::Arc;

use crate::model::{
    Entry, Excerpt, Placement, Policy, Replica, RouterId, Table, Update, Version, View,
};

/// Why a router keeps the table that it had.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum Rejection {
    #[error("it is older than {0}, which this router holds")]
    Stale(Version),
    #[error("it is a delta from {0}, which this router does not hold")]
    WrongBase(Version),
    #[error("the table would have digest {got:016x}, and the manager announced {announced:016x}")]
    Digest { got: u64, announced: u64 },
    #[error("it is malformed: {0}")]
    Malformed(String),
}

/// A table that is ready to be installed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct CheckedTable {
    pub(crate) excerpt: Excerpt,
    /// If the manager sent the whole table: that, for its deltas to build on.
    pub(crate) whole: Option<Arc<Table>>,
    pub(crate) policy: Policy,
    pub(crate) id: RouterId,
}

impl CheckedTable {
    /// The table of `router` after an update. There is none if it holds that already.
    pub(crate) fn after(
        held: Option<&Self>,
        update: Update,
        router: &str,
    ) -> Result<Option<Self>, Rejection> {
        let (version, digest) = update.target();
        match held.map(|held| &held.excerpt.table) {
            Some(held) if version < held.version => return Err(Rejection::Stale(held.version)),
            Some(held) if version == held.version => {
                return check_digest(held.digest, digest).map(|()| None);
            }
            _ => {}
        }
        let at = |base| held.filter(|held| held.excerpt.table.version == base);
        let (table, view, policy) = match update {
            Update::Excerpt { base, changes, policy } => {
                let old = match base {
                    Some(base) => at(base).ok_or(Rejection::WrongBase(base))?.excerpt.clone(),
                    None => Excerpt::default(),
                };
                let announced = changes.digest;
                let excerpt = old.changed(changes).map_err(malformed)?;
                check_digest(excerpt.digest(), announced)?;
                let id = own_id(excerpt.table.routers.find(router), router)?;
                return Ok(Some(Self { excerpt, whole: None, policy, id }));
            }
            Update::Snapshot { header, entries, view, policy, .. } => {
                check_holders(header.routers.len(), &entries)?;
                let entries = entries.into_iter().map(|it| (it.content, it.holders.into()));
                let placement = Placement::from_ids(header.routers, entries);
                let table = Table::new(version, header.catalog, header.forwarding, placement);
                (table, view.into(), policy)
            }
            Update::Delta { base, entries, view, policy, .. } => {
                let old = at(base).and_then(|old| Some((old.whole.as_deref()?, &old.excerpt.view)));
                let (old, old_view) = old.ok_or(Rejection::WrongBase(base))?;
                check_holders(old.header().routers.len(), &entries)?;
                let mut table = old.clone();
                table.version = version;
                for entry in &entries {
                    table.set(entry);
                }
                (table, view.map_or_else(|| old_view.clone(), Arc::new), policy)
            }
        };
        check_digest(table.digest(), digest)?;
        Self::of_whole(table, view, policy, router).map(Some)
    }

    pub(crate) fn of_whole(
        table: Table,
        view: Arc<View>,
        policy: Policy,
        router: &str,
    ) -> Result<Self, Rejection> {
        let routers = &table.header().routers;
        if !view.fits(routers.len()) || routers.len() > Replica::MAX_ROUTERS {
            return Err(malformed("the view does not match the list of routers"));
        }
        let id = own_id(routers.find(router), router)?;
        let held = table.placement().entries().filter(|(_, all)| all.binary_search(&id).is_ok());
        let share = held.map(|(content, _)| content.clone()).collect();
        let excerpt = Excerpt { table: Arc::new((&table).into()), share, view };
        Ok(Self { excerpt, whole: Some(table.into()), policy, id })
    }
}

fn malformed(fault: impl Into<String>) -> Rejection {
    Rejection::Malformed(fault.into())
}

fn own_id(found: Option<RouterId>, router: &str) -> Result<RouterId, Rejection> {
    found.ok_or_else(|| malformed(format!("it does not list {router:?}")))
}

fn check_digest(got: u64, announced: u64) -> Result<(), Rejection> {
    if got == announced { Ok(()) } else { Err(Rejection::Digest { got, announced }) }
}

fn check_holders(routers: usize, entries: &[Entry]) -> Result<(), Rejection> {
    let is_sound = |entry: &&Entry| {
        entry.holders.is_sorted_by(|a, b| a < b)
            && entry.holders.last().is_none_or(|last| last.index() < routers)
    };
    match entries.iter().find(|entry| !is_sound(entry)) {
        Some(Entry { content, .. }) => {
            Err(malformed(format!("the holders of {content:?} are unknown or out of order")))
        }
        None => Ok(()),
    }
}
