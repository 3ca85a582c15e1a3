//! Shortest paths under a metric, with the tie rule that every router shares.

mod adjacency;
mod fill;
mod scale;
mod serving;
mod table;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::{Arc, OnceLock};

pub(super) use self::adjacency::Adjacency;
pub(crate) use self::scale::SMALL_NETWORK;
use self::scale::Scale;
use self::table::for_any_cell;
pub(crate) use self::table::{Cell, ROW_PADDING, Row, Rows, Table};
use self::tree::KeptTrees;
pub(crate) use self::tree::Tree;
use super::MAX_NEIGHBOURHOOD;
use crate::model::{Metric, RouterId, Routers, Topology};

/// Distances that differ by no more than this are equal.
pub(crate) const TIE: f64 = 1e-9;

/// The shortest paths of a topology. Everything is worked out on first use.
#[derive(Debug)]
pub(crate) struct Routes {
    topology: Arc<Topology>,
    metric: Metric,
    paths: OnceLock<Paths>,
}

#[derive(Debug)]
struct Paths {
    adjacency: Adjacency,
    ticks_per_unit: f64,
    table: Table,
    trees: KeptTrees,
    /// By router: the routers of its neighbourhood.
    nearest: Vec<OnceLock<Box<[RouterId]>>>,
}

impl Routes {
    pub(crate) fn new(topology: Arc<Topology>, metric: Metric) -> Self {
        Self { topology, metric, paths: OnceLock::new() }
    }

    pub(crate) fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    pub(crate) fn routers(&self) -> &Routers {
        self.topology.routers()
    }

    pub(crate) fn metric(&self) -> Metric {
        self.metric
    }

    #[inline]
    fn paths(&self) -> &Paths {
        self.paths.get_or_init(|| {
            let routers = self.routers().len();
            let Scale { adjacency, ticks_per_unit, longest } =
                Scale::of(&self.topology, self.metric);
            Paths {
                adjacency,
                ticks_per_unit,
                table: Table::new(routers, longest),
                trees: KeptTrees::new(routers),
                nearest: vec![OnceLock::new(); routers],
            }
        })
    }

    /// Works out every router's distances in parallel, which is many times quicker than on first
    /// use. Never call it while initialising a `OnceLock` that other parallel work may wait for.
    pub(crate) fn fill(&self) {
        self.fill_unless(&|| false);
    }

    /// Like [`fill`](Self::fill), but it leaves the rest undone once `stop` says so.
    pub(crate) fn fill_unless(&self, stop: &(dyn Fn() -> bool + Sync)) {
        let paths = self.paths();
        for_any_cell!(Table, &paths.table, rows => fill::fill(rows, &paths.adjacency, stop));
    }

    /// The bytes that the table will yet take, once all of it is worked out.
    pub(crate) fn missing_bytes(&self) -> u64 {
        for_any_cell!(Table, &self.paths().table, rows => rows.missing_bytes())
    }

    /// The table itself, and the number of its ticks in one unit of the metric.
    pub(crate) fn table(&self) -> (&Table, f64) {
        (&self.paths().table, self.paths().ticks_per_unit)
    }

    /// The distance between `router` and every router.
    #[inline]
    pub(crate) fn distances(&self, router: RouterId) -> Row<'_> {
        let paths = self.paths();
        Row::new(&paths.table, router, &paths.adjacency, paths.ticks_per_unit)
    }

    /// It is infinite if there is no path.
    #[inline]
    pub(crate) fn distance(&self, from: RouterId, to: RouterId) -> f64 {
        self.distances(to).get(from)
    }

    /// The neighbour of `from` on the way to `to`. Of equally good ones, the smallest name wins.
    #[inline]
    pub(crate) fn next_hop(&self, from: RouterId, to: RouterId) -> Option<RouterId> {
        self.transient_tree(to).parent(from)
    }

    /// The [`next_hop`](Self::next_hop) from `router` to every router, or its own id if there is none.
    pub(crate) fn next_hops(&self, router: RouterId) -> Vec<RouterId> {
        fn find<T: Cell>(rows: &Rows<T>, adjacency: &Adjacency, router: RouterId) -> Vec<RouterId> {
            let own = rows.get(router, adjacency);
            let mut next_hops = vec![router; own.len()];
            // The smallest name comes last, and so wins a tie.
            for hop in adjacency.hops(router).iter().rev() {
                let (theirs, length) = (rows.get(hop.to, adjacency), T::from_ticks(hop.ticks));
                for ((next, own), &theirs) in next_hops.iter_mut().zip(own).zip(theirs) {
                    // A mask rather than a branch, so that this becomes vector code.
                    let mask = u32::from(own.minus(theirs) == length).wrapping_neg();
                    next.0 = hop.to.0 & mask | next.0 & !mask;
                }
            }
            next_hops
        }
        let paths = self.paths();
        for_any_cell!(Table, &paths.table, rows => find(rows, &paths.adjacency, router))
    }

    /// The path between two routers, with both ends. There must be one.
    #[inline]
    pub(crate) fn path(
        &self,
        from: RouterId,
        to: RouterId,
    ) -> impl Iterator<Item = RouterId> + Clone + use<'_> {
        let is_small = self.routers().len() <= SMALL_NETWORK;
        if is_small { self.tree(to) } else { self.transient_tree(to) }.path(from)
    }

    /// The arcs that the answer to a request loads, from its last to its first.
    pub(crate) fn arcs(
        &self,
        from: RouterId,
        to: RouterId,
    ) -> impl Iterator<Item = usize> + use<'_> {
        let (tree, mut router) = (self.transient_tree(to), from);
        std::iter::from_fn(move || {
            let (parent, link) = tree.uplink(router)?;
            Some(super::arc(link, parent, std::mem::replace(&mut router, parent)))
        })
    }

    /// The paths to a root that many walks will lead to, such as an origin.
    #[inline]
    pub(crate) fn tree(&self, root: RouterId) -> Tree<'_> {
        let tree = self.transient_tree(root);
        Tree { parents: tree.parents.or_else(|| self.paths().trees.keep(root, tree)), ..tree }
    }

    /// Like [`tree`](Self::tree), for a root that is needed once. Nothing is kept but its row.
    #[inline]
    pub(crate) fn transient_tree(&self, root: RouterId) -> Tree<'_> {
        let paths = self.paths();
        let parents = paths.trees.get(root);
        Tree { adjacency: &paths.adjacency, depths: self.distances(root), parents }
    }

    /// The routers of a neighbourhood: by distance, and then by name. It needs no row of the table.
    pub(super) fn nearest(&self, router: RouterId) -> &[RouterId] {
        let paths = self.paths();
        paths.nearest[router.index()]
            .get_or_init(|| paths.adjacency.nearest(router, MAX_NEIGHBOURHOOD).into())
    }
}

impl PartialEq for Routes {
    fn eq(&self, other: &Self) -> bool {
        self.metric == other.metric && self.topology == other.topology
    }
}
