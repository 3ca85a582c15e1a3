//! Replays that are small enough to follow on paper, and the models against long ones.

use std::time::Duration;

use super::*;
use crate::analysis::{Capacity, Lifetime, Line, Search};
use crate::manager::Settings;
use crate::model::{Metric, RouterId, Routes, Source};
use crate::placement::tests::Case;

/// Each router in `caches` holds one content, and epochs last 10 seconds.
fn scenario(case: Case, caches: &str) -> Scenario {
    let capacities =
        case.topology.router_names().map(|name| u64::from(caches.contains(name))).collect();
    let settings = Settings { period: Duration::from_secs(10), ..Settings::default() };
    Scenario::new(
        Routes::new(case.topology.into(), Metric::Hops).into(),
        case.catalog.into(),
        capacities,
        settings,
    )
}

/// Plays requests like `"a/x b/x"`, one a second.
fn play(scenario: &Scenario, strategy: &str, requests: &str) -> Figures {
    let mut replay = Replay::new(scenario, &[strategy.parse().unwrap()]).unwrap();
    for (second, request) in (100..).zip(requests.split_whitespace()) {
        let router = scenario.routes.routers().find(&request[..1]).unwrap();
        replay.push(f64::from(second), router, &request[1..]).unwrap();
    }
    replay.finish().unwrap().remove(0)
}

#[test]
fn each_reactive_rule_stores_where_it_should() {
    let fork = scenario(Case::new("a-m b-m m-n n-o", "o"), "amn");
    let cost = |strategy| (play(&fork, strategy, "a/x a/x b/x a/x").mean_cost * 4.0) as u32;
    let expected = [
        ("none", 3 + 3 + 3 + 3),
        ("prob:0", 3 + 3 + 3 + 3),
        ("lce", 3 + 1),
        ("prob:1", 3 + 1),
        ("lcd", 3 + 2 + 1 + 1),
        ("cl4m", 3 + 1 + 1),
        ("edge", 3 + 3),
        ("greedy-path", 3 + 1),
        ("greedy-path:0.5", 3 + 1),
    ];
    assert_eq!(expected.map(|(strategy, _)| (strategy, cost(strategy))), expected);

    let aside = scenario(Case::new("a-m b-m m-n n-p p-o", "o"), "a");
    assert_eq!(
        ["lce", "nearest-lce", "hash-routing"]
            .map(|s| play(&aside, s, "a/x b/x b/y").mean_cost * 3.0),
        [12.0, 10.0, 12.0]
    );
}

#[test]
fn the_figures_of_a_small_replay() {
    let case = Case::new("a-m b-m m-o", "o")
        .source("/big", Source::new("o").with_size(4).with_origin_cost(1.0));
    let figures =
        play(&Scenario { warmup: 1, ..scenario(case, "ab") }, "lce", "a/x a/x a/x a/big b/x");
    assert_eq!((figures.requests, figures.mean_cost, figures.latency_ms), (4, 5.0 / 4.0, 1.0));
    assert_eq!((figures.hit_ratio, figures.fairness, figures.cache_utility), (0.5, 0.5, 0.25));
    let link = figures.busiest_link.unwrap();
    assert_eq!((figures.origin_load, &*link.a, &*link.b, link.load), (5.0 / 7.0, "m", "o", 0.5));
}

#[test]
fn a_plan_never_sees_the_future_and_its_fills_count_after_the_warm_up() {
    let line = scenario(Case::new("a-m m-o", "o"), "a");
    let requests = ["a/x "; 10].concat() + &["a/y "; 10].concat();
    assert_eq!(play(&line, "greedy", &requests).hit_ratio, 0.0);

    let steady = ["a/x "; 30].concat();
    let figures = |warmup| play(&Scenario { warmup, ..line.clone() }, "certified", &steady);
    assert_eq!((figures(0).mean_cost, figures(0).fill_cost), (20.0 / 30.0, 2.0 / 30.0));
    assert_eq!(
        (figures(10).mean_cost, figures(10).fill_cost, figures(11).fill_cost),
        (0.0, 0.1, 0.0)
    );
}

