//! What leads from one excerpt to the next. A snapshot is what leads there from the empty one.
//!
//! The list of routers changes first, and all that stays is numbered anew. So a router that joins
//! or leaves costs its own name and replicas, although it shifts the ids of the others.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::{CompactTable, Excerpt, KeyedCatalog, ListChanges, NameList, Replica};
use crate::model::{Forwarding, Name, Neighbourhood, RouterId, Version, View};

/// Stands for a router that is no longer listed. No view that mentions it passes its check.
const GONE: RouterId = RouterId(u32::MAX);

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct ExcerptChanges {
    /// These three are those of the new table.
    pub(crate) version: Version,
    pub(crate) table_digest: u64,
    pub(crate) forwarding: Forwarding,
    /// By their old ids, ascending. All other ids are new ones.
    pub(crate) removed_routers: Vec<RouterId>,
    pub(crate) added_routers: NameList,
    pub(crate) reroutes: Vec<Reroute>,
    /// Only if they have changed.
    pub(crate) surroundings: Option<Surroundings>,
    /// The replicas of a removed router go with it, and are not listed here.
    pub(crate) replicas: ListChanges<Replica>,
    pub(crate) share: ListChanges<Name>,
    pub(crate) removed_prefixes: Vec<u64>,
    pub(crate) set_prefixes: KeyedCatalog,
    /// The digest of the new excerpt.
    pub(crate) digest: u64,
}

/// The new way to one router.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Reroute {
    pub(crate) to: RouterId,
    pub(crate) distance: f64,
    pub(crate) next_hop: RouterId,
}

/// The parts of a view that are replaced together.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Surroundings {
    pub(crate) paths: BTreeMap<RouterId, Vec<RouterId>>,
    pub(crate) neighbourhood: Option<Arc<Neighbourhood>>,
}

impl Excerpt {
    pub(crate) fn changes_to(&self, new: &Self) -> ExcerptChanges {
        let (removed_routers, added_routers, ids) =
            compare_routers(&self.table.routers, &new.table.routers);
        let (replicas, view) = self.renumbered(&ids, new.table.routers.len());
        let way = |view: &View, to: RouterId| Reroute {
            to,
            distance: view.distances[to.index()],
            next_hop: view.next_hops[to.index()],
        };
        let rerouted = new.table.routers.ids().filter(|&to| way(&view, to) != way(&new.view, to));
        let View { paths, neighbourhood, .. } = &*new.view;
        let has_moved = view.paths != *paths || view.neighbourhood != *neighbourhood;
        let (removed_prefixes, set_prefixes) = self.table.catalog.changes_to(&new.table.catalog);
        ExcerptChanges {
            version: new.table.version,
            table_digest: new.table.digest,
            forwarding: new.table.forwarding,
            removed_routers,
            added_routers,
            reroutes: rerouted.map(|to| way(&new.view, to)).collect(),
            surroundings: has_moved.then(|| Surroundings {
                paths: paths.clone(),
                neighbourhood: neighbourhood.clone(),
            }),
            replicas: ListChanges::between(&replicas, &new.table.replicas),
            share: ListChanges::between(&self.share, &new.share),
            removed_prefixes,
            set_prefixes,
            digest: new.digest(),
        }
    }

