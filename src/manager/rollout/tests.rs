//! Excerpts against whole tables, on random networks that change.

use std::sync::Arc;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::{
    AdaptivePolicy, Catalog, Feedback, Forwarding, Link, Metric, Name, Placement, Policy, Routes,
    Source, Table, Topology, Version,
};
use crate::router::{CheckedTable, InstalledTable, TableCopy};
use crate::wire::{Assembler, Received, excerpt_messages};

const CONTENTS: usize = 60;

fn contents() -> impl Iterator<Item = String> {
    (0..CONTENTS).map(|n| format!("/{}/{n}", n % 3))
}

#[derive(Clone)]
struct Network {
    links: Vec<Link>,
    catalog: Catalog,
    replicas: Vec<(String, String)>,
    metric: Metric,
    forwarding: Forwarding,
    epoch: u64,
}

impl Network {
    /// A tree with some more links, and a pair that is cut off from it.
    fn random(routers: usize, rng: &mut ChaCha8Rng) -> Self {
        let ends = (1..routers).chain((1..routers).step_by(4));
        let mut links: Vec<_> = ends.map(|a| Self::link(a, a, rng)).collect();
        links.push(Link::new("island", "islet", 1.0));
        let mut catalog = Catalog::new();
        catalog.insert("/0", Source::new("r0").with_origin_cost(30.0)).unwrap();
        catalog.insert("/1", Source::new("r7").with_size(2)).unwrap();
        catalog.insert("/2", Source::new("island").with_origin_cost(2.0)).unwrap();
        let mut replicas = vec![("islet".to_owned(), "/2/2".to_owned())];
        for (n, content) in contents().enumerate() {
            let holders = 0..routers / 2 / (n + 1);
            let replica = |_| (format!("r{}", rng.random_range(0..routers)), content.clone());
            replicas.extend(holders.map(replica));
        }
        let metric = Metric::ALL[rng.random_range(0..2)];
        let forwarding = Forwarding::ALL[rng.random_range(0..2)];
        Self { links, catalog, replicas, metric, forwarding, epoch: 0 }
    }

    fn link(router: usize, others: usize, rng: &mut ChaCha8Rng) -> Link {
        let other = format!("r{}", rng.random_range(0..others));
        Link::new(format!("r{router}"), other, rng.random_range(1..5).into())
    }

    fn deploy(&mut self) -> Arc<Deployment> {
        self.epoch += 1;
        let topology = Topology::new(&self.links).unwrap();
        let replicas = self.replicas.iter().map(|(router, content)| (&**router, &**content));
        let replicas = replicas.filter(|(router, _)| topology.routers().find(router).is_some());
        let placement = Placement::new(&topology, replicas).unwrap();
        let version = Version { generation: 1, epoch: self.epoch };
        let table = Table::new(version, self.catalog.clone().into(), self.forwarding, placement);
        let policy = Policy { adaptive: Some(AdaptivePolicy::default()), ..Policy::default() };
        let policies = vec![policy; topology.routers().len()];
        let routes = Routes::new(topology.into(), self.metric).into();
        Deployment::new(table, routes, policies, Vec::new(), Absent::new()).into()
    }

    fn change(&mut self, rng: &mut ChaCha8Rng) {
        let content = format!("/0/{}", 3 * rng.random_range(0..CONTENTS / 3));
        match rng.random_range(0..5) {
            0 => {
                let newcomer = rng.random_range(200..2000);
                self.links.push(Self::link(newcomer, 20, rng));
                self.replicas.push((format!("r{newcomer}"), content));
            }
            1 => {
                let leaving = format!("r{}", rng.random_range(20..150));
                self.links.retain(|link| link.a != leaving && link.b != leaving);
            }
            2 => self.catalog.set_content(&content, Source::new("r3").with_size(self.epoch)),
            3 => self.replicas.retain(|(_, held)| *held != content),
            _ => self.replicas.push(("r12".into(), content)),
        }
    }
}

/// A router that takes excerpts, and the manager's side of its stream.
struct Router {
    name: &'static str,
    follower: Follower,
    assembler: Assembler,
    copy: TableCopy,
}

