//! Limits on load, zones and several origins, from the files to emulated routers.

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Folder, NETWORK, Process, assert_close, required, stdout_of};
use crate::reference::case;

/// Users at `u` are one hop from the cache `a`, two from the cache `b`, and six from the origin.
fn fork() -> Folder {
    let folder = Folder::empty();
    folder.write("links.csv", "source,target,max_load\nu,a,\nu,m,30\nm,b,\nu,o,\n");
    folder.write("routers.csv", "router,capacity,max_load,zone\na,1,50,east\nb,1,,west\n");
    folder.write("catalog.csv", "content,origin,origin_cost\n/,o,5\n");
    folder.write("demand.csv", "router,content,count\nu,/x,6000\n");
    folder
}

const BEST_COST: f64 = 0.5 * 1.0 + 0.3 * 2.0 + 0.2 * 6.0;

#[test]
fn plan_writes_the_shares_and_names_what_is_short() {
    let (folder, plan) = (fork(), format!("plan {NETWORK} --demand demand.csv"));
    let result = folder.json(&format!("{plan} --period 1m --out-assignment shares.csv"));
    assert_close(&result["mean_cost"], BEST_COST, 0.002);
    assert_eq!(result["loads"]["overloaded"], 0);
    let shares = folder.read("shares.csv");
    let starts = ["router,content,holder,share", "u,/x,,0.2", "u,/x,a,0.49", "u,/x,b,0.29"];
    assert!(shares.lines().zip(starts).all(|(row, start)| row.starts_with(start)), "{shares}");

    folder.write("links.csv", "source,target,max_load\nu,a,\nu,m,30\nm,b,\nu,o,5\n");
    let text = folder.stdout(&format!("{plan} --period 1m"));
    assert!(
        text.contains("by 15 units a second in all") && text.contains("above its limit of 50"),
        "{text}"
    );
    folder.fails(&format!("{plan} --out-assignment demand.csv"), "would overwrite");
}

#[test]
fn a_logs_own_span_is_its_period() {
    let folder = fork();
    let rows: String = (0..=1000).map(|n| format!("{},u,/x\n", f64::from(n) / 100.0)).collect();
    folder.write("log.csv", format!("time,router,content\n{rows}"));
    assert_close(
        &folder.json(&format!("plan {NETWORK} --requests log.csv"))["mean_cost"],
        BEST_COST,
        0.01,
    );
}

#[test]
fn bandwidths_are_limits_once_a_unit_is_given() {
    let folder = fork();
    let files = [
        ("t.csv", "a,b,bandwidth\nx,y,80Mbit/s\n"),
        ("t.conf", "[nodes]\nx: _\ny: _\n[links]\nx:y delay=10ms bw=80\n"),
        ("t.txt", "router\nx NA 1 1\ny NA 2 2\nlink\nx y 80Mbps 1 10ms 20\n"),
        (
            "t.gml",
            "graph [ node [ id 0 label \"x\" ] node [ id 1 label \"y\" ] edge [ source 0 target 1 LinkSpeedRaw 80000000.0 ] ]",
        ),
        ("t.dot", "graph { x -- y [bandwidth=\"10MB/s\"] }"),
    ];
    for (name, text) in files {
        folder.write(name, text);
        let converted = folder.stdout(&format!("topology {name} --unit 1MB --to csv"));
        assert!(
            converted.contains("max_load") && converted.trim().ends_with(",10"),
            "{name}: {converted}"
        );
        let summary = folder.json(&format!("topology {name}"));
        assert!(
            summary["links_with_max_load"] == 0 && summary["notes"].to_string().contains("--unit"),
            "{name}"
        );
    }
    for (column, warns) in [("max_load", true), ("bandwidth", false)] {
        folder.write("t.csv", format!("a,b,{column}\nx,y,80Mbit/s\n"));
        let output = folder.command("topology t.csv").output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("--unit"), warns, "{column}");
    }
    for ending in ["csv", "graphml", "dot"] {
        folder.stdout(&format!("topology links.csv --out copy.{ending}"));
        let back = |name: &str| folder.stdout(&format!("topology {name} --to csv"));
        assert_eq!(back(&format!("copy.{ending}")), back("links.csv"));
    }
}

