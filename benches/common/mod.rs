//! What the benchmarks share: synthetic cases, and runs of the program with their cost.

#![allow(dead_code, reason = "each benchmark uses its own part")]

pub mod cases;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use serde_json::Value;
use wait4::Wait4;

/// What a process printed as JSON, and what it took.
pub struct Run {
    pub result: Value,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub peak_mib: f64,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let started = Instant::now();
        #[allow(clippy::zombie_processes, reason = "`wait4` reaps it")]
        let mut child = command.stdout(Stdio::piped()).spawn().expect("the command starts");
        let mut output = String::new();
        child.stdout.take().unwrap().read_to_string(&mut output).unwrap();
        let usage = child.wait4().unwrap();
        assert!(usage.status.success(), "{command:?} failed");
        Self {
            result: serde_json::from_str(&output).expect("the output is JSON"),
            wall_seconds: started.elapsed().as_secs_f64(),
            cpu_seconds: (usage.rusage.utime + usage.rusage.stime).as_secs_f64(),
            peak_mib: usage.rusage.maxrss as f64 / f64::from(1 << 20),
        }
    }

    pub fn number(&self, key: &str) -> f64 {
        self.result[key].as_f64().unwrap_or(f64::NAN)
    }
}

/// A process that is killed when it is dropped.
pub struct Background(pub Child);

impl Background {
    pub fn start(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::piped()).spawn().unwrap_or_else(|e| panic!("{command:?}: {e}")))
    }

    /// Starts a server, and returns the address that it prints.
    pub fn daemon(command: &mut Command) -> (Self, String) {
        let (mut daemon, mut line) = (Self::start(command), String::new());
        BufReader::new(daemon.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let ready: Value = serde_json::from_str(&line).expect("the server starts");
        (daemon, ready["listen"].as_str().unwrap().into())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed().as_secs() < 120, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The program, with arguments split at spaces and JSON output.
pub fn program(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_icn-manager"));
    command.current_dir(folder).args(arguments.split_whitespace()).args(["--format", "json"]);
    command
}

/// A path that a benchmark needs from the environment.
pub fn required(variable: &str) -> PathBuf {
    let path =
        std::env::var_os(variable).unwrap_or_else(|| panic!("this benchmark needs {variable}"));
    std::path::absolute(path).unwrap()
}

pub fn write_table(path: &Path, header: &str, rows: impl IntoIterator<Item = String>) {
    let mut file = BufWriter::new(File::create(path).unwrap());
    writeln!(file, "{header}").unwrap();
    rows.into_iter().for_each(|row| writeln!(file, "{row}").unwrap());
    file.flush().unwrap();
}

/// The rows of a Barabasi-Albert topology in which each new router brings two links.
pub fn scale_free_links(routers: usize, rng: &mut ChaCha8Rng) -> Vec<String> {
    let mut ends = vec![0, 1];
    for router in 2..routers {
        let first = ends[rng.random_range(0..ends.len())];
        let others: Vec<_> = ends.iter().copied().filter(|&end| end != first).collect();
        ends.extend([router, first, router, others[rng.random_range(0..others.len())]]);
    }
    ends.chunks(2).map(|link| format!("r{},r{}", link[0], link[1])).collect()
}
