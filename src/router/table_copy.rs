//! One router's copy of the table, and where it sends each request.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::model::{
    Entry, Forwarding, Name, Placement, Policy, RouterId, TIE, Table, Update, Version, View,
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

/// Where a request goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Target {
    /// The holder to ask first, which may be the router itself.
    pub(crate) holder: Option<RouterId>,
    pub(crate) origin: RouterId,
}

/// The last table that a router has accepted, if any, and the routers that it must not ask.
#[derive(Debug)]
pub(crate) struct TableCopy {
    name: Name,
    /// Replaced together, and only by an update that has passed every check.
    installed: Option<InstalledTable>,
    unreachable: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct InstalledTable {
    pub(crate) table: Arc<Table>,
    pub(crate) view: View,
    pub(crate) policy: Policy,
    pub(crate) id: RouterId,
    /// Whether each router, by id, is unreachable and so must not be asked.
    avoided: Vec<bool>,
}

impl TableCopy {
    pub(crate) fn new(name: &str) -> Self {
        Self { name: name.into(), installed: None, unreachable: Vec::new() }
    }

    pub(crate) fn installed(&self) -> Option<&InstalledTable> {
        self.installed.as_ref()
    }

    pub(crate) fn version(&self) -> Option<Version> {
        self.installed().map(|installed| installed.table.version)
    }

    /// Applies an update whole, or not at all.
    pub(crate) fn apply(&mut self, update: Update) -> Result<(), Rejection> {
        if let Some(held) = self.installed().map(|installed| &installed.table) {
            let (Update::Snapshot { version, digest, .. } | Update::Delta { version, digest, .. }) =
                update;
            if version < held.version {
                return Err(Rejection::Stale(held.version));
            } else if version == held.version {
                return check_digest(held, digest);
            }
        }
        match update {
            Update::Snapshot { version, digest, header, entries, view, policy } => {
                check_shape(header.routers.len(), &entries, Some(&view))?;
                let entries =
                    entries.into_iter().map(|entry| (entry.content, entry.holders.into()));
                let placement = Placement::from_ids(header.routers, entries);
                let table = Table::new(version, header.catalog, header.forwarding, placement);
                check_digest(&table, digest)?;
                self.install(table.into(), view, policy).map(drop)
            }
            Update::Delta { version, digest, base, entries, view, policy } => {
                let installed = self.installed.as_mut().filter(|i| i.table.version == base);
                let installed = installed.ok_or(Rejection::WrongBase(base))?;
                check_shape(installed.avoided.len(), &entries, view.as_ref())?;
                installed.change_entries(&entries, version, digest)?;
                installed.policy = policy;
                if let Some(view) = view {
                    installed.view = view;
                }
                Ok(())
            }
        }
    }

    /// Installs a table without checking it. The caller has checked it, or built it in this process.
    pub(crate) fn install(
        &mut self,
        table: Arc<Table>,
        view: View,
        policy: Policy,
    ) -> Result<&InstalledTable, Rejection> {
        let routers = &table.header().routers;
        let id = routers.require(&self.name).map_err(|e| Rejection::Malformed(e.to_string()))?;
        let installed = self.installed.insert(InstalledTable {
            avoided: vec![false; routers.len()],
            table,
            view,
            policy,
            id,
        });
        installed.avoid(&self.unreachable);
        Ok(installed)
    }

    pub(crate) fn set_unreachable(&mut self, unreachable: Vec<String>) {
        if let Some(installed) = &mut self.installed {
            installed.avoid(&unreachable);
        }
        self.unreachable = unreachable;
    }
}

impl InstalledTable {
    /// Moves the table to `version` by setting a delta's entries. If the result does not have the
    /// announced digest, the entries are set back.
    fn change_entries(
        &mut self,
        entries: &[Entry],
        version: Version,
        digest: u64,
    ) -> Result<(), Rejection> {
        let table = Arc::make_mut(&mut self.table);
        let mut undo = Vec::with_capacity(entries.len());
        for entry in entries {
            undo.push(table.set(entry));
        }
        if let Err(rejection) = check_digest(table, digest) {
            for entry in undo.iter().rev() {
                table.set(entry);
            }
            return Err(rejection);
        }
        table.version = version;
        Ok(())
    }

    fn avoid(&mut self, unreachable: &[String]) {
        self.avoided.fill(false);
        let known = unreachable.iter().filter_map(|name| self.table.header().routers.find(name));
        // A router never avoids itself, even if the manager cannot reach it.
        for router in known {
            self.avoided[router.index()] = router != self.id;
        }
    }

