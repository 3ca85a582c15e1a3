//! The figures of one strategy.

use super::link_history::LinkHistory;
use crate::model::{BusiestLink, LinkLoads, Load, Metric, RouterId, Routes, Traffic, Weight};
use crate::placement::jain;
use crate::router::{Delivery, Request};

/// Means are per measured request, and distances are one way. By bytes, `mean_cost` and `fill_cost`
/// are per unit of size requested.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Figures {
    pub(crate) requests: u64,
    /// Requests with no catalog entry or no path to their origin. They enter no other figure.
    pub(crate) left_out: u64,
    pub(crate) mean_cost: f64,
    pub(crate) latency_ms: f64,
    pub(crate) hit_ratio: f64,
    pub(crate) byte_hit_ratio: f64,
    pub(crate) fairness: f64,
    /// The hit ratio per unit of space that is occupied at the end.
    pub(crate) cache_utility: f64,
    /// The share of the requested units that origins send to users.
    pub(crate) origin_load: f64,
    pub(crate) busiest_link: Option<BusiestLink>,
    /// The links with the highest load in any interval, and in all but a twentieth. Fills count.
    pub(crate) peak_link: Option<Load>,
    pub(crate) p95_link: Option<Load>,
    /// The holder that serves most, with its share of the requested units.
    pub(crate) busiest_router: Option<(String, f64)>,
    pub(crate) fill_cost: f64,
    /// The share of requests that first went to a router that did not have the content.
    pub(crate) detours: f64,
    /// The contents that caches store.
    pub(crate) writes: f64,
    /// The bytes of news that routers send and receive.
    pub(crate) control_bytes: f64,
}

/// What a strategy spends beside the requests' own way.
#[derive(Debug, Clone, Default)]
pub(super) struct Overhead {
    /// The router, the source and the size of each.
    pub(super) fills: Vec<(RouterId, RouterId, u64)>,
    pub(super) fill_cost: f64,
    pub(super) writes: u64,
    pub(super) control_bytes: u64,
}

pub(super) struct Tally {
    weight: Weight,
    requests: u64,
    pub(super) left_out: u64,
    overhead: Overhead,
    detours: u64,
    cost: f64,
    /// The part of the cost that lies beyond origin routers.
    origin_cost: f64,
    units: f64,
    origin_units: f64,
    /// These two are by router.
    hits: Vec<f64>,
    hit_units: Vec<f64>,
    history: LinkHistory,
    traffic: Traffic,
    links: LinkLoads,
}

impl Tally {
    pub(super) fn new(routers: usize, weight: Weight, load_interval: f64) -> Self {
        Self {
            weight,
            requests: 0,
            left_out: 0,
            overhead: Overhead::default(),
            detours: 0,
            cost: 0.0,
            origin_cost: 0.0,
            units: 0.0,
            origin_units: 0.0,
            hits: vec![0.0; routers],
            hit_units: vec![0.0; routers],
            history: LinkHistory::new(load_interval),
            traffic: Traffic::new(routers),
            links: LinkLoads::default(),
        }
    }

    /// Call this before each request that is measured.
    #[inline]
    pub(super) fn advance(&mut self, time: f64, routes: &Routes) {
        if self.history.has_ended_by(time) {
            self.history.add(routes, &self.traffic.take_units(routes));
        }
        self.history.advance(time);
    }

    pub(super) fn add(&mut self, request: &Request, delivery: Delivery, routes: &Routes) {
        self.requests += 1;
        let weight = if self.weight == Weight::Bytes { request.size as f64 } else { 1.0 };
        self.cost += weight * delivery.cost(request, routes);
        self.units += request.size as f64;
        match delivery.server {
            Some(server) => {
                self.hits[server.index()] += 1.0;
                self.hit_units[server.index()] += request.size as f64;
            }
            None => {
                self.origin_cost += request.origin_cost;
                self.origin_units += request.size as f64;
            }
        }
        self.detours += u64::from(delivery.had_failed_detour(request));
        if delivery.via != request.ingress {
            self.traffic.add(routes, request.ingress, delivery.via, 1.0, request.size as f64);
        }
        self.traffic.add(
            routes,
            delivery.via,
            delivery.server.unwrap_or(request.origin),
            1.0,
            request.size as f64,
        );
    }

    pub(super) fn add_overhead(&mut self, overhead: Overhead, routes: &Routes) {
        for (router, source, size) in overhead.fills {
            self.traffic.add(routes, router, source, 0.0, size as f64);
        }
        self.overhead.fill_cost += overhead.fill_cost;
        self.overhead.writes += overhead.writes;
        self.overhead.control_bytes += overhead.control_bytes;
    }

    /// Call this before the routes that the requests took are replaced.
    pub(super) fn leave(&mut self, routes: &Routes) {
        self.history.add(routes, &self.traffic.take_units(routes));
        self.traffic.drain_into(routes, &mut self.links);
    }

    /// `space` has each router's share and the units that it holds.
    pub(super) fn finish(mut self, routes: &Routes, space: &[(u64, u64)]) -> Figures {
        self.leave(routes);
        let requests = self.requests.max(1) as f64;
        let units = self.units.max(1.0);
        let total_weight = if self.weight == Weight::Bytes { units } else { requests };
        let hit_ratio = self.hits.iter().sum::<f64>() / requests;
        let occupied: f64 = space.iter().map(|&(_, held)| held as f64).sum();
        // An origin cost in hops says nothing about time.
        let beyond = if routes.metric() == Metric::Latency { self.origin_cost } else { 0.0 };
        let by_router = routes.routers().names().zip(&self.hit_units).filter(|it| *it.1 > 0.0);
        let busiest_router = by_router.min_by(|a, b| b.1.total_cmp(a.1));
        Figures {
            peak_link: self.history.busiest(routes, 1.0),
            p95_link: self.history.busiest(routes, 0.95),
            busiest_router: busiest_router.map(|(name, served)| (name.into(), served / units)),
            requests: self.requests,
            left_out: self.left_out,
            mean_cost: self.cost / total_weight,
            latency_ms: (self.links.latency_ms + beyond) / requests,
            hit_ratio,
            byte_hit_ratio: (self.units - self.origin_units) / units,
            fairness: jain(
                self.hits.iter().zip(space).filter(|(_, space)| space.0 > 0).map(|(hits, _)| *hits),
            ),
            cache_utility: if occupied > 0.0 { hit_ratio / occupied } else { 0.0 },
            origin_load: self.origin_units / units,
            busiest_link: self.links.busiest(requests),
            fill_cost: self.overhead.fill_cost / total_weight,
            detours: self.detours as f64 / requests,
            writes: self.overhead.writes as f64 / requests,
            control_bytes: self.overhead.control_bytes as f64 / requests,
        }
    }
}
