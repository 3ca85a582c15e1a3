//! The compact forms of a large network, against the plain cost model.

use rand::RngExt;

use super::*;
use crate::model::{Catalog, Demand, Forwarding, Link, Metric, Source, Topology};
use crate::placement::Problem;
use crate::placement::tests::seeds;

/// Just too large for a copy of its distances. Two routers lie apart, and one content is requested.
fn large_problem(step: f64, most: u32) -> Problem {
    let (_, mut rng) = seeds(1).next().unwrap();
    let mut links = vec![Link::new("x", "y", step)];
    let mut demand = Demand::new();
    for router in 1..SMALL_NETWORK {
        let latency = step * f64::from(rng.random_range(1..=most));
        links.push(Link::new(router.to_string(), (router / 8).to_string(), latency));
        if router % 50 == 0 {
            demand
                .add(&router.to_string(), "/c", f64::from(rng.random_range(1..12)) / 2.0)
                .unwrap();
        }
    }
    let mut catalog = Catalog::new();
    catalog.insert("/", Source::new("9").with_origin_cost(300.0)).unwrap();
    let builder = Problem::builder(Topology::new(&links).unwrap(), catalog).metric(Metric::Latency);
    builder.default_capacity(1).build(&demand).unwrap()
}

#[test]
fn running_gains_are_what_the_scorer_says_a_replica_saves() {
    for (step, most, cell) in [(1.0, 3, 1), (0.1, 300, 2), (0.001, 30_000, 4)] {
        let problem = large_problem(step, most);
        let distances = Distances::new(&problem.routes);
        assert!(matches!(
            (&distances.cells, cell),
            (Cells::One(..), 1) | (Cells::Two(..), 2) | (Cells::Four(..), 4)
        ));
        let cost = |holders: &[RouterId]| problem.serve(0, holders, Forwarding::Nearest, |_, _| ());
        let (mut running, mut service) = (RunningGains::default(), Service::default());
        let mut gains = vec![0.0; distances.width()];
        let mut holders = Vec::new();
        for next in (0..6).map(|turn| RouterId(300 * turn)) {
            running.write(&problem, &distances, (0, &holders), &mut service, &mut gains);
            for router in (1..=SMALL_NETWORK).rev().step_by(37).map(RouterId::at) {
                let expected = cost(&holders) - cost(&[&holders[..], &[router]].concat());
                let error = f64::from(gains[router.index()]) - expected;
                assert!(error.abs() < 1e-6 * cost(&[]), "{cell}: {error} of {expected}");
            }
            holders.push(next);
        }
    }
}

#[test]
fn a_list_of_neighbours_is_the_start_of_the_sorted_row() {
    let (_, mut rng) = seeds(1).next().unwrap();
    for most in [2, 5, 250] {
        for depth in [3, 10, 25] {
            let row: Vec<u8> = (0..1000).map(|_| rng.random_range(0..most)).collect();
            let mut sorted = Vec::from_iter(row.iter().zip(0..).map(|(&d, id)| (d, RouterId(id))));
            sorted.sort_unstable();
            let expected = sorted[..depth].iter().map(|&(distance, id)| (f32::from(distance), id));
            assert!(nearest(&row, f32::from, depth).eq(expected));
        }
    }
}
