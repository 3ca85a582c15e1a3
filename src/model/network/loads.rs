//! The resources that carry load: each direction of each link, which is called an arc, and each
//! router as a holder. A list by resource has the arcs first, and then the routers.

use std::fmt;

use crate::model::{Profile, RouterId, Topology};

/// The overloads that a summary names.
const NAMED_OVERLOADS: usize = 100;

/// The resource of a link that data loads on its way from one end to the other.
#[inline]
pub(crate) fn arc(link: usize, from: RouterId, to: RouterId) -> usize {
    2 * link + usize::from(from > to)
}

/// Whether a load is above its limit by more than rounding.
pub(crate) fn exceeds(load: f64, limit: f64) -> bool {
    load > limit * (1.0 + 1e-6) + 1e-9
}

/// What one direction of a link carries, or what one router serves, in units of size a second.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// The router that sends the data.
    pub from: String,
    /// For a link, its other end.
    pub to: Option<String>,
    /// The units a second.
    pub load: f64,
    /// The limit, if there is one.
    pub max_load: Option<f64>,
}

impl Load {
    pub(crate) fn excess(&self) -> f64 {
        self.max_load.map_or(0.0, |limit| (self.load - limit).max(0.0))
    }

    /// In words, for a load that is above its limit.
    pub(crate) fn overload(&self) -> String {
        let [excess, limit] = [self.excess(), self.max_load.unwrap_or(0.0)].map(Self::rounded);
        format!("{self} is {excess} units a second above its limit of {limit}")
    }

    /// Four digits, and all that come before the point.
    pub(crate) fn rounded(load: f64) -> f64 {
        let scale = 10f64.powf((3.0 - load.max(1e-9).log10().floor()).max(0.0));
        (load * scale).round() / scale
    }
}

/// The link or the router, without the figures.
impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.to {
            Some(to) => write!(f, "link {} -> {to}", self.from),
            None => write!(f, "router {}", self.from),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct LoadSummary {
    pub(crate) busiest_link: Option<Load>,
    pub(crate) busiest_router: Option<Load>,
    /// The resource that uses the largest share of its limit.
    pub(crate) fullest: Option<Load>,
    /// The sum of all loads' excesses, and the number of those.
    pub(crate) excess: f64,
    pub(crate) overloaded: u64,
    /// The largest first.
    pub(crate) overloads: Vec<Load>,
}

impl LoadSummary {
    /// Both lists are by resource.
    pub(crate) fn new(topology: &Topology, loads: &[f64], limits: &[f64]) -> Self {
        let describe = |resource: usize| {
            let (from, to) = topology.ends(resource);
            let name = |router: RouterId| topology.routers()[router].to_string();
            let max_load = Some(limits[resource]).filter(|limit| limit.is_finite());
            Load { from: name(from), to: to.map(name), load: loads[resource], max_load }
        };
        let highest = |among: std::ops::Range<usize>, value: &dyn Fn(usize) -> f64| {
            let candidates = among.rev().filter(|&resource| value(resource) > 0.0);
            candidates.max_by(|&a, &b| value(a).total_cmp(&value(b))).map(describe)
        };
        let excess = |resource: usize| loads[resource] - limits[resource];
        let mut over: Vec<_> = (0..loads.len()).filter(|&i| exceeds(loads[i], limits[i])).collect();
        over.sort_by(|&a, &b| excess(b).total_cmp(&excess(a)));
        Self {
            busiest_link: highest(0..topology.arcs(), &|i| loads[i]),
            busiest_router: highest(topology.arcs()..loads.len(), &|i| loads[i]),
            fullest: highest(0..loads.len(), &|i| loads[i] / limits[i].max(1e-9)),
            excess: over.iter().fold(0.0, |sum, &resource| sum + excess(resource)),
            overloaded: over.len() as u64,
            overloads: over.into_iter().take(NAMED_OVERLOADS).map(describe).collect(),
        }
    }

    /// In words, if any load is above its limit.
    pub(crate) fn shortfall(&self) -> Option<String> {
        let worst = self.overloads.first()?;
        let others = match self.overloaded.saturating_sub(1) {
            0 => String::new(),
            more => format!("; other limits that are broken: {more}"),
        };
        Some(format!("{}{others}", worst.overload()))
    }

    /// The largest share of a limit that is used.
    pub(crate) fn utilisation(&self) -> Option<f64> {
        self.fullest.as_ref().and_then(|it| Some(it.load / it.max_load?.max(1e-9)))
    }
}

impl Topology {
    pub(crate) fn arcs(&self) -> usize {
        2 * self.edges().len()
    }

    pub(crate) fn resources(&self) -> usize {
        self.arcs() + self.routers().len()
    }

    /// The router that sends a resource's data, and for an arc the one that receives it.
    pub(crate) fn ends(&self, resource: usize) -> (RouterId, Option<RouterId>) {
        if let Some(router) = resource.checked_sub(self.arcs()) {
            return (RouterId::at(router), None);
        }
        let edge = &self.graph().raw_edges()[resource / 2];
        let [a, b] = [edge.source(), edge.target()].map(|end| RouterId::at(end.index()));
        if resource.is_multiple_of(2) { (a, Some(b)) } else { (b, Some(a)) }
    }

    /// Each resource's limit, which is infinite where there is none. Profiles are by router.
    pub(crate) fn limits<'a>(&self, profiles: impl IntoIterator<Item = &'a Profile>) -> Vec<f64> {
        let links = (0..self.arcs()).map(|arc| self.max_load(arc / 2));
        let routers = profiles.into_iter().map(|profile| profile.max_load);
        links.chain(routers).map(|limit| limit.unwrap_or(f64::INFINITY)).collect()
    }
}
