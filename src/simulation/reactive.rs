//! Routers that decide alone what to keep of the content that passes them.

use foldhash::HashMap;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::greedy_path::GreedyPath;
use crate::model::{Centrality, Key, Replacement, RouterId, Routes, TIE, Weight, choices};
use crate::router::{Cache, Delivery, Request};

/// ProbCache's target for how long a content stays on a path.
const TIME_WINDOW: f64 = 10.0;

/// `docs/simulation.md` defines each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    None,
    Lce,
    Lcd,
    Prob,
    ProbCache,
    Cl4m,
    Edge,
    HashRouting,
    NearestLce,
    NearestLcd,
    GreedyPath,
}

choices!(Rule, "strategy", {
    None => "none" | "no-cache",
    Lce => "lce",
    Lcd => "lcd",
    Prob => "prob",
    ProbCache => "prob-cache",
    Cl4m => "cl4m",
    Edge => "edge",
    HashRouting => "hash-routing" | "hr-symm",
    NearestLce => "nearest-lce" | "nrr",
    NearestLcd => "nearest-lcd" | "nrr-lcd",
    GreedyPath => "greedy-path",
});

pub(super) struct Reactive {
    rule: Rule,
    probability: f64,
    /// By router. One without capacity is no cache.
    caches: Vec<Cache>,
    /// The routers that are caches.
    cachers: Vec<RouterId>,
    /// For `GreedyPath`, whose routers have caches of another kind.
    greedy_path: Option<GreedyPath>,
    /// For `Cl4m`.
    betweenness: Vec<f64>,
    /// For the rules that go to the nearest copy. It may list copies that have expired.
    copies: HashMap<Key, Vec<RouterId>>,
    /// The caches that the present request has passed, the one nearest the requester first.
    passed: Vec<RouterId>,
    /// The contents stored since this was last taken.
    writes: u64,
    rng: ChaCha8Rng,
}

