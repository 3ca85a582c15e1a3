//! How fast `log` reads each format, beside a plain scan of the same bytes for lines, and what it
//! takes for ten times as much. Combined logs are also read by GoAccess, which must be on `PATH`.

mod common;
#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../tests/program/logs/lines.rs"]
mod lines;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use common::{Run, program};
use lines::{Access, OF_SERVERS, oracle_general};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const LINES: u64 = 200_000;
const CONTENTS: f64 = 20_000.0;
const PER_SECOND: u64 = 50;
const REPEATS: usize = 3;

/// Writes a line for each of so many requests, which are the same for every format.
fn write_log(path: &Path, header: &str, lines: u64, line: impl Fn(Access, u64) -> Vec<u8>) {
    let (mut file, mut rng) =
        (BufWriter::new(File::create(path).unwrap()), ChaCha8Rng::seed_from_u64(1));
    file.write_all(header.as_bytes()).unwrap();
    for number in 0..lines {
        let content = CONTENTS.powf(rng.random()) as u64;
        let access = Access {
            second: 1_740_996_000 + (number / PER_SECOND) as i64,
            client: &format!("10.0.{}.{}", rng.random_range(0..40), rng.random::<u8>()),
            method: "GET",
            path: &format!("/packages/{}/file-{content}.tar.gz", content % 100),
            status: 200,
            bytes: 1000 + content,
        };
        file.write_all(&line(access, content)).unwrap();
    }
    file.flush().unwrap();
}

/// The least of some runs' seconds.
fn best_seconds(mut run: impl FnMut()) -> f64 {
    let timed = |_| {
        let started = Instant::now();
        run();
        started.elapsed().as_secs_f64()
    };
    (0..REPEATS).map(timed).fold(f64::INFINITY, f64::min)
}

fn scan_lines(path: &Path) {
    let mut reader = BufReader::with_capacity(64 << 10, File::open(path).unwrap());
    let mut line = Vec::new();
    while reader.read_until(b'\n', &mut line).unwrap() > 0 {
        std::hint::black_box(&line);
        line.clear();
    }
}

fn read(folder: &Path, lines: u64) -> Run {
    let runs = (0..REPEATS).map(|_| Run::of(program(folder, "log the.log").stderr(Stdio::null())));
    let best = runs.min_by(|a, b| a.wall_seconds.total_cmp(&b.wall_seconds)).unwrap();
    assert_eq!(best.result["requests"], lines);
    best
}

/// Prints a row of the table, and leaves the larger log in the folder.
fn measure(folder: &Path, name: &str, header: &str, line: impl Fn(Access, u64) -> Vec<u8>) -> Run {
    let path = folder.join("the.log");
    let [small, large] = [LINES, 10 * LINES].map(|lines| {
        write_log(&path, header, lines, &line);
        read(folder, lines)
    });
    let megabytes = path.metadata().unwrap().len() as f64 / 1e6;
    println!(
        "| {name} | {:.2} | {:.0} | {:.1} | {:.1} | {:.0}, {:.0} |",
        (10 * LINES) as f64 / large.wall_seconds / 1e6,
        megabytes / large.wall_seconds,
        large.wall_seconds / best_seconds(|| scan_lines(&path)),
        large.wall_seconds / small.wall_seconds,
        small.peak_mib,
        large.peak_mib,
    );
    large
}

/// GoAccess's seconds, with all its panels and with that of requested files alone.
fn goaccess_seconds(folder: &Path) -> [f64; 2] {
    [None, Some("--enable-panel=REQUESTS")].map(|panel| {
        let mut command = Command::new("goaccess");
        command.args(["the.log", "--log-format=COMBINED", "--no-global-config", "--process-and-exit"]);
        let others = "VISITORS REQUESTS_STATIC NOT_FOUND HOSTS OS BROWSERS VISIT_TIMES VIRTUAL_HOSTS \
                      REFERRERS REFERRING_SITES KEYPHRASES STATUS_CODES REMOTE_USER CACHE_STATUS";
        let ignored = others.split_whitespace().map(|other| format!("--ignore-panel={other}"));
        command.args(panel).args(ignored.filter(|_| panel.is_some())).current_dir(folder);
        best_seconds(|| assert!(command.output().expect("goaccess starts").status.success()))
    })
}

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    println!(
        "| Format | Million lines a second | MB a second | Time over a scan's | Time for 10 times the lines | Peak MiB, 1 and 10 times |\n|{}",
        "---|".repeat(6)
    );
    let mut beside_goaccess = None;
    for format in &OF_SERVERS {
        let run =
            measure(folder, format.name, format.header, |access, _| format.line(access).into());
        if format.name == "Combined" {
            beside_goaccess =
                Some(goaccess_seconds(folder).map(|theirs| theirs / run.wall_seconds));
        }
    }
    measure(folder, "`time,router,content`", "time,router,content\n", |access, content| {
        format!("{},r{},{}\n", access.second, content % 50, access.path).into()
    });
    measure(folder, "oracleGeneral", "", |access, content| {
        oracle_general(access.second as u32, content, access.bytes as u32)
    });
    let [all, one] = beside_goaccess.unwrap();
    println!(
        "\nGoAccess takes {all:.1} times as long for Combined, and {one:.1} times with one panel."
    );
}
