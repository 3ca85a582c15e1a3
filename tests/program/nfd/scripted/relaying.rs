//! An Interest that the agent sends on is the one that NFD would have sent.

use super::forwarder::{AGENT, strategy};
use super::{BACKUP, Router, UP, USER, manager};
use crate::harness::eventually;
use crate::nfd::ndn::codec::{Data, Frame, Interest, Name, reason};

#[test]
fn an_interest_that_comes_round_has_a_nonce_that_its_first_forwarder_knows() {
    let (router, _manager) = Router::alone();
    let first = Interest { lifetime_ms: Some(60_000), ..Interest::new("/video/loop") };
    let second = router.ask(&first).interest().unwrap();
    let third = router.ask(&second).interest().unwrap();
    assert_ne!(second.nonce, first.nonce, "NFD would refuse it");
    assert_eq!(third.nonce, first.nonce);
    assert!(third.lifetime_ms <= second.lifetime_ms && second.lifetime_ms <= first.lifetime_ms);
}

#[test]
fn its_fields_and_its_congestion_mark_go_on_and_it_loses_only_one_hop() {
    let (router, _manager) = Router::alone();
    let asked = Interest {
        can_be_prefix: true,
        must_be_fresh: true,
        hop_limit: Some(0),
        ..Interest::new("/video/x").with_parameters(b"abc")
    };
    router.nfd.deliver(USER, Frame { congestion_mark: Some(1), ..Frame::of(asked.encode()) });
    let frame = router.next();
    assert_eq!((frame.next_hop_face, frame.congestion_mark), (Some(UP), Some(1)));
    let sent = frame.interest().unwrap();
    assert_eq!(
        Interest { nonce: asked.nonce, lifetime_ms: None, ..sent },
        Interest { hop_limit: Some(1), ..asked }
    );
}

#[test]
fn a_nack_comes_back_with_its_reason_and_the_consumers_nonce() {
    let (router, _manager) = Router::alone();
    for reason in [reason::NONE, reason::CONGESTION, reason::DUPLICATE, reason::NO_ROUTE, 77] {
        let asked = Interest::new(format!("/video/{reason}"));
        router.nfd.deliver(UP, Frame::nack(&router.ask(&asked).interest().unwrap(), reason));
        assert_eq!(router.next(), Frame::nack(&asked, reason));
    }
}

#[test]
fn it_never_goes_back_where_it_came_from_and_a_retransmission_takes_the_next_hop() {
    let (router, _manager) = Router::alone();
    assert_eq!(router.ask_on(UP, &Interest::new("/video/a")).next_hop_face, Some(BACKUP));
    let asked = || Interest { lifetime_ms: Some(60_000), ..Interest::new("/video/b") };
    assert_eq!([(); 3].map(|()| router.ask(&asked()).next_hop_face.unwrap()), [UP, BACKUP, UP]);
}

#[test]
fn a_forwarding_hint_takes_the_place_of_the_name() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.nfd.tables().fib.insert("/video/site".into(), vec![(AGENT, 0), (BACKUP, 5)]);
    router.start(&manager.1, "");
    let hints = vec![Name::parse("/unrouted"), "/video/site/x".into()];
    let sent = router.ask(&Interest { hints: hints.clone(), ..Interest::new("/other") });
    assert_eq!((sent.next_hop_face, sent.interest().unwrap().hints), (Some(BACKUP), hints));
}

#[test]
fn a_route_that_is_newer_than_the_agents_copy_is_found_before_a_nack() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.nfd.tables().fib.clear();
    router.start(&manager.1, "");
    let asked = Interest::new("/video/new/x");
    assert_eq!(router.ask(&asked), Frame::nack(&asked, reason::NO_ROUTE));
    router.nfd.tables().fib.insert("/video/new".into(), vec![(AGENT, 0), (UP, 5)]);
    eventually("it is sent on", || {
        router.ask(&Interest::new("/video/new/x")).next_hop_face.filter(|&hop| hop == UP)
    });
}

#[test]
fn in_place_of_asf_the_agent_avoids_a_hop_that_fails() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.nfd.tables().strategies.insert(Name::default(), strategy("asf/v=5"));
    router.start(&manager.1, "tune_forwarder = true");
    let sent = router.ask(&Interest::new("/video/1"));
    router.nfd.deliver(UP, Frame::nack(&sent.interest().unwrap(), reason::CONGESTION));
    assert_eq!((sent.next_hop_face, router.next().nack), (Some(UP), Some(reason::CONGESTION)));
    assert_eq!(router.ask(&Interest::new("/video/2")).next_hop_face, Some(BACKUP));
}

#[test]
fn under_multicast_nothing_is_sent_twice() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.nfd.tables().strategies.insert("/video/sync".into(), strategy("multicast/v=5"));
    router.start(&manager.1, "");
    router.nfd.deliver(USER, Frame::of(Interest::new("/video/sync/1").encode()));
    router.hold(&Data::new("/video/x", "x"));
    router.await_metric("used_units", 1.0);
    assert_eq!(router.nfd.tables().sent.len(), 0);
}

#[test]
fn with_a_fib_too_large_to_list_the_agent_stays_and_lets_nfd_choose_the_hop() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.nfd.tables().is_fib_too_large = true;
    router.start(&manager.1, "");
    router.await_problem(&manager.1, "FIB is too large");
    router.nfd.tables().sent.clear();
    let data = Data::new("/video/x", "x");
    router.nfd.deliver(USER, Frame::of(Interest::new("/video/x").encode()));
    // The agent also asks whether the prefix has a route.
    let sent = eventually("it is sent on", || {
        Some(router.next()).filter(|sent| sent.interest().unwrap().name == data.name)
    });
    assert_eq!(sent.next_hop_face, None);
    router.nfd.deliver(UP, Frame::of(data.encode()));
    router.await_metric("used_units", 1.0);
}

#[test]
fn in_place_of_access_the_agent_asks_every_hop_and_then_the_one_that_answered() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.nfd.tables().strategies.insert("/video".into(), strategy("access/v=1"));
    router.start(&manager.1, "tune_forwarder = true\nholder_timeout = '1m'");
    eventually("it is tuned", || (router.nfd.tables().capacity == 1).then_some(()));
    let ask =
        |name: &str| router.ask(&Interest { lifetime_ms: Some(600_000), ..Interest::new(name) });
    let hops = [ask("/video/cam/1"), router.next()].map(|sent| sent.next_hop_face.unwrap());
    assert_eq!(hops, [UP, BACKUP]);
    router.nfd.deliver(BACKUP, Frame::of(Data::new("/video/cam/1", "x").encode()));
    router.await_metric("used_units", 1.0);

    let sent = ask("/video/cam/2");
    assert_eq!(sent.next_hop_face, Some(BACKUP));
    router.nfd.deliver(BACKUP, Frame::nack(&sent.interest().unwrap(), reason::NO_ROUTE));
    assert_eq!(router.next().next_hop_face, Some(UP));
}

#[test]
fn a_hint_takes_no_name_beyond_its_scope() {
    let (router, _manager) = Router::alone();
    for name in ["/localhop/x", "/localhost/x"] {
        let asked = Interest { hints: vec!["/video".into()], ..Interest::new(name) };
        assert_eq!(router.ask_on(BACKUP, &asked), Frame::nack(&asked, reason::NO_ROUTE));
    }
}
