use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::dijkstra;
use petgraph::graph::NodeIndex;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::{Forwarding, Link, LinkLoads, Traffic};

fn path(links: &[(&str, &str, f64)], metric: Metric, from: &str, to: &str) -> String {
    let links: Vec<_> = links.iter().map(|&(a, b, ms)| Link::new(a, b, ms)).collect();
    let routes = Routes::new(Topology::new(&links).unwrap().into(), metric);
    let id = |name| routes.routers().find(name).unwrap();
    routes.path(id(from), id(to)).map(|hop| &*routes.routers()[hop]).collect()
}

#[test]
fn the_metric_chooses_the_path() {
    let links = [("a", "c", 9.0), ("a", "b", 1.0), ("b", "c", 1.0)];
    assert_eq!(path(&links, Metric::Hops, "a", "c"), "ac");
    assert_eq!(path(&links, Metric::Latency, "a", "c"), "abc");
}

#[test]
fn a_tie_goes_to_the_smallest_name_whatever_the_rounding() {
    let links = [("a", "b", 0.1), ("b", "z", 0.2), ("a", "z", 0.3)];
    assert_eq!(path(&links, Metric::Latency, "a", "z"), "abz");
}

#[test]
fn a_link_of_length_zero_makes_no_loop() {
    let links = [("a", "b", 0.0), ("a", "z", 1.0), ("b", "z", 1.0)];
    assert_eq!(path(&links, Metric::Latency, "a", "z"), "az");
    assert_eq!(path(&links, Metric::Latency, "b", "z"), "bz");
}

/// A random tree with some more links, and two routers apart. Latencies are whole `step`s.
fn random_topology(rng: &mut ChaCha8Rng, routers: usize, step: f64, most: u32) -> Arc<Topology> {
    let mut links = vec![Link::new("x", "y", step)];
    for a in (1..routers).chain((1..routers).step_by(3)) {
        let latency = step * f64::from(rng.random_range(1..=most));
        links.push(Link::new(a.to_string(), rng.random_range(0..a).to_string(), latency));
    }
    Topology::new(&links).unwrap().into()
}

/// A network for each size of cell.
fn networks(rng: &mut ChaCha8Rng) -> [Routes; 5] {
    let latencies = [(1.0, 3), (1.0, 140), (0.1, 400), (0.001, 90_000), (1.000_000_001, 3)];
    latencies.map(|(step, most)| Routes::new(random_topology(rng, 90, step, most), Metric::Latency))
}

fn by_petgraph(routes: &Routes, root: RouterId) -> Vec<f64> {
    let found = dijkstra(routes.topology().graph(), root.0.into(), None, |link| *link.weight());
    let distance = |router: RouterId| found.get(&NodeIndex::new(router.index())).copied();
    routes.routers().ids().map(|router| distance(router).unwrap_or(f64::INFINITY)).collect()
}

fn is_close(a: f64, b: f64) -> bool {
    a == b || (a - b).abs() < 1e-11
}

#[test]
fn distances_and_next_hops_agree_with_petgraph_in_every_size_of_cell() {
    let mut sizes = BTreeSet::new();
    for is_filled in [false, true] {
        for routes in networks(&mut ChaCha8Rng::seed_from_u64(is_filled.into())) {
            if is_filled {
                routes.fill();
            }
            sizes.insert(
                for_any_cell!(Table, routes.table().0, rows => size_of_val(&rows.blank()[0])),
            );
            let next_hops: Vec<_> = routes.routers().ids().map(|r| routes.next_hops(r)).collect();
            for to in routes.routers().ids() {
                let expected = by_petgraph(&routes, to);
                for from in routes.routers().ids() {
                    let own = expected[from.index()];
                    assert!(is_close(routes.distance(from, to), own));
                    let on_the_way = (routes.topology().neighbours(from)).filter(|(hop, ms)| {
                        own.is_finite() && is_close(expected[hop.index()] + ms, own)
                    });
                    let hop = on_the_way.map(|(hop, _)| hop).min();
                    assert_eq!(routes.next_hop(from, to), hop);
                    assert_eq!(routes.tree(to).parent(from), hop);
                    assert_eq!(next_hops[from.index()][to.index()], hop.unwrap_or(from));
                }
            }
        }
    }
    assert_eq!(Vec::from_iter(sizes), [1, 2, 4, 8]);
}

#[test]
fn a_neighbourhood_is_the_start_of_the_sorted_row() {
    for routes in networks(&mut ChaCha8Rng::seed_from_u64(2)) {
        for router in routes.routers().ids() {
            let row = by_petgraph(&routes, router);
            let mut expected = Vec::from_iter(routes.routers().ids());
            expected.retain(|other| row[other.index()].is_finite());
            expected.sort_by_key(|other| (row[other.index()] * 1e9).round() as u64);
            expected.truncate(MAX_NEIGHBOURHOOD);
            assert_eq!(routes.nearest(router), expected);
        }
    }
}

#[test]
fn many_requests_are_served_as_each_alone_would_be() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for routes in networks(&mut rng) {
        let routers: Vec<_> = routes.routers().ids().take(90).collect();
        for share in [0.0, 0.05, 0.3, 0.9] {
            let holders = Vec::from_iter(routes.routers().ids().filter(|_| rng.random_bool(share)));
            for forwarding in [Forwarding::Nearest, Forwarding::OnPath] {
                let origin = (RouterId(7), 1.0);
                routes.visit_servers(
                    &routers,
                    &holders,
                    origin,
                    forwarding,
                    |row, server, cost| {
                        let alone = routes.server(routers[row], &holders, origin, forwarding);
                        assert_eq!((server, cost), alone);
                    },
                );
            }
        }
    }
}

#[test]
fn a_large_network_rounds_its_latencies_to_fit_four_bytes() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let topology = random_topology(&mut rng, SMALL_NETWORK + 1, 0.123_456_789, 100);
    let routes = Routes::new(topology, Metric::Latency);
    assert!(matches!(routes.table(), (Table::Four(_), 1e6)));
    let root = RouterId(5);
    for (router, expected) in routes.routers().ids().zip(by_petgraph(&routes, root)).take(2000) {
        let links = routes.path(router, root).count() - 1;
        assert!((routes.distance(router, root) - expected).abs() <= 1e-6 * links as f64);
        assert_eq!(routes.path(router, root).last(), Some(root));
    }
}

#[test]
fn traffic_loads_the_links_of_every_path() {
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    let routes = Routes::new(random_topology(&mut rng, 20, 1.0, 3), Metric::Latency);
    let rows: Vec<_> = routes.routers().ids().map(|r| by_petgraph(&routes, r)).collect();
    let (mut traffic, mut links) = (Traffic::new(rows.len()), LinkLoads::default());
    let (mut latency_ms, mut loads) = (0.0, BTreeMap::new());
    for _ in 0..20_000 {
        let [from, to] = [(); 2].map(|()| RouterId(rng.random_range(0..20)));
        traffic.add(&routes, from, to, 2.0, 0.0);
        latency_ms += 2.0 * rows[from.index()][to.index()];
        for (a, b) in routes.path(from, to).zip(routes.path(from, to).skip(1)) {
            *loads.entry((a.min(b), a.max(b))).or_insert(0) += 2;
        }
    }
    traffic.drain_into(&routes, &mut links);
    assert_eq!(links.latency_ms, latency_ms);
    assert_eq!(links.busiest(1.0).unwrap().load, f64::from(loads.into_values().max().unwrap()));
}
