//! Routers and the undirected links between them.

use std::collections::BTreeMap;

use petgraph::graph::{NodeIndex, UnGraph};
use petgraph::unionfind::UnionFind;
use petgraph::visit::EdgeRef;

use crate::model::error::within;
use crate::model::{MAX_DISTANCE, ModelError, RouterId, Routers};

/// With a link of length zero, two routers could each be the other's next hop.
const MIN_LATENCY_MS: f64 = 0.001;

/// An undirected link between two routers.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// One end.
    pub a: String,
    /// The other end.
    pub b: String,
    /// The one-way latency in milliseconds.
    pub latency_ms: f64,
    /// The most units of size that it may carry in a second, in each direction.
    pub max_load: Option<f64>,
}

impl Link {
    /// The latency of a link for which none is known.
    pub(crate) const ASSUMED_LATENCY_MS: f64 = 1.0;

    /// A link between the routers `a` and `b`.
    pub fn new(a: impl Into<String>, b: impl Into<String>, latency_ms: f64) -> Self {
        Self { a: a.into(), b: b.into(), latency_ms, max_load: None }
    }

    /// The same, with a limit on its load.
    #[must_use]
    pub fn with_max_load(self, units_per_second: f64) -> Self {
        Self { max_load: Some(units_per_second), ..self }
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        crate::model::check_router_name(&self.a)?;
        crate::model::check_router_name(&self.b)?;
        self.max_load.map_or(Ok(()), crate::model::check_max_load)?;
        Self::check_latency(self.latency_ms)
    }

    pub(crate) fn check_latency(latency_ms: f64) -> Result<(), ModelError> {
        within("latency", latency_ms, 0.0, MAX_DISTANCE)
    }
}

/// An undirected network of named routers. It need not be connected.
#[derive(Debug, Clone, Default)]
pub struct Topology {
    routers: Routers,
    /// Node indices are router ids, edges are sorted, and weights are latencies.
    graph: UnGraph<(), f64>,
    /// By edge. It is empty if no link has a limit.
    max_loads: Vec<Option<f64>>,
}

impl Topology {
    /// The network of these links. Of parallel links the fastest counts and the limits add up, a
    /// link from a router to itself is dropped, and every link takes at least 0.001 ms.
    pub fn new(links: &[Link]) -> Result<Self, ModelError> {
        Self::with_routers([], links)
    }

