//! Two managers on three etcd members, with default settings.

use std::time::Duration;

use nix::sys::signal::Signal;
use tokio::time::sleep;

use crate::clients::{COUNTS_PER_REPORT, Fleet};
use crate::etcd::Etcd;
use crate::ingestion::rates;
use crate::server::{Network, Server, signal};
use crate::wire::v1;

const ROUTERS: usize = 500;

pub async fn run() {
    let network = Network::new(ROUTERS);
    report_rates(&network).await;
    for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGSTOP] {
        let mut seconds = Vec::new();
        for _ in 0..3 {
            seconds.push(takeover(&network, signal).await);
        }
        println!(
            "seconds from {signal} until {ROUTERS} routers are in sync with the new leader: {seconds:.1?}"
        );
    }
}

fn manager(network: &Network, etcd: &Etcd) -> Server {
    network.daemon("[planner]\ntime_limit = '5s'", &format!("--etcd {}", etcd.endpoints()))
}

async fn report_rates(network: &Network) {
    let etcd = Etcd::start(3, &[]);
    let [etcd, sled] = rates(&[manager(network, &etcd), network.daemon("", "")], ROUTERS).await;
    println!(
        "reports of {COUNTS_PER_REPORT} counts a second: etcd {etcd:.0}, sled {sled:.0}: {:.2}",
        etcd / sled
    );
}

async fn takeover(network: &Network, how: Signal) -> f64 {
    let etcd = Etcd::start(3, &[]);
    let [leader, standby] = [(); 2].map(|()| manager(network, &etcd));
    let client = |n| leader.client(n, 10).manager(&standby.address);
    let fleet = Fleet::join((0..ROUTERS).map(client), 50_000).await;

    // The leader must keep its place while it plans and takes reports as fast as they can come.
    fleet.report(4).await;
    let (mut operator, plan) = (standby.operator(), leader.recompute());
    let load = async { tokio::join!(plan, fleet.report(100)) };
    let has_taken_over = async {
        while operator.get_status(v1::GetStatusRequest {}).await.is_err() {
            sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        _ = load => {}
        () = has_taken_over => panic!("the standby took over from a leader that was only busy"),
    }
    leader.until_in_sync(ROUTERS).await;
    sleep(Duration::from_secs(4)).await;

    signal(&leader.process, how);
    standby.until_in_sync(ROUTERS).await
}
