//! A real log on Abilene, through bare NFDs and through NFDs with agents that have the same room.
//! Each request is one run of `ndnpeek`, and each object is one packet.

use std::time::{Duration, Instant};

use crate::case::{Case, PREFIX};
use crate::common::required;
use crate::ndn::codec::Name;
use crate::ndn::fleet::{Agent, Manager, Settings};
use crate::ndn::forwarder::Forwarder;
use crate::ndn::link::Traffic;
use crate::ndn::process::wait_until;
use crate::network::{Network, OBJECT_BYTES};
use crate::setting;

struct Outcome {
    inner: Traffic,
    outer: Traffic,
    at_producer: u64,
    failed: usize,
    rate: f64,
}

fn arrives(nfd: &Forwarder, name: &Name) -> bool {
    let mut peek = nfd.tool("ndnpeek");
    let output = peek.arg("--payload").arg(name.to_string()).output().expect("ndnpeek on PATH");
    output.status.success() && output.stdout.len() == OBJECT_BYTES
}

/// Sends the requests one at a time, none before its turn, and counts all that links carry meanwhile.
fn replay(case: &Case, network: &Network, rate: f64) -> Outcome {
    let (before, asked) = (network.counters(), network.producer.interests());
    let (started, mut failed) = (Instant::now(), 0);
    for (number, (router, name)) in case.requests.iter().enumerate() {
        let turn = Duration::from_secs_f64(number as f64 / rate);
        std::thread::sleep(turn.saturating_sub(started.elapsed()));
        failed += usize::from(!arrives(&network.routers[*router], name));
    }
    let rate = case.requests.len() as f64 / started.elapsed().as_secs_f64();
    let (after, at_producer) = (network.counters(), network.producer.interests() - asked);
    Outcome {
        inner: after.inner - before.inner,
        outer: after.outer - before.outer,
        at_producer,
        failed,
        rate,
    }
}

fn managed(case: &Case, rate: f64) -> Outcome {
    let network = Network::start(case);
    let hour_ms = (case.requests_an_hour / rate * 1000.0).round();
    let manager = Manager::start(
        PREFIX,
        &case.routers[case.origin],
        case.origin_cost,
        &format!("[epoch]\nperiod = '{hour_ms}ms'"),
    );
    // The Content Store keeps one packet, so the agent gets one less.
    let start = |(nfd, room): (_, &usize)| {
        Agent::start(
            nfd,
            &manager,
            Settings { capacity: room - 1, unit: "2 KiB", ..Settings::of(&[PREFIX]) },
        )
    };
    let agents: Vec<_> = network.routers.iter().zip(&case.capacities).map(start).collect();
    wait_until("all are tuned", || network.routers.iter().all(|nfd| nfd.store_capacity() == 1));

    // Routers know distances only from a table, and there is none before a first request.
    assert!(arrives(&network.routers[case.origin], &format!("{PREFIX}/first").into()));
    let costs = case.hops_to_origin().into_iter().map(|hops| (hops + case.origin_cost) as f64);
    let distances: Vec<_> = case.routers.iter().map(String::as_str).zip(costs).collect();
    manager.await_distances(&format!("{PREFIX}/none"), &distances);

    let epoch = || manager.json("status")["epoch"].as_u64().unwrap();
    let (first_epoch, outcome) = (epoch(), replay(case, &network, rate));
    let sent = |to| agents.iter().map(|agent| agent.sent(to)).sum::<u64>();
    let fetched: f64 = agents.iter().filter_map(|agent| agent.metric("fetched_bytes_total")).sum();
    println!(
        "In {} epochs, agents answered {} Interests, sent {} to holders and {} towards the origin, and fetched {:.0} KiB.",
        epoch() - first_epoch,
        sent("replica"),
        sent("holder"),
        sent("origin"),
        fetched / 1024.0
    );
    for (agent, room) in agents.iter().zip(&case.capacities) {
        assert!(agent.used_units() < *room as u64, "an agent took more than its room");
    }
    outcome
}

pub fn run() {
    let mut case = Case::open(&required("SHARED_DIR").join("cases/nasa-abilene"));
    case.requests.truncate(setting("requests", usize::MAX));
    let rate = setting("rate", 100) as f64;
    println!("nasa-abilene: {} requests, at up to {rate} a second.", case.requests.len());
    let outcomes = [replay(&case, &Network::start(&case), rate), managed(&case, rate)];
    let weighted = |outcome: &Outcome, count: fn(Traffic) -> u64| {
        count(outcome.inner) + case.origin_cost * count(outcome.outer)
    };
    println!(
        "\n| NFDs | Data between routers | On the producer's link | Data, weighted | Interests, weighted | MiB, weighted | Interests at the producer | Failed | Requests a second |\n|{}",
        "---|".repeat(9)
    );
    for (label, outcome) in ["Bare", "With agents"].iter().zip(&outcomes) {
        let Outcome { inner, outer, at_producer, failed, rate } = outcome;
        println!(
            "| {label} | {} | {} | {} | {} | {:.1} | {at_producer} | {failed} | {rate:.0} |",
            inner.data,
            outer.data,
            weighted(outcome, |traffic| traffic.data),
            weighted(outcome, |traffic| traffic.interests),
            weighted(outcome, |traffic| traffic.bytes) as f64 / f64::from(1 << 20),
        );
    }
    let [bare, managed] = outcomes.map(|outcome| weighted(&outcome, |traffic| traffic.data) as f64);
    println!(
        "\nThe producer's link counts {} times. With agents, links carry {:.3} times the Data: {:.1}% fewer, and the target is 25%.",
        case.origin_cost,
        managed / bare,
        (1.0 - managed / bare) * 100.0
    );
}