#[test]
fn a_bad_limit_zone_or_origin_is_named_with_its_line() {
    let cases = [
        ("links.csv", "a,b,max_load\nu,a,-1\n", "line 2"),
        ("links.csv", "a,b,max_load\nu,a,fast\n", "fast"),
        ("routers.csv", "router,capacity,max_load\na,1,1Gbit/s\n", "--unit"),
        ("routers.csv", "router,capacity,zone\na,1,x\na,1,y\n", "another max_load or zone"),
        ("catalog.csv", "content,origin,min_replicas\n/,o,two\n", "line 2"),
        ("catalog.csv", "content,origin,size\n/,o,2\n/,m,3\n", "line 3"),
        ("catalog.csv", "content,origin\n/,o\n/,nowhere\n", "nowhere"),
    ];
    for (file, text, cause) in cases {
        let folder = fork();
        folder.write(file, text);
        folder.fails(&format!("plan {NETWORK} --demand demand.csv"), cause);
    }
    fork().fails("serve --fill-window 2-4", "02:00-06:00");
}

#[test]
fn routers_follow_the_daemons_shares_and_it_says_what_losses_would_cost_after_a_restart_too() {
    let folder = fork();
    folder.write("catalog.csv", "content,origin,origin_cost,min_replicas\n/,o,5,2\n/,b,9,\n");
    // The routers announce the links and all limits. The first window counts as a minute.
    let serve = "--catalog catalog.csv --algorithm certified --epoch 1m";
    let mut daemon = folder.serve(serve);
    let emulate = daemon.at(&format!("emulate {NETWORK} --demand demand.csv --format json"));
    let mut fleet = Process::start(&mut folder.command(&emulate));
    assert_close(&fleet.line().unwrap()["mean_cost"], BEST_COST, 0.2);
    drop(fleet);

    let offline = folder.json(&format!("plan {NETWORK} --demand demand.csv --period 1m --outages"));
    let offline = offline["outages"].as_array().unwrap();
    for _ in 0..2 {
        let located = daemon.json("locate /x");
        assert_eq!(located["other_origins"], json!(["b"]));
        assert_eq!(
            located["routers"][4]["shares"],
            json!(["20.0% to the origin", "50.0% a", "30.0% b"])
        );
        assert_eq!(daemon.json("routers")[0]["zone"], "east");
        let outages = daemon.json("outages");
        assert_eq!(outages.as_array().unwrap().len(), offline.len());
        for (ours, theirs) in outages.as_array().unwrap().iter().zip(offline) {
            assert_eq!(ours["overloaded"], theirs["overloaded"]);
            match theirs["mean_cost"].as_f64() {
                Some(cost) => assert_close(&ours["mean_cost"], cost, 0.01),
                None => assert!(ours["mean_cost"].is_null() && ours["users_lost_ratio"] == 1.0),
            }
        }
        let east = daemon.json("outages east")[1].take();
        assert!(
            east["worst_overload"].as_str().unwrap().starts_with("link m -> u by 49.9"),
            "{east}"
        );
        assert_eq!(daemon.json("outages u,m")[1]["loss"], "link m - u");
        folder.fails(&daemon.at("outages north"), "is no router, no zone");
        drop(daemon);
        daemon = folder.serve(serve);
    }
}

#[test]
#[ignore = "needs SHARED_DIR, and PYTHON with numpy, scipy and highspy"]
fn the_independent_checker_accepts_plans_under_limits() {
    for (links, routers, most) in
        [("5400", "13000", 1.9362 * 1.015), ("7000", "", 2.0), ("", "9000", 2.2)]
    {
        let folder = case("congested");
        for (file, old, new) in
            [("links.csv", ",5400\n", links), ("routers.csv", ",13000\n", routers)]
        {
            folder.write(
                file,
                folder.read(file).replace("\r", "").replace(old, &format!(",{new}\n")),
            );
        }
        let ours = folder.json(&format!(
            "plan {NETWORK} --demand demand.csv --gap 0.02 --out t.csv --out-assignment a.csv"
        ));
        let mut checker = Command::new(required("PYTHON"));
        checker
            .current_dir(folder.path())
            .arg("-B")
            .arg(required("SHARED_DIR").join("tools/limits.py"));
        checker.args([".", "--placement", "t.csv", "--assignment", "a.csv"]);
        let theirs: Value = serde_json::from_str(&stdout_of(&mut checker)).unwrap();
        assert_close(&ours["mean_cost"], theirs["mean_cost"].as_f64().unwrap(), 1e-6);
        assert!(theirs["utilisation"].as_f64().unwrap() <= 1.0 + 1e-6, "{theirs}");
        assert!(
            ours["mean_cost"].as_f64().unwrap() <= most && ours["gap"].as_f64().unwrap() <= 0.03,
            "{ours}"
        );
    }
}
