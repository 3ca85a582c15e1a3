//! What holds for every algorithm, against hand-worked cases and brute force.

use std::collections::BTreeMap;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::check::Violation;
use super::*;
use crate::model::{Catalog, Demand, Forwarding, Link, Metric, Placement, Source, Topology};

/// A small network written as `"a-b b-c"`, with all contents at one origin.
pub(crate) struct Case {
    pub(crate) topology: Topology,
    pub(crate) catalog: Catalog,
    pub(crate) demand: Demand,
}

impl Case {
    pub(crate) fn new(links: &str, origin: &str) -> Self {
        let link = |pair: &str| pair.split_once('-').map(|(a, b)| Link::new(a, b, 1.0)).unwrap();
        let topology = Topology::new(&links.split(' ').map(link).collect::<Vec<_>>()).unwrap();
        Self { topology, catalog: Catalog::new(), demand: Demand::new() }
            .source("/", Source::new(origin))
    }

    pub(crate) fn source(mut self, prefix: &str, source: Source) -> Self {
        self.catalog.insert(prefix, source).unwrap();
        self
    }

    pub(crate) fn demand(mut self, rows: &[(&str, &str, f64)]) -> Self {
        rows.iter().for_each(|&(router, content, n)| self.demand.add(router, content, n).unwrap());
        self
    }

    pub(crate) fn problem(&self, with: impl FnOnce(ProblemBuilder) -> ProblemBuilder) -> Problem {
        with(Problem::builder(self.topology.clone(), self.catalog.clone()))
            .build(&self.demand)
            .unwrap()
    }

    pub(crate) fn placement(&self, replicas: &[(&str, &str)]) -> Placement {
        Placement::new(&self.topology, replicas.iter().copied()).unwrap()
    }

    /// A random tree plus `extra_links` more, with uneven demand and sizes up to `max_size`.
    pub(crate) fn random(
        rng: &mut ChaCha8Rng,
        routers: u32,
        extra_links: u32,
        contents: u32,
        max_size: u64,
    ) -> Self {
        let name = |router: u32| format!("r{router}");
        let links: Vec<_> = (1..routers + extra_links)
            .map(|n| {
                let a = if n < routers { n } else { rng.random_range(1..routers) };
                Link::new(
                    name(a),
                    name(rng.random_range(0..a)),
                    f64::from(rng.random_range(1..40)) / 10.0,
                )
            })
            .collect();
        let topology = Topology::new(&links).unwrap();
        let mut case = Self { topology, catalog: Catalog::new(), demand: Demand::new() };
        for content in (0..contents).map(|content| format!("/c{content}")) {
            let source = Source::new(name(rng.random_range(0..routers)))
                .with_origin_cost(rng.random_range(0..4).into())
                .with_size(rng.random_range(1..=max_size));
            case = case.source(&content, source);
            for router in 0..routers {
                let count =
                    rng.random_range(0..20) * rng.random_range(0..3) + u32::from(router == 0);
                case.demand.add(&name(router), &content, count.into()).unwrap();
            }
        }
        case
    }

    /// A problem with a random metric, and uneven capacities, a budget or both.
    pub(crate) fn random_builder(&self, rng: &mut ChaCha8Rng, most: u64) -> ProblemBuilder {
        let builder = Problem::builder(self.topology.clone(), self.catalog.clone());
        let mut builder = builder.metric(Metric::ALL[rng.random_range(0..2)]);
        let kind = rng.random_range(0..4);
        if kind > 0 {
            for (i, router) in self.topology.router_names().enumerate() {
                builder = builder.capacity(router, rng.random_range(u64::from(i == 0)..=most));
            }
        }
        if kind < 2 { builder.budget(rng.random_range(1..=3 * most)) } else { builder }
    }
}

