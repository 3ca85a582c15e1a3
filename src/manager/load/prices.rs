//! The prices of links and holders, and what they add to the distances that one router knows.

use std::sync::Arc;

use crate::manager::Deployment;
use crate::model::{Neighbourhood, RouterId, Tolls};

/// Routers are told of a change from this share of the highest price on.
const NOTABLE: f32 = 0.05;

#[derive(Debug)]
pub(crate) struct Prices {
    pub(super) deployment: Arc<Deployment>,
    /// By resource. It is empty if nothing has a price.
    prices: Vec<f32>,
}

impl Prices {
    pub(super) fn new(deployment: Arc<Deployment>, mut prices: Vec<f32>) -> Self {
        if prices.iter().all(|&price| price == 0.0) {
            prices.clear();
        }
        Self { deployment, prices }
    }

    pub(super) fn are_close_to(&self, others: &[f32]) -> bool {
        let notable = NOTABLE * self.prices.iter().copied().fold(0.0, f32::max);
        let at = |prices: &[f32], resource: usize| prices.get(resource).copied().unwrap_or(0.0);
        (0..self.prices.len().max(others.len()))
            .all(|resource| (at(&self.prices, resource) - at(others, resource)).abs() <= notable)
    }

    pub(crate) fn version(&self) -> crate::model::Version {
        self.deployment.table.version
    }

    /// There are none for a router whose policy is not adaptive.
    pub(crate) fn tolls_for(&self, router: &str) -> Option<Tolls> {
        let Deployment { routes, policies, origins, .. } = &*self.deployment;
        let router = routes.routers().find(router)?;
        policies[router.index()].adaptive.as_ref()?;
        let mut tolls = Vec::new();
        if !self.prices.is_empty() {
            let members = Neighbourhood::members(router, routes);
            let of_holder =
                |holder: RouterId| self.prices[routes.topology().arcs() + holder.index()];
            let holders = members.iter().map(|&holder| (holder, of_holder(holder)));
            let reached =
                origins.iter().filter(|&&origin| routes.distance(origin, router).is_finite());
            for (server, price) in holders.chain(reached.map(|&origin| (origin, 0.0))) {
                let on_way = |&to: &RouterId| {
                    routes.arcs(to, server).map(|arc| self.prices[arc]).sum::<f32>()
                };
                tolls.extend(members.iter().map(|to| price + on_way(to)));
            }
        }
        Some(Tolls { version: self.version(), tolls })
    }
}
