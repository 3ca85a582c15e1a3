//! The folders that agents beside NFD have left, in each format.

use super::forwarder::strategy;
use super::{Router, manager};
use crate::harness::{copy_tree, eventually, project};
use crate::nfd::ndn::codec::Interest;

/// Its agent was killed while NFD was tuned, and the manager had been away for three requests.
fn left_in(format: &str) -> Router {
    let router = Router::new("a");
    let fixture = project().join("tests/fixtures").join(format).join("agent-nfd");
    copy_tree(&fixture, &router.folder.path().join("icn-agent"));
    let mut tables = router.nfd.tables();
    tables.capacity = 1;
    tables.strategies.insert("/video".into(), strategy("best-route"));
    drop(tables);
    router
}

#[test]
fn a_folder_of_each_format_keeps_its_object_its_counts_and_the_settings_to_restore() {
    for format in ["format-1", "format-2"] {
        let (mut router, (_folder, daemon)) = (left_in(format), manager());
        router.start(&daemon, "");
        daemon.wait_for("requests_total", 3);

        let segments = (0..3).flat_map(|number| {
            let answer = router.ask(&Interest::new(format!("/video/intro/v=1/seg={number}")));
            answer.data().expect(format).content
        });
        assert_eq!(Vec::from_iter(segments), b"one two three four\n", "{format}");

        let tables = router.nfd.tables();
        assert_eq!(tables.capacity, 65_536, "{format}");
        assert_eq!(tables.strategies.get(&"/video".into()), None, "{format}");
    }
}

#[test]
fn a_folder_of_format_2_keeps_the_key_that_nfd_trusts_and_its_link() {
    let (mut router, (_folder, daemon)) = (left_in("format-2"), manager());
    router.trust_only_the_agents_certificate();
    router.start(&daemon, "");
    let mut neighbour = Router::new("b");
    neighbour.start(&daemon, "");
    daemon.wait_for("requests_total", 3);
    // These two have no face to each other, so only the folder knows of the link.
    eventually("b is one hop from a", || {
        daemon.json("recompute");
        let located = daemon.json("locate /video/none");
        located["routers"]
            .as_array()?
            .iter()
            .find(|row| row["router"] == "b" && row["cost"] == 11.0)
            .cloned()
    });
}
