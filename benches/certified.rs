//! `certified` on the reference cases, beside HiGHS and the other algorithms.
//!
//! It needs `SHARED_DIR`, and `PYTHON` with numpy, scipy, networkx and highspy. Name some of the
//! parts `table`, `highs`, `scaling` and `large` to run only those.

mod common;

use std::path::PathBuf;

use common::Run;
use common::cases::{describe, generated, plan, regional, run_parts, shared, tool};
use icn_manager::Algorithm;

fn table() {
    let cases = [
        ("paper", shared("paper"), "--forwarding nearest"),
        ("paper, on-path", shared("paper"), "--forwarding on-path"),
        ("nasa-abilene", shared("nasa-abilene"), "--forwarding nearest"),
        ("sized, ms", shared("sized"), "--forwarding nearest --metric latency"),
        ("regional", regional(), "--forwarding nearest"),
    ];
    for (name, case, model) in &cases {
        println!("certified on {name}: {}", describe(&plan(case, model)));
    }
    println!("\n| Algorithm | {} |", cases.each_ref().map(|case| case.0).join(" | "));
    for algorithm in Algorithm::ALL {
        let cost = |(_, case, model): &(_, PathBuf, _)| {
            format!(
                "{:.4}",
                plan(case, &format!("{model} --algorithm {algorithm}")).number("mean_cost")
            )
        };
        println!("| `{algorithm}` | {} |", cases.each_ref().map(cost).join(" | "));
    }
}

fn highs() {
    let theirs = Run::of(tool("solve_exact.py").arg(shared("paper")).args(["--gap", "0.005"]));
    let mut ours: Vec<_> = (0..9).map(|_| plan(&shared("paper"), "--gap 0.005")).collect();
    ours.sort_by(|a, b| a.cpu_seconds.total_cmp(&b.cpu_seconds));
    let (solver, median) = (theirs.number("cpu_seconds"), &ours[4]);
    println!("a 0.5% gap on paper, the median of 9 whole processes: {}", describe(median));
    println!(
        "HiGHS's solver alone: {solver:.1} s of CPU, {:.0} times as much",
        solver / median.cpu_seconds
    );
}

fn scaling() {
    let [small, large] = [1, 10].map(|factor| {
        let (contents, requests, capacity) = (10_000 * factor, 200_000 * factor, 50 * factor);
        let arguments = format!(
            "--graph ba:200 --contents {contents} --requests {requests} --capacity {capacity}"
        );
        let case = generated(&format!("scaling-{factor}"), &arguments);
        let rows = std::fs::read_to_string(case.join("demand.csv")).unwrap().lines().count() - 1;
        let run = plan(&case, "--gap 0.01");
        println!("{rows} rows to a 1% gap: {}", describe(&run));
        [rows as f64, run.wall_seconds, run.cpu_seconds, run.peak_mib]
    });
    let [rows, time, cpu, memory] = std::array::from_fn(|i| large[i] / small[i]);
    println!(
        "{rows:.1} times the rows take {time:.1} times the time, {cpu:.1} the CPU and {memory:.1} the memory"
    );
}

fn large() {
    let case = generated(
        "large",
        "--graph ba:1000 --contents 1000000 --requests 20000000 --capacity 1000 --seed 3",
    );
    println!("large in 60 s: {}", describe(&plan(&case, "--time-limit 60s")));
    println!("most-popular beside it: {}", describe(&plan(&case, "--algorithm most-popular")));
}

fn main() {
    run_parts(&[("table", table), ("highs", highs), ("scaling", scaling), ("large", large)]);
}
