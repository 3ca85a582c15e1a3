//! Plans under limits, against hand-worked cases and brute force.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use crate::model::{Demand, Forwarding, Link, Profile, RouterId, Source, Topology};
use crate::placement::tests::{Case, seeds};
use crate::placement::{Algorithm, Options, Plan, Problem, plan};

fn certified(problem: &Problem) -> Plan {
    plan(problem, &Options::default()).unwrap()
}

impl Case {
    fn limit_link(mut self, ends: [&str; 2], max_load: f64) -> Self {
        let is_meant = |link: &Link| ends.contains(&&*link.a) && ends.contains(&&*link.b);
        let limited = |link| if is_meant(&link) { link.with_max_load(max_load) } else { link };
        self.topology =
            Topology::new(&self.topology.links().map(limited).collect::<Vec<_>>()).unwrap();
        self
    }
}

/// Users at `u` are one hop from the cache `a`, two from the cache `b`, and six from the origin.
fn fork() -> Case {
    Case::new("u-a u-m m-b u-o", "o")
        .source("/x", Source::new("o").with_origin_cost(5.0))
        .demand(&[("u", "/x", 100.0)])
}

fn shares(plan: &Plan) -> Vec<(Option<&str>, u32)> {
    plan.shares().map(|(_, _, holder, share)| (holder, (share * 100.0).round() as u32)).collect()
}

#[test]
fn what_the_nearest_holder_cannot_serve_goes_to_the_next_and_then_to_the_origin() {
    let problem = fork()
        .problem(|p| p.capacity("a", 1).capacity("b", 1).max_load("a", 50.0).max_load("b", 30.0));
    let plan = certified(&problem);
    assert_eq!(shares(&plan), [(None, 20), (Some("a"), 50), (Some("b"), 30)]);
    let best = 0.5 * 1.0 + 0.3 * 2.0 + 0.2 * 6.0;
    assert!((best..best * 1.001).contains(&plan.score.mean_cost), "{plan:?}");
    assert!((best * 0.99..=best).contains(&plan.lower_bound.unwrap()), "{plan:?}");
}

#[test]
fn counts_become_loads_by_their_period_and_their_size() {
    let case = fork()
        .limit_link(["u", "a"], 6.0)
        .source("/x/big", Source::new("o").with_origin_cost(5.0).with_size(4));
    let case = Case { demand: Demand::new(), ..case }.demand(&[("u", "/x/big", 600.0)]);
    let problem =
        case.problem(|p| p.capacity("a", 4).capacity("b", 4).period(Duration::from_secs(100)));
    assert_eq!(shares(&certified(&problem)), [(Some("a"), 25), (Some("b"), 75)]);
}

#[test]
fn limits_that_do_not_bind_change_nothing() {
    for (_, mut rng) in seeds(10) {
        let case = Case::random(&mut rng, 8, 4, 12, 2);
        let free = certified(&case.problem(|p| p.default_capacity(3)));
        let limited = certified(&case.problem(|p| p.default_capacity(3).max_load("r0", 1e9)));
        assert_eq!(
            (&free.placement, free.score, free.lower_bound),
            (&limited.placement, limited.score, limited.lower_bound)
        );
        assert_eq!(limited.shares().count(), 0);
    }
}

#[test]
fn limits_that_cannot_be_met_are_broken_as_little_as_can_be_and_named() {
    let case = fork().limit_link(["u", "o"], 10.0).limit_link(["u", "m"], 20.0);
    let plan =
        certified(&case.problem(|p| p.capacity("a", 1).capacity("b", 1).max_load("a", 30.0)));
    let excess: f64 = plan.overloads().iter().map(|it| it.excess()).sum();
    assert!((excess - 40.0).abs() < 0.1, "{:?}", plan.overloads());
    assert_eq!(plan.overloads()[0].to_string(), "router a");
    assert!(plan.lower_bound.unwrap() <= plan.score.mean_cost);
}

#[test]
fn a_router_that_ignores_shares_gets_none_and_its_holder_is_moved_instead() {
    let released = Profile { ignores_shares: true, ..Profile::default() };
    let problem = fork().problem(|p| {
        p.capacity("a", 1).capacity("b", 1).max_load("a", 50.0).profile("u", &released)
    });
    let plan = certified(&problem);
    assert_eq!((plan.shares().count(), plan.overloads().len()), (0, 0));
    assert!(plan.placement.replicas().eq([("b", "/x")]));
}

#[test]
fn a_fill_that_would_overload_its_link_is_not_made() {
    let case = Case::new("a-m m-o u-m", "o")
        .source("/x", Source::new("o").with_origin_cost(9.0).with_size(50));
    let case = case.demand(&[("u", "/x", 1000.0)]).limit_link(["m", "a"], 1000.0);
    let replicas = |fill_time| {
        let problem = case.problem(|p| {
            let p =
                p.capacity("a", 50).previous(case.placement(&[])).period(Duration::from_secs(100));
            p.fill_time(Duration::from_millis(fill_time))
        });
        certified(&problem).placement.replica_count()
    };
    assert_eq!([replicas(1000), replicas(10)], [1, 0]);
}

#[test]
fn other_algorithms_show_what_they_break() {
    let problem = fork().problem(|p| p.capacity("a", 1).max_load("a", 60.0));
    let plan = plan(&problem, &Options::new(Algorithm::Greedy)).unwrap();
    assert_eq!(
        plan.overloads()[0].overload(),
        "router a is 40 units a second above its limit of 60"
    );
    assert!(plan.notes[0].contains("does not heed limits"));
}