/// The least mean cost of any placement within the capacities, the budget and the pins.
pub(super) fn brute_force(problem: &Problem, forwarding: Forwarding) -> f64 {
    // For each way to use the routers' space, the least cost of the contents so far.
    let mut costs = BTreeMap::from([(vec![0; problem.routers().len()], 0.0)]);
    for (content, about) in problem.contents.iter().enumerate() {
        let mut next = BTreeMap::new();
        for bits in 0..1 << problem.routers().len() {
            let holders: Vec<_> =
                problem.routers().ids().filter(|r| bits >> r.0 & 1 == 1).collect();
            if !problem.pinned(content).iter().all(|pin| holders.contains(pin)) {
                continue;
            }
            let own = problem.serve(content, &holders, forwarding, |_, _| ());
            for (used, cost) in &costs {
                let mut used = used.clone();
                holders.iter().for_each(|holder| used[holder.index()] += about.size);
                let total = used.iter().sum();
                if used.iter().zip(&problem.capacities).all(|(used, most)| used <= most)
                    && total <= problem.total_capacity()
                {
                    // Where no ceiling can bind, only the total matters.
                    if problem.capacities.iter().all(|&most| most >= problem.total_capacity()) {
                        used.fill(0);
                        used[0] = total;
                    }
                    let least = next.entry(used).or_insert(f64::INFINITY);
                    *least = least.min(cost + own);
                }
            }
        }
        costs = next;
    }
    costs.into_values().fold(f64::INFINITY, f64::min) / problem.total_requests
}

/// Runs part of an algorithm, with the default options and no time limit.
pub(super) fn with_task<T>(problem: &Problem, run: impl FnOnce(&machinery::Task) -> T) -> T {
    let (options, control, distances) = &Default::default();
    let forwarding = Forwarding::Nearest;
    run(&machinery::Task { problem, options, forwarding, control, deadline: None, distances })
}

pub(super) fn seeds(count: u64) -> impl Iterator<Item = (u64, ChaCha8Rng)> {
    (0..count).map(|seed| (seed, ChaCha8Rng::seed_from_u64(seed)))
}

fn replicas(problem: &Problem, algorithm: Algorithm) -> Vec<String> {
    let plan = plan(problem, &Options::new(algorithm)).unwrap();
    plan.placement.replicas().map(|(router, content)| format!("{router}{content}")).collect()
}

#[test]
fn the_two_forwardings_score_a_fork_differently() {
    let case = Case::new("o-m m-a m-b", "o")
        .source("/x", Source::new("o").with_origin_cost(3.0))
        .demand(&[("a", "/x", 3.0), ("b", "/x", 1.0)]);
    let problem = case.problem(|builder| builder.capacity("a", 1).capacity("m", 1));
    let placement = case.placement(&[("a", "/x")]);
    assert_eq!(
        problem.score(&placement, Forwarding::Nearest),
        Score {
            mean_cost: 2.0 / 4.0,
            uncached_cost: 5.0,
            hit_ratio: 1.0,
            byte_hit_ratio: 1.0,
            fairness: 0.5
        }
    );
    assert_eq!(
        problem.score(&placement, Forwarding::OnPath),
        Score {
            mean_cost: 5.0 / 4.0,
            uncached_cost: 5.0,
            hit_ratio: 0.75,
            byte_hit_ratio: 0.75,
            fairness: 0.5
        }
    );
}

#[test]
fn a_holder_wins_a_tie_with_the_origin_but_not_from_farther_away() {
    let case = Case::new("o-a a-b b-c", "o").demand(&[("a", "/x", 1.0)]);
    let problem = case.problem(|builder| builder.default_capacity(1));
    let hits =
        |holder| problem.score(&case.placement(&[(holder, "/x")]), Forwarding::Nearest).hit_ratio;
    assert_eq!((hits("b"), hits("c")), (1.0, 0.0));
}

#[test]
fn demand_that_cannot_be_served_is_set_apart_and_stops_nothing() {
    let mut case = Case::new("o-a y-z", "o").demand(&[
        ("a", "/v/1", 2.0),
        ("z", "/v/1", 3.0),
        ("a", "/w", 5.0),
    ]);
    case.catalog = Catalog::new();
    let problem =
        case.source("/v", Source::new("o")).problem(|builder| builder.default_capacity(1));
    assert_eq!(problem.left_out(), LeftOut { no_catalog_entry: 5.0, no_path: 3.0 });
    for &algorithm in Algorithm::ALL {
        let plan = plan(&problem, &Options::new(algorithm)).unwrap();
        assert_eq!(plan.score.uncached_cost, 1.0, "{algorithm}");
        assert!(plan.placement.replicas().all(|(router, _)| "oa".contains(router)), "{algorithm}");
    }
}

