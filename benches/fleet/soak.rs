//! A thousand epochs in which no content is ever asked for again.

use crate::clients::Fleet;
use crate::etcd::Etcd;
use crate::server::Network;

const ROUTERS: usize = 20;
const NAMES_PER_REPORT: usize = 500;

pub async fn run(etcd: Option<Etcd>) {
    let network = Network::new(ROUTERS);
    let flags =
        etcd.as_ref().map(|etcd| format!("--etcd {}", etcd.endpoints())).unwrap_or_default();
    let settings =
        "[demand]\nmax_entries = 50000\nhalf_life = '1s'\n[planner]\nalgorithm = 'greedy'";
    let daemon = network.daemon(settings, &flags);
    let fleet = Fleet::join((0..ROUTERS).map(|n| daemon.client(n, 100)), 1).await;
    let (mut memory, mut disk) = (0f64, 0);
    for epoch in 1..=1000 {
        for (r, router) in fleet.routers.iter().enumerate() {
            for n in 0..NAMES_PER_REPORT {
                router.count(&format!("/live/{epoch}/{r}/{n:0100}"), 1 + n as u64 % 7);
            }
            router.flush().await;
        }
        daemon.recompute().await;

        let stored = etcd
            .as_ref()
            .map_or_else(|| bytes_in(&network.path().join("icn-data")), Etcd::database_bytes);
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