    pub(super) fn avoids(&self, router: RouterId) -> bool {
        self.avoided[router.index()]
    }

    /// Where a request from this router's own users goes. There is no answer for a content that
    /// the catalog lacks or whose origin is out of reach. `listed` is the nearest other router that
    /// the directory names as a holder.
    pub(crate) fn route(&self, content: &str, listed: Option<RouterId>) -> Option<Target> {
        let header = self.table.header();
        let source = header.catalog.lookup(content)?;
        let origin = header.routers.find(&source.origin)?;
        let path = self.view.paths.get(&origin)?;

        let holders = self.table.placement().holder_ids(content);
        let usable = |router: &&RouterId| !self.avoided[router.index()];
        let distance = |router: &RouterId| self.view.distances[router.index()];
        let holder = match header.forwarding {
            Forwarding::Nearest => (holders.iter().chain(&listed).filter(usable))
                .min_by(|a, b| distance(a).total_cmp(&distance(b)).then(a.cmp(b)))
                .filter(|holder| distance(holder) <= distance(&origin) + source.origin_cost + TIE),
            Forwarding::OnPath => {
                path.iter().filter(usable).find(|hop| holders.binary_search(hop).is_ok())
            }
        };
        Some(Target { holder: holder.copied(), origin })
    }

    /// The other routers that may have a content and are no farther than its origin, nearest
    /// first: its holders in this table, in an earlier one, and in the directory.
    pub(crate) fn suppliers(
        &self,
        content: &str,
        earlier: Option<&Table>,
        listed: Vec<RouterId>,
    ) -> Vec<Name> {
        let header = self.table.header();
        let distance = |router: RouterId| self.view.distances[router.index()];
        let Some(source) = header.catalog.lookup(content) else { return Vec::new() };
        let origin = header.routers.find(&source.origin).map_or(0.0, distance) + source.origin_cost;
        let earlier = earlier.into_iter().flat_map(|table| table.placement().holders(content));
        let mut holders: Vec<_> = earlier.filter_map(|name| header.routers.find(name)).collect();
        holders.extend(self.table.placement().holder_ids(content));
        holders.extend(listed);
        holders.retain(|&holder| distance(holder) <= origin + TIE);
        self.nearest_of(holders, usize::MAX)
    }

    /// The nearest of these routers that can be asked, nearest first and without this one.
    pub(crate) fn nearest_of(&self, mut routers: Vec<RouterId>, most: usize) -> Vec<Name> {
        let distance = |router: RouterId| self.view.distances[router.index()];
        routers.retain(|&r| r != self.id && !self.avoids(r) && distance(r).is_finite());
        routers.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)).then(a.cmp(&b)));
        routers.dedup();
        let names = &self.table.header().routers;
        routers.into_iter().take(most).map(|router| names[router].clone()).collect()
    }

    /// The other routers on the path to a content's origin, last first. The origin's own counts
    /// only if the publisher lies beyond it.
    pub(crate) fn shields(&self, content: &str) -> Vec<Name> {
        let header = self.table.header();
        let path = header.catalog.lookup(content).and_then(|source| {
            let path = self.view.paths.get(&header.routers.find(&source.origin)?)?;
            path.get(..path.len() - usize::from(source.origin_cost == 0.0))
        });
        let others = path.into_iter().flatten().rev().filter(|&&r| r != self.id && !self.avoids(r));
        others.map(|&router| header.routers[router].clone()).collect()
    }

    pub(crate) fn next_hop_to(&self, router: &str) -> Option<Name> {
        let routers = &self.table.header().routers;
        let hop = self.view.next_hops[routers.find(router)?.index()];
        (hop != self.id).then(|| routers[hop].clone())
    }

    /// The contents that this router should hold, with their sizes.
    pub(crate) fn share(&self) -> BTreeMap<Name, u64> {
        let catalog = &self.table.header().catalog;
        (self.table.placement().entries())
            .filter(|(_, holders)| holders.binary_search(&self.id).is_ok())
            .filter_map(|(content, _)| Some((content.clone(), catalog.lookup(content)?.size)))
            .collect()
    }
}

fn check_digest(table: &Table, announced: u64) -> Result<(), Rejection> {
    match table.digest() {
        got if got == announced => Ok(()),
        got => Err(Rejection::Digest { got, announced }),
    }
}

