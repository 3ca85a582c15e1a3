//! `optimal` and `heuristic` at the default size of their paper, beside `greedy` on the same files.

mod common;

use common::{Run, program, scale_free_links, write_table};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

const ROUTERS: usize = 1000;
const ORIGINS: usize = 100;
const CONTENTS: usize = 10_000;
const BUDGET: usize = 100_000;

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name| folder.path().join(name);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    write_table(&file("links.csv"), "a,b", scale_free_links(ROUTERS, &mut rng));
    let origins =
        (0..ORIGINS).map(|origin| format!("/o{origin},r{}", rng.random_range(0..ROUTERS)));
    write_table(&file("catalog.csv"), "content,origin", origins);
    // Every router asks for every content, by Zipf's law with exponent 1. The rates differ a
    // little, so that no two contents share a solution.
    let rows = (0..ROUTERS * CONTENTS).map(|row| {
        let (router, rank) = (row / CONTENTS, row % CONTENTS + 1);
        let count = 1e6 / rank as f64 * rng.random_range(0.9..1.1);
        format!("r{router},/o{}/{rank},{count:.0}", rank % ORIGINS)
    });
    write_table(&file("demand.csv"), "router,content,count", rows);

    println!("{ROUTERS} routers, {ORIGINS} origins, {CONTENTS} contents, a budget of {BUDGET}\n");
    println!("algorithm  mean cost  planning s  in all s  peak MiB  time/greedy  memory/greedy");
    let mut baseline = None;
    for algorithm in ["greedy", "optimal", "heuristic"] {
        let run = Run::of(&mut program(
            folder.path(),
            &format!(
                "plan --topology links.csv --catalog catalog.csv --demand demand.csv \
                 --budget {BUDGET} --forwarding on-path --algorithm {algorithm}"
            ),
        ));
        let (seconds, mib) = *baseline.get_or_insert((run.wall_seconds, run.peak_mib));
        println!(
            "{algorithm:9}  {:9.4}  {:10.1}  {:8.1}  {:8.0}  {:11.2}  {:13.2}",
            run.number("mean_cost"),
            run.number("seconds"),
            run.wall_seconds,
            run.peak_mib,
            run.wall_seconds / seconds,
            run.peak_mib / mib,
        );
    }
}
