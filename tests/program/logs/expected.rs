//! The rows of `tests/inputs/expected.csv` that are about logs and capacities.

use serde_json::Value;

use super::{inputs, run};
use crate::harness::Folder;

const NETWORK: &str = "--topology links.csv --catalog catalog.csv --clients clients.csv";
const THREE: &str = "3 requests: Berlin /v/a, Paris /v/b";

/// What `plan` counts and places, in the words of the table, and its warnings.
#[track_caller]
fn planned(folder: &Folder, arguments: &str) -> (String, String) {
    let (plan, warnings) = run(folder, &format!("plan {arguments} --out table.out"));
    let table = folder.read("table.out");
    let replicas: Vec<_> = table.lines().skip(1).map(|row| row.replace(',', " ")).collect();
    (format!("{} requests: {}", plan["requests"].as_f64().unwrap(), replicas.join(", ")), warnings)
}

#[track_caller]
fn planned_from(logs: &str) -> (String, String) {
    planned(&inputs(), &format!("{NETWORK} --capacity 10 --requests {logs}"))
}

#[track_caller]
fn simulated(arguments: &str) -> Value {
    run(&inputs(), &format!("simulate {NETWORK} --capacity 10 {arguments}")).0[0].take()
}

/// The files whose right result is said in just these words.
fn files_with(result: &str) -> Vec<String> {
    let table = inputs().read("expected.csv");
    let rows = csv::Reader::from_reader(table.as_bytes()).into_records().map(Result::unwrap);
    rows.filter(|row| &row[1] == result).map(|row| row[0].to_owned()).collect()
}

#[test]
fn every_format_gives_what_the_clean_file_does() {
    let files = files_with(THREE);
    assert_eq!(files.len(), 22);
    for file in files.iter().map(String::as_str).chain(["combined.log", "varnishncsa.log"]) {
        let (result, warnings) = planned_from(file);
        assert_eq!(result, THREE, "{file}");
        assert!(
            warnings.lines().all(|line| line.contains("lines left out: a ")),
            "{file}: {warnings}"
        );
    }
    let video = NETWORK.replace("catalog.csv", "catalog-video.csv");
    let arguments = format!("{video} --capacity 10 --requests varnishncsa.log");
    assert_eq!(planned(&inputs(), &arguments).0, THREE);
}

#[test]
fn bad_lines_and_empty_files_are_counted_and_stop_nothing() {
    let files = files_with(&format!("{THREE}, with a warning that counts the lines left out"));
    assert_eq!(files.len(), 3);
    for file in files {
        let (result, warnings) = planned_from(&file);
        assert_eq!(result, THREE, "{file}");
        assert!(
            warnings.contains("1 such line left out") || warnings.contains("1 of 4 lines left out"),
            "{file}: {warnings}"
        );
    }
    let (result, warnings) = planned_from("longname.log");
    assert_eq!(result, "1 requests: Berlin /a");
    assert!(warnings.contains("longer than 16 KiB; 1 such line left out"), "{warnings}");
    assert_eq!(planned_from("empty.log combined.log").0, THREE);
}

#[test]
fn an_option_names_the_fields() {
    assert_eq!(planned_from("xff-last.log --fields client=extra1"), (THREE.into(), String::new()));
    let warnings = planned_from("xff-last.log").1;
    assert!(warnings.contains("every client fell to the row for *"), "{warnings}");
    assert!(warnings.contains("--fields client=extra1"), "{warnings}");
    assert_eq!(planned_from("json-xcache.log --fields content=filename,client=host").0, THREE);
}

#[test]
fn milliseconds_are_not_seconds() {
    for file in ["time-s.csv", "time-ms.csv"] {
        let figures = simulated(&format!("--strategy certified --epoch 1m --requests {file}"));
        assert_eq!(figures["mean_cost"], 1.2, "{file}");
    }
}

#[test]
fn late_lines_are_replayed() {
    for file in ["late.log", "late-1s.csv"] {
        assert_eq!(simulated(&format!("--requests {file}"))["requests"], 3, "{file}");
    }
}

#[test]
fn two_sites_have_two_contents_whatever_the_catalog() {
    for catalog in ["catalog.csv", "catalog-video.csv"] {
        let network = NETWORK.replace("catalog.csv", catalog);
        let arguments = format!("{network} --capacity 10 --requests vhost-two-sites.log");
        assert_eq!(
            planned(&inputs(), &arguments).0,
            "2 requests: Berlin one.example.org/v/a, Berlin two.example.org/v/a"
        );
    }
}

#[test]
fn five_ranges_are_one_download() {
    let arguments = format!("{NETWORK} --routers r-one.csv --requests Berlin=range-206.log");
    assert_eq!(planned(&inputs(), &arguments).0, "3 requests: Berlin /v/b");
}

#[test]
fn capacities_in_bytes_go_by_the_sizes_in_the_log() {
    let with = |space: &str| planned(&inputs(), &format!("{NETWORK} {space} --requests bytes.csv"));
    assert_eq!(with("--capacity 1MB").0, "2 requests: ");
    assert_eq!(with("--routers r-GB.csv").0, "2 requests: Berlin /v/a, Berlin /v/b");
    assert!(with("--capacity 1000000").1.contains("capacities count contents"));

    let folder = inputs();
    for (size, replicas) in [(4_000_000_000u64, "Berlin /v/a"), (4_000_000_001, "")] {
        folder.write("big.csv", format!("time,router,content,size\n1,Berlin,/v/a,{size}\n"));
        let (result, _) =
            planned(&folder, &format!("{NETWORK} --routers r-GB.csv --requests big.csv"));
        assert_eq!(result, format!("1 requests: {replicas}"));
    }
}

#[test]
fn traces_need_no_header() {
    for (file, replicas) in [
        ("names-only.log", "Berlin /v/a, Berlin /v/b"),
        ("headerless-trace.log", "Berlin 17, Berlin 42"),
        ("libcachesim.log", "Berlin A, Berlin B"),
    ] {
        assert_eq!(planned_from(&format!("Berlin={file}")).0, format!("3 requests: {replicas}"));
    }
}