fn check_shape(routers: usize, entries: &[Entry], view: Option<&View>) -> Result<(), Rejection> {
    let is_sound = |entry: &&Entry| {
        entry.holders.is_sorted_by(|a, b| a < b)
            && entry.holders.last().is_none_or(|last| last.index() < routers)
    };
    if let Some(entry) = entries.iter().find(|entry| !is_sound(entry)) {
        let content = &entry.content;
        return Err(Rejection::Malformed(format!(
            "the holders of {content:?} are unknown or out of order"
        )));
    }
    if view.is_some_and(|view| !view.fits(routers)) {
        return Err(Rejection::Malformed("the view does not match the list of routers".into()));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Metric, Routes};
    use crate::placement::tests::Case;

    const LINKS: &str = "o-m m-n n-a a-b";

    fn table(epoch: u64, forwarding: Forwarding, replicas: &[(&str, &str)]) -> Table {
        let case = Case::new(LINKS, "o");
        let placement = case.placement(replicas);
        Table::new(Version { generation: 1, epoch }, case.catalog.into(), forwarding, placement)
    }

    fn snapshot(table: &Table) -> Update {
        let routes = Routes::new(Case::new(LINKS, "o").topology.into(), Metric::Hops);
        let id = |name| routes.routers().find(name).unwrap();
        Update::Snapshot {
            version: table.version,
            digest: table.digest(),
            header: table.header().clone(),
            entries: table.placement().entries().map(|(content, _)| table.entry(content)).collect(),
            view: View::of(id("a"), &routes, &[id("o")]),
            policy: Policy::default(),
        }
    }

    fn delta(from: &Table, to: &Table, digest: u64) -> Update {
        let changed = to.placement().changed_since(from.placement());
        let entries = changed.iter().map(|content| to.entry(content)).collect();
        Update::Delta {
            version: to.version,
            digest,
            base: from.version,
            entries,
            view: None,
            policy: Policy::default(),
        }
    }

    fn holding(table: &Table) -> TableCopy {
        let mut table_copy = TableCopy::new("a");
        table_copy.apply(snapshot(table)).unwrap();
        table_copy
    }

    fn route(table_copy: &TableCopy, content: &str) -> String {
        let installed = table_copy.installed().unwrap();
        let routers = &installed.table.header().routers;
        match installed.route(content, None).unwrap() {
            Target { holder: Some(holder), .. } => routers[holder].to_string(),
            Target { origin, .. } => format!("origin {}", routers[origin]),
        }
    }

    #[test]
    fn a_request_goes_to_the_nearest_reachable_holder() {
        let mut a =
            holding(&table(1, Forwarding::Nearest, &[("b", "/x"), ("n", "/x"), ("a", "/y")]));
        assert_eq!([route(&a, "/x"), route(&a, "/z")], ["b", "origin o"]);
        a.set_unreachable(vec!["b".into()]);
        assert_eq!(route(&a, "/x"), "n");
        a.set_unreachable(vec!["a".into(), "b".into(), "n".into()]);
        assert_eq!([route(&a, "/x"), route(&a, "/y")], ["origin o", "a"]);
    }

    #[test]
    fn on_path_forwarding_passes_over_a_nearer_holder_off_the_path() {
        let a = holding(&table(1, Forwarding::OnPath, &[("b", "/x"), ("m", "/x"), ("o", "/x")]));
        assert_eq!(route(&a, "/x"), "m");
    }

    #[test]
    fn a_bad_update_is_refused_and_changes_nothing() {
        let tables = [1, 2, 3].map(|n| table(n, Forwarding::Nearest, &[("b", &format!("/{n}"))]));
        let [first, second, third] = &tables;
        let mut a = holding(second);
        let mut unknown_holder = delta(second, third, third.digest());
        if let Update::Delta { entries, .. } = &mut unknown_holder {
            entries[0].holders = [RouterId(5)].into();
        }

        assert_eq!(a.apply(snapshot(first)), Err(Rejection::Stale(second.version)));
        assert_eq!(
            a.apply(delta(first, third, third.digest())),
            Err(Rejection::WrongBase(first.version))
        );
        assert!(matches!(a.apply(delta(second, third, 1)), Err(Rejection::Digest { .. })));
        assert!(matches!(a.apply(delta(first, second, 1)), Err(Rejection::Digest { .. })));
        assert!(matches!(a.apply(unknown_holder), Err(Rejection::Malformed(_))));
        assert_eq!(*a.installed().unwrap().table, *second);

        assert_eq!(a.apply(delta(second, third, third.digest())), Ok(()));
        assert_eq!(*a.installed().unwrap().table, *third);
    }
}
