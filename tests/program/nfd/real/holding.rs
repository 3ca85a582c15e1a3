//! What agents hold: how it gets there, how it is found, and how it goes.

use super::line::{CORE, EDGE, Line, MIDDLE, VIDEO};
use super::objects::{self, arrives, packet, pin};
use crate::nfd::ndn::codec::{Interest, full_name};
use crate::nfd::ndn::face::Answer;
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::link::Link;
use crate::nfd::ndn::process::wait_until;

const FILM: &str = "/video/film/v=1";

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn a_held_object_answers_by_implicit_digest_and_by_prefix() {
    let line = Line::udp();
    let producer = objects::producer(&line.nfds[CORE]);
    let fleet = line.manage(VIDEO);
    pin(&fleet.manager, FILM, "edge");
    producer.set_frozen(true);
    let (edge, segment) = (&line.nfds[EDGE], packet(format!("{FILM}/seg=2")));
    let is_served = |interest: Interest| {
        edge.nfdc("cs erase /video");
        let before = fleet.agents[EDGE].sent("replica");
        edge.ask(&interest).data().is_some() && fleet.agents[EDGE].sent("replica") > before
    };
    let by_digest = Interest::new(full_name(&segment.encode()));
    let by_prefix = |name| Interest { can_be_prefix: true, ..Interest::new(name) };
    assert_eq!([by_digest, by_prefix(FILM), by_prefix("/video/film")].map(is_served), [true; 3]);
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn what_has_passed_is_kept_without_a_second_fetch_also_in_part() {
    let line = Line::udp();
    let producer = objects::producer(&line.nfds[CORE]);
    let fleet = line.manage(VIDEO);
    let (edge, asked) = (&line.nfds[EDGE], producer.interests());
    let parts = [0, 1, 2].map(|segment| packet(format!("/video/begun/v=1/seg={segment}")));
    let has_parts = || {
        parts
            .iter()
            .all(|part| edge.ask(&Interest::new(part.name.clone())) == Answer::unmarked(part))
    };
    assert!(has_parts() && arrives(edge, FILM));
    wait_until("it is held", || !fleet.manager.copies(FILM).is_empty());
    assert_eq!(producer.interests() - asked, 3 + objects::SEGMENTS);
    producer.set_frozen(true);
    assert!(has_parts() && arrives(edge, FILM));
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn a_prefetched_object_is_served_until_it_is_purged() {
    let line = Line::udp();
    let producer = objects::producer(&line.nfds[CORE]);
    let fleet = line.manage(VIDEO);
    fleet.manager.json(&format!("prefetch {FILM} --router middle"));
    wait_until("it is held", || fleet.manager.copies(FILM).contains(&"middle".into()));
    producer.set_frozen(true);
    assert!(arrives(&line.nfds[EDGE], FILM));

    fleet.manager.json(&format!("purge {FILM} --require-all"));
    for nfd in &line.nfds {
        let first = Interest { lifetime_ms: Some(500), ..Interest::new(format!("{FILM}/seg=0")) };
        assert_eq!(nfd.ask(&first).data(), None, "at {}", nfd.name);
    }
    producer.set_frozen(false);
    assert!(arrives(&line.nfds[EDGE], FILM));
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn a_fill_gets_past_a_dead_cheapest_hop() {
    let line = Line::udp();
    let _producer = objects::producer(&line.nfds[CORE]);
    let fleet = line.manage(VIDEO);
    let (middle, mut dead) = (&line.nfds[MIDDLE], Forwarder::start("dead", 1));
    let face = Link::udp(middle, &dead).faces[0];
    dead.kill();
    middle.route("/video", face, "cost 5");
    wait_until("the route is live", || middle.next_hops("/video").contains(&face));
    pin(&fleet.manager, FILM, "middle");
    assert!(arrives(middle, FILM));
}
