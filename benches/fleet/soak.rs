//! A thousand epochs in which no content is ever asked for again.

use crate::etcd::Etcd;
use crate::load::{Fleet, NO_HEARTBEATS, Server};
use crate::wire::v1;

const ROUTERS: usize = 20;
const NAMES_PER_REPORT: usize = 500;

pub async fn run(etcd: Option<Etcd>) {
    let folder = tempfile::tempdir().unwrap();
    let flags =
        etcd.as_ref().map(|etcd| format!("--etcd {}", etcd.endpoints())).unwrap_or_default();
    let settings = format!(
        "{NO_HEARTBEATS}[demand]\nmax_entries = 50000\nhalf_life = '1s'\n[planner]\nalgorithm = 'greedy'"
    );
    let daemon = Server::daemon(folder.path(), ROUTERS, &settings, &flags);
    let (mut fleet, mut operator) =
        (Fleet::join(&daemon, ROUTERS, 100).await, daemon.operator().await);
    let (mut memory, mut disk) = (0f64, 0);
    for epoch in 1..=1000 {
        for (r, router) in fleet.routers.iter_mut().enumerate() {
            let count = |n| v1::Count {
                content: format!("/live/{epoch}/{r}/{n:0100}"),
                requests: 1 + n as u64 % 7,
            };
            router.reports = vec![(0..NAMES_PER_REPORT).map(count).collect()];
        }
        fleet.report(1).await;
        operator.recompute(v1::RecomputeRequest::default()).await.unwrap();
        fleet.progress.recording.lock().unwrap().messages.clear();

        let stored = etcd
            .as_ref()
            .map_or_else(|| bytes_in(&folder.path().join("icn-data")), Etcd::database_bytes);
        (memory, disk) = (memory.max(daemon.mib("VmRSS")), disk.max(stored));
        if epoch % 200 == 0 {
            println!(
                "epochs {:>4} to {epoch:>4}: at most {memory:.0} MiB of memory and {} MiB of disk",
                epoch - 199,
                disk >> 20
            );
            (memory, disk) = (0.0, 0);
        }
    }
}

fn bytes_in(path: &std::path::Path) -> u64 {
    match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| bytes_in(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}
