//! A placement problem in the dense form that the algorithms work on.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use crate::model::{
    Catalog, Name, Origin, Placement, Profile, RouterId, Routers, Routes, Source, UNHOLDABLE,
    Weight,
};

/// A network, its caches and the demand on them.
#[derive(Debug, Clone)]
pub struct Problem {
    pub(super) routes: Arc<Routes>,
    pub(super) catalog: Arc<Catalog>,
    /// Sizes that take the place of the catalog's.
    pub(super) sizes: Arc<BTreeMap<Name, u64>>,
    /// What each router can hold. Under a budget these are only ceilings.
    pub(super) capacities: Vec<u64>,
    pub(super) profiles: Vec<Profile>,
    /// The seconds that the demand covers, if they were given, and those that fills may take.
    pub(super) period: Option<f64>,
    pub(super) fill_time: Option<f64>,
    /// Whether each content with several origins has been [split](Self::split_by_origin).
    pub(super) is_split: bool,
    pub(super) budget: Option<u64>,
    pub(super) weight: Weight,
    /// Most requested first, then by name. A content's id is its position here. Contents that are
    /// pinned or were held, but have no requests, come last.
    pub(super) contents: Vec<Content>,
    /// The demand, as rows of a router and its number of requests times `Content::weight`. Each
    /// content has one range of rows (`Content::rows`), sorted by router.
    pub(super) requesters: Vec<RouterId>,
    pub(super) counts: Vec<f64>,
    /// The number of requests. Weights average one, so this is also the sum of `counts`.
    pub(super) total_requests: f64,
    /// The summed size of all that is requested.
    pub(super) total_units: f64,
    pub(super) left_out: LeftOut,
    pub(super) pins: Placement,
    pub(super) previous: Option<Arc<Placement>>,
    /// The holders in `pins` and in `previous` by content id, or empty if there are none.
    pub(super) pinned: Vec<Vec<RouterId>>,
    pub(super) previous_holders: Vec<Vec<RouterId>>,
    /// The most units that new replicas may take, in all and at each router.
    pub(super) max_fill: Option<u64>,
    pub(super) max_fill_per_router: Option<u64>,
    pub(super) adaptation: Option<Arc<Adaptation>>,
}

/// What a manager knows of its adaptive routers. Only `adaptive` uses it.
#[derive(Debug)]
pub(crate) struct Adaptation {
    /// By router: what a unit of its space would save on this demand if it were left to passing
    /// contents. There is none for a router that cannot cache adaptively.
    pub(crate) prices: Vec<Option<f64>>,
    /// Whether any of them serves requests, rather than only reporting counts.
    pub(crate) is_serving: bool,
    /// The share of each content's demand that is steady, where that is above zero.
    pub(crate) steady_shares: foldhash::HashMap<Name, f64>,
}

#[derive(Debug, Clone)]
pub(super) struct Content {
    pub(super) name: Name,
    /// Its first origin.
    pub(super) origin: RouterId,
    pub(super) origin_cost: f64,
    /// All its origins, if it has more than one.
    pub(super) several_origins: Box<[Origin]>,
    pub(super) size: u64,
    /// The size of one answer. It differs from `size` only for a content that must not be held.
    pub(super) answer_size: f64,
    /// What one request for it counts as.
    pub(super) weight: f64,
    /// Its requests, times `weight`.
    pub(super) requests: f64,
    /// What all its requests cost when nobody holds it.
    pub(super) uncached_cost: f64,
    pub(super) rows: std::ops::Range<usize>,
}

/// Requests that cannot be served, and are left out of every score.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct LeftOut {
    pub(crate) no_catalog_entry: f64,
    pub(crate) no_path: f64,
}

impl Problem {
    pub(crate) fn routers(&self) -> &Routers {
        self.routes.routers()
    }

    pub(super) fn size(&self, content: &str, source: &Source) -> u64 {
        self.sizes.get(content).copied().unwrap_or(source.size)
    }

