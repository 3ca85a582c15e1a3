//! Greedy path replication, from "Adaptive Caching Networks with Optimality Guarantees".
//!
//! Each router that a request reaches adds, to a decaying sum for the content, the distance to the
//! next copy above itself. That is what a copy of its own saves, or would have saved. It holds the
//! contents with the highest sums per unit of size, and takes one in only as it passes.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::model::{Key, RouterId, Routes, Weight};
use crate::router::{Delivery, Request};

/// A sum halves while its router sees this many requests for each content that it holds. Counting
/// requests in place of seconds lets one value serve any rate and capacity. Of 2, 8, 32 and
/// 128, this one did best on drifting demand, and within about 2% of the best on steady demand.
pub(super) const DEFAULT_HALF_LIFE: f64 = 32.0;

/// For each content that it holds, a router remembers the sums of this many others.
const CANDIDATES_PER_CONTENT: usize = 16;
const MIN_CANDIDATES: usize = 256;

pub(super) struct GreedyPath {
    half_life: f64,
    weight: Weight,
    /// By router. One without capacity is no cache.
    caches: Vec<RankedCache>,
}

impl GreedyPath {
    pub(super) fn new(capacities: &[u64], half_life: f64, weight: Weight) -> Self {
        let cache = |&capacity| RankedCache { capacity, ..RankedCache::default() };
        Self { half_life, weight, caches: capacities.iter().map(cache).collect() }
    }

    /// Each router's capacity and the units that it holds.
    pub(super) fn space(&self) -> Vec<(u64, u64)> {
        self.caches.iter().map(|cache| (cache.capacity, cache.used)).collect()
    }

    /// Serves a request, and adds the routers that store its content to `writes`.
    pub(super) fn serve(
        &mut self,
        request: &Request,
        routes: &Routes,
        writes: &mut u64,
    ) -> Delivery {
        let Request { ingress, key, size, origin, origin_cost, .. } = *request;
        let path = routes.tree(origin).path(ingress);
        let mut holders = path.clone().filter(|hop| self.caches[hop.index()].holds(key));
        let server = holders.next();
        let next_holder = server.and_then(|_| holders.next());
        let weight = if self.weight == Weight::Bytes { size as f64 } else { 1.0 };
        let distances = routes.distances(origin);
        let height = |router: RouterId| distances.get(router) + origin_cost;
        for hop in path {
            let source = if Some(hop) == server { next_holder } else { server };
            let saving = weight * (height(hop) - source.map_or(0.0, height));
            let cache = &mut self.caches[hop.index()];
            cache.credit(key, size, saving, self.half_life);
            *writes += u64::from(Some(hop) != server && cache.holds(key));
            if Some(hop) == server {
                break;
            }
        }
        Delivery::new(ingress, server)
    }
}

/// What a router knows of one content. Records are ordered by their scores.
#[derive(Debug, Clone, Copy)]
struct Record {
    /// The binary logarithm of the sum per unit of size, plus the router's clock. All sums decay
    /// alike, so this stays the same between a content's requests.
    score: f64,
    key: Key,
    size: u64,
    is_held: bool,
}

impl Ord for Record {
    fn cmp(&self, other: &Self) -> Ordering {
        self.score.total_cmp(&other.score).then(self.key.0.cmp(&other.key.0))
    }
}

impl PartialOrd for Record {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Record {}

#[derive(Default)]
struct RankedCache {
    capacity: u64,
    used: u64,
    /// The half-lives that have passed.
    clock: f64,
    records: HashMap<Key, Record>,
    held: BTreeSet<Record>,
    /// The records of the contents that it does not hold.
    candidates: BTreeSet<Record>,
}

impl RankedCache {
    fn holds(&self, key: Key) -> bool {
        self.records.get(&key).is_some_and(|record| record.is_held)
    }

    /// Adds a saving to a content's sum, and keeps the content if it is now among the best.
    fn credit(&mut self, key: Key, size: u64, saving: f64, half_life: f64) {
        if size > self.capacity || saving <= 0.0 {
            return;
        }
        self.clock += 1.0 / (half_life * self.held.len().max(1) as f64);
        let old = self.take(key);
        let decayed = old.map_or(0.0, |record| (record.score - self.clock).exp2());
        let score = (decayed + saving / size as f64).log2() + self.clock;
        // A content that was held has just freed its own room, so it stays.
        let is_held = self.make_room(size, score);

        self.put(Record { score, key, size, is_held });

        let limit = (self.held.len() * CANDIDATES_PER_CONTENT).max(MIN_CANDIDATES);
        while self.candidates.len() > limit
            && let Some(least) = self.candidates.pop_first()
        {
            self.records.remove(&least.key);
        }
    }