impl Router {
    fn new(name: &'static str) -> Self {
        let (follower, assembler) = (Follower::new(None), Assembler::default());
        let mut router = Self { name, follower, assembler, copy: TableCopy::new(name) };
        router.reconnect();
        router
    }

    fn reconnect(&mut self) {
        let unfinished = self.assembler.unfinished().map(Into::into);
        let request = ExcerptRequest { holds_excerpt: self.copy.version().is_some(), unfinished };
        self.follower = Follower::new(self.copy.version()).with_excerpts(Some(request));
    }

    /// Takes at most so many messages of its next update. Returns their bytes, and its base.
    fn receive(&mut self, tables: &RecentTables, most: usize) -> (usize, Option<Version>) {
        let transfer = self.follower.next_excerpt(tables, self.name).unwrap();
        let (changes, policy) = tables.changes(transfer, self.name).unwrap();
        let mut messages = excerpt_messages(transfer.base, changes, &policy, transfer.unfinished);
        messages.truncate(most);
        for message in &messages {
            let message = message.decode();
            if let Some(Received::Update(version, update)) = self.assembler.push(message) {
                self.copy.apply(update.decode().unwrap()).unwrap();
                assert!(self.follower.hear(&Feedback::Ack(version)));
            }
        }
        (messages.iter().map(|it| it.message().len()).sum(), transfer.base)
    }
}

fn whole_table(deployment: &Deployment, router: &str) -> TableCopy {
    let view = deployment.view(deployment.routes.routers().find(router).unwrap());
    let table =
        CheckedTable::of_whole((*deployment.table).clone(), view.into(), Policy::default(), router);
    let mut copy = TableCopy::new(router);
    copy.install(table.unwrap());
    copy
}

/// The holder, the origin, and the next hop and the distance to the first of them.
fn route(copy: &TableCopy, content: &str) -> Option<(Option<Name>, Name, Option<Name>, f64)> {
    let installed = copy.installed().unwrap();
    let target = installed.route(content, None)?;
    let (name, to) = (|id| installed.table.name(id), target.holder.unwrap_or(target.origin));
    let hop = installed.next_hop_to(&name(to));
    Some((target.holder.map(name), name(target.origin), hop, installed.distance(to)))
}

#[test]
fn deltas_keep_an_excerpt_that_routes_as_the_whole_table_does() {
    for seed in 0..8 {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut network = Network::random(150, rng);
        let mut routers = ["r12", "r19", "islet"].map(Router::new);
        let mut tables = None;
        for round in 0..12 {
            let deployment = network.deploy();
            let next = RecentTables::new(deployment.clone(), tables.as_ref());
            let tables = tables.insert(next);
            for router in &mut routers {
                assert_eq!(router.receive(tables, usize::MAX).1.is_some(), round > 0);
                let mut whole = whole_table(&deployment, router.name);
                let share = |copy: &TableCopy| copy.installed().map(InstalledTable::share);
                assert_eq!(share(&router.copy), share(&whole));
                // The third nearest holder is still known when two have failed.
                for content in contents() {
                    let mut failed = Vec::new();
                    for _ in 0..3 {
                        whole.set_unreachable(&failed);
                        router.copy.set_unreachable(&failed);
                        let expected = route(&whole, &content);
                        assert_eq!(route(&router.copy, &content), expected, "{seed}: {content}");
                        failed.extend(expected.and_then(|it| Some(it.0?.to_string())));
                    }
                }
            }
            network.change(rng);
        }
    }
}

#[test]
fn a_content_whose_origin_is_cut_off_is_still_fetched_from_its_holders() {
    let mut network = Network::random(150, &mut ChaCha8Rng::seed_from_u64(1));
    network.forwarding = Forwarding::Nearest;
    let (deployment, mut router) = (network.deploy(), Router::new("r12"));
    router.receive(&RecentTables::new(deployment.clone(), None), usize::MAX);
    let nearest = |copy: &TableCopy| {
        copy.installed().unwrap().suppliers("/2/2", None, Vec::new()).first().cloned()
    };
    assert!(nearest(&router.copy).is_some());
    assert_eq!(nearest(&router.copy), nearest(&whole_table(&deployment, "r12")));
}