#[test]
fn balance_buys_a_lower_peak_only_at_its_price() {
    // Half the peak costs half as much again.
    let problem = fork().problem(|p| p.capacity("a", 1).capacity("b", 1));
    let peak = |balance| {
        let plan = plan(&problem, &Options { balance, ..Options::default() }).unwrap();
        plan.loads.unwrap().busiest_link.unwrap().load.round()
    };
    assert_eq!([peak(0.8), peak(1.2)], [100.0, 50.0]);

    for (seed, mut rng) in seeds(15) {
        let problem = Case::random(&mut rng, 8, 5, 12, 1)
            .problem(|p| p.default_capacity(2).period(Duration::from_secs(1)));
        let [(cost, peak), (dearer, lower)] = [0.0, 0.3].map(|balance| {
            let plan = plan(&problem, &Options { balance, ..Options::default() }).unwrap();
            (plan.score.mean_cost, plan.loads.unwrap().busiest_link.unwrap().load)
        });
        assert!(dearer / cost - 1.0 <= 0.3 * (1.0 - lower / peak) + 1e-6, "seed {seed}");
    }
}

/// Four routers, two contents, and few enough requests to try every server for each.
fn tiny(rng: &mut ChaCha8Rng) -> Problem {
    let mut case = Case { demand: Demand::new(), ..Case::random(rng, 4, 1, 2, 1) };
    for (router, content) in (0..4).flat_map(|router| [(router, "/c0"), (router, "/c1")]) {
        let count = rng.random_range(u32::from(router == 0)..4);
        case.demand.add(&format!("r{router}"), content, count.into()).unwrap();
    }
    let link = case.topology.links().nth(rng.random_range(0..3)).unwrap();
    let case = case.limit_link([&link.a, &link.b], rng.random_range(0..3).into());
    case.problem(|mut builder| {
        for router in ["r0", "r1", "r2"] {
            builder = builder.capacity(router, 1);
            if rng.random_ratio(2, 3) {
                builder = builder.max_load(router, rng.random_range(1..5).into());
            }
        }
        builder
    })
}

/// The least mean cost within the limits if no single request is divided. Dividing can only lower it.
fn brute_force(problem: &Problem, forwarding: Forwarding) -> Option<f64> {
    let (routes, topology) = (&problem.routes, problem.routes.topology());
    let link_limit = |a, b| topology.max_load(topology.link_between(a, b)?);
    let caches: Vec<_> = routes.routers().ids().take(3).collect();
    let mut best = f64::INFINITY;
    for choice in 0..27 {
        // For each set of loads on what has a limit, the least cost of the requests so far.
        let mut costs = BTreeMap::from([(BTreeMap::<(RouterId, RouterId), u32>::new(), 0.0)]);
        for (content, about) in problem.contents.iter().enumerate() {
            let holds = |cache: &RouterId| choice / 3usize.pow(cache.0) % 3 == content;
            let holders: Vec<_> = caches.iter().copied().filter(holds).collect();
            for router in problem.requests(content).flat_map(|(router, n)| vec![router; n as usize])
            {
                let mut servers: Vec<_> = holders.iter().copied().map(Some).chain([None]).collect();
                if forwarding == Forwarding::OnPath {
                    servers =
                        vec![routes.path(router, about.origin).find(|hop| holders.contains(hop))];
                }
                let mut next = BTreeMap::new();
                for holder in servers {
                    let server = holder.unwrap_or(about.origin);
                    let own =
                        routes.distance(router, server) + holder.map_or(about.origin_cost, |_| 0.0);
                    let path: Vec<_> = routes.path(router, server).collect();
                    let links = path
                        .windows(2)
                        .map(|ends| ((ends[1], ends[0]), link_limit(ends[0], ends[1])));
                    let used = links
                        .chain(holder.map(|it| ((it, it), problem.profiles[it.index()].max_load)));
                    let used: Vec<_> =
                        used.filter_map(|(what, limit)| Some((what, limit? as u32))).collect();
                    for (loads, cost) in &costs {
                        let mut loads = loads.clone();
                        used.iter().for_each(|(what, _)| *loads.entry(*what).or_default() += 1);
                        if used.iter().all(|(what, limit)| loads[what] <= *limit) {
                            let least = next.entry(loads).or_insert(f64::INFINITY);
                            *least = f64::min(*least, cost + own);
                        }
                    }
                }
                costs = next;
            }
        }
        best = costs.into_values().fold(best, f64::min);
    }
    best.is_finite().then(|| best / problem.total_requests)
}

#[test]
fn the_bound_holds_and_the_plan_is_near_the_best_whenever_the_limits_can_be_met() {
    let (mut feasible, mut missed, mut binding, mut regret) = (0, Vec::new(), 0, 0.0);
    for (seed, mut rng) in seeds(100) {
        let problem = tiny(&mut rng);
        let forwarding = if seed % 4 == 0 { Forwarding::OnPath } else { Forwarding::Nearest };
        let plan = plan(&problem, &Options { forwarding: Some(forwarding), ..Options::default() });
        let plan = plan.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let Some(best) = brute_force(&problem, forwarding) else { continue };
        assert!(plan.lower_bound.unwrap() <= best + 1e-9, "seed {seed}: {plan:?} beats {best}");
        feasible += 1;
        binding += u32::from(plan.shares().count() > 0);
        if plan.overloads().is_empty() {
            regret += ((plan.score.mean_cost + 1e-9) / (best + 1e-9) - 1.0).max(0.0);
        } else {
            missed.push(seed);
        }
    }
    assert!(feasible > 50 && binding > 25, "{feasible} feasible, {binding} with shares");
    // On the path no request can be steered, and a few placements at most meet the limits.
    let is_rare = missed.len() <= 2 && missed.iter().all(|seed| seed % 4 == 0);
    assert!(is_rare && regret / f64::from(feasible) < 0.005, "{missed:?} {regret}");
}
