//! What a fleet of `emulate` costs the daemon at several sizes, and how it gets over a restart of the
//! daemon and a freeze of its own: once with a planned table, and once adaptive under steady requests.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use tokio::time::sleep;

use crate::clients::draw_content;
use crate::common::{Background, program, write_table};
use crate::server::{Network, Server, signal};

const CONTENTS_PER_ROUTER: usize = 5;

/// Under `adaptive`, each router serves one of these a second.
const REQUESTS_PER_ROUTER: usize = 200;

const FREEZE: Duration = Duration::from_secs(20);
const STEADY: Duration = Duration::from_secs(20);

const FIGURES: [&str; 6] = [
    "peak MiB",
    "seconds from the plan until all are in sync",
    "MB of updates for that",
    "MB of directory a second",
    "seconds from a restart",
    "seconds from a freeze",
];

pub async fn run(sizes: &[usize]) {
    for algorithm in ["greedy", "adaptive"] {
        let mut all = Vec::new();
        for &routers in sizes {
            all.push(measure(routers, algorithm).await);
        }
        println!("{algorithm}, {sizes:?} routers, and the last over the first:");
        for (n, figure) in FIGURES.iter().enumerate() {
            let values: Vec<_> = all.iter().map(|figures| figures[n]).collect();
            println!("  {figure}: {values:.2?}, {:.1}", values[values.len() - 1] / values[0]);
        }
    }
}

fn emulate(network: &Network, daemon: &Server, is_adaptive: bool) -> Background {
    let (routers, rng) = (network.routers, &mut ChaCha8Rng::seed_from_u64(3));
    let rows = (0..REQUESTS_PER_ROUTER * routers).map(|n| {
        let row = format!("r{},{}", n % routers, draw_content(CONTENTS_PER_ROUTER * routers, rng));
        if is_adaptive { format!("{},{row}", n as f64 / routers as f64) } else { row + ",1" }
    });
    let (header, flags) = match is_adaptive {
        true => ("time,router,content", "--speed 1 --requests"),
        false => ("router,content,count", "--demand"),
    };
    write_table(&network.path().join("load.csv"), header, rows);
    let arguments = format!(
        "emulate --manager {} --ca keys/ca.pem --token-file keys/admin.token --tokens keys \
         --topology links.csv --catalog catalog.csv --capacity 5 --log-level error {flags} load.csv",
        daemon.address
    );
    Background(program(network.path(), &arguments).stdout(Stdio::null()).spawn().unwrap())
}

/// The megabytes of one kind that the daemon has sent on routers' streams.
fn sent(network: &Network, http: &str, kind: &str) -> f64 {
    let token = std::fs::read_to_string(network.key("admin.token")).unwrap();
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--noproxy", "*", "--user", &format!("admin:{}", token.trim())]);
    curl.arg("--cacert").arg(network.key("ca.pem")).arg(format!("https://{http}/metrics"));
    let metrics = String::from_utf8(curl.output().expect("this needs curl").stdout).unwrap();
    let series = format!("stream_bytes_total{{kind=\"{kind}\"}} ");
    let bytes = metrics.lines().find_map(|line| line.split_once(&series)).expect(&series).1;
    bytes.parse::<f64>().unwrap() / 1e6
}

async fn measure(routers: usize, algorithm: &str) -> [f64; FIGURES.len()] {
    let network = Network::new(routers);
    let http =
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let flags = format!("--algorithm {algorithm} --http {http}");
    let daemon = network.daemon("", &flags);
    let is_adaptive = algorithm == "adaptive";
    let fleet = emulate(&network, &daemon, is_adaptive);
    let requests = (routers * if is_adaptive { 20 } else { REQUESTS_PER_ROUTER }) as u64;
    daemon.until("there is demand", |status| status.requests_total >= requests).await;

    daemon.recompute().await;
    let rollout = daemon.until_in_sync(routers).await;
    let updates = sent(&network, &http, "update");
    sleep(STEADY / 2).await;
    let (before, started) = (sent(&network, &http, "directory"), Instant::now());
    sleep(STEADY).await;
    let directory = (sent(&network, &http, "directory") - before) / started.elapsed().as_secs_f64();

    signal(&fleet, Signal::SIGSTOP);
    sleep(FREEZE).await;
    signal(&fleet, Signal::SIGCONT);
    let thaw = daemon.until_in_sync(routers).await;

    let (peak, flags) = (daemon.mib("VmHWM"), format!("{flags} --listen {}", daemon.address));
    drop(daemon);
    let killed = Instant::now();
    let daemon = network.daemon("", &flags);
    daemon.until_in_sync(routers).await;
    let restart = killed.elapsed().as_secs_f64();
    [peak.max(daemon.mib("VmHWM")), rollout, updates, directory, restart, thaw]
}
