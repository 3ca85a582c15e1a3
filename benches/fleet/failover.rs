//! Two managers on three etcd members, with default settings and the library's own client.

use std::time::{Duration, Instant};

use icn_manager::{ClientConfig, RouterClient};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::time::{sleep, timeout};

use crate::etcd::Etcd;
use crate::load::{COUNTS_PER_REPORT, Fleet, NO_HEARTBEATS, Server};
use crate::wire::v1;

const ROUTERS: usize = 500;

pub async fn run() {
    let mut rates = Vec::new();
    for etcd in [None, Some(Etcd::start(3, &[]))] {
        let (folder, flags) = (
            tempfile::tempdir().unwrap(),
            etcd.as_ref().map(|etcd| format!("--etcd {}", etcd.endpoints())),
        );
        let daemon =
            Server::daemon(folder.path(), ROUTERS, NO_HEARTBEATS, &flags.unwrap_or_default());
        rates.push(Fleet::join(&daemon, ROUTERS, 10).await.report(100).await);
    }
    println!(
        "reports of {COUNTS_PER_REPORT} counts a second: etcd {:.0}, sled {:.0}: {:.2}",
        rates[1],
        rates[0],
        rates[1] / rates[0]
    );
    for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGSTOP] {
        let mut seconds = Vec::new();
        for _ in 0..3 {
            seconds.push(takeover(signal).await);
        }
        println!(
            "seconds from {signal} until {ROUTERS} routers are in sync with the new leader: {seconds:.1?}"
        );
    }
}

async fn takeover(signal: Signal) -> f64 {
    let (etcd, folder) = (Etcd::start(3, &[]), tempfile::tempdir().unwrap());
    let [leader, standby] = [(); 2].map(|()| {
        Server::daemon(folder.path(), ROUTERS, "", &format!("--etcd {}", etcd.endpoints()))
    });
    let start = |n| {
        RouterClient::start(
            ClientConfig::new(&leader.address, format!("r{n}"), 10).manager(&standby.address),
        )
        .unwrap()
    };
    let routers: Vec<_> = (0..ROUTERS).map(start).collect();
    for (r, router) in routers.iter().enumerate() {
        (1..50).for_each(|n| router.count(&format!("/{}", n * (1 + r % 7)), 100 / n as u64));
        router.flush().await;
    }
    leader.operator().await.recompute(v1::RecomputeRequest::default()).await.unwrap();
    in_sync(&leader).await;
    sleep(Duration::from_secs(4)).await;
    kill(Pid::from_raw(leader.process.0.id() as i32), signal).unwrap();
    let started = Instant::now();
    in_sync(&standby).await;
    started.elapsed().as_secs_f64()
}

async fn in_sync(manager: &Server) {
    let mut operator = manager.operator().await;
    let wait = async {
        while !operator
            .get_status(v1::GetStatusRequest {})
            .await
            .is_ok_and(|status| status.get_ref().routers_in_sync == ROUTERS as u64)
        {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(Duration::from_secs(120), wait).await.expect("the routers come back");
}
