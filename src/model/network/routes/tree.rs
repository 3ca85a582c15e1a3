//! The paths from every router to one root. They follow from the root's row of distances, and some
//! roots also have their next hops written out, which is quicker to walk.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::adjacency::{Adjacency, Hop};
use super::scale::SMALL_NETWORK;
use super::table::{Cell, Cells, Row, for_any_cell};
use crate::model::RouterId;

/// The most next hops that are written out: enough for every root of a small network.
const MAX_KEPT_HOPS: usize = SMALL_NETWORK * SMALL_NETWORK;

/// The next hops towards the roots that were first asked for.
#[derive(Debug)]
pub(super) struct KeptTrees {
    parents: Vec<OnceLock<Box<[RouterId]>>>,
    count: AtomicUsize,
}

impl KeptTrees {
    pub(super) fn new(routers: usize) -> Self {
        Self { parents: vec![OnceLock::new(); routers], count: AtomicUsize::new(0) }
    }

    #[inline]
    pub(super) fn get(&self, root: RouterId) -> Option<&[RouterId]> {
        self.parents[root.index()].get().map(|parents| &**parents)
    }

    /// Writes out the next hops of a tree, if there is room.
    pub(super) fn keep(&self, root: RouterId, tree: Tree) -> Option<&[RouterId]> {
        let routers = self.parents.len();
        let has_room = self.count.load(Ordering::Relaxed) < MAX_KEPT_HOPS / routers;
        has_room.then(|| {
            &**self.parents[root.index()].get_or_init(|| {
                self.count.fetch_add(1, Ordering::Relaxed);
                (0..routers).map(RouterId::at).map(|r| tree.parent(r).unwrap_or(r)).collect()
            })
        })
    }
}

/// The paths from every router to one root.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tree<'a> {
    pub(super) adjacency: &'a Adjacency,
    pub(super) depths: Row<'a>,
    /// Each router's next hop, or itself if it has none.
    pub(super) parents: Option<&'a [RouterId]>,
}

impl<'a> Tree<'a> {
    /// A router's next hop. Of equally good ones, the smallest name wins.
    #[inline]
    pub(crate) fn parent(self, router: RouterId) -> Option<RouterId> {
        match self.parents {
            Some(parents) => Some(parents[router.index()]).filter(|&parent| parent != router),
            None => self.uplink(router).map(|(parent, _)| parent),
        }
    }

    /// A router's next hop, and the position of the link to it among the topology's edges.
    pub(crate) fn uplink(self, router: RouterId) -> Option<(RouterId, usize)> {
        fn find<'h, T: Cell>(depths: &[T], own: RouterId, hops: &'h [Hop]) -> Option<&'h Hop> {
            let own = depths[own.index()].ticks();
            hops.iter().find(|hop| depths[hop.to.index()].ticks() + hop.ticks == own)
        }
        let hops = self.adjacency.hops(router);
        let hop = for_any_cell!(Cells, self.depths.cells, depths => find(depths, router, hops))?;
        Some((hop.to, hop.link as usize))
    }

    /// The path from `router` to the root, with both ends. The router must reach the root.
    #[inline]
    pub(crate) fn path(self, router: RouterId) -> impl Iterator<Item = RouterId> + Clone + use<'a> {
        std::iter::successors(Some(router), move |&hop| self.parent(hop))
    }

    /// The routers that reach the root: the root first, and every router after its parent.
    pub(crate) fn order(self) -> Vec<RouterId> {
        fn sorted<T: Cell>(depths: &[T]) -> Vec<RouterId> {
            let ids = (0..depths.len()).map(RouterId::at);
            let mut order: Vec<_> = ids.filter(|r| depths[r.index()] != T::NONE).collect();
            order.sort_by_key(|router| depths[router.index()]);
            order
        }
        for_any_cell!(Cells, self.depths.cells, depths => sorted(depths))
    }
}
