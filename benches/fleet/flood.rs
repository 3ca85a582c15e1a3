//! How long one router's largest reports hold up another's, beside the same without them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use icn_manager::RouterClient;

use crate::clients::quantile;
use crate::server::{Network, Server};
use crate::wire::v1;
use crate::wire::v1::router_service_client::RouterServiceClient;

/// Just within the limit on a report, which counts each name and 32 bytes.
const REPORT_BYTES: usize = 61 << 20;
const CHUNK_BYTES: usize = 1 << 20;
const REPORTS: u64 = 6;

pub async fn run() {
    for name_bytes in [12, 100, 16_000] {
        let network = Network::new(2);
        // The default rate would have the flood pause after a few reports.
        let settings = "[routers]\nunreachable_after = '5m'\n[limits]\nreport_rate = 1000000000";
        let daemon = network.daemon(settings, "--algorithm most-popular");
        let other = Arc::new(RouterClient::start(daemon.client(0, 1)).unwrap());
        let idle = waits_during(&other, tokio::time::sleep(Duration::from_secs(2))).await;
        let flooded = waits_during(&other, flood(&daemon, name_bytes)).await;
        let [idle, flooded] =
            [idle, flooded].map(|waits| [quantile(waits.clone(), 0.5), quantile(waits, 1.0)]);
        println!(
            "names of {name_bytes:>5} bytes: a report waits {:.1} ms in the median and {:.0} ms at most, which is {:.1} \
             and {:.0} times as long as without the flood; {:.0} MiB of memory at most",
            flooded[0],
            flooded[1],
            flooded[0] / idle[0],
            flooded[1] / idle[1],
            daemon.mib("VmHWM")
        );
    }
}

/// The milliseconds that each of a router's small reports takes until `work` is done.
async fn waits_during(router: &Arc<RouterClient>, work: impl Future<Output = ()>) -> Vec<f64> {
    let (router, is_done) = (router.clone(), Arc::new(AtomicBool::new(false)));
    let stop = is_done.clone();
    router.count("/small", 1);
    router.flush().await;
    let reporter = tokio::spawn(async move {
        let mut waits = Vec::new();
        while !stop.load(Relaxed) {
            let started = Instant::now();
            router.count("/small", 1);
            router.flush().await;
            waits.push(started.elapsed().as_secs_f64() * 1000.0);
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        waits
    });
    work.await;
    is_done.store(true, Relaxed);
    reporter.await.unwrap()
}

/// Sends reports of names that never repeat, with an epoch after every other, and then waits for
/// the store to catch up.
async fn flood(daemon: &Server, name_bytes: usize) {
    let mut client = RouterServiceClient::new(daemon.connection("r1"));
    let request = v1::RegisterRequest {
        router: "r1".into(),
        incarnation: 1,
        capacity: 1,
        ..Default::default()
    };
    client.register(request).await.unwrap();
    for sequence in 1..=REPORTS {
        let chunks = REPORT_BYTES / CHUNK_BYTES;
        let chunk = move |number: usize| {
            let count = |n| v1::Count {
                content: format!("{:x<name_bytes$}", format!("/{sequence}/{number}/{n}")),
                requests: 1 + n as u64 % 7,
            };
            let counts = (0..CHUNK_BYTES / (name_bytes + 32)).map(count).collect();
            v1::ReportRequest {
                router: "r1".into(),
                incarnation: 1,
                sequence,
                counts,
                last: number == chunks - 1,
                ..Default::default()
            }
        };
        client.report(tokio_stream::iter((0..chunks).map(chunk))).await.unwrap();
        if sequence % 2 == 0 {
            daemon.recompute().await;
        }
    }
    tokio::time::sleep(Duration::from_secs(10)).await;
}
