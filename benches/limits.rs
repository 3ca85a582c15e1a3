//! Plans under limits on load beside HiGHS, and the busiest link in replays of real logs.
//!
//! It needs `SHARED_DIR`, `PYTHON` with numpy, scipy, networkx and highspy, and `CRAN_CASE`. Name
//! some of the parts `highs`, `cases`, `regional` and `replay` to run only those.

mod common;

use std::path::Path;

use common::cases::{describe, plan, regional, run_parts, shared, tool};
use common::{Run, program, required, write_table};
use tempfile::TempDir;

/// A copy of a case in which all links have one limit, and all routers another. Either may be empty.
fn limited(case: &Path, links: &str, routers: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for file in ["catalog.csv", "demand.csv"] {
        std::fs::copy(case.join(file), folder.path().join(file)).unwrap();
    }
    for (file, header, limit) in
        [("links.csv", "a,b,latency_ms", links), ("routers.csv", "router,capacity", routers)]
    {
        let (text, columns) =
            (std::fs::read_to_string(case.join(file)).unwrap(), header.split(',').count());
        let row =
            |line: &str| line.split(',').take(columns).chain([limit]).collect::<Vec<_>>().join(",");
        write_table(
            &folder.path().join(file),
            &format!("{header},max_load"),
            text.lines().skip(1).map(row),
        );
    }
    folder
}

/// Plans, and has the independent checker work out the fullest link or router.
fn checked(case: &Path, arguments: &str) -> String {
    let run = plan(case, &format!("{arguments} --out t.csv --out-assignment a.csv"));
    let mut checker = tool("limits.py");
    let check = Run::of(checker.current_dir(case).args([
        ".",
        "--placement",
        "t.csv",
        "--assignment",
        "a.csv",
    ]));
    assert!((check.number("mean_cost") - run.number("mean_cost")).abs() < 1e-5, "{}", check.result);
    assert_eq!(check.result["overfull_routers"], 0);
    let (fullest, excess) = (check.number("utilisation"), &run.result["loads"]["excess"]);
    format!(
        "{}; the fullest at {fullest:.4}, excess {:.0}",
        describe(&run),
        excess.as_f64().unwrap()
    )
}

fn highs() {
    let case = shared("congested");
    let theirs = Run::of(tool("limits.py").arg(&case).args(["--gap", "0.03"]));
    let mut ours: Vec<_> =
        (0..9).map(|seed| plan(&case, &format!("--gap 0.03 --seed {seed}"))).collect();
    let worst = |key| ours.iter().map(|run| run.number(key)).fold(0.0, f64::max);
    println!(
        "the worst of 9 seeds: cost {:.4}, gap {:.2}%",
        worst("mean_cost"),
        100.0 * worst("gap")
    );
    ours.sort_by(|a, b| a.cpu_seconds.total_cmp(&b.cpu_seconds));
    println!("a 3% gap on congested, the slowest of those processes: {}", describe(&ours[8]));
    let times = theirs.number("cpu_seconds") / ours[8].cpu_seconds;
    println!("HiGHS's solver alone: {}, {times:.0} times as much", theirs.result);
}

fn cases() {
    let limits = [
        ("5400", "13000"),
        ("5000", "13000"),
        ("6000", "10000"),
        ("7000", ""),
        ("", "9000"),
        ("4000", "12000"),
    ];
    for (links, routers) in limits {
        let case = limited(&shared("congested"), links, routers);
        println!(
            "congested, links {links:?} and routers {routers:?}: {}",
            checked(case.path(), "")
        );
    }
    for name in ["paper", "sized"] {
        let (case, free) = at_share_of_peaks(&shared(name), 0.8);
        println!(
            "{name}, free: {free}\n{name}, at 80% of those peaks: {}",
            checked(case.path(), "")
        );
    }
}

/// The case with limits at a share of the highest loads that its plan has without any, and that plan.
fn at_share_of_peaks(case: &Path, share: f64) -> (TempDir, String) {
    let free = plan(case, "--period 1s");
    let limit = |what: &str| {
        (share * free.result["loads"][what]["load"].as_f64().unwrap()).round().to_string()
    };
    (limited(case, &limit("busiest_link"), &limit("busiest_router")), describe(&free))
}

/// The independent checker would take many minutes for it.
fn regional_case() {
    let (case, free) = at_share_of_peaks(&regional(), 0.75);
    let run = plan(case.path(), "--time-limit 60s");
    let excess = &run.result["loads"]["excess"];
    println!("free: {free}\nat 75% of those peaks: {}; excess {excess}", describe(&run));
}

fn replay() {
    let cases = [
        ("nasa-abilene", shared("nasa-abilene"), "requests.csv --warmup 3029"),
        ("cran-abilene", required("CRAN_CASE"), "requests.csv.gz --warmup 70000"),
    ];
    for (name, case, log) in cases {
        for strategy in [
            "lce",
            "adaptive",
            "adaptive --balance 0.3",
            "adaptive --balance 1",
            "certified --balance 1",
        ] {
            let files =
                "--topology links.csv --routers routers.csv --catalog catalog.csv --requests";
            let run = Run::of(&mut program(
                &case,
                &format!("simulate {files} {log} --strategy {strategy}"),
            ));
            let [cost, p95, peak] = ["total_cost", "p95_link_rate", "peak_link_rate"]
                .map(|key| run.result[0][key].as_f64().unwrap());
            println!(
                "{name}, {strategy}: cost {cost:.3}, 95th percentile {p95:.3}, peak {peak:.3}"
            );
        }
    }
}

fn main() {
    run_parts(&[
        ("highs", highs),
        ("cases", cases),
        ("regional", regional_case),
        ("replay", replay),
    ]);
}