#[test]
fn a_policy_names_the_same_origins_in_an_excerpt_as_in_the_whole_table() {
    let deployment = Network::random(150, &mut ChaCha8Rng::seed_from_u64(1)).deploy();
    let mut deployment = Arc::into_inner(deployment).unwrap();
    let id = |name| deployment.routes.routers().find(name).unwrap();
    let adaptive = AdaptivePolicy { shielded_origins: vec![id("r7")], ..Default::default() };
    let by_origin = vec![(id("island"), 1.0), (id("r7"), 0.5)];
    deployment.policies.fill(Policy { by_origin, adaptive: Some(adaptive), ..Policy::default() });
    let mut router = Router::new("r12");
    router.receive(&RecentTables::new(deployment.into(), None), usize::MAX);

    let InstalledTable { table, policy, .. } = router.copy.installed().unwrap();
    let origin = table.routers.find("r7").unwrap();
    assert_eq!(policy.by_origin, [(origin, 0.5)]);
    assert_eq!(policy.adaptive.as_ref().unwrap().shielded_origins, [origin]);
}

#[test]
fn every_router_on_the_way_to_a_listed_holder_can_pass_a_request_on() {
    for seed in 0..2 {
        let deployment = Network::random(120, &mut ChaCha8Rng::seed_from_u64(seed)).deploy();
        let (excerpts, names) = (Excerpts::of(&deployment), deployment.routes.routers());
        let cut: Vec<_> = names.ids().map(|router| excerpts.cut(router).0).collect();
        for (router, excerpt) in names.ids().zip(&cut) {
            assert!(
                excerpt.table.holders("/0/0").count()
                    < deployment.table.entry(&"/0/0".into()).holders.len()
            );
            for replica in &excerpt.table.replicas {
                let holder = &excerpt.table.routers[replica.holder()];
                let hop = deployment.routes.next_hop(router, names.find(holder).unwrap());
                assert!(
                    hop.is_none_or(|hop| cut[hop.index()].table.routers.find(holder).is_some())
                );
            }
        }
    }
}

#[test]
fn a_new_router_or_prefix_costs_a_small_part_of_a_snapshot() {
    let mut network = Network::random(600, &mut ChaCha8Rng::seed_from_u64(1));
    let (mut router, first) = (Router::new("r12"), RecentTables::new(network.deploy(), None));
    let (snapshot, _) = router.receive(&first, usize::MAX);
    // Its name sorts first, and so shifts every id.
    network.links.push(Link::new("a", "r599", 9.0));
    network.replicas.push(("a".into(), "/0/new".into()));
    network.catalog.insert("/new", Source::new("r0")).unwrap();
    let (delta, _) = router.receive(&RecentTables::new(network.deploy(), Some(&first)), usize::MAX);
    assert!(snapshot > 20_000 && delta < 200, "{delta} bytes, after {snapshot}");
    assert_eq!(route(&router.copy, "/new/x").unwrap().1, "r0".into());
    assert!(router.copy.installed().unwrap().table.routers.find("a").is_some());
}

#[test]
fn a_router_whose_streams_all_break_after_one_piece_still_gets_a_table() {
    let mut network = Network::random(100, &mut ChaCha8Rng::seed_from_u64(1));
    network.replicas.extend((0..3000).map(|n| ("r1".to_owned(), format!("/0/tail/{n}"))));
    let (mut router, mut tables) = (Router::new("r12"), RecentTables::new(network.deploy(), None));
    for _ in 0..3 {
        assert_eq!(router.copy.version(), None);
        router.receive(&tables, 2);
        router.reconnect();
        // Neither a restart of the manager nor a newer table has it start again.
        network.epoch = 0;
        let restarted = RecentTables::new(network.deploy(), None);
        tables = RecentTables::new(network.deploy(), Some(&restarted));
    }
    assert!(router.receive(&tables, 2).0 < 100);
    assert_eq!(router.copy.version().unwrap().epoch, 1);
    assert_eq!(router.receive(&tables, usize::MAX).1.unwrap().epoch, 1);
    assert_eq!(router.copy.version().unwrap().epoch, 2);
}
