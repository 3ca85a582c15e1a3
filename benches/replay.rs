//! `simulate` with LCE beside Icarus, on the same network and requests.
//!
//! It needs `SHARED_DIR`, and `ICARUS_PYTHON`: an interpreter that can import Icarus.

mod common;

use std::process::Command;

use common::{Run, program, required};

/// The log has this many, of which the first third warms the caches up.
const REQUESTS: f64 = 300_000.0;

fn main() {
    let case = required("SHARED_DIR").join("cases/icarus-geant");
    let driver = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/icarus_lce.py");
    let icarus = Run::of(Command::new(required("ICARUS_PYTHON")).args(["-B", driver]).arg(&case));
    let simulate = "simulate --topology links.csv --routers routers.csv --catalog catalog.csv \
                    --requests requests.csv.gz --metric latency --warmup 100000 --strategy lce";
    let mut ours: Vec<_> = (0..9).map(|_| Run::of(&mut program(&case, simulate))).collect();
    ours.sort_by(|a, b| a.cpu_seconds.total_cmp(&b.cpu_seconds));
    let (theirs, median) = (icarus.number("cpu_seconds"), &ours[4]);
    println!(
        "Icarus, its event loop alone: {:.0} requests per CPU second, hit ratio {:.4}",
        REQUESTS / theirs,
        icarus.number("hit_ratio")
    );
    println!(
        "simulate, the median of 9 whole processes: {:.0} requests per CPU second, hit ratio {:.4}",
        REQUESTS / median.cpu_seconds,
        median.result[0]["hit_ratio"].as_f64().unwrap()
    );
    println!("{:.0} times as many", theirs / median.cpu_seconds);
}
