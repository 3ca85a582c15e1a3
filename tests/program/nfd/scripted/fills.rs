//! The agent's own fetches.

use super::forwarder::AGENT;
use super::{BACKUP, Router, UP, fresh, manager, segment};
use crate::harness::{Daemon, eventually};
use crate::nfd::ndn::codec::{Data, Frame, Interest, Name, reason};

/// Prefetches `/video/a`, with `network` in the place of all that lies beyond NFD. It gets the
/// Interests that the agent has sent since it was last called.
fn prefetch(router: &Router, daemon: &Daemon, mut network: impl FnMut(Vec<(u64, Interest)>)) {
    router.await_metric("manager_connected", 1.0);
    let result = std::thread::scope(|scope| {
        let command = scope.spawn(|| daemon.json("prefetch /video/a"));
        eventually("the prefetch ends", || {
            let sent = std::mem::take(&mut router.nfd.tables().sent);
            network(
                sent.iter()
                    .map(|sent| (sent.next_hop_face.unwrap(), sent.interest().unwrap()))
                    .collect(),
            );
            command.is_finished().then_some(())
        });
        command.join().unwrap()
    });
    assert_eq!(result[0]["fetched"], 1, "{result}");
}

fn answer(router: &Router, hop: u64, interest: &Interest, last: u64, congestion_mark: Option<u64>) {
    let frame = match interest.name.segment() {
        Some(number) => {
            Frame { congestion_mark, ..Frame::of(segment("/video/a", number, last, "x").encode()) }
        }
        None => Frame::nack(interest, reason::NO_ROUTE),
    };
    router.nfd.deliver(hop, frame);
}

#[test]
fn a_fill_goes_past_a_dead_hop_and_replaces_a_part() {
    let (router, (_folder, daemon)) = Router::alone();
    router.hold(&segment("/video/a", 1, 2, "x"));
    prefetch(&router, &daemon, |sent| {
        sent.iter()
            .filter(|(hop, _)| *hop == BACKUP)
            .for_each(|(hop, interest)| answer(&router, *hop, interest, 2, None));
    });
    assert!(
        (0..3).all(|number| router.ask(&fresh(format!("/video/a/seg={number}"))).data().is_some())
    );
}

#[test]
fn a_fill_uses_the_hint_that_consumers_need() {
    let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
    router.nfd.tables().fib = [("/video/site".into(), vec![(AGENT, 0), (UP, 5)])].into();
    router.start(&daemon, "");
    let hints = vec![Name::parse("/video/site")];
    router.pass(
        &Interest { hints: hints.clone(), ..Interest::new("/video/b") },
        &Data::new("/video/b", "x"),
    );
    prefetch(&router, &daemon, |sent| {
        for (hop, interest) in sent {
            assert_eq!(interest.hints, hints);
            answer(&router, hop, &interest, 1, None);
        }
    });
}

#[test]
fn a_fill_slows_down_for_congestion_marks() {
    let (router, (_folder, daemon)) = Router::alone();
    let mut most_late_in_flight = 0;
    prefetch(&router, &daemon, |sent| {
        let late = sent.iter().filter(|(_, interest)| interest.name.segment() > Some(20));
        most_late_in_flight = most_late_in_flight.max(late.count());
        sent.iter().for_each(|(hop, interest)| answer(&router, *hop, interest, 35, Some(1)));
    });
    assert_eq!(most_late_in_flight, 1);
}

#[test]
fn a_prefetch_without_a_version_takes_the_one_that_the_producer_names() {
    let (router, (_folder, daemon)) = Router::alone();
    let metadata =
        Data::new("/video/a/32=metadata/v=99/seg=0", Name::parse("/video/a/v=7").encode());
    let content = segment("/video/a/v=7", 0, 0, "x");
    prefetch(&router, &daemon, |sent| {
        for (hop, interest) in sent {
            let frame = if interest.name == Name::parse("/video/a/32=metadata") {
                Frame::of(metadata.encode())
            } else if interest.name == content.name {
                Frame::of(content.encode())
            } else {
                Frame::nack(&interest, reason::NO_ROUTE)
            };
            router.nfd.deliver(hop, frame);
        }
    });
    assert_eq!(router.ask(&fresh(content.name.clone())).data(), Some(content));
}

#[test]
fn a_prefetch_says_why_it_distrusts_the_answer_to_discovery() {
    let (mut router, (folder, daemon)) = Router::alone();
    router.stop();
    router.start(&daemon, "trust_anchor = 'icn-agent/nfd.ndncert'");
    router.await_metric("manager_connected", 1.0);
    let metadata =
        Data::new("/video/a/32=metadata/v=99/seg=0", Name::parse("/video/a/v=7").encode());
    let printed = std::thread::scope(|scope| {
        let arguments = format!("prefetch /video/a --manager {}", daemon.address);
        let command = scope.spawn(move || folder.command(&arguments).output().unwrap());
        router.next();
        router.nfd.deliver(UP, Frame::of(metadata.encode()));
        String::from_utf8(command.join().unwrap().stdout).unwrap()
    });
    assert!(printed.contains("version discovery: it is not signed with a key"), "{printed}");
}
