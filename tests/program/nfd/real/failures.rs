//! Holders serve in the producer's place, and each other part may be killed.

use nix::sys::signal::Signal;

use super::line::{CORE, EDGE, Line, MIDDLE, VIDEO};
use super::objects::{self, arrives, pin};
use crate::nfd::ndn::fleet::Agent;
use crate::nfd::ndn::process::wait_until;

const AT_EDGE: &str = "/video/%C3%A9/v=2";
const AT_MIDDLE: &str = "/video/film/v=1";

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn a_router_steers_away_from_the_origin_to_a_holder() {
    let line = Line::udp();
    let producer = objects::producer(&line.nfds[CORE]);
    let mut fleet = line.manage(VIDEO);
    // The last router before the origin would keep the fill as it passes.
    fleet.agents[CORE].process.stop(Signal::SIGTERM);
    pin(&fleet.manager, AT_EDGE, "edge");
    let (steered, served) =
        (fleet.agents[MIDDLE].sent("holder"), fleet.agents[EDGE].sent("replica"));
    assert_eq!(fleet.manager.copies(AT_EDGE), ["edge"]);
    producer.set_frozen(true);
    assert!(arrives(&line.nfds[MIDDLE], AT_EDGE));
    assert!(fleet.agents[MIDDLE].sent("holder") > steered);
    assert!(fleet.agents[EDGE].sent("replica") > served);
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn objects_arrive_through_kills_of_the_manager_an_agent_and_a_forwarder() {
    let mut line = Line::udp();
    let producer = objects::producer(&line.nfds[CORE]);
    let mut fleet = line.manage(VIDEO);
    pin(&fleet.manager, AT_EDGE, "edge");
    pin(&fleet.manager, AT_MIDDLE, "middle");
    let all_arrive = |line: &Line, router: usize| {
        [AT_EDGE, AT_MIDDLE].iter().all(|object| arrives(&line.nfds[router], object))
    };
    fleet.manager.process.stop(Signal::SIGKILL);
    fleet.agents[EDGE].process.stop(Signal::SIGKILL);
    assert!(all_arrive(&line, EDGE) && all_arrive(&line, MIDDLE));

    fleet.agents[EDGE] = Agent::spawn(&line.nfds[EDGE], &fleet.manager, VIDEO);
    fleet.agents[EDGE].await_forwarder();
    line.nfds[EDGE].kill();
    assert!(all_arrive(&line, MIDDLE));

    line.nfds[EDGE].restart();
    line.links[EDGE].open(0, &line.nfds[EDGE]);
    line.nfds[EDGE].route("/video", line.links[EDGE].faces[0], "cost 10");
    wait_until("the agent is back", || line.nfds[EDGE].next_hops("/video").len() == 2);
    drop(producer);
    let served = fleet.agents[EDGE].sent("replica");
    assert!(all_arrive(&line, EDGE));
    assert!(fleet.agents[EDGE].sent("replica") > served);
}
