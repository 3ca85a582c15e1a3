//! The daemon under a fleet of real clients, with TLS. Name one part, as in
//! `cargo bench --bench fleet -- rollout 2000`.
//!
//! - `growth [ROUTERS...]`: memory, rollout, directory traffic and recovery at several sizes.
//! - `rollout [ROUTERS]`: memory, a snapshot, deltas and latency, beside a bare tonic server.
//! - `ingestion [ROUTERS]`: reports a second, likewise.
//! - `flood`: how long one router's largest reports hold up another's.
//! - `soak [etcd]`: memory and disk over 1,000 epochs of ever-new names.
//! - `failover`: the time of a takeover, and the report rate on etcd beside sled's.
//!
//! It runs on Linux. `growth` needs `curl` on PATH, and the last two `etcd`.

mod bare;
mod clients;
#[path = "../common/mod.rs"]
mod common;
#[path = "../../tests/support/etcd.rs"]
mod etcd;
mod failover;
mod flood;
mod growth;
mod ingestion;
mod rollout;
mod server;
mod soak;
mod wire;

/// The daemon's, so that the bare server has it too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let arguments: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let number = |word: &&str| word.parse().expect("a number of routers");
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["growth"] => growth::run(&[1000, 2000, 10_000]).await,
        ["growth", ref sizes @ ..] => growth::run(&Vec::from_iter(sizes.iter().map(number))).await,
        [] => rollout::run(2000).await,
        ["rollout", ref routers @ ..] => rollout::run(routers.first().map_or(2000, number)).await,
        ["ingestion", ref routers @ ..] => {
            ingestion::run(routers.first().map_or(2000, number)).await
        }
        ["flood"] => flood::run().await,
        ["soak"] => soak::run(None).await,
        ["soak", "etcd"] => {
            soak::run(Some(etcd::Etcd::start(3, &["--snapshot-count=1000".into()]))).await
        }
        ["failover"] => failover::run().await,
        ["bare", folder] => bare::serve(folder.as_ref()).await,
        _ => panic!("choose growth, rollout, ingestion, flood, soak or failover"),
    }
}
