//! Zones, several origins, and what losses would cost.

use rand::RngExt;

use super::tests::{Case, brute_force, seeds};
use super::*;
use crate::model::{Catalog, Forwarding, Source};

#[test]
fn every_algorithm_spreads_min_replicas_over_zones() {
    for (seed, mut rng) in seeds(6) {
        let case = Case { catalog: Catalog::new(), ..Case::random(&mut rng, 9, 4, 8, 1) };
        let case = case
            .source("/", Source::new("r0"))
            .source("/c3", Source::new("r1").with_min_replicas(3));
        let case = case.source("/c7", Source::new("r2").with_min_replicas(2));
        let zone = |router: &str| (router.as_bytes()[1] / 3).to_string();
        let problem = case.problem(|builder| {
            case.topology
                .router_names()
                .fold(builder.default_capacity(2), |b, r| b.zone(r, &zone(r)))
        });
        for &algorithm in Algorithm::ALL {
            let plan = plan(&problem, &Options { swaps: 50, ..Options::new(algorithm) }).unwrap();
            let zones = |content| {
                plan.placement
                    .holders(content)
                    .map(zone)
                    .collect::<std::collections::BTreeSet<_>>()
                    .len()
            };
            assert!(zones("/c3") == 3 && zones("/c7") >= 2, "seed {seed}, {algorithm}");
            assert_eq!(plan.unprotected, 0);
        }
    }
}

#[test]
fn too_few_zones_are_said_and_the_rest_is_protected() {
    let case = Case::new("a-b b-c c-o", "o").source("/two", Source::new("o").with_min_replicas(2));
    let case = case.source("/three", Source::new("o").with_min_replicas(3));
    let case = case.demand(&[("a", "/hot", 99.0), ("a", "/two", 1.0), ("a", "/three", 2.0)]);
    let problem = case.problem(|p| {
        p.capacity("a", 1).capacity("b", 2).capacity("c", 2).zone("a", "z").zone("b", "z")
    });
    let plan = plan(&problem, &Options::default()).unwrap();
    assert_eq!(plan.unprotected, 1);
    assert!(plan.notes.iter().any(|note| note.contains("room: 1;") && note.contains("/three")));
    assert!(
        plan.placement.holders("/two").eq(["b", "c"]) && plan.placement.holders("/hot").eq(["a"])
    );
}

#[test]
fn with_several_origins_the_nearest_serves_and_bounds_hold() {
    let source = Source::new("o").with_origin_cost(1.0).with_other_origin("p", 2.0);
    let case = Case::new("o-a a-b b-c c-p", "o").source("/x", source);
    let problem =
        case.demand(&[("a", "/x", 1.0), ("c", "/x", 1.0)]).problem(|p| p.capacity("b", 1));
    assert_eq!(plan(&problem, &Options::default()).unwrap().score.uncached_cost, 2.5);

    for (seed, mut rng) in seeds(40) {
        let mut case = Case { catalog: Catalog::new(), ..Case::random(&mut rng, 5, 2, 3, 1) };
        for content in ["/c0", "/c1", "/c2"] {
            let first = Source::new(format!("r{}", rng.random_range(0..2))).with_origin_cost(2.0);
            let other = format!("r{}", rng.random_range(2..5));
            case =
                case.source(content, first.with_other_origin(other, rng.random_range(0..4).into()));
        }
        let problem = case.random_builder(&mut rng, 2).build(&case.demand).unwrap();
        let forwarding = Forwarding::ALL[seed as usize % 2];
        let best = brute_force(&problem, forwarding);
        for &algorithm in Algorithm::ALL {
            let options = Options {
                forwarding: Some(forwarding),
                swaps: 50,
                bound: true,
                ..Options::new(algorithm)
            };
            let plan = plan(&problem, &options)
                .unwrap_or_else(|e| panic!("seed {seed}, {algorithm}: {e}"));
            assert!(plan.lower_bound.unwrap() <= best + 1e-9, "seed {seed}, {algorithm}");
            let is_near =
                algorithm != Algorithm::Certified || plan.score.mean_cost <= 1.1 * best + 1e-9;
            assert!(is_near, "seed {seed}: {} and {best}", plan.score.mean_cost);
        }
    }
}

#[test]
fn an_outage_reroutes_what_it_can_and_counts_the_rest() {
    // A ring with the origin on a spur. Only `/x` is held, at `a` and at `c`.
    let case = Case::new("u-a a-c c-d d-u a-o", "o").demand(&[
        ("u", "/x", 6.0),
        ("u", "/y", 2.0),
        ("d", "/x", 2.0),
    ]);
    let problem = case
        .problem(|p| p.default_capacity(1).zone("a", "east").zone("d", "east").max_load("c", 5.0));
    let placement = case.placement(&[("a", "/x"), ("c", "/x")]);
    let outage = |what| {
        let losses = problem.losses(Some(what)).unwrap();
        problem
            .outages(losses, (&placement, &[]), Forwarding::Nearest)
            .map(Result::unwrap)
            .collect::<Vec<_>>()
    };
    let figures = |it: &Outage| (it.mean_cost, it.users_lost, it.unavailable, it.loads.excess);
    assert_eq!(figures(&outage("a")[0]), (1.2, 0.0, 0.0, 0.0));
    assert_eq!(figures(&outage("a")[1]), (1.75, 0.0, 0.2, 3.0));
    assert_eq!(figures(&outage("u,a")[1]), (2.2, 0.0, 0.0, 3.0));
    assert_eq!(figures(&outage("east")[1]), (0.0, 0.2, 0.8, 0.0));
    assert_eq!(outage("o")[1].unavailable_contents, 1);
    assert_eq!(problem.losses(None).unwrap().len(), 1 + 1 + 5 + 5);
    assert!(problem.losses(Some("u,c")).unwrap_err().to_string().contains("no link"));
}
