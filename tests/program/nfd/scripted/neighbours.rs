//! Two routers that find each other, with no topology and no list of peers.

use super::forwarder::Face;
use super::{Router, UP, manager, segment};
use crate::harness::{Daemon, Folder, eventually};
use crate::nfd::ndn::codec::{Frame, Interest, reason};

/// The face at `a` that `b` has opened over TCP. `b`'s own is `UP`.
const ACCEPTED: u64 = 270;

fn joined() -> ([Router; 2], (Folder, Daemon)) {
    let ([mut a, mut b], manager) = (["a", "b"].map(Router::new), manager());
    let accepted = Face {
        uri: "tcp4://192.0.2.2:49152",
        is_on_demand: true,
        other_end: Some((b.nfd.clone(), UP)),
    };
    let opened = Face {
        uri: "tcp4://192.0.2.1:6363",
        is_on_demand: false,
        other_end: Some((a.nfd.clone(), ACCEPTED)),
    };
    a.nfd.tables().faces.insert(ACCEPTED, accepted);
    b.nfd.tables().faces.insert(UP, opened);
    for router in [&mut a, &mut b] {
        router.start(&manager.1, "holder_timeout = '1s'");
    }
    [&a, &b].into_iter().for_each(|router| router.await_metric("neighbours", 1.0));
    ([a, b], manager)
}

#[test]
fn what_a_neighbour_sends_over_tcp_is_not_the_users_demand() {
    let ([mut a, _b], (_folder, daemon)) = joined();
    let data = segment("/video/a", 0, 0, "x");
    a.ask_on(ACCEPTED, &Interest::new(data.name.clone()));
    a.nfd.deliver(UP, Frame::of(data.encode()));
    let other = segment("/video/b", 0, 0, "x");
    a.pass(&Interest::new(other.name.clone()), &other);
    a.await_metric("used_units", 2.0);
    a.stop();
    assert_eq!(daemon.json("status")["requests_total"], 1);
}

#[test]
fn a_listed_peer_is_known_over_tcp_from_any_port() {
    let (mut a, (_folder, daemon)) = (Router::new("a"), manager());
    a.nfd.tables().faces.insert(
        ACCEPTED,
        Face { uri: "tcp4://192.0.2.2:49152", is_on_demand: true, other_end: None },
    );
    a.start(&daemon, "[[peers]]\nrouter = 'b'\naddress = 'tcp4://192.0.2.2:6363'");
    let data = segment("/video/a", 0, 0, "x");
    a.pass(&Interest::new(data.name.clone()), &data);
    daemon.wait_for("requests_total", 1);
    a.await_metric("used_units", 1.0);
    assert_eq!(a.ask_on(ACCEPTED, &Interest::new(data.name.clone())).data(), Some(data));
    a.stop();
    assert_eq!(daemon.json("status")["requests_total"], 1);
}

#[test]
fn a_holder_answers_for_another_router_and_its_lack_never_reaches_the_consumer() {
    let ([a, b], _manager) = joined();
    let held = segment("/video/a", 0, 0, "x");
    a.hold(&held);
    let answer = eventually("b asks a", || {
        let sent = b.ask(&Interest::new(held.name.clone()));
        if let Some(interest) = sent.interest() {
            b.nfd.deliver(UP, Frame::nack(&interest, reason::CONGESTION));
            b.next();
        }
        sent.data()
    });
    assert_eq!(answer, held);

    let lacking = Interest::new("/video/a/seg=1");
    let sent = b.ask(&lacking);
    assert_eq!((sent.next_hop_face, sent.nack), (Some(UP), None));
    b.nfd.deliver(UP, Frame::nack(&sent.interest().unwrap(), reason::CONGESTION));
    assert_eq!(b.next(), Frame::nack(&lacking, reason::CONGESTION));
}
