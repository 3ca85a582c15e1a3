//! Plays one stream of requests through several strategies, side by side and in batches.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rayon::prelude::*;

use super::figures::{Figures, Overhead, Tally};
use super::managed::Managed;
use super::reactive::Reactive;
use super::strategy::{Kind, ReplacementChoice, Strategy};
use crate::manager::Settings;
use crate::model::{Catalog, Key, Profile, Replacement, RouterId, Routes, Topology};
use crate::placement::require_memory;
use crate::placement::split_units;
use crate::router::Request;

const BATCH: usize = 2048;

/// How many catalog lookups are remembered. They are indexed by the low bits of a content's key.
const MEMO: usize = 1 << 15;

/// Everything about a simulation but its requests and strategies.
#[derive(Clone)]
pub(crate) struct Scenario {
    pub(crate) routes: Arc<Routes>,
    pub(crate) catalog: Arc<Catalog>,
    /// By router. Under a budget they are ceilings.
    pub(crate) capacities: Vec<u64>,
    /// By router, or empty. Only managed routers heed them.
    pub(crate) profiles: Vec<Profile>,
    /// Later sets of links between the same routers, each from a time of the log on, in order.
    pub(crate) moves: Arc<[(f64, Arc<Topology>)]>,
    /// Requests that are served but not measured.
    pub(crate) warmup: u64,
    pub(crate) manager: Settings,
    /// If none is given, LRU, or an algorithm's own choice.
    pub(crate) replacement: Option<ReplacementChoice>,
    /// In seconds, for [`ReplacementChoice::Ttl`].
    pub(crate) lifetime: f64,
    pub(crate) probability: f64,
    /// For `adaptive`: how long news takes from one router to the others.
    pub(crate) directory_delay: Duration,
    /// The time over which one value of a link's load is averaged.
    pub(crate) load_interval: Duration,
}

impl Scenario {
    pub(crate) fn new(
        routes: Arc<Routes>,
        catalog: Arc<Catalog>,
        capacities: Vec<u64>,
        manager: Settings,
    ) -> Self {
        Self {
            routes,
            catalog,
            capacities,
            profiles: Vec::new(),
            moves: Arc::default(),
            warmup: 0,
            manager,
            replacement: None,
            lifetime: 600.0,
            probability: 0.5,
            directory_delay: Duration::from_secs(2),
            load_interval: Duration::from_secs(300),
        }
    }
}

/// What the catalog says about a content.
#[derive(Clone, Copy)]
struct CatalogEntry {
    origin: RouterId,
    origin_cost: f64,
    size: u64,
    /// The origin then depends on who asks.
    has_other_origins: bool,
}

impl CatalogEntry {
    fn of(catalog: &Catalog, content: &str, ingress: RouterId, routes: &Routes) -> Option<Self> {
        let source = catalog.lookup(content)?;
        let has_other_origins = !source.other_origins.is_empty();
        let (origin, origin_cost) = match has_other_origins {
            true => routes.nearest_origin(ingress, &source.origins_among(routes.routers()))?,
            false => (routes.routers().find(&source.origin)?, source.origin_cost),
        };
        Some(Self { origin, origin_cost, size: source.size, has_other_origins })
    }
}

struct Queued {
    /// In seconds since the first request.
    time: f64,
    ingress: RouterId,
    key: Key,
    name: Range<usize>,
    entry: Option<CatalogEntry>,
}

enum Routers {
    Reactive(Box<Reactive>),
    Managed(Box<Managed>),
}

struct Run {
    routers: Routers,
    tally: Tally,
}

pub(crate) struct Replay<'a> {
    scenario: &'a Scenario,
    routes: Arc<Routes>,
    runs: Vec<Run>,
    queue: Vec<Queued>,
    names: String,
    memo: Vec<(Key, Option<CatalogEntry>)>,
    /// The times of the first and the latest request, as the log gives them.
    span: Option<(f64, f64)>,
    played: u64,
    moves_made: usize,
}

