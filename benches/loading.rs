//! Loading a clean demand table, beside the `csv` crate merely scanning it.

mod common;

use std::time::Instant;

use common::{Run, program};

fn main() {
    let folder = tempfile::tempdir().unwrap();
    Run::of(&mut program(folder.path(), "generate . --nodes 200 --contents 10000 --count 6000000"));
    let plan = "plan --topology links.csv --capacity 1 --catalog catalog.csv --demand demand.csv --algorithm random";
    let (mut rows, mut scan, mut load) = (0, f64::INFINITY, f64::INFINITY);
    for _ in 0..5 {
        let started = Instant::now();
        let mut reader = csv::Reader::from_path(folder.path().join("demand.csv")).unwrap();
        let mut record = csv::ByteRecord::new();
        rows = std::iter::from_fn(|| reader.read_byte_record(&mut record).unwrap().then_some(()))
            .count();
        scan = scan.min(started.elapsed().as_secs_f64());
        load = load.min(Run::of(&mut program(folder.path(), plan)).number("reading_seconds"));
    }
    println!("{rows} rows, the best of 5: scanned in {scan:.3} s, loaded in {load:.3} s");
    println!("loading runs at {:.2} of the speed of scanning", scan / load);
}