#[test]
fn under_dominating_set_only_the_chosen_router_keeps_what_passes() {
    let line = Scenario { warmup: 10, ..scenario(Case::new("a-b b-c c-d d-o", "o"), "abcd") };
    let figures = play(&line, "dominating-set:2", &(["a/x "; 10].concat() + "a/y a/y a/z a/y"));
    assert_eq!((figures.mean_cost * 4.0, figures.fill_cost), (4.0 + 2.0 + 4.0 + 4.0, 0.0));
}

#[test]
fn when_links_change_the_requests_and_the_plan_follow() {
    let moved = Case::new("a-o o-m m-b", "o").topology.into();
    let mobile =
        Scenario { moves: [(103.0, moved)].into(), ..scenario(Case::new("a-m m-b b-o", "o"), "a") };
    assert_eq!(play(&mobile, "none", &["a/x "; 5].concat()).mean_cost, (3.0 * 3.0 + 2.0) / 5.0);
    assert_eq!(play(&mobile, "greedy", &["a/x "; 5].concat()).mean_cost, 9.0 / 5.0);
}

fn long_run(
    scenario: &Scenario,
    strategy: &str,
    workload: Workload,
    clients: &[RouterId],
) -> Figures {
    let mut replay = Replay::new(scenario, &[strategy.parse().unwrap()]).unwrap();
    workload
        .run(clients, &scenario.catalog, 1, |time, router, content| {
            replay.push(time, router, content)
        })
        .unwrap();
    replay.finish().unwrap().remove(0)
}

/// The first level of the paper's grid: four routers around the server, each asking once a second.
#[test]
fn presence_under_a_fixed_lifetime_agrees_with_a_replay() {
    let star = Scenario {
        replacement: Some(ReplacementChoice::Ttl),
        lifetime: 0.7,
        ..scenario(Case::new("a-o b-o c-o d-o", "o"), "abcd")
    };
    let figures = long_run(
        &star,
        "lce",
        Workload::zipf(1, 0.0, 40_000, 10_000.0),
        &[0, 1, 2, 3].map(RouterId),
    );
    let model = Capacity {
        search: Search::Path,
        nodes: 4,
        rates: vec![1.0],
        lifetime: Lifetime::Fixed(0.7),
        stores_on_path: true,
    };
    let laws = model.evaluate().unwrap();
    assert!(
        (figures.hit_ratio - laws.presence).abs() < 0.01
            && (figures.mean_cost - laws.hops).abs() < 0.01
    );
}

/// With equally popular contents LRU hits `x / R`. The model tends to `1 - exp(-x / R)`.
#[test]
fn the_utility_model_agrees_with_a_replay_for_a_small_cache() {
    let mut line = scenario(Case::new("a-b b-o", "o"), "b");
    line.capacities[1] = 10;
    let figures =
        long_run(&line, "lce", Workload::zipf(200, 0.0, 60_000, 100.0), &[0, 1].map(RouterId));
    let model = Line {
        nodes: 3,
        degree: 2.0,
        rate: 2.0,
        contents: 200.0,
        capacity: 10.0,
        window: 1.0,
        admission: 1.0,
    };
    let predicted = model.evaluate(1).unwrap();
    assert!((figures.hit_ratio - predicted.hit_ratio).abs() < 0.004, "{figures:?} {predicted:?}");
    assert!((figures.cache_utility / predicted.utility - 1.0).abs() < 0.08);
}

/// Two routers beside each other, which are both far from the origin.
fn neighbours(directory_delay: u64) -> Scenario {
    let mut scenario = scenario(Case::new("a-b a-m b-m m-n n-o", "o"), "ab");
    scenario.directory_delay = Duration::from_secs(directory_delay);
    scenario.warmup = 20;
    scenario
}

#[test]
fn under_adaptive_a_copy_is_found_once_its_news_has_arrived() {
    // The first 20 requests only pass the time until there is a table. m has no cache.
    let requests = ["a/w "; 20].concat() + "b/x m/y m/y m/y m/x";
    let cost = |delay| play(&neighbours(delay), "adaptive", &requests).mean_cost * 5.0;
    assert_eq!([cost(4), cost(5)], [3.0 + 6.0 + 1.0, 3.0 + 6.0 + 2.0]);
}

