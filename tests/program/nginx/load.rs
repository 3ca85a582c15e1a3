//! Shares, shedding, zones and several origins.

use nix::sys::signal::Signal;

use super::network::{Network, PLANNED, SIX, Setup};
use super::origin::Origin;
use crate::harness::eventually;

impl Network {
    /// Each agent's configuration begins with its line. Router `c` has the users, and holds nothing.
    fn with_two_holders(setup: Setup, lines: [&str; 3]) -> Self {
        Self::start_with(setup, |_, router, config| {
            let room = format!("capacity = {}", setup.capacity);
            let config =
                if router == 2 { config.replacen(&room, "capacity = 0", 1) } else { config };
            format!("{}\n{config}", lines[router])
        })
    }

    fn apply(&self, what: &str, text: &str) {
        self.folder.write("new.csv", text);
        self.folder.stdout(&self.daemon.at(&format!("apply --{what} new.csv")));
    }

    /// How many of so many requests at `c` each of `a` and `b` serves. The origin must get none.
    fn split_of(&self, path: &str, requests: usize) -> [usize; 2] {
        let holders: Vec<_> = (0..requests).map(|_| self.web.get(2, path)).collect();
        let split = ["a", "b"].map(|name| holders.iter().filter(|holder| *holder == name).count());
        assert_eq!(split[0] + split[1], requests);
        split
    }
}

#[test]
#[ignore = "needs nginx on PATH"]
fn a_hot_objects_requests_split_as_planned() {
    let network = Network::with_two_holders(PLANNED, [""; 3]);
    // The requests that are planned on count as a minute's, which makes five a second.
    network.apply("topology", "a,b,max_load\no,a,\na,b,\nb,c,3.6\na,c,1.5\n");
    network.plan(&["/v/1"], 300);
    assert_eq!(network.filled().len(), 2);
    let shares = network.daemon.json("locate /v/1")["routers"][2]["shares"].take();
    let planned: f64 = shares[0].as_str().unwrap().strip_suffix("% a").unwrap().parse().unwrap();
    assert!((27.0..31.0).contains(&planned), "{shares}");

    let measured = network.split_of("/v/1", 1000)[0] as f64 / 10.0;
    println!("{planned}% were planned for a, and {measured}% went there");
    // That is five standard deviations.
    assert!((measured - planned).abs() < 8.0, "{measured}% and not {planned}%");
    eventually("the manager has measured the load", || {
        let warnings = network.daemon.json("status")["warnings"].to_string();
        warnings.contains("as routers measure it, link b -> c").then_some(())
    });
}

#[test]
#[ignore = "needs nginx on PATH"]
fn a_holder_above_its_limit_sheds_to_the_next_unless_nothing_else_is_left() {
    let heedless = Setup { manager: "[planner]\nalgorithm = 'greedy'", ..PLANNED };
    let mut network = Network::with_two_holders(heedless, ["", "max_load = 0.01", ""]);
    network.daemon.json("pin /v/1 --router a");
    network.plan(&["/v/1"], 1);
    assert_eq!(network.filled().len(), 2);
    assert!(network.split_of("/v/1", 50)[1] <= 2);
    assert!(!network.web.agents_page(1, "/metrics").1.contains("requests_shed_total 0"));

    network.origin.stop();
    network.nginxes[0].stop(Signal::SIGKILL);
    assert_eq!(network.split_of("/v/1", 5), [0, 5]);
}

#[test]
#[ignore = "needs nginx on PATH"]
fn contents_with_two_replicas_outlast_a_zone_and_the_origin() {
    let zones = ["zone = 'west'", "zone = 'east'", ""];
    let mut network = Network::with_two_holders(Setup { capacity: 8, ..PLANNED }, zones);
    // By distance alone nothing would be held at `a`, which lies beyond the origin.
    network.apply("catalog", "content,origin,origin_cost,min_replicas\n/,b,0.5,\n/v,b,0.5,2\n");
    network.plan(&[&SIX[..], &["/other"]].concat(), 3);
    assert_eq!(network.filled().len(), 2 * SIX.len() + 1);
    assert_eq!(network.web.get(2, "/other"), "b");

    network.origin.stop();
    network.nginxes[1].stop(Signal::SIGKILL);
    network.kill_agent(1);
    assert_eq!(SIX.map(|path| network.web.get(2, path)), ["a"; 6]);
    assert_eq!(network.web.ask("GET", 2, "/other", &[]).status, 502);
}

#[test]
#[ignore = "needs nginx on PATH"]
fn the_nearest_origin_serves_and_the_next_takes_over() {
    let second = Origin::start();
    let keys = format!("backup_urls = ['http://{}']\nrouters = ['o', 'c']", second.address);
    let network = Network::start(Setup { origin: &keys, ..PLANNED });
    network.apply("catalog", "content,origin,origin_cost\n/,o,1\n/,c,1\n");
    network.plan(&["/v/1"], 1);
    network.filled();
    (0..3).for_each(|router| drop(network.web.get(router, &format!("/cold/{router}"))));
    let asked =
        |origin: &Origin| Vec::from_iter(origin.seen("/cold").into_iter().map(|it| it.0.target));
    assert_eq!(
        [asked(&network.origin), asked(&second)],
        [vec!["/cold/0"], vec!["/cold/1", "/cold/2"]]
    );

    second.stop();
    network.web.get(2, "/cold/3");
    assert_eq!(asked(&network.origin), ["/cold/0", "/cold/3"]);
}