    /// Like [`new`](Self::new), with further routers that may have no link.
    pub fn with_routers<'a>(
        routers: impl IntoIterator<Item = &'a str>,
        links: &'a [Link],
    ) -> Result<Self, ModelError> {
        let ends = links.iter().flat_map(|link| [link.a.as_str(), link.b.as_str()]);
        let routers = Routers::new(routers.into_iter().chain(ends))?;

        let with_ids = |link: &Link| {
            link.check()?;
            Ok((routers.require(&link.a)?, routers.require(&link.b)?, link.latency_ms))
        };
        let ids = links.iter().map(with_ids).collect::<Result<Vec<_>, ModelError>>()?;
        let limit =
            |(&(a, b, _), link): (&(RouterId, RouterId, f64), &Link)| Some((a, b, link.max_load?));
        let limits: Vec<_> = ids.iter().zip(links).filter_map(limit).collect();
        Ok(Self::from_ids(routers, ids).with_max_loads(limits))
    }

    /// Adds these limits, which must have been checked, to those of the links.
    pub(crate) fn with_max_loads(
        mut self,
        limits: impl IntoIterator<Item = (RouterId, RouterId, f64)>,
    ) -> Self {
        for (a, b, units) in limits {
            if let Some(link) = self.link_between(a, b) {
                self.max_loads.resize(self.graph.edge_count(), None);
                *self.max_loads[link].get_or_insert(0.0) += units;
            }
        }
        self
    }

    /// The position of a link among the edges.
    pub(crate) fn link_between(&self, a: RouterId, b: RouterId) -> Option<usize> {
        let (edges, ends) = (self.graph.raw_edges(), (a.min(b).index(), a.max(b).index()));
        edges.binary_search_by_key(&ends, |e| (e.source().index(), e.target().index())).ok()
    }

    /// The limit of the link at a position among the edges.
    pub(crate) fn max_load(&self, link: usize) -> Option<f64> {
        self.max_loads.get(link).copied().flatten()
    }

    pub(crate) fn has_max_loads(&self) -> bool {
        !self.max_loads.is_empty()
    }

    /// The ids must belong to `routers`, and the latencies must have been checked.
    pub(crate) fn from_ids(routers: Routers, mut links: Vec<(RouterId, RouterId, f64)>) -> Self {
        links.retain(|(a, b, _)| a != b);
        for (a, b, latency) in &mut links {
            (*a, *b, *latency) = ((*a).min(*b), (*a).max(*b), latency.max(MIN_LATENCY_MS));
        }
        links.sort_unstable_by(|x, y| (x.0, x.1).cmp(&(y.0, y.1)).then(x.2.total_cmp(&y.2)));
        links.dedup_by_key(|&mut (a, b, _)| (a, b));

        let mut graph = UnGraph::with_capacity(routers.len(), links.len());
        for _ in routers.ids() {
            graph.add_node(());
        }
        graph.extend_with_edges(links.into_iter().map(|(a, b, latency)| (a.0, b.0, latency)));
        Self { routers, graph, max_loads: Vec::new() }
    }

    /// The routers' names, in byte order.
    pub fn router_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.routers.names()
    }

    /// The links, sorted, each with the smaller name first.
    pub fn links(&self) -> impl ExactSizeIterator<Item = Link> {
        self.edges().enumerate().map(|(link, (a, b, ms))| Link {
            max_load: self.max_load(link),
            ..Link::new(&*self.routers[a], &*self.routers[b], ms)
        })
    }

    pub(crate) fn routers(&self) -> &Routers {
        &self.routers
    }

    pub(crate) fn graph(&self) -> &UnGraph<(), f64> {
        &self.graph
    }

    pub(crate) fn edges(&self) -> impl ExactSizeIterator<Item = (RouterId, RouterId, f64)> {
        let id = |node: NodeIndex| RouterId::at(node.index());
        self.graph.raw_edges().iter().map(move |e| (id(e.source()), id(e.target()), e.weight))
    }

    pub(crate) fn joins(&self, a: &str, b: &str) -> bool {
        let ends = self.routers().find(a).zip(self.routers().find(b));
        ends.is_some_and(|(a, b)| self.neighbours(a).any(|(neighbour, _)| neighbour == b))
    }

    /// A router's neighbours, each with the latency of the link to it.
    pub(crate) fn neighbours(&self, router: RouterId) -> impl Iterator<Item = (RouterId, f64)> {
        self.graph
            .edges(router.0.into())
            .map(|edge| (RouterId::at(edge.target().index()), *edge.weight()))
    }

    /// The connected parts, largest first.
    pub(crate) fn components(&self) -> Vec<Vec<RouterId>> {
        let mut sets = UnionFind::new(self.routers.len());
        for (a, b, _) in self.edges() {
            sets.union(a.0, b.0);
        }
        let mut parts: BTreeMap<u32, Vec<RouterId>> = BTreeMap::new();
        for router in self.routers.ids() {
            parts.entry(sets.find_mut(router.0)).or_default().push(router);
        }
        let mut parts: Vec<_> = parts.into_values().collect();
        parts.sort_by_key(|part| (std::cmp::Reverse(part.len()), part[0]));
        parts
    }

    /// For each router, the number of the connected part of the network that it is in.
    pub(crate) fn component_numbers(&self) -> Vec<usize> {
        let mut numbers = vec![0; self.routers().len()];
        for (number, routers) in self.components().iter().enumerate() {
            for router in routers {
                numbers[router.index()] = number;
            }
        }
        numbers
    }

    /// What to tell an operator whose network is in several parts.
    pub(crate) fn disconnection_warning(&self) -> Option<String> {
        let parts = self.components();
        let (main, other) = (parts.first()?, parts.get(1)?);
        Some(format!(
            "the topology is disconnected: it has {} parts, and no path leads from {:?} to {:?}; \
             demand that cannot reach its origin is left out",
            parts.len(),
            self.routers[other[0]],
            self.routers[main[0]],
        ))
    }
}

impl PartialEq for Topology {
    fn eq(&self, other: &Self) -> bool {
        self.routers == other.routers
            && self.max_loads == other.max_loads
            && self.edges().eq(other.edges())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parallel_links_merge_and_loops_vanish() {
        let links = [("b", "a", 5.0), ("a", "b", 2.0), ("c", "c", 1.0), ("a", "d", 0.0)];
        let topology = Topology::new(&links.map(|(a, b, ms)| Link::new(a, b, ms))).unwrap();
        let kept: Vec<_> = topology.links().collect();
        assert_eq!(kept, [Link::new("a", "b", 2.0), Link::new("a", "d", 0.001)]);
        let warning = topology.disconnection_warning().unwrap();
        assert!(warning.contains("2 parts, and no path leads from \"c\" to \"a\""), "{warning}");
    }

    #[test]
    fn a_latency_must_be_a_sane_number() {
        for latency in [-1.0, f64::NAN, f64::INFINITY, 1e300] {
            let error = Topology::new(&[Link::new("a", "b", latency)]).unwrap_err();
            assert!(matches!(error, ModelError::Range { what: "latency", .. }), "{error}");
        }
    }
}
