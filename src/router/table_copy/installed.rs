//! The table that a router serves by, and where it sends each request.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::CheckedTable;
use crate::model::{
    CompactTable, Excerpt, Forwarding, Name, NameList, Origin, Policy, RouterId, TIE, Table, View,
};

/// Where a request goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Target {
    /// The holder to ask first, which may be the router itself.
    pub(crate) holder: Option<RouterId>,
    pub(crate) origin: RouterId,
}

#[derive(Debug)]
pub(crate) struct InstalledTable {
    pub(crate) table: Arc<CompactTable>,
    pub(crate) view: Arc<View>,
    pub(crate) policy: Policy,
    pub(crate) id: RouterId,
    share: Arc<[Name]>,
    whole: Option<Arc<Table>>,
    /// Whether each router, by id, is unreachable and so must not be asked.
    avoided: Vec<bool>,
}

impl From<CheckedTable> for InstalledTable {
    fn from(CheckedTable { excerpt, whole, policy, id }: CheckedTable) -> Self {
        let Excerpt { table, share, view } = excerpt;
        let policy = policy.within(table.routers.len());
        Self { avoided: vec![false; table.routers.len()], table, view, policy, id, share, whole }
    }
}

impl InstalledTable {
    pub(crate) fn checked(&self) -> CheckedTable {
        let Self { table, view, share, policy, whole, id, .. } = self;
        let excerpt = Excerpt { table: table.clone(), share: share.clone(), view: view.clone() };
        CheckedTable { excerpt, whole: whole.clone(), policy: policy.clone(), id: *id }
    }

    /// The names must be in byte order.
    pub(super) fn avoid(&mut self, unreachable: &NameList) {
        self.avoided.fill(false);
        let routers = &self.table.routers;
        let mut ahead = routers.ids().peekable();
        for name in unreachable.names() {
            while ahead.next_if(|&router| routers[router] < *name).is_some() {}
            if let Some(router) = ahead.next_if(|&router| routers[router] == *name) {
                // A router never avoids itself, even if the manager cannot reach it.
                self.avoided[router.index()] = router != self.id;
            }
        }
    }

    pub(in crate::router) fn avoids(&self, router: RouterId) -> bool {
        self.avoided[router.index()]
    }

    pub(crate) fn distance(&self, to: RouterId) -> f64 {
        self.view.distances[to.index()]
    }

    pub(in crate::router) fn can_ask(&self, router: RouterId) -> bool {
        !self.avoids(router) && self.distance(router).is_finite()
    }

    /// A content's origins that are in reach, each with what orders them: one behind a router that
    /// is avoided comes last, and otherwise the nearest first.
    pub(crate) fn ranked_origins(
        &self,
        content: &str,
    ) -> impl Iterator<Item = ((bool, f64), Origin)> {
        let reached = self.table.origins(content).filter(|it| self.view.paths.contains_key(&it.0));
        reached.map(|origin| ((self.avoids(origin.0), self.distance(origin.0) + origin.1), origin))
    }

    /// The origin that a content's misses go to. Of equally near ones it is the first.
    pub(crate) fn origin(&self, content: &str) -> Option<Origin> {
        let better = |best: ((bool, f64), Origin), next: ((bool, f64), Origin)| {
            if (next.0.0, next.0.1 + TIE) < best.0 { next } else { best }
        };
        self.ranked_origins(content).reduce(better).map(|(_, origin)| origin)
    }

    /// Where a request from this router's own users goes by distance. There is no answer for a
    /// content that the catalog lacks or whose origin is out of reach. `listed` is the nearest other
    /// router that the directory names as a holder.
    pub(crate) fn route(&self, content: &str, listed: Option<RouterId>) -> Option<Target> {
        let (origin, origin_cost) = self.origin(content)?;
        let path = self.view.paths.get(&origin)?;
        let usable = |router: &RouterId| !self.avoids(*router);
        let holder = match self.table.forwarding {
            Forwarding::Nearest => (self.table.holders(content).chain(listed).filter(usable))
                .min_by(|&a, &b| self.distance(a).total_cmp(&self.distance(b)).then(a.cmp(&b)))
                .filter(|&it| self.distance(it) <= self.distance(origin) + origin_cost + TIE),
            Forwarding::OnPath => {
                path.iter().copied().filter(usable).find(|&hop| self.table.is_holder(hop, content))
            }
        };
        Some(Target { holder, origin })
    }

    /// The other routers that may have a content and are no farther than its origin, nearest
    /// first: its holders in this table, in an earlier one, and in the directory.
    pub(crate) fn suppliers(
        &self,
        content: &str,
        earlier: Option<&CompactTable>,
        mut holders: Vec<RouterId>,
    ) -> Vec<Name> {
        if self.table.catalog.lookup(content).is_none() {
            return Vec::new();
        }
        if let Some(earlier) = earlier {
            let names = earlier.holders(content).map(|holder| &earlier.routers[holder]);
            holders.extend(names.filter_map(|name| self.table.routers.find(name)));
        }
        holders.extend(self.table.holders(content));
        let to_origin = self.origin(content).map(|(origin, beyond)| self.distance(origin) + beyond);
        let farthest = to_origin.unwrap_or(f64::INFINITY) + TIE;
        holders.retain(|&holder| self.distance(holder) <= farthest);
        self.nearest_of(holders, usize::MAX)
    }

    /// The nearest of these routers that can be asked, nearest first and without this one.
    pub(crate) fn nearest_of(&self, mut routers: Vec<RouterId>, most: usize) -> Vec<Name> {
        routers.retain(|&r| r != self.id && self.can_ask(r));
        routers.sort_by(|&a, &b| self.distance(a).total_cmp(&self.distance(b)).then(a.cmp(&b)));
        routers.dedup();
        routers.into_iter().take(most).map(|router| self.table.name(router)).collect()
    }

    /// The other routers on the path to a content's origin, last first. The origin's own counts
    /// only if the publisher lies beyond it.
    pub(crate) fn shields(&self, content: &str) -> Vec<Name> {
        let path = self.origin(content).and_then(|(origin, origin_cost)| {
            let path = self.view.paths.get(&origin)?;
            path.get(..path.len() - usize::from(origin_cost == 0.0))
        });
        let others = path.into_iter().flatten().rev().filter(|&&r| r != self.id && !self.avoids(r));
        others.map(|&router| self.table.name(router)).collect()
    }

    pub(crate) fn next_hop_to(&self, router: &str) -> Option<Name> {
        let hop = self.view.next_hops[self.table.routers.find(router)?.index()];
        (hop != self.id).then(|| self.table.name(hop))
    }

    /// The contents that this router should hold, with their sizes.
    pub(crate) fn share(&self) -> BTreeMap<Name, u64> {
        let size = |content: &str| Some(self.table.catalog.lookup(content)?.size);
        self.share.iter().filter_map(|content| Some((content.clone(), size(content)?))).collect()
    }
}
