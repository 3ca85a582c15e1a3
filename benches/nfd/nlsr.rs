//! One real NLSR, which trusts every neighbour and gives every link the same cost.

use std::fs::{self, File};
use std::process::Stdio;

use crate::ndn::forwarder::{Forwarder, section};
use crate::ndn::process::Running;

pub const LINK_COST: u64 = 10;

/// Routers go by number. Each neighbour comes with the remote URI of the face to it.
pub fn start(
    nfd: &Forwarder,
    router: usize,
    neighbours: &[(usize, String)],
    advertised: Option<&str>,
) -> Running {
    let general = format!(
        "network /ndn\nsite /site\nrouter /%C1.Router/r{router}\nsync-protocol psync\nstate-dir {}",
        nfd.folder().display()
    );
    let neighbour = |(other, uri): &(usize, String)| {
        let name = format!("/ndn/site/%C1.Router/r{other}");
        section("neighbor", &format!("name {name}\nface-uri {uri}\nlink-cost {LINK_COST}"))
    };
    let neighbours: String = neighbours.iter().map(neighbour).collect();
    let anyone = section("trust-anchor", "type any");
    let validators = ["validator", "prefix-update-validator"].map(|name| section(name, &anyone));
    // Only the waits before a first route differ from the defaults.
    let config = [
        section("general", &general),
        section("neighbors", &format!("adj-lsa-build-interval 5\n{neighbours}")),
        section("hyperbolic", "state off\nradius 0\nangle 0"),
        section("fib", "routing-calc-interval 2"),
        section("advertising", &advertised.map(|prefix| format!("{prefix} 0")).unwrap_or_default()),
        section("security", &validators.concat()),
    ];
    // NLSR keeps a copy of its own under the usual name.
    fs::write(nfd.folder().join("routing.conf"), config.concat()).unwrap();
    let log = File::create(nfd.folder().join("nlsr.log")).unwrap();
    Running::start(
        nfd.inside("nlsr").args(["-f", "routing.conf"]).stdout(Stdio::null()).stderr(log),
    )
}

pub fn log(nfd: &Forwarder) -> String {
    fs::read_to_string(nfd.folder().join("nlsr.log")).unwrap()
}
