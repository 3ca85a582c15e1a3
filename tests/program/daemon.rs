//! The daemon with a fleet, through the command line.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::harness::{Daemon, Folder, NETWORK, Process, assert_close, total};

const FILES: &str = "--topology links.csv --catalog catalog.csv";

/// No epoch runs unless a test asks for one.
const QUIET: &str = "[epoch]\nperiod = '1h'\ndebounce = '1h'\n";

fn emulate(folder: &Folder, daemon: &Daemon) -> Process {
    let arguments = daemon
        .at(&format!("emulate {NETWORK} --demand demand.csv --format json --log-level error"));
    Process::start(&mut folder.command(&arguments))
}

#[test]
fn a_fleet_gets_the_planned_table_and_a_kill_loses_nothing() {
    let folder = Folder::example();
    folder.write("icn.toml", QUIET);
    let arguments = format!("{FILES} --config icn.toml --algorithm greedy");
    let mut daemon = folder.serve(&arguments);
    let mut fleet = emulate(&folder, &daemon);
    let requests = total(&folder.read("demand.csv"));
    daemon.wait_for("requests_total", requests);

    let offline = folder
        .json(&format!("plan {NETWORK} --demand demand.csv --algorithm greedy --out plan.csv"));
    let cost = offline["mean_cost"].as_f64().unwrap();
    assert_close(&daemon.json("recompute")["mean_cost"], cost, 1e-12);
    assert_close(&fleet.line().unwrap()["mean_cost"], cost, 1e-9);
    let before = daemon.wait_for("routers_in_sync", 12);
    assert_eq!(folder.stdout(&daemon.at("table --format csv")), folder.read("plan.csv"));

    daemon.process.stop(Signal::SIGKILL);
    let daemon = folder.serve_at(&daemon.address, &arguments);
    let after = daemon.wait_for("routers_in_sync", 12);
    for key in ["generation", "epoch", "requests_total", "routers_registered", "demand_entries"] {
        assert_eq!(after[key], before[key], "{key}");
    }
    assert_eq!(folder.stdout(&daemon.at("table --format csv")), folder.read("plan.csv"));
    assert_close(&daemon.json("recompute --dry-run")["mean_cost"], cost, 1e-12);

    let second = daemon.json("recompute --algorithm opt");
    assert_eq!((&second["epoch"], &second["forwarding"]), (&2.into(), &"on-path".into()));
    assert_close(&fleet.line().unwrap()["mean_cost"], second["mean_cost"].as_f64().unwrap(), 1e-9);
    assert_eq!(folder.stdout(&daemon.at("table --epoch 1 --format csv")), folder.read("plan.csv"));
    assert_eq!(daemon.json("epochs").as_array().unwrap().len(), 2);
    assert!(fleet.stop(Signal::SIGTERM).success());
}

#[test]
fn a_bare_daemon_learns_the_network_from_the_fleet_and_plans_by_itself() {
    let folder = Folder::example();
    folder.write("icn.toml", "[epoch]\ndebounce = '200ms'");
    let daemon = folder.serve("--config icn.toml");
    let _fleet = emulate(&folder, &daemon);
    daemon.wait_for("routers_in_sync", 12);
    assert_eq!(daemon.json("epochs")[0]["trigger"], "change");

    folder.write("moved.csv", "content,origin\n/,Warsaw\n");
    assert_eq!(folder.json(&daemon.at("apply --catalog moved.csv"))["changed"], true);
    assert_eq!(folder.json(&daemon.at("apply --catalog moved.csv"))["changed"], false);
    let routers = daemon.json("routers");
    assert_eq!((&routers[0]["router"], &routers[0]["capacity"]), (&"Amsterdam".into(), &16.into()));
}

#[test]
fn a_frozen_fleet_goes_down_without_losing_the_table_and_comes_back() {
    let folder = Folder::example();
    folder.write(
        "icn.toml",
        format!("{QUIET}[routers]\nunreachable_after = '1s'\ndown_after = '2s'"),
    );
    let daemon = folder.serve(&format!("{FILES} --config icn.toml"));
    let fleet = emulate(&folder, &daemon);
    daemon.wait_for("requests_total", total(&folder.read("demand.csv")));
    daemon.json("recompute");
    let table = daemon.json("table");

    fleet.signal(Signal::SIGSTOP);
    daemon.wait_for("routers_down", 12);
    folder.fails(&daemon.at("recompute"), "no router has any capacity (FailedPrecondition)");
    assert_eq!(daemon.json("table"), table);
    fleet.signal(Signal::SIGCONT);
    daemon.wait_for("routers_down", 0);
    daemon.wait_for("routers_in_sync", 12);
}

#[test]
fn sigterm_ends_open_streams_and_exits_cleanly_with_json_logs() {
    let folder = Folder::example();
    let mut daemon = folder.serve(&format!("{FILES} --log-format json"));
    let _fleet = emulate(&folder, &daemon);
    daemon.wait_for("routers_connected", 12);
    assert!(daemon.process.stop(Signal::SIGTERM).success());
    let log: Vec<Value> =
        folder.read("serve.log").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(log.iter().any(|line| line["message"] == "shutting down"));
}

#[test]
fn what_an_operator_gets_wrong_is_named() {
    let folder = Folder::example();
    let daemon = folder.serve(FILES);
    folder.fails(&format!("serve --listen {} --data-dir other", daemon.address), "in use");
    folder.fails(
        "serve --listen 127.0.0.1:0",
        "data folder icn-data: it is in use by another process",
    );
    folder.fails(
        "serve --listen 127.0.0.1:0 --data-dir links.csv",
        "cannot open the data folder links.csv",
    );
    folder.fails("serve --listen 127.0.0.1:0 --topology gone.csv", "gone.csv: No such file");
    folder.fails(&daemon.at("recompute"), "no demand to plan for yet");
    folder.fails(&daemon.at("table"), "there is no table yet");

    folder.write("wrong.csv", "content,origin\n/,Berln\n");
    folder.fails(&daemon.at("apply --catalog wrong.csv"), "(did you mean \"Berlin\"?)");
    folder.write("split.csv", "a,b\nDublin,Frankfurt\nAmsterdam,Oslo\n");
    let warnings = folder.json(&daemon.at("apply --topology split.csv"))["warnings"].to_string();
    assert!(warnings.contains("the topology is disconnected"), "{warnings}");

    let gone = daemon.at("status");
    drop(daemon);
    folder.fails(&gone, "cannot reach the manager at 127.0.0.1");
}

#[test]
fn routers_follow_quotas_and_admission_rules() {
    let folder = Folder::example();
    folder.write("icn.toml", format!("{QUIET}[planner]\nradius = 2\nbudget = 60"));
    let daemon = folder.serve(&format!("{FILES} --config icn.toml --algorithm csec"));
    let mut fleet = emulate(&folder, &daemon);
    daemon.wait_for("requests_total", total(&folder.read("demand.csv")));
    assert_eq!(daemon.json("recompute")["replicas"], 0);
    assert!(fleet.line().unwrap()["hit_ratio"].as_f64().unwrap() > 0.2);

    let routers = daemon.json("routers");
    let routers = routers.as_array().unwrap();
    assert_eq!(routers.iter().map(|router| router["quota"].as_u64().unwrap()).sum::<u64>(), 60);
    assert!(routers.iter().all(|router| (router["quota"] == 0)
        == router["admitted_origins"].as_array().unwrap().is_empty()));
}
