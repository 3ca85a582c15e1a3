//! One fleet against the daemon, and then against a bare server that sends it one router's updates.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_stream::wrappers::ReceiverStream;

use crate::bare;
use crate::clients::{Fleet, quantile};
use crate::server::{Network, Server};
use crate::wire::v1::follow_request::Message as Said;
use crate::wire::v1::follow_response::Message as Heard;
use crate::wire::v1::router_service_client::RouterServiceClient;
use crate::wire::{Recording, v1};

const CAPACITY: u64 = 5;
const DELTAS: usize = 3;

/// `r0` only records its updates, for the bare server.
async fn join(server: &Server, routers: usize) -> Fleet {
    let fleet = Fleet::join((1..routers).map(|n| server.client(n, CAPACITY)), 5 * routers).await;
    fleet.report(2).await;
    fleet
}

async fn record(daemon: &Server) -> Arc<Mutex<Recording>> {
    let mut client = RouterServiceClient::new(daemon.connection("r0"));
    let (router, capacity) = ("r0".to_owned(), CAPACITY);
    let registration = v1::RegisterRequest {
        router: router.clone(),
        incarnation: 1,
        capacity,
        ..Default::default()
    };
    client.register(registration).await.unwrap();
    let (requests, said) = mpsc::channel(4);
    let say = async move |said| requests.send(v1::FollowRequest { message: Some(said) }).await.ok();
    say(Said::Hello(v1::Hello {
        router,
        excerpts: Some(Default::default()),
        ..Default::default()
    }))
    .await;
    let mut heard = client.follow(ReceiverStream::new(said)).await.unwrap().into_inner();
    let recording = Arc::<Mutex<Recording>>::default();
    let (messages, mut version) = (recording.clone(), None);
    tokio::spawn(async move {
        let mut heartbeat = tokio::time::interval(Duration::from_secs(5));
        loop {
            let response = tokio::select! {
                response = heard.message() => response.ok()??,
                _ = heartbeat.tick() => { say(Said::Fill(v1::Fill::default())).await?; continue }
            };
            match &response.message {
                Some(Heard::Begin(begin)) => version = begin.version,
                Some(Heard::Excerpt(_)) => {}
                Some(Heard::End(_)) => say(Said::Ack(version?)).await?,
                Some(_) => continue,
                None => return Some(()),
            }
            messages.lock().unwrap().messages.push(response);
        }
    });
    recording
}

/// The 99th percentiles of a report and of `status`, in milliseconds, while `work` runs.
async fn latencies(daemon: &Server, fleet: &Fleet, work: impl Future) -> [f64; 2] {
    let (mut operator, mut samples) = (daemon.operator(), [Vec::new(), Vec::new()]);
    let sample = async {
        for router in fleet.routers.iter().cycle() {
            let started = Instant::now();
            router.count("/pub0/item0", 1);
            router.flush().await;
            let reported = Instant::now();
            operator.get_status(v1::GetStatusRequest {}).await.unwrap();
            samples[0].push((reported - started).as_secs_f64() * 1e3);
            samples[1].push(reported.elapsed().as_secs_f64() * 1e3);
            sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::select! { _ = work => {}, () = sample => {} }
    samples.map(|samples| quantile(samples, 0.99))
}

pub async fn run(routers: usize) {
    let network = Network::new(routers);
    let daemon = network.daemon("[planner]\ntime_limit = '10s'", "--algorithm certified");
    let (fleet, recording) = (join(&daemon, routers).await, record(&daemon).await);
    let (mut times, mut moved) = (Vec::new(), Vec::new());
    for update in 0..=DELTAS {
        // A tenth of the routers come to want something new.
        for (n, router) in fleet.routers.iter().enumerate().step_by(10).filter(|_| update > 0) {
            router.count(&format!("/news/{update}/{n}"), 1000);
            router.flush().await;
        }
        let epoch = daemon.recompute().await;
        assert!(epoch.replicas_added > 0, "the table has not changed");
        times.push(daemon.until_in_sync(routers).await);
        moved.push(epoch.replicas_added as f64);
    }
    let recording = recording.lock().unwrap().clone();
    let idle = latencies(&daemon, &fleet, sleep(Duration::from_secs(8))).await;
    let busy = latencies(&daemon, &fleet, daemon.recompute()).await;
    let peak = daemon.mib("VmHWM");
    drop((fleet, daemon));

    let bare = bare::start(&network, &recording);
    let _fleet = join(&bare, routers).await;
    let mut bare_times = Vec::new();
    for _ in 0..times.len() {
        bare_times.push(bare::send_next(&bare, routers - 1).await);
    }

    let sizes = recording.updates().map(|update| update.iter().map(prost::Message::encoded_len));
    let mut kib: Vec<_> = sizes.map(|sizes| sizes.sum::<usize>() as f64 / 1024.0).collect();
    println!("{routers} routers, {} replicas", moved.remove(0));
    let compare = |what: String, ours: f64, theirs: f64| {
        println!("{what}: {ours:.2}, bare {theirs:.2}: {:.2}", ours / theirs)
    };
    compare("peak MiB".into(), peak, bare.mib("VmHWM"));
    let snapshot = format!("seconds for a snapshot of {:.0} KiB", kib.remove(0));
    compare(snapshot, times.remove(0), bare_times.remove(0));
    let [moved, kib, time, bare_time] =
        [moved, kib, times, bare_times].map(|all| quantile(all, 0.5));
    compare(format!("seconds for a delta of {moved} replicas in {kib:.0} KiB"), time, bare_time);
    for (n, call) in ["a report", "status"].iter().enumerate() {
        println!(
            "99th percentile of {call}: {:.1} ms idle, {:.1} ms while planning",
            idle[n], busy[n]
        );
    }
}
