//! A placement problem in the dense form that the algorithms work on.

use std::sync::Arc;

use rayon::prelude::*;

use super::PlanError;
use crate::model::{
    Catalog, Demand, MAX_UNITS, Metric, Name, Placement, RouterId, Routers, Routes, Topology,
    check_capacity,
};

/// A network, its caches and the demand on them.
#[derive(Debug)]
pub struct Problem {
    pub(super) routes: Arc<Routes>,
    pub(super) catalog: Arc<Catalog>,
    /// What each router can hold. Under a budget these are only ceilings.
    pub(super) capacities: Vec<u64>,
    pub(super) budget: Option<u64>,
    /// Most requested first, then by name. A content's id is its position here.
    pub(super) contents: Vec<Content>,
    /// Each content's requests, in one run of both lists, sorted by router.
    requesters: Vec<RouterId>,
    counts: Vec<f64>,
    pub(super) total_requests: f64,
    pub(super) left_out: LeftOut,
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

/// Collects the parts of a [`Problem`].
#[derive(Debug, Clone)]
#[must_use]
pub struct ProblemBuilder {
    routes: Arc<Routes>,
    catalog: Arc<Catalog>,
    default_capacity: Option<u64>,
    capacities: Vec<(String, u64)>,
    budget: Option<u64>,
}

impl Problem {
    /// Starts a problem on this network, measured in hops.
    pub fn builder(topology: Topology, catalog: Catalog) -> ProblemBuilder {
        Self::on(Routes::new(topology.into(), Metric::default()).into(), catalog.into())
    }

    /// Like [`builder`](Self::builder), reusing shortest paths that are already known.
    pub(crate) fn on(routes: Arc<Routes>, catalog: Arc<Catalog>) -> ProblemBuilder {
        let capacities = Vec::new();
        ProblemBuilder { routes, catalog, default_capacity: None, capacities, budget: None }
    }

    pub(crate) fn routers(&self) -> &Routers {
        self.routes.routers()
    }

    pub(crate) fn content_count(&self) -> usize {
        self.contents.len()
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

impl ProblemBuilder {
    /// Measures distance in this metric.
    pub fn metric(mut self, metric: Metric) -> Self {
        self.routes = Routes::new(self.routes.topology().clone(), metric).into();
        self
    }

    /// Gives this capacity to every router that has none of its own.
    pub fn default_capacity(mut self, units: u64) -> Self {
        self.default_capacity = Some(units);
        self
    }

    /// Sets one router's capacity. Routers that get none hold nothing.
    pub fn capacity(mut self, router: impl Into<String>, units: u64) -> Self {
        self.capacities.push((router.into(), units));
        self
    }

    /// Lets the algorithm share out one total capacity. Capacities, if any are set, are ceilings.
    pub fn budget(mut self, units: u64) -> Self {
        self.budget = Some(units);
        self
    }

    /// The problem of serving this demand.
    pub fn build(self, demand: &Demand) -> Result<Problem, PlanError> {
        let routers = self.routes.routers();
        let unlimited = self.budget.filter(|_| self.capacities.is_empty());
        let default = self.default_capacity.or(unlimited).unwrap_or(0);
        let mut capacities = vec![default; routers.len()];
        for (router, units) in &self.capacities {
            capacities[routers.require(router)?.index()] = *units;
        }
        capacities.iter().try_for_each(|&units| check_capacity(units))?;

        let requesters = demand.routers().iter().map(|name| routers.require(name));
        let requesters = requesters.collect::<Result<Vec<_>, _>>()?;
        let mut problem = Problem {
            routes: self.routes,
            catalog: self.catalog,
            capacities,
            budget: self.budget.map(|budget| budget.min(MAX_UNITS)),
            contents: Vec::new(),
            requesters: Vec::new(),
            counts: Vec::new(),
            total_requests: 0.0,
            left_out: LeftOut::default(),
        };
        problem.load(demand, &requesters);
        Ok(problem)
    }
}

impl Problem {
    /// Groups the demand by content, with a counting sort, and sets aside what cannot be served.
    fn load(&mut self, demand: &Demand, requesters: &[RouterId]) {
        let (catalog, routers) = (self.catalog.clone(), self.routers().clone());
        let names: Vec<_> = demand.contents().iter().collect();
        let sources: Vec<_> = names
            .par_iter()
            .map(|name| catalog.lookup(name).map(|s| (s, routers.find(&s.origin))))
            .collect();
        let mut part = vec![0; self.routers().len()];
        for (number, routers) in self.routes.topology().components().iter().enumerate() {
            routers.iter().for_each(|router| part[router.index()] = number);
        }
        // The part of the network that holds each content's origin.
        let home: Vec<_> = sources.iter().map(|s| Some(part[(*s)?.1?.index()] as u32)).collect();
        let served = |router: u32, content: u32| {
            home[content as usize] == Some(part[requesters[router as usize].index()] as u32)
        };

        let mut tally = vec![(0, 0.0); names.len()];
        for row in demand.rows() {
            if served(row.router, row.content) {
                let (rows, requests) = &mut tally[row.content as usize];
                (*rows, *requests) = (*rows + 1, *requests + row.count);
            } else if sources[row.content as usize].is_some() {
                self.left_out.no_path += row.count;
            } else {
                self.left_out.no_catalog_entry += row.count;
            }
        }
        let mut order: Vec<_> = (0..names.len()).filter(|&c| tally[c].0 > 0).collect();
        order.par_sort_unstable_by(|&a, &b| {
            f64::total_cmp(&tally[b].1, &tally[a].1).then_with(|| names[a].cmp(names[b]))
        });

        let mut cursor = vec![0; names.len()];
        let mut end = 0;
        for &content in &order {
            cursor[content] = end;
            end += tally[content].0;
        }
        let mut rows = vec![(RouterId(0), 0.0); end];
        for row in demand.rows().iter().filter(|row| served(row.router, row.content)) {
            let slot = &mut cursor[row.content as usize];
            rows[*slot] = (requesters[row.router as usize], row.count);
            *slot += 1;
        }

        self.requesters.reserve_exact(end);
        self.counts.reserve_exact(end);
        for content in order {
            let Some((source, Some(origin))) = sources[content] else { continue };
            let rows = &mut rows[cursor[content] - tally[content].0..cursor[content]];
            rows.sort_by_key(|&(router, _)| router);
            let start = self.counts.len();
            for repeats in rows.chunk_by(|a, b| a.0 == b.0) {
                self.requesters.push(repeats[0].0);
                self.counts.push(repeats.iter().map(|row| row.1).sum());
            }
            self.total_requests += tally[content].1;
            let distances = self.routes.distances(origin);
            let miss = |&(router, count): &(RouterId, f64)| {
                count * (distances[router.index()] + source.origin_cost)
            };
            self.contents.push(Content {
                uncached_cost: rows.iter().map(miss).sum(),
                name: names[content].clone(),
                origin,
                origin_cost: source.origin_cost,
                size: source.size,
                requests: tally[content].1,
                rows: start..self.counts.len(),
            });
        }
    }
}
