//! The reference cases, their tools, and plans for them.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Run, program, required};

const PLAN: &str =
    "plan --topology links.csv --routers routers.csv --catalog catalog.csv --demand demand.csv";

pub fn tool(name: &str) -> Command {
    let mut command = Command::new(required("PYTHON"));
    command.arg("-B").arg(required("SHARED_DIR").join("tools").join(name));
    command
}

pub fn shared(case: &str) -> PathBuf {
    required("SHARED_DIR").join("cases").join(case)
}

/// A generated case, which is kept for later runs.
pub fn generated(name: &str, arguments: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    if !folder.exists() {
        let unfinished = folder.with_extension("part");
        assert!(
            tool("make_case.py")
                .arg(&unfinished)
                .args(arguments.split(' '))
                .status()
                .unwrap()
                .success()
        );
        std::fs::rename(unfinished, &folder).unwrap();
    }
    folder
}

pub fn regional() -> PathBuf {
    generated(
        "regional",
        "--graph geo:100 --contents 10000 --requests 2000000 --capacity 100 --uneven --seed 2",
    )
}

pub fn plan(case: &Path, arguments: &str) -> Run {
    Run::of(&mut program(case, &format!("{PLAN} {arguments}")))
}

pub fn describe(run: &Run) -> String {
    let [cost, bound, gap, seconds] =
        ["mean_cost", "lower_bound", "gap", "seconds"].map(|key| run.number(key));
    format!(
        "cost {cost:.4}, bound {bound:.4}, gap {:.2}%, planning {seconds:.2} s, CPU {:.2} s, {:.0} MiB",
        gap * 100.0,
        run.cpu_seconds,
        run.peak_mib
    )
}

/// Runs the parts that the command line names, or else all.
pub fn run_parts(parts: &[(&str, fn())]) {
    let asked: Vec<_> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    for (name, part) in parts {
        if asked.is_empty() || asked.iter().any(|argument| argument == name) {
            println!("\n== {name}");
            part();
        }
    }
}
