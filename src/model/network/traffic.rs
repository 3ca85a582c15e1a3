//! Requests between routers, and the load that they put on links.

use std::collections::BTreeMap;

use crate::model::{Name, RouterId, Routes, arc};

/// The fewest and the most journeys that are gathered before their paths are walked. The more there
/// are, the more of them share a path.
const GATHERED: std::ops::RangeInclusive<usize> = 1 << 14..=1 << 19;

/// Requests on their way through one topology.
pub(crate) struct Traffic {
    /// By destination: where requests start, how many they are, and the units of their answers.
    journeys: Vec<Vec<(RouterId, [f64; 2])>>,
    /// How many more journeys are gathered before the next walk.
    room: usize,
    /// The requests whose paths have been walked, by the link's position among the edges.
    loads: Vec<f64>,
    /// Their answers' units, by arc.
    units: Vec<f64>,
}

/// Requests by link, over any number of topologies.
#[derive(Debug, Default)]
pub(crate) struct LinkLoads {
    loads: BTreeMap<(Name, Name), f64>,
    /// The sum of all requests' latencies over links.
    pub(crate) latency_ms: f64,
}

/// The link that most requests cross. It limits throughput as the server's links do in a grid.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BusiestLink {
    /// The end with the smaller name.
    pub a: String,
    /// The other end.
    pub b: String,
    /// The requests that cross it, in either direction, as a share of all requests.
    pub load: f64,
}

impl Traffic {
    pub(crate) fn new(routers: usize) -> Self {
        let (journeys, room) = (vec![Vec::new(); routers], Self::room(routers));
        Self { journeys, room, loads: Vec::new(), units: Vec::new() }
    }

    fn room(routers: usize) -> usize {
        routers.saturating_mul(16 * routers).clamp(*GATHERED.start(), *GATHERED.end())
    }

    /// Adds requests, whose answers come back the same way with so many units in all. The routes
    /// must stay the same until both have been taken.
    #[inline]
    pub(crate) fn add(
        &mut self,
        routes: &Routes,
        from: RouterId,
        to: RouterId,
        requests: f64,
        units: f64,
    ) {
        if from != to {
            self.journeys[to.index()].push((from, [requests, units]));
            self.room -= 1;
            if self.room == 0 {
                self.walk(routes);
            }
        }
    }

    /// Moves the journeys onto their links. Those with one destination are joined where their paths
    /// meet, so that no link is walked twice for it.
    fn walk(&mut self, routes: &Routes) {
        let routers = self.journeys.len();
        self.room = Self::room(routers);
        self.loads.resize(routes.topology().edges().len(), 0.0);
        self.units.resize(routes.topology().arcs(), 0.0);
        let mut flows = vec![[0.0; 2]; routers];
        let join = |sum: &mut [f64; 2], flow: [f64; 2]| *sum = [sum[0] + flow[0], sum[1] + flow[1]];
        // By router: the last destination whose paths have led through it.
        let mut seen_for = vec![None; routers];
        // Routers with their next hop and the link to it, each after that next hop.
        let mut steps = Vec::new();
        for (to, journeys) in routes.routers().ids().zip(&mut self.journeys) {
            if journeys.is_empty() {
                continue;
            }
            let tree = routes.transient_tree(to);
            for (from, flow) in std::mem::take(journeys) {
                join(&mut flows[from.index()], flow);
                let (known, mut router) = (steps.len(), from);
                while seen_for[router.index()].replace(to) != Some(to)
                    && let Some((parent, link)) = tree.uplink(router)
                {
                    steps.push((router, parent, link));
                    router = parent;
                }
                steps[known..].reverse();
            }
            for (router, parent, link) in steps.drain(..).rev() {
                let flow = std::mem::take(&mut flows[router.index()]);
                join(&mut flows[parent.index()], flow);
                self.loads[link] += flow[0];
                self.units[arc(link, parent, router)] += flow[1];
            }
            flows[to.index()] = [0.0; 2];
        }
    }

    /// The units that have crossed each arc since the last call.
    pub(crate) fn take_units(&mut self, routes: &Routes) -> Vec<f64> {
        self.walk(routes);
        std::mem::take(&mut self.units)
    }

    /// Moves all requests onto the links of their paths.
    pub(crate) fn drain_into(&mut self, routes: &Routes, links: &mut LinkLoads) {
        self.walk(routes);
        for ((a, b, latency_ms), load) in routes.topology().edges().zip(self.loads.drain(..)) {
            if load > 0.0 {
                let names = (routes.routers()[a].clone(), routes.routers()[b].clone());
                *links.loads.entry(names).or_default() += load;
                links.latency_ms += load * latency_ms;
            }
        }
    }
}

impl LinkLoads {
    pub(crate) fn busiest(&self, requests: f64) -> Option<BusiestLink> {
        let ((a, b), load) = self.loads.iter().rev().max_by(|x, y| x.1.total_cmp(y.1))?;
        Some(BusiestLink { a: a.to_string(), b: b.to_string(), load: load / requests })
    }
}
