//! Reports a second: stored by the daemon, and dropped by a bare server.

use crate::bare;
use crate::clients::{COUNTS_PER_REPORT, Fleet};
use crate::server::{Network, Server};
use crate::wire::Recording;

/// The bursts take in several checkpoints.
const BURSTS: usize = 8;
const REPORTS_PER_BURST: usize = 20_000;

pub async fn run(routers: usize) {
    let network = Network::new(routers);
    let servers = [network.daemon("", ""), bare::start(&network, &Recording::default())];
    let [ours, theirs] = rates(&servers, routers).await;
    println!(
        "{routers} routers, reports of {COUNTS_PER_REPORT} counts a second: {ours:.0}, bare {theirs:.0}: {:.2}",
        ours / theirs
    );
}

/// The rate of a fleet for each server. They take turns, after one burst to warm up.
pub async fn rates(servers: &[Server; 2], routers: usize) -> [f64; 2] {
    let mut fleets = Vec::new();
    for server in servers {
        fleets.push(Fleet::join((0..routers).map(|n| server.client(n, 10)), 50_000).await);
    }
    let mut seconds_each = [0.0; 2];
    for burst in 0..=BURSTS {
        for (fleet, seconds) in fleets.iter().zip(&mut seconds_each) {
            let rate = fleet.report((REPORTS_PER_BURST / routers).max(4)).await;
            *seconds += if burst > 0 { rate.recip() / BURSTS as f64 } else { 0.0 };
        }
    }
    seconds_each.map(f64::recip)
}
