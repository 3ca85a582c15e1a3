//! `simulate` with a log and little else.

use super::lines::Access;
use super::{ACCESS, START, combined, inputs, run};
use crate::harness::Folder;

/// With a web server's log: 3,000 requests of 97 clients for 200 contents of a kilobyte.
fn with_log() -> Folder {
    let line = |n: i64| {
        let (client, path) =
            (format!("192.0.2.{}", n % 97), format!("/v/{}", 200 / (1 + n * 37 % 200)));
        let path = if n < 200 { format!("/v/{}", n + 1) } else { path };
        combined(Access { second: START + n, client: &client, path: &path, bytes: 1000, ..ACCESS })
    };
    let folder = inputs();
    folder.write("access.log", (0..3000).map(line).collect::<String>());
    folder
}

#[test]
fn a_log_alone_gives_assumptions_figures_and_a_sentence_that_agrees_with_them() {
    let (folder, simulate) =
        (with_log(), "simulate --requests access.log --strategy none,lce,adaptive");
    let (rows, _) = run(&folder, simulate);
    assert_eq!((&rows[0]["mean_cost"], &rows[0]["requests"]), (&5.0.into(), &2700.into()));
    let [alone, managed] = [1, 2].map(|row| rows[row]["total_cost"].as_f64().unwrap());

    let printed = folder.stdout(simulate);
    for assumption in
        ["8 routers", "4 hops beyond the hub", "10.0 kB of the 200.0 kB", "2.1 minutes"]
    {
        assert!(printed.contains(assumption), "{assumption}: {printed}");
    }
    let saving = format!("would save {:.1}% of the traffic", 100.0 * (1.0 - managed / alone));
    assert!(printed.lines().last().unwrap().contains(&saving), "{saving}: {printed}");
}

#[test]
fn what_is_assumed_gives_the_figures_that_it_would_as_files() {
    let folder = with_log();
    folder.write("star.csv", "a,b,latency_ms\np,hub,5\nq,hub,5\n");
    folder.write("space.csv", "router,capacity\np,10kB\nq,10kB\n");
    folder.write("origin.csv", "content,origin,origin_cost\n/,hub,4\n");
    let simulate = "simulate --requests p=access.log q=access.log --strategy lce,certified";
    let files =
        "--topology star.csv --routers space.csv --catalog origin.csv --warmup 600 --epoch 125s";
    assert_eq!(folder.json(simulate), folder.json(&format!("{simulate} {files}")));
}

#[test]
fn what_is_given_is_not_assumed() {
    let folder = with_log();
    for (given, unsaid, uncached_cost) in [
        ("--capacity 3", "Give --capacity", 5.0),
        ("--topology links.csv --clients clients.csv", "Give --topology", 5.0),
        ("--catalog catalog-video.csv", "Give --catalog", 6.0),
    ] {
        let (rows, said) =
            run(&folder, &format!("simulate --requests access.log --strategy none {given}"));
        assert!(said.contains("Assumed") && !said.contains(unsaid), "{said}");
        assert_eq!(rows[0]["mean_cost"], uncached_cost, "{given}");
    }
    folder.fails("simulate --requests empty.log", "the logs have no requests");
    folder.fails("simulate --workload zipf", "--topology");
}