#[test]
fn nothing_to_plan_is_an_error_that_says_what_is_missing() {
    let error = |case: &Case, units| {
        plan(&case.problem(|b| b.default_capacity(units)), &Options::default()).unwrap_err()
    };
    let case = Case::new("o-a y-z", "o");
    assert_eq!(error(&case, 1), PlanError::NoDemand);
    let case = case.demand(&[("z", "/x", 2.0)]);
    assert_eq!(error(&case, 1), PlanError::NothingServable { no_catalog_entry: 0.0, no_path: 2.0 });
    assert_eq!(error(&case.demand(&[("a", "/x", 1.0)]), 0), PlanError::NoCapacity);
}

#[test]
fn the_checker_names_each_broken_rule() {
    let mut case = Case::new("o-a y-z", "o");
    case.catalog = Catalog::new();
    let case = case.source("/v", Source::new("o").with_size(2));
    let problem = case.problem(|builder| builder.default_capacity(3).budget(3));
    let check = |replicas: &[(&str, &str)]| problem.check(&case.placement(replicas));
    assert_eq!(check(&[("a", "/v/1")]), Ok(()));
    assert!(matches!(check(&[("a", "/w")]), Err(Violation::NotInCatalog { .. })));
    assert!(matches!(check(&[("z", "/v/1")]), Err(Violation::NoPath { .. })));
    assert!(matches!(
        check(&[("a", "/v/1"), ("a", "/v/2")]),
        Err(Violation::Overfull { used: 4, .. })
    ));
    assert!(matches!(
        check(&[("a", "/v/1"), ("o", "/v/2")]),
        Err(Violation::OverBudget { used: 4, .. })
    ));
    let strict = case.problem(|builder| {
        builder.default_capacity(9).pin("a", "/v/1").max_fill_per_router(3).max_fill(5)
    });
    let check =
        |more: &[(&str, &str)]| strict.check(&case.placement(&[&[("a", "/v/1")], more].concat()));
    assert_eq!(check(&[("o", "/v/2")]), Ok(()));
    assert!(matches!(
        check(&[("a", "/v/2")]),
        Err(Violation::OverFillCap { units: 4, cap: 3, .. })
    ));
    assert!(matches!(
        check(&[("o", "/v/2"), ("o", "/v/3")]),
        Err(Violation::OverFillCap { units: 6, cap: 5, .. })
    ));
    assert!(matches!(strict.check(&case.placement(&[])), Err(Violation::Unpinned { .. })));
    let foreign = Case::new("o-q", "o").placement(&[("q", "/v/1")]);
    assert!(matches!(problem.check(&foreign), Err(Violation::UnknownRouter { .. })));
}

#[test]
fn greedy_shares_out_what_most_popular_would_repeat() {
    let problem = Case::new("a-b b-m m-n n-o", "o")
        .demand(&[("a", "/x", 5.0), ("b", "/x", 6.0), ("a", "/y", 4.0), ("b", "/y", 4.0)])
        .problem(|builder| builder.capacity("a", 1).capacity("b", 1));
    assert_eq!(replicas(&problem, Algorithm::MostPopular), ["a/x", "b/x"]);
    assert_eq!(replicas(&problem, Algorithm::Greedy), ["a/y", "b/x"]);
}

#[test]
fn the_heuristic_fills_the_hub_first_and_says_when_it_is_full() {
    let case = Case::new("h-a h-b h-c a-d", "d").demand(&[("b", "/x", 10.0), ("c", "/y", 9.0)]);
    assert_eq!(replicas(&case.problem(|b| b.budget(2)), Algorithm::Heuristic), ["h/x", "h/y"]);
    let capped = case.problem(|builder| builder.budget(2).default_capacity(1));
    assert_eq!(replicas(&capped, Algorithm::Heuristic), ["a/y", "h/x"]);
    assert!(
        plan(&capped, &Options::new(Algorithm::Heuristic)).unwrap().notes[0]
            .contains("did not fit")
    );
}

#[test]
fn random_fills_every_cache_and_follows_its_seed() {
    let problem = Case::random(&mut ChaCha8Rng::seed_from_u64(1), 6, 0, 12, 1)
        .problem(|b| b.default_capacity(11));
    let with = |seed| {
        plan(&problem, &Options { seed, ..Options::new(Algorithm::Random) }).unwrap().placement
    };
    assert_eq!(with(1).replica_count(), 66);
    assert_eq!(with(1), with(1));
    assert_ne!(with(1), with(2));
}

