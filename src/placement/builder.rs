//! From names and files to the dense form of a [`Problem`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rayon::prelude::*;

use super::problem::{Adaptation, Content};
use super::require_memory;
use super::{LeftOut, PlanError, Problem};
use crate::model::{
    Catalog, Demand, MAX_UNITS, Metric, Name, Placement, Profile, RouterId, Routes, Source,
    Topology, Weight, check_capacity,
};

/// The distances of this many origins take little memory, and those of one router in this many take
/// as long one by one as the whole table does at once.
const FEW_ORIGINS: usize = 32;

/// Collects the parts of a [`Problem`].
#[derive(Debug, Clone)]
#[must_use]
pub struct ProblemBuilder {
    routes: Arc<Routes>,
    catalog: Arc<Catalog>,
    default_capacity: Option<u64>,
    capacities: Vec<(String, u64)>,
    profiles: BTreeMap<String, Profile>,
    period: Option<Duration>,
    fill_time: Option<Duration>,
    limits: Limits,
    weight: Weight,
    sizes: Arc<BTreeMap<Name, u64>>,
    pins: Vec<(String, String)>,
    previous: Option<Arc<Placement>>,
    adaptation: Option<Arc<Adaptation>>,
}

/// The limits that hold beside the routers' capacities, all in units of size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Limits {
    pub(crate) budget: Option<u64>,
    pub(crate) max_fill: Option<u64>,
    pub(crate) max_fill_per_router: Option<u64>,
}

impl Problem {
    /// Starts a problem on this network, measured in hops.
    pub fn builder(topology: Topology, catalog: Catalog) -> ProblemBuilder {
        Self::on(Routes::new(topology.into(), Metric::default()).into(), catalog.into())
    }

    /// Like [`builder`](Self::builder), reusing shortest paths that are already known.
    pub(crate) fn on(routes: Arc<Routes>, catalog: Arc<Catalog>) -> ProblemBuilder {
        ProblemBuilder {
            routes,
            catalog,
            default_capacity: None,
            capacities: Vec::new(),
            profiles: BTreeMap::new(),
            period: None,
            fill_time: None,
            limits: Limits::default(),
            weight: Weight::default(),
            sizes: Arc::default(),
            pins: Vec::new(),
            previous: None,
            adaptation: None,
        }
    }
}

impl ProblemBuilder {
    /// Measures distance in this metric.
    pub fn metric(mut self, metric: Metric) -> Self {
        self.routes = Routes::new(self.routes.topology().clone(), metric).into();
        self
    }

