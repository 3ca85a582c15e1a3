//! The links in the form that searches read fastest, and the searches themselves.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::{RouterId, Topology};

/// The distance of a router that a search did not reach.
pub(crate) const UNREACHED: u64 = u64::MAX;

/// One direction of a link.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hop {
    pub(crate) to: RouterId,
    /// The link's position in [`Topology::edges`].
    pub(crate) link: u32,
    /// Its length, which is at least one.
    pub(crate) ticks: u64,
}

/// Each router's links, sorted by the neighbour's id.
#[derive(Debug)]
pub(crate) struct Adjacency {
    /// Where each router's part of `hops` starts, and then where the last one ends.
    starts: Vec<usize>,
    hops: Vec<Hop>,
    /// Whether all links are equally long, so that a search needs no heap.
    is_uniform: bool,
}

/// What a search from some sources found.
pub(crate) struct Reached {
    /// The routers that it reached, nearest first.
    pub(crate) order: Vec<RouterId>,
    /// By router: the distance to the nearest source, and the smallest id among such sources.
    pub(crate) nearest: Vec<(u64, RouterId)>,
}

impl Adjacency {
    /// `ticks` gives the length of a link from its latency.
    pub(crate) fn new(topology: &Topology, ticks: impl Fn(f64) -> u64) -> Self {
        let mut starts = vec![0; topology.routers().len() + 1];
        for (a, b, _) in topology.edges() {
            starts[a.index() + 1] += 1;
            starts[b.index() + 1] += 1;
        }
        for router in 1..starts.len() {
            starts[router] += starts[router - 1];
        }
        let mut next = starts.clone();
        let mut hops = vec![Hop { to: RouterId(0), link: 0, ticks: 0 }; 2 * topology.edges().len()];
        // The edges are sorted, so each router's neighbours arrive in order.
        for (link, (a, b, latency_ms)) in (0..).zip(topology.edges()) {
            for (from, to) in [(a, b), (b, a)] {
                hops[next[from.index()]] = Hop { to, link, ticks: ticks(latency_ms).max(1) };
                next[from.index()] += 1;
            }
        }
        let is_uniform = hops.iter().all(|hop| hop.ticks == hops[0].ticks);
        Self { starts, hops, is_uniform }
    }

    pub(crate) fn routers(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(crate) fn hops(&self, router: RouterId) -> &[Hop] {
        &self.hops[self.starts[router.index()]..self.starts[router.index() + 1]]
    }

    /// Roughly how many cells of a row can be read in the time of one [`search`](Self::search).
    pub(crate) fn search_cost(&self) -> usize {
        self.hops.len() * 4 + self.routers() * if self.is_uniform { 8 } else { 64 }
    }

    /// Dijkstra's algorithm from all the sources at once. None may be given twice.
    pub(crate) fn search(&self, sources: &[RouterId]) -> Reached {
        let mut nearest = vec![(UNREACHED, RouterId(0)); self.routers()];
        for &source in sources {
            nearest[source.index()] = (0, source);
        }
        let mut order = sources.to_vec();
        let mut waiting = BinaryHeap::new();
        for settled in 0..self.routers() {
            while settled == order.len()
                && let Some(Reverse((ticks, router))) = waiting.pop()
            {
                if nearest[RouterId::index(router)].0 == ticks {
                    order.push(router);
                }
            }
            let Some(&here) = order.get(settled) else { break };
            let (ticks, source) = nearest[here.index()];
            for hop in self.hops(here) {
                let offer = (ticks.saturating_add(hop.ticks).min(UNREACHED - 1), source);
                let known = &mut nearest[hop.to.index()];
                if offer.0 < known.0 && self.is_uniform {
                    order.push(hop.to);
                } else if offer.0 < known.0 {
                    waiting.push(Reverse((offer.0, hop.to)));
                }
                *known = offer.min(*known);
            }
        }
        Reached { order, nearest }
    }

    /// Up to `most` routers by their distance from `router`, and then by id. It reads no links but
    /// theirs, so `most` should be small.
    pub(crate) fn nearest(&self, router: RouterId, most: usize) -> Vec<RouterId> {
        let mut found = vec![(0, router)];
        for settled in 0..most {
            let Some(&(ticks, here)) = found.get(settled) else { break };
            for hop in self.hops(here) {
                let offer = (ticks + hop.ticks, hop.to);
                if found.len() == most && offer >= found[most - 1] {
                    continue;
                }
                match found.iter().position(|known| known.1 == hop.to) {
                    Some(known) if found[known] <= offer => continue,
                    Some(known) => drop(found.remove(known)),
                    None => found.truncate(most - 1),
                }
                found.insert(found.partition_point(|&known| known < offer), offer);
            }
        }
        found.iter().map(|&(_, router)| router).collect()
    }
}
