//! One fleet against the daemon, and then against a bare server that sends the same bytes.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use prost::Message;
use tokio::time::{sleep, timeout};

use crate::common::Background;
use crate::load::{COUNTS_PER_REPORT, Fleet, NO_HEARTBEATS, Server, quantile};
use crate::wire::v1::router_service_client::RouterServiceClient;
use crate::wire::{Recording, v1};

const DELTAS: usize = 5;

/// Of a larger fleet, only so many face the bare server during ingestion:
/// two whole ones would need more files than a process may open.
const LARGE: usize = 5000;

fn bare(recording: &Path, messages: &Recording) -> Server {
    std::fs::write(recording, messages.encode_to_vec()).unwrap();
    let (process, address) = Background::daemon(
        Command::new(std::env::current_exe().unwrap()).arg("bare").arg(recording),
    );
    Server { process, address }
}

/// Each fleet's rate over eight bursts, in turns. They take in several checkpoints.
async fn ingestion(mut fleets: [&mut Fleet; 2]) -> [f64; 2] {
    let mut seconds_each = [0.0; 2];
    for burst in 0..=8 {
        for (fleet, seconds) in fleets.iter_mut().zip(&mut seconds_each) {
            let rate = fleet.report((20_000 / fleet.routers.len()).max(4)).await;
            *seconds += if burst > 0 { rate.recip() / 8.0 } else { 0.0 };
        }
    }
    seconds_each.map(f64::recip)
}

/// The milliseconds from the first sign of an update until the server has every acknowledgement.
/// `start` says whether there is one.
async fn rollout(
    fleet: &Fleet,
    start: impl Future<Output = bool>,
    mut in_sync: impl AsyncFnMut() -> u64,
) -> Option<f64> {
    let (progress, routers) = (&fleet.progress, fleet.routers.len());
    progress.began.lock().unwrap().take();
    progress.acknowledged.send_replace(0);
    start.await.then_some(())?;
    let began = *progress.began.lock().unwrap().get_or_insert_with(Instant::now);
    let all = async {
        drop(progress.acknowledged.subscribe().wait_for(|&count| count == routers).await);
        while in_sync().await < routers as u64 {}
    };
    timeout(Duration::from_secs(600), all).await.expect("every router takes the update");
    Some(began.elapsed().as_secs_f64() * 1e3)
}

/// The 99th percentiles of a report and of `status`, in milliseconds, until `is_done`.
async fn latencies(daemon: &Server, fleet: &mut Fleet, is_done: impl Fn() -> bool) -> [f64; 2] {
    let (mut operator, mut samples) = (daemon.operator().await, [Vec::new(), Vec::new()]);
    while !is_done() {
        let (started, routers) = (Instant::now(), fleet.routers.len());
        fleet.routers[samples[0].len() % routers].report().await;
        let reported = Instant::now();
        operator.get_status(v1::GetStatusRequest {}).await.unwrap();
        samples[0].push((reported - started).as_secs_f64() * 1e3);
        samples[1].push(reported.elapsed().as_secs_f64() * 1e3);
        sleep(Duration::from_millis(5)).await;
    }
    samples.map(|samples| quantile(samples, 0.99))
}

pub async fn run(routers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let capacity = (20_000 / routers).clamp(1, 10) as u64;
    let daemon = Server::daemon(
        folder.path(),
        routers,
        &format!("{NO_HEARTBEATS}[planner]\ntime_limit = '10s'"),
        "",
    );
    let (mut fleet, operator) =
        (Fleet::join(&daemon, routers, capacity).await, daemon.operator().await);
    let path = folder.path().join("recording");
    let [rate, bare_rate] = {
        let bare = bare(&path, &Recording::default());
        ingestion([&mut fleet, &mut Fleet::join(&bare, routers.min(LARGE), capacity).await]).await
    };

    let status =
        async || operator.clone().get_status(v1::GetStatusRequest {}).await.unwrap().into_inner();
    let recompute = || {
        let mut operator = operator.clone();
        async move {
            operator
                .recompute(v1::RecomputeRequest::default())
                .await
                .unwrap()
                .into_inner()
                .epoch
                .unwrap()
        }
    };
    let (mut times, mut moved) = (Vec::new(), Vec::new());
    for update in 0..=DELTAS {
        // A tenth of the routers come to want something new.
        for (n, router) in fleet.routers.iter_mut().enumerate().step_by(10).filter(|_| update > 0) {
            let usual = std::mem::replace(
                &mut router.reports,
                vec![vec![v1::Count { content: format!("/news/{update}/{n}"), requests: 20_000 }]],
            );
            router.report().await;
            router.reports = usual;
        }
        // A plan that runs out of time may leave the table as it is.
        let start = async { recompute().await.replicas_added > 0 };
        if let Some(time) = rollout(&fleet, start, async || status().await.routers_in_sync).await {
            times.push(time);
            moved.push(status().await.epoch.unwrap().replicas_added as f64);
        }
    }
    let recording = fleet.progress.recording.lock().unwrap().clone();
    let until = Instant::now() + Duration::from_secs(8);
    let idle = latencies(&daemon, &mut fleet, || Instant::now() > until).await;
    let planning = tokio::spawn(recompute());
    let busy = latencies(&daemon, &mut fleet, || planning.is_finished()).await;
    let (last, peak) = (status().await, daemon.mib("VmHWM"));
    let epoch = last.epoch.unwrap();
    drop((fleet, daemon));

    let bare = bare(&path, &recording);
    let (mut fleet, client) = (
        Fleet::join(&bare, routers, capacity).await,
        RouterServiceClient::new(bare.channel().await),
    );
    fleet.report(4).await;
    let mut bare_times = Vec::new();
    let ask = async |word: &str| {
        client
            .clone()
            .register(v1::RegisterRequest { router: word.into(), ..Default::default() })
            .await
            .unwrap()
            .into_inner()
    };
    for _ in 0..times.len() {
        // The daemon's connections lie idle while it plans, and their buffers and windows go cold.
        sleep(Duration::from_secs_f64(epoch.planning_seconds.min(10.0))).await;
        bare_times.extend(
            rollout(
                &fleet,
                async {
                    ask("next").await;
                    true
                },
                async || ask("").await.heartbeat_interval_ms,
            )
            .await,
        );
    }

    println!(
        "{routers} routers, {} replicas, {} demand entries, planned in {:.1} s",
        epoch.replicas, last.demand_entries, epoch.planning_seconds
    );
    let compare = |what: &str, ours: f64, theirs: f64| {
        println!("{what}: {ours:.0}, bare {theirs:.0}: {:.2}", ours / theirs)
    };
    compare("peak MiB", peak, bare.mib("VmHWM"));
    compare(&format!("reports of {COUNTS_PER_REPORT} counts a second"), rate, bare_rate);
    compare("ms for a snapshot", times.remove(0), bare_times.remove(0));
    compare(
        &format!("ms for a delta of {} replicas", quantile(moved.split_off(1), 0.5)),
        quantile(times, 0.5),
        quantile(bare_times, 0.5),
    );
    for (n, call) in ["a report", "status"].iter().enumerate() {
        println!(
            "99th percentile of {call}: {:.1} ms idle, {:.1} ms while planning",
            idle[n], busy[n]
        );
    }
}