    /// Frees this many units if evicting contents with lower scores can, and says whether it did.
    fn make_room(&mut self, size: u64, score: f64) -> bool {
        let (mut free, mut victims) = (self.capacity - self.used, Vec::new());
        let mut lower = self.held.iter().take_while(|record| record.score < score);
        while free < size {
            let Some(&victim) = lower.next() else { return false };
            free += victim.size;
            victims.push(victim);
        }
        for victim in victims {
            self.take(victim.key);
            self.put(Record { is_held: false, ..victim });
        }
        true
    }

    fn take(&mut self, key: Key) -> Option<Record> {
        let record = self.records.remove(&key)?;
        if record.is_held {
            self.held.remove(&record);
            self.used -= record.size;
        } else {
            self.candidates.remove(&record);
        }
        Some(record)
    }

    fn put(&mut self, record: Record) {
        self.records.insert(record.key, record);
        if record.is_held {
            self.held.insert(record);
            self.used += record.size;
        } else {
            self.candidates.insert(record);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Metric;
    use crate::placement::tests::Case;

    /// So long that sums are plain totals.
    const NO_DECAY: f64 = 1e6;

    /// Plays requests like `"ax bx"` on the line a-b-c-d-o, where `a` and `b` hold one content each.
    /// Returns who served each.
    fn servers(requests: &str) -> String {
        let topology = Case::new("a-b b-c c-d d-o", "o").topology;
        let capacities: Vec<_> =
            topology.router_names().map(|name| u64::from("ab".contains(name))).collect();
        let routes = Routes::new(topology.into(), Metric::Hops);
        let mut routers = GreedyPath::new(&capacities, NO_DECAY, Weight::Requests);
        let serve = |request: &str| {
            let [ingress, origin] =
                [&request[..1], "o"].map(|name| routes.routers().find(name).unwrap());
            let (content, key) = (&request[1..], Key::of(&request[1..]));
            let request = Request { ingress, content, key, size: 1, origin, origin_cost: 0.0 };
            routes.routers()[routers.serve(&request, &routes, &mut 0).server.unwrap_or(origin)]
                .to_string()
        };
        requests.split(' ').map(serve).collect()
    }

    fn cache(capacity: u64) -> RankedCache {
        RankedCache { capacity, ..RankedCache::default() }
    }

    #[test]
    fn a_copy_is_worth_only_the_distance_to_the_next_one() {
        // At `a`, x earns 4 and then 1 for each hit, because `b` holds it too. That makes 7, which
        // y passes with its second 4. At `b`, x has 9 by then and y only 6.
        assert_eq!(servers("ax bx bx ax ax ax ay ay ay ax"), "obbaaaooab");
    }

    #[test]
    fn an_old_sum_halves_with_each_half_life() {
        let mut cache = cache(1);
        cache.credit(Key(1), 1, 10.0, 1.0);
        // The first content has 5, 2.5 and 1.25 left, while the second has 1, 1.5 and 1.75.
        let has_taken_over = [(); 3].map(|()| {
            cache.credit(Key(2), 1, 1.0, 1.0);
            cache.holds(Key(2))
        });
        assert_eq!(has_taken_over, [false, false, true]);
    }

    #[test]
    fn a_large_content_must_save_more_per_unit_than_all_that_it_evicts() {
        let mut cache = cache(2);
        let mut credit = |key, size, saving| {
            cache.credit(Key(key), size, saving, NO_DECAY);
            [1, 2, 3].map(|key| cache.holds(Key(key)))
        };
        credit(1, 1, 1.0);
        credit(2, 1, 3.0);
        assert_eq!(credit(3, 2, 4.0), [true, true, false]);
        assert_eq!(credit(3, 2, 4.0), [false, false, true]);
        assert_eq!(credit(4, 3, 99.0), [false, false, true]);
    }

    #[test]
    fn a_scan_leaves_a_bounded_number_of_records() {
        let mut cache = cache(20);
        (0..5000).for_each(|key| cache.credit(Key(key), 1, 1.0, DEFAULT_HALF_LIFE));
        assert_eq!((cache.used, cache.records.len()), (20, 20 + 20 * CANDIDATES_PER_CONTENT));
    }
}
