//! The longest shortest path of a network, without a search from every router.
//!
//! A router is open while it could be an end of a longer path than the longest found. Each search
//! bounds how far the others can be from the rest, which closes many at once.

use std::ops::RangeInclusive;

use super::routes::Adjacency;
use crate::model::{RouterId, Topology};

/// The most links that searches may follow in all: some seconds' work. Only a large network in
/// which all routers are alike, such as a torus, needs more.
const MAX_WORK: usize = 600_000_000;

/// Sources that are searched from at once, with one bit each.
const BATCH: usize = 256;
type Bits = [u64; BATCH / 64];

/// A batch costs one pass over the links for each hop, so it pays only up to this diameter.
const MAX_BATCH_HOPS: u32 = 32;

/// Single searches that come first, and one that follows each batch. They settle most networks.
const FIRST_SEARCHES: usize = 16;

impl Topology {
    /// The most hops between two routers of a component. It is a single number, unless proving
    /// that would take too long. A path as long as the start of the range was found.
    pub(crate) fn diameter(&self, component: &[RouterId]) -> RangeInclusive<u32> {
        self.diameter_within(component, MAX_WORK)
    }

    fn diameter_within(&self, component: &[RouterId], mut work: usize) -> RangeInclusive<u32> {
        let adjacency = Adjacency::new(self, |_| 1);
        // In a ring no search closes any router but its own.
        if component.iter().all(|&router| adjacency.hops(router).len() == 2) {
            let half = component.len() as u32 / 2;
            return half..=half;
        }
        let links = self.edges().len();
        // The larger the network, the more of a search misses the processor's caches.
        let slowness = match links {
            ..50_000 => 1,
            50_000..1_000_000 => 5,
            _ => 16,
        };
        let pass = (adjacency.routers() + 2 * links) * slowness;
        let mut bounds = Bounds {
            open: component.to_vec(),
            least: vec![0; adjacency.routers()],
            most: vec![component.len() as u32; adjacency.routers()],
            central_hops: Vec::new(),
            longest: 0,
        };
        let busiest = component.iter().copied().max_by_key(|&router| adjacency.hops(router).len());
        bounds.search(&adjacency, busiest.unwrap_or(RouterId(0)));
        for round in 0..component.len() {
            if bounds.open.is_empty() || (work == 0 && round >= 2) {
                break;
            }
            if round >= FIRST_SEARCHES && bounds.longest <= MAX_BATCH_HOPS {
                bounds.search_outermost(&adjacency);
                work = work.saturating_sub(pass * bounds.longest as usize);
            }
            // An outlying router finds a long path, and a central one tightens the bounds.
            let open = bounds.open.iter().copied();
            let source = match round % 2 {
                0 => open.max_by_key(|router| bounds.most[router.index()]),
                _ => open.min_by_key(|router| bounds.least[router.index()]),
            };
            source.into_iter().for_each(|source| bounds.search(&adjacency, source));
            work = work.saturating_sub(pass);
        }
        let possible = bounds.open.iter().map(|router| bounds.most[router.index()]).max();
        bounds.longest..=possible.unwrap_or(bounds.longest)
    }
}

struct Bounds {
    open: Vec<RouterId>,
    /// By router: the least that its distance to the farthest router can be.
    least: Vec<u32>,
    /// By router: the most that its distance to the farthest open router can be.
    most: Vec<u32>,
    /// By router: its distance from the most central source so far.
    central_hops: Vec<u32>,
    longest: u32,
}

impl Bounds {
    fn search(&mut self, adjacency: &Adjacency, source: RouterId) {
        let reached = adjacency.search(&[source]);
        let hops: Vec<_> = reached.nearest.iter().map(|&(hops, _)| hops as u32).collect();
        let farthest = reached.order.last().map_or(0, |router| hops[router.index()]);
        self.longest = self.longest.max(farthest);
        self.most[source.index()] = farthest;
        for router in &self.open {
            let (own, least) = (hops[router.index()], &mut self.least[router.index()]);
            *least = own.max(farthest - own).max(*least);
        }
        self.close_by(&hops);
        let central = std::mem::take(&mut self.central_hops);
        let is_more_central = central.is_empty() || self.reach(&hops) < self.reach(&central);
        let central = if is_more_central { hops } else { central };
        self.close_by(&central);
        self.central_hops = central;
    }

    /// The distance from a source to the farthest open router.
    fn reach(&self, hops: &[u32]) -> u32 {
        self.open.iter().map(|router| hops[router.index()]).max().unwrap_or(0)
    }

