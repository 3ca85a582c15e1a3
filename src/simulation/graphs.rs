//! Synthetic topologies.

use std::collections::BTreeSet;
use std::f64::consts::PI;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use crate::model::{Link, Topology, choices};

/// Random shapes are drawn again until they are connected, at most this often.
const MAX_DRAWS: usize = 2000;

const MAX_ROUTERS: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Random,
    BarabasiAlbert,
    SmallWorld,
    Tree,
    Grid,
    Geometric,
}

choices!(Shape, "shape", {
    Random => "random" | "gnp",
    BarabasiAlbert => "barabasi-albert" | "ba",
    SmallWorld => "small-world" | "ws",
    Tree => "tree",
    Grid => "grid",
    Geometric => "geometric" | "geo",
});

/// A recipe for a connected network of routers `r0`, `r1` and so on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Graph {
    pub(crate) shape: Shape,
    pub(crate) routers: usize,
    /// The mean number of links per router, or a tree's children per router.
    pub(crate) degree: Option<f64>,
    /// The share of a small world's links that are rewired.
    pub(crate) rewiring: f64,
    pub(crate) latency_ms: f64,
}

type Pairs = BTreeSet<(usize, usize)>;
type Point = [f64; 2];

impl Graph {
    pub(crate) fn new(shape: Shape, routers: usize) -> Self {
        Self { shape, routers, degree: None, rewiring: 0.1, latency_ms: 2.0 }
    }

    pub(crate) fn draw(&self, rng: &mut ChaCha8Rng) -> Result<Topology, String> {
        Ok(self.draw_placed(rng)?.0)
    }

    fn draw_placed(&self, rng: &mut ChaCha8Rng) -> Result<(Topology, Vec<Point>), String> {
        let Self { routers, rewiring, .. } = *self;
        let degree = self.degree();
        if !(2..=MAX_ROUTERS).contains(&routers) {
            return Err(format!(
                "a network of {routers} routers is impossible: give 2 to {MAX_ROUTERS}"
            ));
        } else if !(1.0..=200.0).contains(&degree) {
            return Err(format!("a degree of {degree} is impossible: give 1 to 200"));
        } else if !(0.0..=1.0).contains(&rewiring) {
            return Err(format!("a rewiring share of {rewiring} is impossible: give 0 to 1"));
        }
        for _ in 0..MAX_DRAWS.min(1 + 2_000_000_000 / routers.pow(2)) {
            let points: Vec<Point> = (0..routers).map(|_| rng.random()).collect();
            let topology = self.topology(self.pairs(&points, rng))?;
            if topology.components().len() == 1 {
                return Ok((topology, points));
            }
        }
        Err(format!(
            "no {} network of degree {degree} came out connected: raise the degree",
            self.shape
        ))
    }

    /// The default for the random shapes is a little above what makes them connected.
    fn degree(&self) -> f64 {
        let log = (self.routers as f64).ln();
        self.degree.unwrap_or(match self.shape {
            Shape::Random => log + 1.0,
            Shape::Geometric => 1.6 * log + 1.0,
            Shape::Tree => 2.0,
            Shape::BarabasiAlbert | Shape::SmallWorld | Shape::Grid => 4.0,
        })
    }

    fn pairs(&self, points: &[Point], rng: &mut ChaCha8Rng) -> Pairs {
        let (n, degree) = (self.routers, self.degree());
        let half = ((degree / 2.0).round() as usize).max(1);
        let all = (0..n).flat_map(|a| (0..a).map(move |b| (a, b)));
        match self.shape {
            Shape::Random => {
                all.filter(|_| rng.random::<f64>() < degree / (n - 1) as f64).collect()
            }
            Shape::Geometric => self.in_range(points),
            Shape::Tree => {
                (1..n).map(|child| (child, (child - 1) / degree.round() as usize)).collect()
            }
            Shape::Grid => {
                let side = (n as f64).sqrt().ceil() as usize;
                let left = (0..n).filter(|a| a % side > 0).map(|a| (a, a - 1));
                left.chain((side..n).map(|a| (a, a - side))).collect()
            }
            Shape::SmallWorld => (0..n)
                .flat_map(|a| (1..=half).map(move |step| (a, (a + step) % n)))
                .map(|(a, b)| {
                    (
                        a,
                        if rng.random_bool(self.rewiring) {
                            rng.random_range(0..n as u32) as usize
                        } else {
                            b
                        },
                    )
                })
                .collect(),
            Shape::BarabasiAlbert => {
                // A router is in this list once per link, so a draw prefers the well connected.
                let (mut ends, mut pairs) = (vec![0], Pairs::new());
                for a in 1..n {
                    let mut targets = BTreeSet::new();
                    while targets.len() < half.min(a) {
                        targets.insert(ends[rng.random_range(0..ends.len() as u32) as usize]);
                    }
                    ends.extend(targets.iter().flat_map(|&b| [a, b]));
                    pairs.extend(targets.into_iter().map(|b| (a, b)));
                }
                pairs
            }
        }
    }