    /// The new excerpt, or what is wrong with the changes. The caller compares its digest.
    pub(crate) fn changed(&self, changes: ExcerptChanges) -> Result<Self, &'static str> {
        let (routers, ids) =
            change_routers(&self.table.routers, &changes.removed_routers, &changes.added_routers)?;
        let (replicas, mut view) = self.renumbered(&ids, routers.len());
        for Reroute { to, distance, next_hop } in changes.reroutes {
            *view.distances.get_mut(to.index()).ok_or("a route leads to an unknown router")? =
                distance;
            view.next_hops[to.index()] = next_hop;
        }
        if let Some(Surroundings { paths, neighbourhood }) = changes.surroundings {
            (view.paths, view.neighbourhood) = (paths, neighbourhood);
        }
        if !view.fits(routers.len()) {
            return Err("the view does not match the list of routers");
        }
        let replicas = changes.replicas.apply(&replicas).ok_or("the replicas are out of order")?;
        if replicas.iter().any(|replica| replica.holder().index() >= routers.len()) {
            return Err("a replica's holder is unknown");
        }
        let catalog = match (&changes.removed_prefixes[..], changes.set_prefixes) {
            ([], set) if set.len() == 0 => self.table.catalog.clone(),
            (_, set) if self.table.catalog.len() == 0 => set.into(),
            (removed, set) => self.table.catalog.changed(removed, &set).into(),
        };
        let ExcerptChanges { version, table_digest: digest, forwarding, .. } = changes;
        Ok(Self {
            table: CompactTable { version, digest, forwarding, routers, catalog, replicas }.into(),
            share: changes.share.apply(&self.share).ok_or("the share is out of order")?.into(),
            view: view.into(),
        })
    }

    /// The replicas and the view under a new list of this many `routers`. `ids` has the new id of
    /// each old router. The way to a router that is new is left invalid.
    fn renumbered(&self, ids: &[RouterId], routers: usize) -> (Cow<'_, [Replica]>, View) {
        let id = |old: &RouterId| ids[old.index()];
        if ids.len() == routers && !ids.contains(&GONE) {
            return (Cow::Borrowed(&self.table.replicas), (*self.view).clone());
        }
        let mut replicas = Vec::with_capacity(self.table.replicas.len());
        replicas.extend(self.table.replicas.iter().filter_map(|replica| {
            Some(id(&replica.holder())).filter(|&new| new != GONE).map(|new| replica.held_by(new))
        }));
        let mut view = self.view.with_surroundings_renumbered(id);
        (view.distances, view.next_hops) = (vec![f64::NAN; routers], vec![GONE; routers]);
        for (old, new) in ids.iter().enumerate().filter(|(_, new)| **new != GONE) {
            view.distances[new.index()] = self.view.distances[old];
            view.next_hops[new.index()] = id(&self.view.next_hops[old]);
        }
        (replicas.into(), view)
    }
}

impl View {
    /// A view of the paths and the neighbourhood alone, with other ids. These must keep their order.
    pub(crate) fn with_surroundings_renumbered(&self, id: impl Fn(&RouterId) -> RouterId) -> Self {
        let all = |routers: &[RouterId]| routers.iter().map(&id).collect();
        let neighbourhood = self.neighbourhood.as_deref().map(|near| Neighbourhood {
            routers: all(&near.routers),
            origins: all(&near.origins),
            distances: near.distances.clone(),
        });
        Self {
            paths: self.paths.iter().map(|(origin, path)| (id(origin), all(path))).collect(),
            neighbourhood: neighbourhood.map(Arc::new),
            ..Self::default()
        }
    }
}

/// The routers that `new` lacks, those that it adds, and the new id of each old one.
fn compare_routers(old: &NameList, new: &NameList) -> (Vec<RouterId>, NameList, Vec<RouterId>) {
    if old == new {
        return (Vec::new(), NameList::default(), old.ids().collect());
    } else if old.len() == 0 {
        return (Vec::new(), new.clone(), Vec::new());
    }
    let (mut removed, mut added, mut ids) = (Vec::new(), NameList::default(), Vec::new());
    let mut ahead = new.ids().peekable();
    for router in old.ids() {
        while let Some(newcomer) = ahead.next_if(|&next| new[next] < old[router]) {
            added.push(&new[newcomer]);
        }
        let same = ahead.next_if(|&next| new[next] == old[router]);
        ids.push(same.unwrap_or(GONE));
        if same.is_none() {
            removed.push(router);
        }
    }
    ahead.for_each(|newcomer| added.push(&new[newcomer]));
    (removed, added, ids)
}

/// The new list, and the new id of each old router.
fn change_routers(
    old: &NameList,
    removed: &[RouterId],
    added: &NameList,
) -> Result<(NameList, Vec<RouterId>), &'static str> {
    if removed.is_empty() && added.len() == 0 {
        return Ok((old.clone(), old.ids().collect()));
    }
    let (mut new, mut ids) = (NameList::default(), Vec::with_capacity(old.len()));
    let (mut removed, mut added) = (removed.iter().peekable(), added.names().peekable());
    for router in old.ids() {
        while let Some(newcomer) = added.next_if(|&name| *name < old[router]) {
            new.push(newcomer);
        }
        if removed.next_if_eq(&&router).is_some() {
            ids.push(GONE);
        } else {
            ids.push(RouterId::at(new.len()));
            new.push(&old[router]);
        }
    }
    added.for_each(|newcomer| new.push(newcomer));
    new.shrink_to_fit();
    if new.len() > Replica::MAX_ROUTERS {
        Err("it lists too many routers")
    } else if removed.peek().is_some() || !new.names().is_sorted_by(|a, b| a < b) {
        Err("the routers are unknown or out of order")
    } else {
        Ok((new, ids))
    }
}
