//! What every algorithm returns when it has no time at all.

use std::time::Duration;

use rand::RngExt;

use crate::model::{Centrality, Forwarding, Source};
use crate::placement::tests::{Case, brute_force, seeds};
use crate::placement::{Algorithm, Options, Problem, plan};

fn without_time(algorithm: Algorithm, forwarding: Forwarding) -> Options {
    Options {
        forwarding: Some(forwarding),
        time_limit: Some(Duration::ZERO),
        bound: true,
        centrality: Centrality::Betweenness,
        ..Options::new(algorithm)
    }
}

fn every_way() -> impl Iterator<Item = (Algorithm, Forwarding)> {
    let both = |&algorithm| [Forwarding::Nearest, Forwarding::OnPath].map(|way| (algorithm, way));
    Algorithm::ALL.iter().flat_map(both)
}

#[test]
fn every_algorithm_fills_the_caches_and_says_that_the_time_ran_out() {
    let (_, mut rng) = seeds(1).next().unwrap();
    let source = Source::new("r7").with_origin_cost(3.0);
    let mut case = Case::random(&mut rng, 40, 20, 0, 1).source("/", source);
    for _ in 0..4000 {
        let content = format!("/{}", 200f64.powf(rng.random()) as u32);
        case.demand.add(&format!("r{}", rng.random_range(0..40)), &content, 1.0).unwrap();
    }
    let problem = case.problem(|builder| builder.default_capacity(3));
    for (algorithm, forwarding) in every_way() {
        let plan = plan(&problem, &without_time(algorithm, forwarding)).unwrap();
        let what = format!("{algorithm}, {forwarding}: {:?} {:?}", plan.score, plan.notes);
        assert_eq!(plan.placement.replica_count(), 120, "{what}");
        let is_blind = algorithm == Algorithm::Random;
        assert!(is_blind || plan.score.mean_cost < 0.75 * plan.score.uncached_cost, "{what}");
        assert!(plan.notes.iter().any(|note| note.contains("time limit")), "{what}");
    }
}

#[test]
fn hurried_plans_keep_every_rule_and_come_near_the_best() {
    // By forwarding: what the hurried plans of `greedy` save, and what the best ones do.
    let mut saved = [[0.0; 2]; 2];
    for (seed, mut rng) in seeds(30) {
        let case = Case::random(&mut rng, 4, 1, 3, 2);
        let builder = case.random_builder(&mut rng, 3);
        let is_capped = seed % 3 == 0;
        let builder =
            if is_capped { builder.previous(case.placement(&[])).max_fill(2) } else { builder };
        let problem: Problem = builder.build(&case.demand).unwrap();
        for (algorithm, forwarding) in every_way() {
            // The checker has passed any plan that is returned.
            let score = plan(&problem, &without_time(algorithm, forwarding)).unwrap().score;
            if algorithm == Algorithm::Greedy && !is_capped {
                let [own, best] = &mut saved[usize::from(forwarding == Forwarding::OnPath)];
                *own += 1.0 - score.mean_cost / score.uncached_cost;
                *best += 1.0 - brute_force(&problem, forwarding) / score.uncached_cost;
            }
        }
    }
    assert!(saved.iter().all(|[own, best]| own <= best && *own > 0.85 * best), "{saved:?}");
}