#[test]
fn swaps_lower_the_objective_that_the_weights_define() {
    let problem = Case::random(&mut ChaCha8Rng::seed_from_u64(2), 10, 3, 30, 1)
        .problem(|b| b.default_capacity(3));
    let score = |swaps, cost_weight, fairness| {
        let base = Options::new(Algorithm::AuctionMatching);
        plan(&problem, &Options { swaps, cost_weight, fairness_weight: Some(fairness), ..base })
            .unwrap()
            .score
    };
    let (start, cheap, fair) = (score(0, 1.0, 1.0), score(2000, 1.0, 0.0), score(2000, 0.0, 1.0));
    assert!(cheap.mean_cost < start.mean_cost && cheap.mean_cost < fair.mean_cost);
    assert!(fair.fairness > start.fairness && fair.fairness > cheap.fairness);
}

#[test]
fn optimal_equals_brute_force_on_random_trees() {
    for (seed, mut rng) in seeds(150) {
        let (routers, contents) = [(7, 4), (5, 8), (10, 2)][seed as usize % 3];
        let case = Case::random(&mut rng, routers, 0, contents, 1 + seed % 4);
        let problem = case
            .problem(|b| b.metric(Metric::ALL[seed as usize % 2]).budget(rng.random_range(1..12)));
        let plan = plan(&problem, &Options::new(Algorithm::Optimal)).unwrap();
        let best = brute_force(&problem, Forwarding::OnPath);
        assert!((plan.score.mean_cost - best).abs() < 1e-9, "seed {seed}: {plan:?} against {best}");
        assert!((plan.lower_bound.unwrap() - best).abs() < 1e-9 && plan.notes.is_empty());
    }
}

/// `plan` runs the checker, so an overfull router would be an error here.
#[test]
fn every_algorithm_stays_within_capacity_and_no_bound_exceeds_the_optimum() {
    for (seed, mut rng) in seeds(60) {
        let case = Case::random(&mut rng, 4, 2, 3, 1 + seed % 3);
        let problem = case.random_builder(&mut rng, 3).build(&case.demand).unwrap();
        for &forwarding in Forwarding::ALL {
            let best = brute_force(&problem, forwarding);
            for &algorithm in Algorithm::ALL {
                let options = Options {
                    forwarding: Some(forwarding),
                    swaps: 100,
                    bound: seed % 4 == 0,
                    ..Options::new(algorithm)
                };
                let plan = plan(&problem, &options).unwrap();
                let context = format!("seed {seed}, {algorithm}, {forwarding}");
                assert!(plan.score.mean_cost >= best - 1e-9, "{context}");
                assert!(plan.lower_bound.is_none_or(|bound| bound <= best + 1e-9), "{context}");
                assert_eq!(plan.score, problem.score(&plan.placement, forwarding), "{context}");
                if algorithm == Algorithm::Optimal && plan.notes.is_empty() {
                    assert!(plan.score.mean_cost <= best + 1e-9, "{context}");
                }
            }
        }
    }
}

#[test]
fn a_budget_is_split_equally_below_the_ceilings() {
    let problem =
        Case::new("a-b b-c", "a").problem(|b| b.default_capacity(9).capacity("b", 1).budget(8));
    assert_eq!(problem.equal_shares(), [4, 1, 3]);
}

#[test]
fn each_split_gives_its_quotas_and_routers_hold_what_reaches_them() {
    let demand = [("a", "/x", 9.0), ("a", "/y", 5.0), ("b", "/y", 3.0), ("b", "/z", 4.0)];
    let problem =
        Case::new("h-a h-b h-o", "o").demand(&demand).problem(|builder| builder.budget(6));
    let with =
        |split| plan(&problem, &Options { split, ..Options::new(Algorithm::Split) }).unwrap();
    let quotas = |split| with(split).policies.iter().map(|policy| policy.quota).collect::<Vec<_>>();
    assert_eq!(
        [Split::Centrality, Split::Core, Split::Edge].map(quotas),
        [[1, 1, 3, 1], [0, 0, 6, 0], [2, 2, 0, 2]]
    );
    let plan = with(Split::Centrality);
    assert_eq!(
        plan.placement.replicas().collect::<Vec<_>>(),
        [("a", "/x"), ("b", "/z"), ("h", "/y")]
    );
    let link = plan.busiest_link.unwrap();
    assert_eq!((&*link.a, &*link.b, link.load), ("a", "h", 5.0 / 21.0));
}