    /// Says what a request counts as. With [`Weight::Bytes`] plans minimise size times distance,
    /// and all mean costs are per unit of size requested.
    pub fn weight(mut self, weight: Weight) -> Self {
        self.weight = weight;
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

    /// Limits the units a second that a router serves as a holder, to its own users too.
    pub fn max_load(mut self, router: impl Into<String>, units_per_second: f64) -> Self {
        self.profiles.entry(router.into()).or_default().max_load = Some(units_per_second);
        self
    }

    /// Puts a router in a zone, with others that may fail together with it.
    pub fn zone(mut self, router: impl Into<String>, zone: &str) -> Self {
        self.profiles.entry(router.into()).or_default().zone = Some(zone.into());
        self
    }

    /// Says what time the demand covers, which makes loads of its counts. The default is a second.
    pub fn period(mut self, period: Duration) -> Self {
        self.period = Some(period);
        self
    }

    pub(crate) fn profile(mut self, router: &str, profile: &Profile) -> Self {
        if *profile != Profile::default() {
            self.profiles.insert(router.into(), profile.clone());
        }
        self
    }

    /// The time over which fills load the links, if not the demand's period.
    pub(crate) fn fill_time(self, time: Duration) -> Self {
        Self { fill_time: Some(time), ..self }
    }

    /// Lets the algorithm share out one total capacity. Capacities, if any are set, are ceilings.
    pub fn budget(mut self, units: u64) -> Self {
        self.limits.budget = Some(units);
        self
    }

    /// Makes every plan hold this content at this router.
    pub fn pin(mut self, router: impl Into<String>, content: impl Into<String>) -> Self {
        self.pins.push((router.into(), content.into()));
        self
    }

    /// Says what the routers hold now. `certified` then starts from it, and changes only what pays.
    pub fn previous(mut self, placement: impl Into<Arc<Placement>>) -> Self {
        self.previous = Some(placement.into());
        self
    }

    /// Caps the summed size of the replicas that have to be fetched. Pins are placed regardless,
    /// and use up the cap first.
    pub fn max_fill(mut self, units: u64) -> Self {
        self.limits.max_fill = Some(units);
        self
    }

    /// Like [`max_fill`](Self::max_fill), for each router.
    pub fn max_fill_per_router(mut self, units: u64) -> Self {
        self.limits.max_fill_per_router = Some(units);
        self
    }

    pub(crate) fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Sizes that take the place of the catalog's.
    pub(crate) fn sizes(self, sizes: BTreeMap<Name, u64>) -> Self {
        Self { sizes: sizes.into(), ..self }
    }

    pub(crate) fn adaptation(self, adaptation: Adaptation) -> Self {
        Self { adaptation: Some(adaptation.into()), ..self }
    }

    /// The problem of serving this demand.
    pub fn build(self, demand: &Demand) -> Result<Problem, PlanError> {
        let routers = self.routes.routers();
        let unlimited = self.limits.budget.filter(|_| self.capacities.is_empty());
        let default = self.default_capacity.or(unlimited).unwrap_or(0);
        let mut capacities = vec![default; routers.len()];
        for (router, units) in &self.capacities {
            capacities[routers.require(router)?.index()] = *units;
        }
        for &units in &capacities {
            check_capacity(units)?;
        }

        let mut profiles = vec![Profile::default(); routers.len()];
        for (router, profile) in self.profiles {
            profile.check()?;
            profiles[routers.require(&router)?.index()] = profile;
        }
        if self.period.is_some_and(|period| period.is_zero()) {
            return Err(PlanError::Options("the period is 0: it must be longer".into()));
        }

        let requesters = demand.routers().iter().map(|name| routers.require(name));
        let requesters = requesters.collect::<Result<Vec<_>, _>>()?;
        let pins = self.pins.iter().map(|(router, content)| (router.as_str(), content.as_str()));
        let pins = Placement::new(self.routes.topology(), pins)?;
        let mut problem = Problem {
            pins,
            previous: self.previous,
            adaptation: self.adaptation,
            pinned: Vec::new(),
            previous_holders: Vec::new(),
            max_fill: self.limits.max_fill,
            max_fill_per_router: self.limits.max_fill_per_router,
            routes: self.routes,
            catalog: self.catalog,
            sizes: self.sizes,
            capacities,
            profiles,
            period: self.period.map(|period| period.as_secs_f64()),
            fill_time: self.fill_time.map(|time| time.as_secs_f64()),
            is_split: false,
            budget: self.limits.budget.map(|budget| budget.min(MAX_UNITS)),
            contents: Vec::new(),
            requesters: Vec::new(),
            counts: Vec::new(),
            total_requests: 0.0,
            total_units: 0.0,
            weight: self.weight,
            left_out: LeftOut::default(),
        };
        // Each origin's distances are needed from here on, and there may be one on every router.
        let (origins, routers) = (problem.catalog.origins().len(), problem.routers().len());
        if origins > FEW_ORIGINS {
            require_memory(&problem.routes, 0)?;
            if origins > routers / FEW_ORIGINS {
                problem.routes.fill();
            }
        }
        problem.check_space(&problem.pins).map_err(|cause| PlanError::Pins(cause.to_string()))?;
        problem.load(demand, &requesters);
        problem.load_held();
        problem.weigh();
        Ok(problem)
    }
}

impl Problem {
    /// Indexes the pins and the previous replicas by content id. A content that is pinned or was
    /// held, but has no requests, is given an id here.
    fn load_held(&mut self) {
        let previous = self.previous.clone().unwrap_or_default();
        let mut idle: BTreeSet<_> =
            self.pins.entries().chain(previous.entries()).map(|(name, _)| name).collect();
        if idle.is_empty() {
            return;
        }
        for content in &self.contents {
            idle.remove(&content.name);
        }
        let end = self.counts.len();
        let idle: Vec<_> = idle
            .into_iter()
            .filter_map(|name| {
                let source = self.catalog.lookup(name)?;
                Some(Content { rows: end..end, ..self.content(name, source)? })
            })
            .collect();
        self.contents.extend(idle);
        if self.pins.entries().len() > 0 {
            self.pinned = self.holders_in(&self.pins);
        }
        self.previous_holders = self.holders_in(&previous);
    }

