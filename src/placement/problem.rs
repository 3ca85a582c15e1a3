//! A placement problem in the dense form that the algorithms work on.

use std::sync::Arc;

use rayon::prelude::*;

use crate::model::{Catalog, Name, Placement, RouterId, Routers, Routes};

/// A network, its caches and the demand on them.
#[derive(Debug)]
pub struct Problem {
    pub(super) routes: Arc<Routes>,
    pub(super) catalog: Arc<Catalog>,
    /// What each router can hold. Under a budget these are only ceilings.
    pub(super) capacities: Vec<u64>,
    pub(super) budget: Option<u64>,
    /// Most requested first, then by name. A content's id is its position here. Contents that are
    /// pinned or were held, but have no requests, come last.
    pub(super) contents: Vec<Content>,
    /// Each content's requests, in one run of both lists, sorted by router.
    pub(super) requesters: Vec<RouterId>,
    pub(super) counts: Vec<f64>,
    pub(super) total_requests: f64,
    pub(super) left_out: LeftOut,
    pub(super) pins: Placement,
    pub(super) previous: Option<Arc<Placement>>,
    /// The same two by content id, or empty if there are none.
    pub(super) pinned: Vec<Vec<RouterId>>,
    pub(super) earlier: Vec<Vec<RouterId>>,
    /// The most units that new replicas may take, in all and at each router.
    pub(super) max_fill: Option<u64>,
    pub(super) max_fill_per_router: Option<u64>,
}

#[derive(Debug, Clone)]
pub(super) struct Content {
    pub(super) name: Name,
    pub(super) origin: RouterId,
    pub(super) origin_cost: f64,
    pub(super) size: u64,
    pub(super) requests: f64,
    /// What all its requests cost when nobody holds it.
    pub(super) uncached_cost: f64,
    pub(super) rows: std::ops::Range<usize>,
}

/// Requests that enter no figure.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct LeftOut {
    pub(crate) no_catalog_entry: f64,
    pub(crate) no_path: f64,
}

impl Problem {
    pub(crate) fn routers(&self) -> &Routers {
        self.routes.routers()
    }

    /// The number of contents that have requests.
    pub(crate) fn requested(&self) -> usize {
        self.contents.partition_point(|content| content.requests > 0.0)
    }

    pub(crate) fn total_requests(&self) -> f64 {
        self.total_requests
    }

    pub(crate) fn left_out(&self) -> LeftOut {
        self.left_out
    }

    /// The routers that ask for a content, in ascending order, and how often each does.
    pub(super) fn requests(
        &self,
        content: usize,
    ) -> impl ExactSizeIterator<Item = (RouterId, f64)> + Clone {
        let rows = self.contents[content].rows.clone();
        self.requesters[rows.clone()].iter().copied().zip(self.counts[rows].iter().copied())
    }

    /// What a request at `router` costs when the origin serves it.
    pub(super) fn miss_cost(&self, content: usize, router: RouterId) -> f64 {
        let content = &self.contents[content];
        self.routes.distance(router, content.origin) + content.origin_cost
    }

    /// Whether a router could hold a content if it were empty.
    pub(super) fn can_hold(&self, router: RouterId, content: usize) -> bool {
        self.contents[content].size <= self.capacities[router.index()]
            && self.miss_cost(content, router).is_finite()
    }

    pub(super) fn pinned(&self, content: usize) -> &[RouterId] {
        self.pinned.get(content).map_or(&[], Vec::as_slice)
    }

    /// A content's holders in the previous placement, sorted.
    pub(super) fn earlier(&self, content: usize) -> &[RouterId] {
        self.earlier.get(content).map_or(&[], Vec::as_slice)
    }

    pub(super) fn caps_fills(&self) -> bool {
        self.max_fill.is_some() || self.max_fill_per_router.is_some()
    }

    /// Whether a replica would have to be fetched.
    pub(super) fn is_fill(&self, content: usize, router: RouterId) -> bool {
        self.earlier(content).binary_search(&router).is_err()
    }

    /// A replica's size, times its distance from the nearest earlier holder or the origin.
    pub(super) fn fetch_cost(&self, content: usize, router: RouterId) -> f64 {
        let sources =
            self.earlier(content).iter().map(|&source| self.routes.distance(source, router));
        self.contents[content].size as f64 * sources.fold(self.miss_cost(content, router), f64::min)
    }

    /// The greatest divisor of all sizes. Space beyond its last multiple is of no use.
    pub(super) fn size_unit(&self) -> u64 {
        fn gcd(a: u64, b: u64) -> u64 {
            if b == 0 { a } else { gcd(b, a % b) }
        }
        self.contents.iter().fold(0, |unit, content| gcd(content.size, unit)).max(1)
    }

    /// The most that the whole network can hold.
    pub(super) fn total_capacity(&self) -> u64 {
        let sum = self.capacities.iter().fold(0, |sum: u64, &units| sum.saturating_add(units));
        self.budget.map_or(sum, |budget| budget.min(sum))
    }

    /// Each router's capacity, or its part of the budget when that is split as equally as the
    /// ceilings allow.
    pub(super) fn equal_shares(&self) -> Vec<u64> {
        let mut shares = self.capacities.clone();
        if let Some(mut left) = self.budget {
            let mut order: Vec<_> = (0..shares.len()).collect();
            order.sort_by_key(|&router| shares[router]);
            for (waiting, router) in (1..=order.len() as u64).rev().zip(order) {
                shares[router] = shares[router].min(left / waiting);
                left -= shares[router];
            }
        }
        shares
    }

    /// A placement's holders for each of this problem's contents.
    pub(super) fn holders_in(&self, placement: &Placement) -> Vec<Vec<RouterId>> {
        let placement = placement.on(self.routers());
        self.contents.par_iter().map(|c| placement.holder_ids(&c.name).to_vec()).collect()
    }
}
