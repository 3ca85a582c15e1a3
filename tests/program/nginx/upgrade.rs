//! What release 0.1 left on a router: its configurations, and its agent's folder.

use std::fs;

use nix::sys::signal::Signal;

use super::network::{Network, ROOMY, start_nginx};
use crate::harness::{copy_tree, eventually, project};

#[test]
#[ignore = "needs nginx on PATH"]
fn a_released_router_goes_on_answering_and_keeps_its_counts_and_table() {
    let mut network = Network::start(ROOMY);
    network.daemon.process.stop(Signal::SIGKILL);
    network.kill_agent(2);
    network.nginxes[2].stop(Signal::SIGTERM);
    let (fixture, data) =
        (project().join("tests/fixtures/format-1/agent"), network.folder.path().join("c"));
    fs::remove_dir_all(&data).unwrap();
    copy_tree(&fixture, &data);
    let (web, origin) = (network.web, network.origin.address.to_string());
    let moved = |name: &str| {
        (fs::read_to_string(fixture.join(name)).unwrap())
            .replace("/var/lib/icn-agent", data.to_str().unwrap())
            .replace("127.0.0.1:18000", &origin)
            .replace("127.0.0.1:18080", &web.address(2))
            .replace("127.0.0.1:18081", &web.address(0))
            .replace("127.0.0.1:17450", &web.address(9))
    };
    network
        .folder
        .write("c.toml", format!("http = '{}'\n{}", web.address(12), moved("agent.toml")));
    network.nginxes[2] = start_nginx(&network.folder, "c", &moved("icn.conf"), &web.address(2));
    network.agents[2] = network.agent(2);

    let metrics = web.agents_page(2, "/metrics").1;
    assert!(metrics.contains("icn_agent_table_epoch 1"), "{metrics}");
    assert_eq!(["/v/held", "/v/held"].map(|path| web.get(2, path)), ["", ""]);
    assert_eq!(web.send(("PUT", "/v/held"), 2, &[], b"new").unwrap().status, 200);
    web.get_changed(2, "/v/held", 1);

    network.restart_manager();
    network.daemon.wait_for("requests_total", 7);
    eventually("the manager says what to do", || {
        let row = network.daemon.json("routers")[2].take();
        (row["state"] == "up" && row["problem"].as_str()?.contains("--print-nginx-config"))
            .then_some(())
    });
    assert!(web.is_ready(2) && network.folder.read("c.log").contains("print it again"));

    network.nginxes[2].stop(Signal::SIGTERM);
    network.nginxes[2] = network.nginx(2);
    eventually("it caches", || (web.get_changed(2, "/v/held", 1) == "c").then_some(()));
}