    /// Like `size`, but the mark of a content that must not be held is not taken for a size.
    pub(super) fn answer_size(&self, content: &str, source: &Source) -> f64 {
        let size = self.size(content, source);
        (if size == UNHOLDABLE { source.size } else { size }) as f64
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

    /// The routers that ask for a content, in ascending order, and their weighted requests.
    pub(super) fn requests(
        &self,
        content: usize,
    ) -> impl ExactSizeIterator<Item = (RouterId, f64)> + Clone {
        let rows = self.contents[content].rows.clone();
        self.requesters[rows.clone()].iter().copied().zip(self.counts[rows].iter().copied())
    }

    /// Like [`requests`](Self::requests), with each request counted as one under any weight.
    pub(super) fn unweighted_requests(
        &self,
        content: usize,
    ) -> impl Iterator<Item = (RouterId, f64)> {
        let weight = self.contents[content].weight;
        self.requests(content).map(move |(router, count)| (router, count / weight))
    }

    /// What a request at `router` costs when the origin serves it.
    pub(super) fn miss_cost(&self, content: usize, router: RouterId) -> f64 {
        let (origin, origin_cost) = self.origin_for(content, router);
        self.routes.distance(router, origin) + origin_cost
    }

    /// Whether a router could hold a content if it were empty.
    pub(super) fn can_hold(&self, router: RouterId, content: usize) -> bool {
        self.contents[content].size <= self.capacities[router.index()]
            && self.miss_cost(content, router).is_finite()
            && (!self.is_split || self.is_in_part(content, router))
    }

    pub(super) fn pinned(&self, content: usize) -> &[RouterId] {
        self.pinned.get(content).map_or(&[], Vec::as_slice)
    }

    /// A content's holders in the previous placement, sorted.
    pub(super) fn previous_holders(&self, content: usize) -> &[RouterId] {
        self.previous_holders.get(content).map_or(&[], Vec::as_slice)
    }

    pub(super) fn caps_fills(&self) -> bool {
        self.max_fill.is_some() || self.max_fill_per_router.is_some()
    }

    /// Whether a replica would have to be fetched.
    pub(super) fn is_fill(&self, content: usize, router: RouterId) -> bool {
        self.previous_holders(content).binary_search(&router).is_err()
    }

    /// A replica's size, times its distance from the nearest previous holder or the origin.
    pub(super) fn fetch_cost(&self, content: usize, router: RouterId) -> f64 {
        let sources = self
            .previous_holders(content)
            .iter()
            .map(|&source| self.routes.distance(source, router));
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

    /// Each router's capacity, or its equal part of the budget.
    pub(super) fn equal_shares(&self) -> Vec<u64> {
        self.shares(&vec![1.0; self.capacities.len()])
    }

    /// Each router's pins, and its part of the remaining space in proportion to its weight.
    pub(super) fn shares(&self, weights: &[f64]) -> Vec<u64> {
        let mut shares = vec![0; self.capacities.len()];
        for (pinned, content) in self.pinned.iter().zip(&self.contents) {
            for router in pinned.iter() {
                shares[router.index()] += content.size;
            }
        }
        let ceilings: Vec<_> =
            self.capacities.iter().zip(&shares).map(|(units, pins)| units - pins).collect();
        let parts =
            split_units(self.total_capacity() - shares.iter().sum::<u64>(), weights, &ceilings);
        shares.iter().zip(parts).map(|(pins, part)| pins + part).collect()
    }

    /// A start for a problem on the same network. Its totals are still those of this one.
    pub(super) fn without_contents(&self) -> Self {
        Self {
            routes: self.routes.clone(),
            catalog: self.catalog.clone(),
            sizes: self.sizes.clone(),
            capacities: self.capacities.clone(),
            profiles: self.profiles.clone(),
            contents: Vec::new(),
            requesters: Vec::new(),
            counts: Vec::new(),
            pins: self.pins.clone(),
            previous: self.previous.clone(),
            pinned: Vec::new(),
            previous_holders: Vec::new(),
            adaptation: None,
            ..*self
        }
    }

    /// The same network with only these contents, in this order, each with its demand multiplied by
    /// a factor.
    pub(super) fn scaled(&self, factors: &[(usize, f64)]) -> Self {
        let of = |holders: &[Vec<RouterId>]| {
            factors.iter().filter_map(|&(id, _)| holders.get(id).cloned()).collect()
        };
        let mut scaled = Self {
            total_requests: 0.0,
            pinned: of(&self.pinned),
            previous_holders: of(&self.previous_holders),
            ..self.without_contents()
        };
        for &(id, factor) in factors {
            let start = scaled.counts.len();
            for (router, count) in self.requests(id).filter(|_| factor > 0.0) {
                scaled.requesters.push(router);
                scaled.counts.push(factor * count);
            }
            let content = &self.contents[id];
            scaled.total_requests += factor * content.requests;
            scaled.contents.push(Content {
                requests: factor * content.requests,
                uncached_cost: factor * content.uncached_cost,
                rows: start..scaled.counts.len(),
                ..content.clone()
            });
        }
        // The contents keep their weights, so a unit of size must count as it did.
        scaled.total_units = scaled.total_requests / self.unit_weight();
        scaled
    }

    pub(super) fn placement_of(&self, holders: Vec<Vec<RouterId>>) -> Placement {
        let names = self.contents.iter().map(|content| content.name.clone());
        Placement::from_ids(self.routers().clone(), names.zip(holders))
    }

    /// A placement's holders for each of this problem's contents.
    pub(super) fn holders_in(&self, placement: &Placement) -> Vec<Vec<RouterId>> {
        let placement = placement.on(self.routers());
        self.contents.par_iter().map(|c| placement.holder_ids(&c.name).to_vec()).collect()
    }
}

/// Divides units in proportion to weights, as far as the ceilings allow.
pub(crate) fn split_units(mut units: u64, weights: &[f64], ceilings: &[u64]) -> Vec<u64> {
    let mut order: Vec<_> = (0..weights.len()).filter(|&i| weights[i] > 0.0).collect();
    let room = |i: usize| ceilings[i] as f64 / weights[i];
    order.sort_by(|&a, &b| room(a).total_cmp(&room(b)));
    if order.iter().map(|&i| u128::from(ceilings[i])).sum::<u128>() <= units.into() {
        return ceilings
            .iter()
            .zip(weights)
            .map(|(&units, &weight)| if weight > 0.0 { units } else { 0 })
            .collect();
    }
    let mut weight_left = weights.iter().sum::<f64>();
    let mut parts = vec![0; weights.len()];
    for i in order {
        let fair = units as f64 * (weights[i] / weight_left.max(weights[i]));
        parts[i] = (fair.round() as u64).min(ceilings[i]).min(units);
        units -= parts[i];
        weight_left -= weights[i];
    }
    parts
}
