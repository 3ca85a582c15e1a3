//! Agents find their neighbours, and tell them from users.

use super::line::{CORE, EDGE, Line, NAMES, VIDEO};
use super::objects::{self, arrives};
use crate::nfd::ndn::process::wait_until;

/// Starting the fleet already waits for the distances that only announced links can give.
fn only_the_first_router_counts_a_request(scheme: &str) {
    let line = Line::over(scheme);
    let _producer = objects::producer(&line.nfds[CORE]);
    let fleet = line.manage(VIDEO);
    let counted =
        || NAMES.map(|name| fleet.manager.router(name)["requests_total"].as_u64().unwrap());
    let before = counted();
    for object in 0..10 {
        assert!(arrives(&line.nfds[EDGE], &format!("/video/{object}/v=1")));
    }
    // A request of their own shows that the others have reported what came before it.
    for (nfd, name) in line.nfds.iter().zip(NAMES).skip(1) {
        assert!(arrives(nfd, &format!("/video/{name}/v=1")));
    }
    let expected = [before[EDGE] + 10, 1, 1];
    wait_until("all is reported", || {
        counted().iter().zip(expected).all(|(seen, sent)| *seen >= sent)
    });
    assert_eq!(counted(), expected);
    assert!(fleet.agents.iter().all(|agent| agent.sent("origin") >= 10));
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn transit_over_udp_is_not_demand() {
    only_the_first_router_counts_a_request("udp4");
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn transit_over_tcp_is_not_demand() {
    only_the_first_router_counts_a_request("tcp4");
}
