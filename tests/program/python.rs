//! The example router in Python, which knows only the `.proto` files and the protocol's document.

use std::process::Command;

use serde_json::json;

use crate::harness::{Folder, Process, project, required, stdout_of};

#[test]
#[ignore = "needs PYTHON: an interpreter with grpcio and grpcio-tools"]
fn a_python_router_registers_reports_and_follows_the_table() {
    let (folder, python) = (Folder::example(), required("PYTHON"));
    let mut protoc = Command::new(&python);
    protoc.current_dir(folder.path()).args([
        "-m",
        "grpc_tools.protoc",
        "--python_out=.",
        "--grpc_python_out=.",
        "-I",
    ]);
    stdout_of(
        protoc
            .arg(project().join("proto"))
            .args(["icn/manager/v1/common.proto", "icn/manager/v1/router.proto"]),
    );

    folder.write("icn.toml", "[epoch]\ndebounce = '1h'");
    let daemon = folder.serve(
        "--topology links.csv --catalog catalog.csv --config icn.toml --algorithm most-popular",
    );
    let mut router = Command::new(python);
    router.env("PYTHONPATH", folder.path()).arg(project().join("examples/python/router.py"));
    let mut router = Process::start(router.args([
        &daemon.address,
        "Berlin",
        "2",
        "/news/é=9",
        "/video/1=5",
        "/news/2=3",
    ]));
    daemon.wait_for("requests_total", 17);

    daemon.json("recompute");
    assert_eq!(
        router.line().unwrap(),
        json!({"epoch": 1, "update": "snapshot", "holds": ["/news/2", "/news/é"]})
    );
    daemon.wait_for("routers_in_sync", 1);

    folder.write("star.csv", folder.read("links.csv") + "Berlin,Dublin,1\n");
    folder.json(&daemon.at("apply --topology star.csv"));
    daemon.json("recompute --algorithm random");
    let delta = router.line().unwrap();
    let table = daemon.json("table");
    let planned: Vec<_> =
        table.as_array().unwrap().iter().map(|replica| &replica["content"]).collect();
    assert_eq!(delta, json!({"epoch": 2, "update": "delta", "holds": planned}));
    daemon.wait_for("routers_in_sync", 1);
}
