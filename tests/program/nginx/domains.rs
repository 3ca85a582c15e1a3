//! Two domains, each with its own manager. The lower one's origin is a router of the upper one.

use nix::sys::signal::Signal;

use super::network::{Network, ROOMY};

#[test]
#[ignore = "needs nginx on PATH"]
fn a_domain_above_another_counts_its_misses_and_spares_the_origin() {
    let mut upper = Network::adaptive(ROOMY);
    let border = upper.web.address(2);
    let lower = Network::start_with(ROOMY, |_, _, config| config.replace("ORIGIN", &border));
    let before = upper.total();
    let lower = lower.with_empty_table();
    upper.daemon.wait_for("requests_total", before + 3);
    assert_eq!(lower.measured(3)["origin_requests"], 3);

    // What the upper domain holds reaches the lower one without the origin.
    upper.repeat_until_kept(0, "/v/1");
    upper.listed("/v/1", &["a"]);
    lower.spread("/v/1");
    assert_eq!(upper.origin.requests("/v/1"), 1);

    // A purge goes from the top down.
    upper.origin.change("/v/1");
    upper.daemon.json("purge /v/1");
    lower.web.get(2, "/v/1");
    lower.daemon.json("purge /v/1");
    lower.web.get_changed(2, "/v/1", 1);

    // Neither domain needs the other's manager.
    upper.daemon.process.stop(Signal::SIGKILL);
    lower.spread("/v/4");
    lower.daemon.json("recompute");
    lower.daemon.wait_for("routers_in_sync", 3);
}