impl<'a> Replay<'a> {
    pub(crate) fn new(scenario: &'a Scenario, strategies: &[Strategy]) -> Result<Self, String> {
        // Any router may come to serve, so all distances may be needed.
        require_memory(&scenario.routes, 0).map_err(|refusal| refusal.to_string())?;
        scenario.routes.fill();
        let runs = strategies
            .iter()
            .map(|strategy| Run::new(scenario, strategy))
            .collect::<Result<_, _>>()?;
        let routes = scenario.routes.clone();
        Ok(Self {
            scenario,
            routes,
            runs,
            queue: Vec::new(),
            names: String::new(),
            memo: vec![Default::default(); MEMO],
            span: None,
            played: 0,
            moves_made: 0,
        })
    }

    /// Takes the next request. Times must not fall.
    pub(crate) fn push(
        &mut self,
        time: f64,
        ingress: RouterId,
        content: &str,
    ) -> Result<(), String> {
        if self.span.is_none() {
            for run in &mut self.runs {
                if let Routers::Managed(routers) = &mut run.routers {
                    routers.start_at(time);
                }
            }
        }
        let (first, latest) = self.span.get_or_insert((time, time));
        *latest = time;
        let first = *first;
        let due =
            self.scenario.moves[self.moves_made..].iter().take_while(|(at, _)| *at <= time).count();
        if due > 0 {
            self.moves_made += due;
            self.reroute(self.scenario.moves[self.moves_made - 1].1.clone(), time - first)?;
        }

        let name = self.names.len()..self.names.len() + content.len();
        self.names.push_str(content);
        self.queue.push(Queued {
            time: time - first,
            ingress,
            key: Key::of(content),
            name,
            entry: None,
        });
        if self.queue.len() == BATCH { self.play() } else { Ok(()) }
    }

    fn play(&mut self) -> Result<(), String> {
        let Self { queue, names, routes, memo, .. } = self;
        // In a loop of its own, the memo's cache misses overlap.
        for Queued { key, name, entry, ingress, .. } in &mut *queue {
            let slot = &mut memo[key.0 as usize % MEMO];
            if slot.0 != *key || slot.1.is_none_or(|entry| entry.has_other_origins) {
                let content = &names[name.clone()];
                *slot = (*key, CatalogEntry::of(&self.scenario.catalog, content, *ingress, routes));
            }
            *entry = slot.1;
        }
        let warmup = self.scenario.warmup.saturating_sub(self.played);
        let play = |run: &mut Run| {
            (0..).zip(&*queue).try_for_each(|(n, queued)| {
                run.play(queued, &names[queued.name.clone()], routes, n >= warmup)
            })
        };
        match &mut self.runs[..] {
            [only] => play(only)?,
            runs => runs.par_iter_mut().with_max_len(1).try_for_each(play)?,
        }
        self.played += queue.len() as u64;
        queue.clear();
        names.clear();
        Ok(())
    }

    fn reroute(&mut self, topology: Arc<Topology>, now: f64) -> Result<(), String> {
        self.play()?;
        let old = std::mem::replace(
            &mut self.routes,
            Routes::new(topology, self.scenario.routes.metric()).into(),
        );
        require_memory(&self.routes, 0).map_err(|refusal| refusal.to_string())?;
        self.routes.fill();
        for run in &mut self.runs {
            run.tally.leave(&old);
            match &mut run.routers {
                Routers::Reactive(routers) => routers.reroute(&self.routes),
                Routers::Managed(routers) => {
                    routers.reroute(now, &self.routes).map_err(|refusal| refusal.to_string())?;
                    run.settle_overhead(self.played >= self.scenario.warmup, &self.routes);
                }
            }
        }
        Ok(())
    }