    /// In the unit square, with the radio range that gives the degree away from the borders.
    fn in_range(&self, points: &[Point]) -> Pairs {
        let range_squared = self.degree() / (PI * (self.routers - 1) as f64);
        let is_near = |&(a, b): &(usize, usize)| {
            (points[a][0] - points[b][0]).powi(2) + (points[a][1] - points[b][1]).powi(2)
                <= range_squared
        };
        (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b))).filter(is_near).collect()
    }

    fn topology(&self, pairs: Pairs) -> Result<Topology, String> {
        let names: Vec<_> = (0..self.routers).map(|router| format!("r{router}")).collect();
        let links: Vec<_> = pairs
            .into_iter()
            .map(|(a, b)| Link::new(&*names[a], &*names[b], self.latency_ms))
            .collect();
        Topology::with_routers(names.iter().map(String::as_str), &links)
            .map_err(|error| error.to_string())
    }
}

/// A geometric network whose routers each head for a random point, and then for another.
pub(crate) struct Mobility {
    graph: Graph,
    points: Vec<Point>,
    goals: Vec<Point>,
}

impl Mobility {
    /// Also returns the network at the start, which is connected. Later ones need not be.
    pub(crate) fn start(graph: Graph, rng: &mut ChaCha8Rng) -> Result<(Self, Topology), String> {
        let (topology, points) = graph.draw_placed(rng)?;
        Ok((Self { graph, goals: points.iter().map(|_| rng.random()).collect(), points }, topology))
    }

    /// The network after each router has moved this far, in sides of the square, or has arrived.
    pub(crate) fn step(&mut self, distance: f64, rng: &mut ChaCha8Rng) -> Result<Topology, String> {
        for (point, goal) in self.points.iter_mut().zip(&mut self.goals) {
            let left = (goal[0] - point[0]).hypot(goal[1] - point[1]);
            if left <= distance {
                *point = std::mem::replace(goal, rng.random());
            } else {
                *point =
                    [0, 1].map(|axis| point[axis] + (goal[axis] - point[axis]) * distance / left);
            }
        }
        self.graph.topology(self.graph.in_range(&self.points))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::model::Centrality;

    #[test]
    fn each_shape_is_connected_and_has_the_links_that_define_it() {
        let draw = |shape| Graph::new(shape, 100).draw(&mut ChaCha8Rng::seed_from_u64(1)).unwrap();
        let hub = |shape| Centrality::Degree.of(&draw(shape)).into_iter().fold(0.0, f64::max);
        let links = [
            (Shape::Tree, 99..=99),
            (Shape::Grid, 180..=180),
            (Shape::BarabasiAlbert, 197..=197),
            (Shape::SmallWorld, 195..=200),
            (Shape::Random, 240..=320),
            (Shape::Geometric, 320..=420),
        ];
        for (shape, expected) in links {
            assert!(
                expected.contains(&draw(shape).links().len())
                    && draw(shape).components().len() == 1,
                "{shape}"
            );
        }
        assert!(hub(Shape::BarabasiAlbert) >= 15.0 && hub(Shape::SmallWorld) <= 7.0);
    }

    #[test]
    fn links_change_more_the_faster_routers_move() {
        let lost = |distance| {
            let mut rng = ChaCha8Rng::seed_from_u64(1);
            let (mut mobility, before) =
                Mobility::start(Graph::new(Shape::Geometric, 50), &mut rng).unwrap();
            let after: Vec<_> = mobility.step(distance, &mut rng).unwrap().links().collect();
            before.links().filter(|link| !after.contains(link)).count()
        };
        assert!(lost(0.0) == 0 && lost(0.02) > 0 && lost(0.2) > 2 * lost(0.02));
    }
}
