//! `plan`, and the files that it reads.

use std::io::Write;

use crate::harness::{Folder, NETWORK};

/// Table 1 of the allocation paper.
fn tree() -> Folder {
    let folder = Folder::empty();
    folder.write("links.csv", "a,b\ne,d\nd,a\na,b\na,c\n");
    folder.write("routers.csv", "router,capacity\na,1\n");
    folder.write("catalog.csv", "content,origin\n/,e\n");
    folder.write("demand.csv", "router,content,count\na,/f,1\nb,/f,1\nc,/f,1\nd,/f,1\n");
    folder
}

#[test]
fn optimal_gives_the_papers_table_1() {
    let folder = tree();
    let plan =
        "plan --topology links.csv --catalog catalog.csv --demand demand.csv --algorithm OPT";
    for (budget, remaining_flow) in [(1, 3.0), (2, 2.0), (3, 1.0), (4, 0.0)] {
        let result = folder.json(&format!("{plan} --budget {budget} --out table.csv"));
        assert_eq!([&result["mean_cost"], &result["lower_bound"]], [remaining_flow / 4.0; 2]);
    }
    assert_eq!(folder.read("table.csv"), "router,content\na,/f\nb,/f\nc,/f\nd,/f\n");
    folder.fails(plan, "--routers FILE or --capacity N");
}

#[test]
fn a_gzipped_log_counts_as_demand() {
    let folder = tree();
    let mut log = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    log.write_all(b"time,router,content\n1,b,/f\n2,b,/f\n3,d,/g\n").unwrap();
    folder.write("log.gz", log.finish().unwrap());
    let result = folder.json(&format!("plan {NETWORK} --requests log.gz"));
    assert_eq!([&result["requests"], &result["mean_cost"]], [3.0, 1.0]);
}

#[test]
fn a_broken_file_is_named_with_its_line_and_value() {
    let cases = [
        (
            "demand.csv",
            "router,content,count\na,/f,1\nzz,/f,1\n",
            "demand.csv, line 3: router \"zz\" is not in",
        ),
        ("demand.csv", "router,content,count\na,/f,-4\n", "line 2: count -4 is out of range"),
        ("demand.csv", "router,content,count\na,/f,1e40\n", "line 2: count 1e40 is out of range"),
        (
            "demand.csv",
            "router,content,count\na,/f,many\n",
            "line 2: count \"many\" is not a number",
        ),
        ("demand.csv", "router,content\na,/f\n", "no column \"count\""),
        ("demand.csv", "router,content,count\n", "no demand"),
        ("routers.csv", "router,capacity\na,1.5\n", "capacity \"1.5\" is not a whole number"),
        ("routers.csv", "router,capacity\na,1\na,2\n", "line 3: \"a\" already has capacity 1"),
        ("routers.csv", "router,capacity\na,0\n", "no router has any capacity"),
        ("catalog.csv", "content,origin,size\n/,e,0\n", "line 2: size 0 is out of range"),
        ("catalog.csv", "content,origin\n/other,e\n", "4 have no catalog entry"),
        ("links.csv", "a,b,latency_ms\na,b,-1\n", "line 2: latency -1 is out of range"),
    ];
    for (file, contents, cause) in cases {
        let folder = tree();
        folder.write(file, contents);
        folder.fails(&format!("plan {NETWORK} --demand demand.csv"), cause);
    }
}

#[test]
fn a_previous_placement_pins_and_a_cap_are_respected() {
    let folder = Folder::example();
    let plan = format!("plan {NETWORK} --demand demand.csv");
    let random = folder.json(&format!("{plan} --algorithm random --bound --out table.csv"));
    folder.write("pins.csv", "router,content\nLisbon,/news/unrequested\n");
    let next = folder
        .json(&format!("{plan} --previous table.csv --pins pins.csv --max-fill 5 --out table.csv"));
    assert!(
        next["added"].as_u64().unwrap() <= 5
            && folder.read("table.csv").contains("Lisbon,/news/unrequested\n")
    );
    let costs = [&random["lower_bound"], &next["mean_cost"], &random["mean_cost"]];
    assert!(costs.map(|cost| cost.as_f64().unwrap()).is_sorted_by(|a, b| a < b), "{costs:?}");

    folder.write(
        "pins.csv",
        (0..5).fold("router,content\n".into(), |pins, n| format!("{pins}Lisbon,/video/{n}\n")),
    );
    folder.fails(
        &format!("{plan} --pins pins.csv"),
        "\"Lisbon\" would hold 10 units, and its capacity is 8",
    );
    folder.fails(&format!("{plan} --out ./demand.csv"), "which is an input");
}

/// Two bytes for each pair of these routers are 3.2 GB.
#[test]
#[cfg(target_os = "linux")]
fn a_network_that_cannot_fit_is_refused_with_its_size() {
    let folder = tree();
    let line: String = (1..40_000).map(|router| format!("{},{router}\n", router - 1)).collect();
    folder.write("links.csv", folder.read("links.csv") + "c,0\n" + &line);
    let mut capped = std::process::Command::new("sh");
    capped.args(["-c", "ulimit -v 2000000 && exec \"$0\" \"$@\""]).arg(crate::harness::program());
    capped.args(format!("plan {NETWORK} --demand demand.csv").split(' '));
    let output = capped.current_dir(folder.path()).env("RAYON_NUM_THREADS", "2").output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(message.contains("a network of 40005 routers needs about"), "{message}");
}