    /// Plays the queued requests, and returns the figures of each strategy.
    pub(crate) fn finish(mut self) -> Result<Vec<Figures>, String> {
        self.play()?;
        let (played, warmup) = (self.played, self.scenario.warmup);
        if played <= warmup {
            return Err(format!(
                "there are {played} requests and a warm-up of {warmup}, so none is left to measure"
            ));
        }
        let end = self.span.map_or(0.0, |(first, latest)| latest - first);
        let finish = |Run { routers, tally }| {
            let space = match routers {
                Routers::Reactive(routers) => routers.space(end),
                Routers::Managed(routers) => {
                    routers.space(self.scenario.manager.limits.budget.is_some())
                }
            };
            let figures = tally.finish(&self.routes, &space);
            (figures.requests > 0)
                .then_some(figures)
                .ok_or("no measured request has a catalog entry and a path to its origin".into())
        };
        self.runs.into_iter().map(finish).collect()
    }
}

impl Run {
    fn new(scenario: &Scenario, strategy: &Strategy) -> Result<Self, String> {
        let Scenario { routes, capacities, manager, replacement: choice, .. } = scenario;
        let replacement = choice.map(|choice| {
            if let ReplacementChoice::By(policy) = choice { policy } else { Replacement::Lru }
        });
        let routers = match strategy.kind {
            Kind::Reactive(rule) => {
                let equal = |budget| split_units(budget, &vec![1.0; capacities.len()], capacities);
                let capacities = manager.limits.budget.map_or_else(|| capacities.clone(), equal);
                let lifetime =
                    (*choice == Some(ReplacementChoice::Ttl)).then_some(scenario.lifetime);
                let (setting, seed) =
                    (strategy.reactive_setting(scenario.probability)?, manager.planning.seed);
                let mut routers = Reactive::new(
                    rule,
                    setting,
                    &capacities,
                    replacement.unwrap_or_default(),
                    lifetime,
                    seed,
                    manager.weight,
                );
                routers.reroute(routes);
                Routers::Reactive(routers.into())
            }
            Kind::Managed(algorithm) => {
                let mut settings = Settings {
                    planning: strategy.options(algorithm, &manager.planning)?,
                    metric: routes.metric(),
                    history: 1,
                    ..manager.clone()
                };
                settings.planning.replacement = replacement;
                let routers = Managed::new(settings, scenario);
                Routers::Managed(routers.map_err(|refusal| refusal.to_string())?.into())
            }
        };
        let load_interval = scenario.load_interval.as_secs_f64();
        Ok(Self { routers, tally: Tally::new(capacities.len(), manager.weight, load_interval) })
    }

    fn play(
        &mut self,
        queued: &Queued,
        content: &str,
        routes: &Routes,
        is_measured: bool,
    ) -> Result<(), String> {
        let Queued { time, ingress, key, .. } = *queued;
        if is_measured {
            self.tally.advance(time, routes);
        }
        if let Routers::Managed(routers) = &mut self.routers {
            routers.advance(time, routes).map_err(|refusal| refusal.to_string())?;
        }
        let Some(CatalogEntry { origin, origin_cost, size, .. }) =
            queued.entry.filter(|k| routes.distance(ingress, k.origin).is_finite())
        else {
            self.tally.left_out += u64::from(is_measured);
            self.settle_overhead(is_measured, routes);
            return Ok(());
        };
        let request = Request { ingress, content, key, size, origin, origin_cost };
        let delivery = match &mut self.routers {
            Routers::Reactive(routers) => routers.serve(&request, time, routes),
            Routers::Managed(routers) => routers.serve(&request, time, routes),
        };
        if is_measured {
            self.tally.add(&request, delivery, routes);
        }
        self.settle_overhead(is_measured, routes);
        Ok(())
    }

    /// Takes what the routers have spent since the last call, and counts it after the warm-up.
    fn settle_overhead(&mut self, is_measured: bool, routes: &Routes) {
        let overhead = match &mut self.routers {
            Routers::Reactive(routers) => {
                Overhead { writes: routers.take_writes(), ..Overhead::default() }
            }
            Routers::Managed(routers) => routers.take_overhead(),
        };
        if is_measured {
            self.tally.add_overhead(overhead, routes);
        }
    }
}
