//! Which holder serves a request, under either forwarding.

use super::table::{Cell, Rows, Table, for_any_cell, in_units, update_all};
use super::{Paths, Routes, TIE, Tree};
use crate::model::{Forwarding, Origin, RouterId};

impl Routes {
    /// The nearest origin that a router has a path to. Of equally near ones it is the first, so
    /// every router on the way to it chooses the same.
    pub(crate) fn nearest_origin(&self, router: RouterId, origins: &[Origin]) -> Option<Origin> {
        let mut nearest = (None, f64::INFINITY);
        for &origin in origins {
            let cost = self.distance(router, origin.0) + origin.1;
            if cost + TIE < nearest.1 {
                nearest = (Some(origin), cost);
            }
        }
        nearest.0
    }

    /// Like [`visit_servers`](Self::visit_servers), with the nearest of several origins for each
    /// router. There must be one.
    pub(crate) fn visit_servers_among(
        &self,
        routers: &[RouterId],
        holders: &[RouterId],
        origins: &[Origin],
        forwarding: Forwarding,
        mut visit: impl FnMut(usize, Option<RouterId>, f64),
    ) {
        if let [only] = *origins {
            return self.visit_servers(routers, holders, only, forwarding, visit);
        }
        for (position, &router) in routers.iter().enumerate() {
            let origin = self.nearest_origin(router, origins).unwrap_or(origins[0]);
            let (server, cost) = self.server(router, holders, origin, forwarding);
            visit(position, server, cost);
        }
    }

    /// The holder that serves a request, if any does, and the request's cost. Holders are sorted.
    #[inline]
    pub(crate) fn server(
        &self,
        router: RouterId,
        holders: &[RouterId],
        (origin, origin_cost): Origin,
        forwarding: Forwarding,
    ) -> (Option<RouterId>, f64) {
        let miss = self.distance(router, origin) + origin_cost;
        if holders.is_empty() {
            return (None, miss);
        }
        let distances = self.distances(router);
        let with_distance = |holder| (holder, distances.get(holder));
        let holder = match forwarding {
            Forwarding::Nearest => {
                holders.iter().copied().map(with_distance).min_by(|a, b| a.1.total_cmp(&b.1))
            }
            Forwarding::OnPath => {
                let mut path = self.tree(origin).path(router);
                path.find(|hop| holders.binary_search(hop).is_ok()).map(with_distance)
            }
        };
        holder_or_origin(holder, miss)
    }

    /// Visits the [`server`](Self::server) of each of `routers`, with its position. That is much
    /// quicker than asking for one after another.
    pub(crate) fn visit_servers(
        &self,
        routers: &[RouterId],
        holders: &[RouterId],
        (origin, origin_cost): Origin,
        forwarding: Forwarding,
        mut visit: impl FnMut(usize, Option<RouterId>, f64),
    ) {
        if routers.is_empty() {
            return;
        }
        let to_origin = self.distances(origin);
        let mut offer = |position: usize, holder| {
            let miss = to_origin.get(routers[position]) + origin_cost;
            let (server, cost) = holder_or_origin(holder, miss);
            visit(position, server, cost);
        };
        if holders.is_empty() {
            (0..routers.len()).for_each(|position| offer(position, None));
        } else if forwarding == Forwarding::Nearest {
            let paths = self.paths();
            for_any_cell!(Table, &paths.table, rows => {
                let nearest = nearest_holders(paths, rows, routers, holders);
                for (position, (cell, holder)) in nearest.into_iter().enumerate() {
                    offer(position, Some((holder, in_units(cell, paths.ticks_per_unit))));
                }
            });
        } else {
            let first = first_holders(self.tree(origin), routers, holders);
            for (position, (&router, holder)) in routers.iter().zip(first).enumerate() {
                offer(position, holder.map(|holder| (holder, to_origin.between(router, holder))));
            }
        }
    }

    /// Like [`Row::update`](super::Row::update), with each router's distance from the nearest of
    /// `sources`.
    pub(crate) fn update_by_nearest<V>(
        &self,
        sources: &[RouterId],
        values: &mut [V],
        update: impl Fn(&mut V, f64),
    ) {
        let paths = self.paths();
        for_any_cell!(Table, &paths.table, rows => {
            let mut least = rows.blank();
            for &source in sources {
                for (least, &cell) in least.iter_mut().zip(rows.get(source, &paths.adjacency)) {
                    *least = cell.min(*least);
                }
            }
            update_all(&least[..self.routers().len()], paths.ticks_per_unit, values, update);
        });
    }
}

#[inline]
fn holder_or_origin(holder: Option<(RouterId, f64)>, miss: f64) -> (Option<RouterId>, f64) {
    match holder.filter(|&(_, distance)| distance <= miss + TIE) {
        Some((holder, distance)) => (Some(holder), distance),
        None => (None, miss),
    }
}

/// For each of `routers`, the first holder on its path. No link is walked more than twice.
fn first_holders(
    tree: Tree,
    routers: &[RouterId],
    holders: &[RouterId],
) -> impl Iterator<Item = Option<RouterId>> {
    const UNKNOWN: u32 = u32::MAX;
    const NO_HOLDER: u32 = u32::MAX - 1;
    let mut first = vec![UNKNOWN; tree.adjacency.routers()];
    holders.iter().for_each(|holder| first[holder.index()] = holder.0);
    routers.iter().map(move |&router| {
        let mut known = tree.path(router).map(|hop| first[hop.index()]);
        let found = known.find(|&id| id != UNKNOWN).unwrap_or(NO_HOLDER);
        for hop in tree.path(router) {
            if std::mem::replace(&mut first[hop.index()], found) != UNKNOWN {
                break;
            }
        }
        (found != NO_HOLDER).then_some(RouterId(found))
    })
}

/// For each of `routers`, the distance to its nearest holder, and the first such holder.
fn nearest_holders<T: Cell>(
    paths: &Paths,
    rows: &Rows<T>,
    routers: &[RouterId],
    holders: &[RouterId],
) -> Vec<(T, RouterId)> {
    if routers.len() * holders.len() > paths.adjacency.search_cost() {
        let nearest = paths.adjacency.search(holders).nearest;
        let found = routers.iter().map(|router| nearest[router.index()]);
        return found.map(|(ticks, holder)| (T::from_ticks(ticks), holder)).collect();
    }
    let mut nearest = vec![(T::NONE, holders[0]); routers.len()];
    for &holder in holders {
        let row = rows.get(holder, &paths.adjacency);
        for (nearest, router) in nearest.iter_mut().zip(routers) {
            let cell = row[router.index()];
            *nearest = if cell < nearest.0 { (cell, holder) } else { *nearest };
        }
    }
    nearest
}
