//! The network as one router sees it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Neighbourhood;
use crate::model::{RouterId, Routes};

/// One router's distances, next hops and paths. Lists are indexed by router id.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct View {
    /// Infinite where there is no path.
    pub(crate) distances: Vec<f64>,
    /// The router's own id where there is no next hop.
    pub(crate) next_hops: Vec<RouterId>,
    /// For each origin that it reaches, the routers on the way: itself first, the origin last.
    pub(crate) paths: BTreeMap<RouterId, Vec<RouterId>>,
    /// Only under an adaptive policy.
    pub(crate) neighbourhood: Option<Arc<Neighbourhood>>,
}

impl View {
    pub(crate) fn of(router: RouterId, routes: &Routes, origins: &[RouterId]) -> Self {
        let mut distances = vec![0.0; routes.routers().len()];
        routes.distances(router).update(&mut distances, |own, distance| *own = distance);
        let reached = origins.iter().filter(|origin| distances[origin.index()].is_finite());
        Self {
            next_hops: routes.next_hops(router),
            paths: reached.map(|&to| (to, routes.tree(to).path(router).collect())).collect(),
            distances,
            neighbourhood: None,
        }
    }

    /// Whether it has a value for each of this many routers, and mentions no other.
    pub(crate) fn fits(&self, routers: usize) -> bool {
        let mut mentioned = self.next_hops.iter().chain(self.paths.values().flatten());
        self.distances.len() == routers
            && self.next_hops.len() == routers
            && self.distances.iter().all(|&distance| distance >= 0.0)
            && self.neighbourhood.as_ref().is_none_or(|near| near.fits(routers))
            && mentioned.all(|router| router.index() < routers)
    }
}