#[test]
fn under_adaptive_neighbours_share_what_lru_would_hold_twice() {
    let routers = [RouterId(0), RouterId(1)];
    let run = |strategy| {
        long_run(&neighbours(2), strategy, Workload::zipf(2, 0.0, 2000, 2000.0), &routers)
    };
    let (adaptive, lru) = (run("adaptive"), run("lce"));
    // With one content at each, half of the requests go one hop. LRU sends half of them three.
    assert!((0.45..0.6).contains(&(adaptive.mean_cost + adaptive.fill_cost)), "{adaptive:?}");
    assert!(lru.mean_cost > 1.4 && lru.control_bytes == 0.0 && adaptive.control_bytes > 0.0);
    assert!(adaptive.writes < 0.1 * lru.writes && adaptive == run("adaptive"));
}

#[test]
fn before_the_first_table_a_router_without_users_keeps_what_passes() {
    let fork = scenario(Case::new("a-m b-m m-n n-o", "o"), "m");
    assert_eq!(play(&fork, "adaptive", "a/x b/x").mean_cost * 2.0, 3.0 + 1.0);
}

#[test]
fn under_adaptive_the_caches_on_one_path_keep_different_contents() {
    let mut line = scenario(
        Case::new("a-m m-n n-p p-o", "o").source("/f", Source::new("o").with_origin_cost(9.0)),
        "amnp",
    );
    line.capacities.iter_mut().for_each(|capacity| *capacity *= 20);
    line.manager.period = Duration::from_secs(3600);
    line.warmup = 1000;
    // Each content is asked for twice, 30 new contents apart. That is too far for one cache.
    let requests: String = (30..2000).map(|n| format!("a/f/{n} a/f/{} ", n - 30)).collect();
    let (adaptive, lru) = (play(&line, "adaptive", &requests), play(&line, "lce", &requests));
    assert_eq!(lru.hit_ratio, 0.0);
    assert!(adaptive.hit_ratio > 0.25 && adaptive.writes < 1.2, "{adaptive:?}");
}

#[test]
fn link_loads_are_by_interval_and_direction_and_count_fills() {
    let line =
        scenario(Case::new("a-b b-o", "o").source("/big", Source::new("o").with_size(7)), "");
    let line = Scenario { load_interval: Duration::from_secs(2), ..line };
    // Twenty intervals of two units each, but for one of eight.
    let figures = play(&line, "none", &("b/x b/big ".to_owned() + &"a/x b/x ".repeat(19)));
    let shown = |link: Option<crate::model::Load>| link.map(|it| (it.to_string(), it.load));
    assert_eq!(shown(figures.peak_link), Some(("link o -> b".into(), 4.0)));
    assert_eq!(shown(figures.p95_link), Some(("link o -> b".into(), 1.0)));
    assert_eq!(figures.busiest_router, None);

    let held = Scenario { warmup: 10, ..scenario(Case::new("a-o", "o"), "a") };
    let figures = play(&held, "certified", &"a/x ".repeat(21));
    assert_eq!(shown(figures.peak_link), Some(("link o -> a".into(), 0.1)));
    assert_eq!(figures.busiest_router, Some(("a".into(), 1.0)));
}

#[test]
fn a_holder_keeps_to_its_limit_under_a_plan_and_without_one() {
    let case =
        Case::new("u-a u-m m-b u-o", "o").source("/x", Source::new("o").with_origin_cost(5.0));
    let mut fork = Scenario { warmup: 200, capacities: vec![2, 2, 0, 0, 0], ..scenario(case, "") };
    fork.profiles = vec![Default::default(); 5];
    fork.profiles[0].max_load = Some(0.3);
    for (strategy, most_detours) in [("certified", 0.1), ("adaptive", 0.3)] {
        let figures = play(&fork, strategy, &"u/x ".repeat(2000));
        let (busiest, share) = figures.busiest_router.unwrap();
        assert!(busiest == "b" && (0.65..0.85).contains(&share), "{strategy}: {busiest} {share}");
        assert!(figures.detours < most_detours, "{strategy}: {}", figures.detours);
    }
    // This one knows of no limit, so all that `a` cannot serve is shed to `b`.
    let unplanned = Scenario { capacities: vec![1, 1, 0, 0, 0], ..fork };
    let figures = play(&unplanned, "most-popular", &"u/x a/x b/x u/x ".repeat(500));
    assert!(figures.hit_ratio == 1.0 && figures.detours > 0.4, "{figures:?}");
}