    /// Two open routers are no farther apart than by way of a source.
    fn close_by(&mut self, hops: &[u32]) {
        let reach = self.reach(hops);
        self.open.retain(|router| {
            let most = &mut self.most[router.index()];
            *most = (hops[router.index()] + reach).min(*most);
            *most > self.longest
        });
    }

    /// Searches from a batch of the open routers that are farthest from the centre.
    fn search_outermost(&mut self, adjacency: &Adjacency) {
        self.open.sort_by_key(|router| self.central_hops[router.index()]);
        let sources = self.open.split_off(self.open.len().saturating_sub(BATCH));
        for (source, farthest) in sources.iter().zip(farthest_from(adjacency, &sources)) {
            self.longest = self.longest.max(farthest);
            self.most[source.index()] = farthest;
        }
        // A neighbour is at most one hop farther from anything.
        let mut near = sources;
        for next in 0..adjacency.routers() {
            let Some(&router) = near.get(next) else { break };
            let most = self.most[router.index()] + 1;
            for hop in adjacency.hops(router).iter().filter(|_| most <= self.longest) {
                if most < self.most[hop.to.index()] {
                    self.most[hop.to.index()] = most;
                    near.push(hop.to);
                }
            }
        }
        self.open.retain(|router| self.most[router.index()] > self.longest);
    }
}

/// For each source, the hops to the farthest router that it reaches.
fn farthest_from(adjacency: &Adjacency, sources: &[RouterId]) -> Vec<u32> {
    // By router: the sources that have reached it.
    let mut reached = vec![Bits::default(); adjacency.routers()];
    for (bit, source) in sources.iter().enumerate() {
        reached[source.index()][bit / 64] |= 1 << (bit % 64);
    }
    let mut next = reached.clone();
    let mut farthest = vec![0; sources.len()];
    for hops in 1..adjacency.routers() as u32 {
        let mut advanced = Bits::default();
        for (router, own) in next.iter_mut().enumerate() {
            let mut bits = reached[router];
            for hop in adjacency.hops(RouterId::at(router)) {
                bits = std::array::from_fn(|word| bits[word] | reached[hop.to.index()][word]);
            }
            advanced =
                std::array::from_fn(|word| advanced[word] | bits[word] & !reached[router][word]);
            *own = bits;
        }
        if advanced == Bits::default() {
            break;
        }
        for (bit, farthest) in farthest.iter_mut().enumerate() {
            if advanced[bit / 64] >> (bit % 64) & 1 == 1 {
                *farthest = hops;
            }
        }
        std::mem::swap(&mut reached, &mut next);
    }
    farthest
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::model::{Centrality, Link};

    fn topology(links: impl Iterator<Item = (usize, usize)>) -> Topology {
        let links = links.map(|(a, b)| Link::new(a.to_string(), b.to_string(), 1.0));
        Topology::new(&Vec::from_iter(links)).unwrap()
    }

    #[test]
    fn the_diameter_is_the_greatest_eccentricity() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for size in (2..60).cycle().take(200).chain([300, 400, 500]) {
            // A tree or a ring, and some more links.
            let is_ring = size >= 300 || rng.random_bool(0.5);
            let step = if size >= 300 { 1 } else { rng.random_range(1..70) };
            let mut any = |below| rng.random_range(0..below);
            let mut links =
                Vec::from_iter((1..size).map(|a| (a, if is_ring { a - 1 } else { any(a) })));
            links.extend(is_ring.then_some((0, size - 1)));
            links.extend((step..size).step_by(step).map(|a| (a, any(size))));
            let topology = topology(links.into_iter());
            let greatest = Centrality::Eccentricity.of(&topology).into_iter().fold(0.0, f64::max);
            let greatest = greatest as u32;
            assert_eq!(topology.diameter(&topology.components()[0]), greatest..=greatest);
        }
    }

    #[test]
    fn a_torus_that_takes_too_long_gets_a_range() {
        let around = |n: usize| [(n, (n + 20) % 400), (n, n / 20 * 20 + (n + 1) % 20)];
        let torus = topology((0..400).flat_map(around));
        let all = &torus.components()[0];
        assert_eq!(torus.diameter(all), 20..=20);
        let hurried = torus.diameter_within(all, 0);
        assert!(*hurried.start() == 20 && (21..=40).contains(hurried.end()), "{hurried:?}");
    }
}
