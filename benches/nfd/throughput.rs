//! What an agent costs on one router: `ndnget` of a held object beside a Content Store's hit, and
//! the delay of a miss. Two routers stand side by side, each with one link to the producer's NFD.

use std::fs::{self, File};
use std::process::Stdio;
use std::time::Instant;

use nix::sys::signal::Signal;

use crate::ndn::codec::{Data, Interest};
use crate::ndn::fleet::{Agent, Manager, Settings};
use crate::ndn::forwarder::Forwarder;
use crate::ndn::link::Link;
use crate::ndn::process::{Running, wait_until};
use crate::ndn::producer::Producer;
use crate::setting;

const OBJECT: &str = "/video/film/v=1";

/// NFD's default, which holds 500 MB of `ndnserve`'s segments.
const STORE_PACKETS: usize = 65_536;

fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted[(sorted.len() as f64 * share) as usize]
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

/// The seconds that `ndnget` takes for the whole object.
fn download(nfd: &Forwarder) -> f64 {
    let started = Instant::now();
    let status = nfd.tool("ndnget").args(["--quiet", OBJECT]).stdout(Stdio::null()).status();
    assert!(status.expect("ndnget on PATH").success(), "ndnget failed at {}", nfd.name);
    started.elapsed().as_secs_f64()
}

fn hits(site: &Forwarder, routers: &[Forwarder; 2], manager: &Manager, megabytes: usize) {
    let file = site.folder().join("object");
    fs::write(&file, vec![7; megabytes * 1_000_000]).unwrap();
    let mut serve = site.tool("ndnserve");
    serve.args(["--quiet", "--freshness", "3600000", OBJECT]).stdin(File::open(file).unwrap());
    let mut producer = Running::start(&mut serve);
    wait_until("the object is served", || !site.next_hops("/video/film").is_empty());
    for nfd in routers {
        download(nfd);
    }
    manager.await_distances("/video/none", &[("managed", 4.0)]);
    wait_until("the agent holds it", || {
        download(&routers[1]);
        !manager.copies(OBJECT).is_empty()
    });
    // The producer's own Content Store is too small to stand in for it.
    producer.stop(Signal::SIGKILL);

    let rounds: Vec<_> =
        (0..setting("rounds", 41)).map(|_| routers.each_ref().map(download)).collect();
    let [store, agent] =
        [0, 1].map(|side| sorted(rounds.iter().map(|round| megabytes as f64 / round[side])));
    let ratios = sorted(rounds.iter().map(|round| round[0] / round[1]));
    println!(
        "`ndnget` of {megabytes} MB, median of {} runs: {:.0} MB/s from the Content Store, {:.0} MB/s from the agent.",
        rounds.len(),
        quantile(&store, 0.5),
        quantile(&agent, 0.5)
    );
    println!(
        "The ratio is {:.2} (from {:.2} to {:.2}), and the target is 0.7.",
        quantile(&ratios, 0.5),
        ratios[0],
        ratios[ratios.len() - 1]
    );
}

fn misses(site: &Forwarder, routers: &[Forwarder; 2], agent: &Agent) {
    let _producer = Producer::start(site, &["/video/miss"], |interest, _| {
        Some(
            Data { freshness_ms: Some(3_600_000), ..Data::new(interest.name.clone(), [7; 1024]) }
                .into(),
        )
    });
    let (count, relayed) = (setting("misses", 5000), agent.sent("origin"));
    let mut faces = routers.each_ref().map(Forwarder::face);
    let mut time = |side: usize, number| {
        let (interest, started) =
            (Interest::new(format!("/video/miss/{side}/{number}")), Instant::now());
        assert!(faces[side].ask(&interest).data().is_some(), "no Data for {}", interest.name);
        started.elapsed().as_secs_f64() * 1000.0
    };
    let delays: Vec<_> = (0..count).map(|number| [0, 1].map(|side| time(side, number))).collect();
    assert!(agent.sent("origin") - relayed >= count as u64, "the agent was bypassed");
    let sides = [0, 1].map(|side| sorted(delays.iter().map(|delay| delay[side])));
    println!(
        "\n| {count} misses of 1 KiB | Bare, ms | With an agent | Added |\n|{}",
        "---|".repeat(4)
    );
    for (label, share) in [("Median", 0.5), ("99th percentile", 0.99)] {
        let [bare, managed] = sides.each_ref().map(|side| quantile(side, share));
        println!("| {label} | {bare:.3} | {managed:.3} | {:.3} |", managed - bare);
    }
}

pub fn run() {
    let site = Forwarder::start("producer", 1);
    let routers = ["bare", "managed"].map(|name| Forwarder::start(name, STORE_PACKETS));
    for nfd in &routers {
        nfd.route("/video", Link::udp(nfd, &site).faces[0], "cost 10");
    }
    let (manager, megabytes) =
        (Manager::start("/video", "managed", 4, ""), setting("megabytes", 100));
    let settings = Settings { capacity: 10 * megabytes, ..Settings::of(&["/video"]) };
    let agent = Agent::start(&routers[1], &manager, settings);
    wait_until("it is tuned", || routers[1].store_capacity() == 1);
    hits(&site, &routers, &manager, megabytes);
    misses(&site, &routers, &agent);
}
