//! Agents between `ndnserve` and `ndnget`.

use std::fs::{self, File};

use nix::sys::signal::Signal;

use super::line::{CORE, EDGE, Line, VIDEO};
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::process::{Running, wait_until};

fn contents(name: &str) -> Vec<u8> {
    name.bytes().cycle().take(100_000).collect()
}

/// Publishes version 1 of a name, fresh for an hour. `signer` is as `ndnserve` takes it.
pub fn serve(nfd: &Forwarder, name: &str, signer: &str) -> Running {
    let file = nfd.folder().join(name.replace('/', "_"));
    fs::write(&file, contents(name)).unwrap();
    let mut serve = nfd.tool("ndnserve");
    serve.args(["--quiet", "--freshness", "3600000", "--signing-info", signer]);
    let producer =
        Running::start(serve.arg(format!("{name}/v=1")).stdin(File::open(file).unwrap()));
    wait_until("it is published", || !nfd.next_hops(name).is_empty());
    producer
}

/// Whether `ndnget` discovers the version, and gets what was published.
pub fn downloads(nfd: &Forwarder, name: &str) -> bool {
    let mut get = nfd.tool("ndnget");
    let output =
        get.args(["--quiet", "--lifetime", "500", "--retries", "3", name]).output().unwrap();
    output.status.success() && output.stdout == contents(name)
}

#[test]
#[ignore = "needs NFD and ndn-tools on PATH, and the right to make network namespaces"]
fn a_held_object_is_discovered_and_fetched_while_its_producer_is_down() {
    let line = Line::udp();
    let fleet = line.manage(VIDEO);
    let mut producer =
        serve(&line.nfds[CORE], "/video/film", "id:/localhost/identity/digest-sha256");
    wait_until("it is held", || {
        assert!(downloads(&line.nfds[EDGE], "/video/film"));
        !fleet.manager.copies("/video/film/v=1").is_empty()
    });
    producer.signal(Signal::SIGSTOP);
    let while_frozen = downloads(&line.nfds[EDGE], "/video/film");
    producer.stop(Signal::SIGKILL);
    assert_eq!([while_frozen, downloads(&line.nfds[EDGE], "/video/film")], [true; 2]);
}