impl Reactive {
    /// `setting` is the probability of `Prob`, or the half-life of `GreedyPath`.
    pub(super) fn new(
        rule: Rule,
        setting: f64,
        capacities: &[u64],
        replacement: Replacement,
        lifetime: Option<f64>,
        seed: u64,
        weight: Weight,
    ) -> Self {
        let capacity = |units: u64| if rule == Rule::None { 0 } else { units };
        let caches: Vec<_> = capacities
            .iter()
            .map(|&units| Cache::new(replacement, capacity(units), lifetime))
            .collect();
        Self {
            rule,
            probability: setting,
            greedy_path: (rule == Rule::GreedyPath)
                .then(|| GreedyPath::new(capacities, setting, weight)),
            cachers: (0..caches.len())
                .filter(|&router| caches[router].capacity() > 0)
                .map(RouterId::at)
                .collect(),
            caches,
            betweenness: Vec::new(),
            copies: HashMap::default(),
            passed: Vec::new(),
            writes: 0,
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    /// Call this first, and whenever the links change.
    pub(super) fn reroute(&mut self, routes: &Routes) {
        if self.rule == Rule::Cl4m {
            self.betweenness = Centrality::Betweenness.of(routes.topology());
        }
    }

    /// Each router's capacity and the units that it holds.
    pub(super) fn space(&self, now: f64) -> Vec<(u64, u64)> {
        if let Some(routers) = &self.greedy_path {
            return routers.space();
        }
        self.caches.iter().map(|cache| (cache.capacity(), cache.occupied(now))).collect()
    }

    pub(super) fn take_writes(&mut self) -> u64 {
        std::mem::take(&mut self.writes)
    }

    pub(super) fn serve(&mut self, request: &Request, now: f64, routes: &Routes) -> Delivery {
        if let Some(routers) = &mut self.greedy_path {
            return routers.serve(request, routes, &mut self.writes);
        }
        let Request { ingress, key, origin, .. } = *request;
        let (mut via, mut server) = (ingress, None);
        self.passed.clear();
        if self.rule == Rule::HashRouting {
            let named = self.cachers.get((key.0 % self.cachers.len().max(1) as u64) as usize);
            if let Some(&cache) =
                named.filter(|&&cache| routes.distance(ingress, cache).is_finite())
            {
                via = cache;
                server = self.ask(cache, key, now).then_some(cache);
            }
        } else {
            let target =
                if self.seeks_copies() { self.nearest_copy(request, now, routes) } else { None };
            for hop in routes.path(ingress, target.unwrap_or(origin)) {
                if self.caches[hop.index()].capacity() > 0 {
                    server = self.ask(hop, key, now).then_some(hop);
                    if server.is_some() || self.rule == Rule::Edge {
                        break;
                    }
                }
            }
        }
        self.choose_keepers(server, request, routes);
        self.store(request, now);
        Delivery::new(via, server)
    }

    fn ask(&mut self, router: RouterId, key: Key, now: f64) -> bool {
        let hit = self.caches[router.index()].hit(key, now);
        if !hit {
            self.passed.push(router);
        }
        hit
    }

    fn seeks_copies(&self) -> bool {
        matches!(self.rule, Rule::NearestLce | Rule::NearestLcd)
    }

    fn nearest_copy(&self, request: &Request, now: f64, routes: &Routes) -> Option<RouterId> {
        let distances = routes.distances(request.ingress);
        let miss = distances.get(request.origin) + request.origin_cost;
        let live = self
            .copies
            .get(&request.key)?
            .iter()
            .filter(|copy| self.caches[copy.index()].contains(request.key, now));
        let nearest =
            live.min_by(|a, b| distances.get(**a).total_cmp(&distances.get(**b)).then(a.cmp(b)));
        nearest.copied().filter(|&copy| distances.get(copy) <= miss + TIE)
    }

    /// Cuts `passed` down to the caches that store the content.
    fn choose_keepers(&mut self, server: Option<RouterId>, request: &Request, routes: &Routes) {
        let Self { passed, caches, rng, .. } = self;
        match self.rule {
            Rule::None | Rule::Lce | Rule::NearestLce | Rule::Edge | Rule::HashRouting => {}
            Rule::GreedyPath => unreachable!("its own routers serve its requests"),
            Rule::Lcd | Rule::NearestLcd => drop(passed.drain(..passed.len().saturating_sub(1))),
            Rule::Prob => passed.retain(|_| rng.random_bool(self.probability)),
            Rule::Cl4m => {
                let centrality = |router: &RouterId| self.betweenness[router.index()] as f32;
                let best = passed
                    .iter()
                    .copied()
                    .rev()
                    .max_by(|a, b| centrality(a).total_cmp(&centrality(b)));
                passed.retain(|&router| Some(router) == best);
            }
            Rule::ProbCache => {
                let capacity = |router: RouterId| caches[router.index()].capacity() as f64;
                let on_path = passed.len() + usize::from(server.is_some());
                let (mut position, mut below) = (passed.len() + 1, 0.0);
                passed.retain(|&router| {
                    (position, below) = (position - 1, below + capacity(router));
                    let upstream = routes.next_hop(router, request.origin).map_or(0.0, capacity);
                    let weight = (position as f64 / on_path as f64).powi(on_path as i32);
                    rng.random::<f64>()
                        < (below + upstream) / (TIME_WINDOW * capacity(router)) * weight
                });
            }
        }
    }

    fn store(&mut self, request: &Request, now: f64) {
        let tracks = self.seeks_copies();
        let Self { passed, caches, copies, rng, writes, .. } = self;
        for &router in &*passed {
            let forget = |dropped| {
                if let Some(holders) = copies.get_mut(&dropped).filter(|_| tracks) {
                    holders.retain(|&holder| holder != router);
                    if holders.is_empty() {
                        copies.remove(&dropped);
                    }
                }
            };
            let is_stored =
                caches[router.index()].store(request.key, request.size, now, rng, forget);
            *writes += u64::from(is_stored);
            if is_stored && tracks {
                let holders = copies.entry(request.key).or_default();
                holders.extend((!holders.contains(&router)).then_some(router));
            }
        }
    }
}