    /// A content without requests. There is none if no origin of it is in the topology.
    fn content(&self, name: &Name, source: &Source) -> Option<Content> {
        let origins = source.origins_among(self.routers());
        let (origin, origin_cost) = *origins.first()?;
        Some(Content {
            name: name.clone(),
            origin,
            origin_cost,
            several_origins: if origins.len() > 1 { origins.into() } else { Box::default() },
            size: self.size(name, source),
            answer_size: self.answer_size(name, source),
            weight: 1.0,
            requests: 0.0,
            uncached_cost: 0.0,
            rows: 0..0,
        })
    }

    /// Groups the demand by content, with a counting sort, and sets aside what cannot be served.
    fn load(&mut self, demand: &Demand, requesters: &[RouterId]) {
        let catalog = self.catalog.clone();
        let routers = self.routers().clone();
        let names: Vec<_> = demand.contents().iter().collect();
        let sources: Vec<_> = names.par_iter().map(|name| catalog.lookup(name)).collect();
        let part = self.routes.topology().component_numbers();
        let part_of = |name: &str| Some(part[routers.find(name)?.index()] as u32);
        // The part of the network that holds each content's first origin.
        let home: Vec<_> = sources.par_iter().map(|source| part_of(&(*source)?.origin)).collect();
        let served = |router: u32, content: u32| {
            let own = Some(part[requesters[router as usize].index()] as u32);
            let mut origins = sources[content as usize].into_iter().flat_map(Source::origins);
            home[content as usize] == own || origins.any(|(name, _)| part_of(name) == own)
        };

        // For each content, the number of its rows and the sum of its requests.
        let mut tally = vec![(0, 0.0); names.len()];
        for row in demand.rows() {
            if served(row.router, row.content) {
                let (rows, requests) = &mut tally[row.content as usize];
                *rows += 1;
                *requests += row.count;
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
            let known = sources[content].and_then(|source| self.content(names[content], source));
            let Some(about) = known else { continue };
            let rows = &mut rows[cursor[content] - tally[content].0..cursor[content]];
            self.push_content(Content { requests: tally[content].1, ..about }, rows);
        }
    }

    /// Appends a content and its rows of demand. Rows of the same router are merged.
    fn push_content(&mut self, about: Content, rows: &mut [(RouterId, f64)]) {
        rows.sort_by_key(|&(router, _)| router);
        let start = self.counts.len();
        for repeats in rows.chunk_by(|a, b| a.0 == b.0) {
            self.requesters.push(repeats[0].0);
            self.counts.push(repeats.iter().map(|row| row.1).sum());
        }
        self.total_requests += about.requests;
        let (content, distances) = (self.contents.len(), self.routes.distances(about.origin));
        let first_cost = about.origin_cost;
        self.contents.push(Content { rows: start..self.counts.len(), ..about });
        let has_several = self.has_several_origins(content);
        let miss = |&(router, count): &(RouterId, f64)| match has_several {
            true => count * self.miss_cost(content, router),
            false => count * (distances.get(router) + first_cost),
        };
        self.contents[content].uncached_cost = rows.iter().map(miss).sum();
    }
}
