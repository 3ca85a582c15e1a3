//! How central each router is. Every measure counts hops, within the router's own component.

use crate::model::{RouterId, Topology, choices};

/// A way to rank routers by their place in the topology.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Centrality {
    /// The number of links.
    #[default]
    Degree,
    /// The share of each pair's shortest paths that pass through it, summed over pairs.
    Betweenness,
    /// The inverse of the mean distance to the others, times the share of them that it reaches.
    Closeness,
    /// The number of shortest paths that pass through it.
    Stress,
    /// The inverse of the greatest distance to another router.
    Graph,
    /// The greatest distance to another router.
    Eccentricity,
}

choices!(Centrality, "centrality", {
    Degree => "degree" | "dc",
    Betweenness => "betweenness" | "bc",
    Closeness => "closeness" | "cc",
    Stress => "stress" | "sc",
    Graph => "graph" | "gc",
    Eccentricity => "eccentricity" | "ec",
});

impl Centrality {
    /// The value at each router, by id.
    pub(crate) fn of(self, topology: &Topology) -> Vec<f64> {
        self.of_unless(topology, &|| false).unwrap_or_default()
    }

    /// Like [`of`](Self::of), unless `stop` ends it. All measures but the degree take a search from
    /// every router.
    pub(crate) fn of_unless(
        self,
        topology: &Topology,
        stop: &dyn Fn() -> bool,
    ) -> Option<Vec<f64>> {
        let ids = topology.routers().ids();
        let mut is_stopped = false;
        let sources = ids.clone().take_while(|_| {
            is_stopped = stop();
            !is_stopped
        });
        let sweeps = sources.map(|source| Sweep::from(topology, source));
        let inverse = |x: f64| if x > 0.0 { 1.0 / x } else { 0.0 };
        let values = match self {
            Self::Degree => ids.map(|r| topology.neighbours(r).count() as f64).collect(),
            Self::Eccentricity => sweeps.map(|sweep| sweep.farthest()).collect(),
            Self::Graph => sweeps.map(|sweep| inverse(sweep.farthest())).collect(),
            Self::Closeness => sweeps
                .map(|sweep| {
                    let reached = (sweep.order.len() - 1) as f64;
                    let total: f64 = sweep.order.iter().map(|r| sweep.hops[r.index()] as f64).sum();
                    reached * inverse(total) * reached * inverse((ids.len() - 1) as f64)
                })
                .collect(),
            Self::Betweenness | Self::Stress => {
                let mut values = vec![0.0; ids.len()];
                sweeps.for_each(|sweep| sweep.credit(topology, self == Self::Stress, &mut values));
                values
            }
        };
        (!is_stopped).then_some(values)
    }

    /// The routers with these values, most central first, and by name among equals.
    pub(crate) fn rank(values: &[f64]) -> Vec<RouterId> {
        let mut ranking: Vec<_> = (0..values.len()).map(RouterId::at).collect();
        // Single precision, so that rounding in the sums does not break ties between equally
        // central routers.
        let value = |router: &RouterId| values[router.index()] as f32;
        ranking.sort_by(|a, b| value(b).total_cmp(&value(a)));
        ranking
    }
}

/// A breadth-first search that counts shortest paths.
struct Sweep {
    order: Vec<RouterId>,
    hops: Vec<u32>,
    paths: Vec<f64>,
}

impl Sweep {
    fn from(topology: &Topology, source: RouterId) -> Self {
        let mut order = vec![source];
        let mut hops = vec![u32::MAX; topology.routers().len()];
        let mut paths = vec![0.0; hops.len()];
        (hops[source.index()], paths[source.index()]) = (0, 1.0);
        let mut next = 0;
        while let Some(&here) = order.get(next) {
            next += 1;
            for (there, _) in topology.neighbours(here) {
                if hops[there.index()] == u32::MAX {
                    hops[there.index()] = hops[here.index()] + 1;
                    order.push(there);
                }
                if hops[there.index()] == hops[here.index()] + 1 {
                    paths[there.index()] += paths[here.index()];
                }
            }
        }
        Self { order, hops, paths }
    }

    fn farthest(&self) -> f64 {
        self.order.last().map_or(0.0, |r| self.hops[r.index()].into())
    }

    /// Credits each router with the paths from the source that pass through it, as in "A Faster
    /// Algorithm for Betweenness Centrality". Each pair is seen from both ends, hence the half.
    fn credit(&self, topology: &Topology, whole_paths: bool, values: &mut [f64]) {
        let mut onward = vec![0.0; values.len()];
        for &router in self.order[1..].iter().rev() {
            let here = router.index();
            for there in topology.neighbours(router).map(|(there, _)| there.index()) {
                if self.hops[there] == self.hops[here] + 1 {
                    let ending = if whole_paths { 1.0 } else { 1.0 / self.paths[there] };
                    onward[here] += ending + onward[there];
                }
            }
            values[here] += self.paths[here] * onward[here] / 2.0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Link;

    /// A square `a b d c` with a tail `d e`, worked out on paper.
    #[test]
    fn each_measure_matches_its_definition() {
        let links = [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "e")];
        let topology = Topology::new(&links.map(|(a, b)| Link::new(a, b, 1.0))).unwrap();
        let expected = [
            (Centrality::Degree, [2.0, 2.0, 2.0, 3.0, 1.0]),
            (Centrality::Betweenness, [0.5, 1.0, 1.0, 3.5, 0.0]),
            (Centrality::Stress, [1.0, 2.0, 2.0, 5.0, 0.0]),
            (Centrality::Closeness, [4.0 / 7.0, 4.0 / 6.0, 4.0 / 6.0, 4.0 / 5.0, 4.0 / 8.0]),
            (Centrality::Eccentricity, [3.0, 2.0, 2.0, 2.0, 3.0]),
            (Centrality::Graph, [1.0 / 3.0, 0.5, 0.5, 0.5, 1.0 / 3.0]),
        ];
        for (measure, values) in expected {
            let got = measure.of(&topology);
            assert!(
                got.iter().zip(values).all(|(a, b)| (a - b).abs() < 1e-12),
                "{measure} {got:?}"
            );
        }
        assert_eq!(
            Centrality::rank(&Centrality::Degree.of(&topology)),
            [3, 0, 1, 2, 4].map(RouterId)
        );
    }
}
