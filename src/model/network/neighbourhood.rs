//! The routers nearest to one adaptive router. It hears their news, and weighs their demand.

use super::Routes;
use crate::model::RouterId;

/// The most routers in a neighbourhood, its own router included. A set of them fits in a `u64`.
pub(crate) const MAX_NEIGHBOURHOOD: usize = 64;

/// A router's nearest routers, and their distances to each other and to the origins. Its size does
/// not grow with the network.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Neighbourhood {
    /// The router itself first, then by distance, then by name.
    pub(crate) routers: Vec<RouterId>,
    /// The origins that it reaches, ascending.
    pub(crate) origins: Vec<RouterId>,
    /// One row for each of `routers` and then each of `origins`, with its distance to `routers`.
    pub(crate) distances: Vec<f32>,
}

impl Neighbourhood {
    /// `origins` must be ascending.
    pub(crate) fn of(router: RouterId, routes: &Routes, origins: &[RouterId]) -> Self {
        let routers = Self::members(router, routes);
        let mut origins = origins.to_vec();
        origins.retain(|&origin| routes.distance(origin, router).is_finite());
        let mut distances = Vec::with_capacity((routers.len() + origins.len()) * routers.len());
        for &from in routers.iter().chain(&origins) {
            let row = routes.distances(from);
            distances.extend(routers.iter().map(|&to| row.get(to) as f32));
        }
        Self { routers, origins, distances }
    }

    /// The routers of a neighbourhood, in its order.
    pub(crate) fn members(router: RouterId, routes: &Routes) -> Vec<RouterId> {
        routes.nearest(router).to_vec()
    }

    /// The distances from the router at a position to all the routers.
    pub(crate) fn row(&self, position: usize) -> &[f32] {
        &self.distances[position * self.routers.len()..][..self.routers.len()]
    }

    /// The position of an origin's row.
    pub(crate) fn origin_row(&self, origin: RouterId) -> Option<usize> {
        Some(self.routers.len() + self.origins.binary_search(&origin).ok()?)
    }

    /// Whether it is whole, and mentions none but this many routers.
    pub(crate) fn fits(&self, routers: usize) -> bool {
        let members = self.routers.len();
        (1..=MAX_NEIGHBOURHOOD).contains(&members)
            && self.distances.len() == (members + self.origins.len()) * members
            && self.distances.iter().all(|distance| distance.is_finite() && *distance >= 0.0)
            && self.origins.is_sorted()
            && self.routers.iter().chain(&self.origins).all(|router| router.index() < routers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Link, Metric, Topology};

    #[test]
    fn it_has_the_nearest_routers_of_a_long_line_and_their_distances() {
        let name = |n: usize| format!("r{n:03}");
        let links: Vec<_> = (1..200).map(|n| Link::new(name(n - 1), name(n), 1.0)).collect();
        let routes = Routes::new(Topology::new(&links).unwrap().into(), Metric::Hops);
        let near = Neighbourhood::of(RouterId(100), &routes, &[RouterId(0)]);
        assert_eq!(near.routers[..3], [100, 99, 101].map(RouterId));
        assert_eq!((near.routers.len(), near.routers[63]), (64, RouterId(68)));
        assert_eq!(near.row(1)[..3], [1.0, 0.0, 2.0]);
        assert_eq!(near.row(near.origin_row(RouterId(0)).unwrap())[..3], [100.0, 99.0, 101.0]);
        assert!(near.fits(200) && !near.fits(120));
    }
}
