//! What the agent keeps, and which Interests that answers.

use super::{Router, UP, USER, fresh, manager, segment};
use crate::harness::{Folder, eventually};
use crate::nfd::ndn::codec::{Data, Frame, Interest, Name, full_name, kind, reason};

#[test]
fn a_held_packet_answers_its_digest_and_a_prefix_but_no_other_digest() {
    let (router, _manager) = Router::alone();
    let data = segment("/video/a/v=1", 0, 0, "content");
    router.hold(&data);
    let by_prefix = Interest { can_be_prefix: true, ..Interest::new("/video/a") };
    for asked in [Interest::new(full_name(&data.encode())), by_prefix] {
        assert_eq!(router.ask(&asked), Frame { no_cache: true, ..Frame::of(data.encode()) });
    }
    for name in [data.name.with(kind::IMPLICIT_DIGEST, &[7; 32]), "/video/a".into()] {
        assert_eq!(router.ask(&Interest::new(name)).next_hop_face, Some(UP));
    }
}

#[test]
fn each_segment_is_as_fresh_as_its_own_period_and_changes_by_itself() {
    let (router, _manager) = Router::alone();
    let (first, new) = (segment("/video/a", 0, 1, "first"), segment("/video/a", 1, 1, "new"));
    router.hold(&first);
    router.hold(&Data { freshness_ms: None, ..segment("/video/a", 1, 1, "old") });
    assert_eq!(router.ask(&fresh("/video/a/seg=0")).data(), Some(first));
    router.pass(&fresh("/video/a/seg=1"), &new);
    router.hold(&new);
    assert_eq!(router.ask(&fresh("/video/a/seg=1")).data(), Some(new));
}

#[test]
fn an_object_that_is_too_large_is_kept_in_part_and_stays_through_a_restart() {
    let (mut router, manager) = Router::alone();
    let packet = |number| segment("/video/film", number, 99, &"x".repeat(900));
    (50..54).for_each(|number| router.hold(&packet(number)));
    router.pass(&Interest::new(packet(54).name), &packet(54));
    router.await_metric("used_units", 4.0);
    manager.1.wait_for("requests_total", 1);
    // An epoch plans it for this router, which then knows its size without a fetch. One request alone
    // is planned for only until the router's first news. The pin is refused if the size is known by now.
    manager.0.command(&manager.1.at("pin /video/film --router a")).output().unwrap();
    eventually("the manager hears that it is too large", || {
        manager.1.json("recompute");
        manager.1.json("locate /video/film")["size"].as_u64().filter(|&units| units > 4)
    });
    router.stop();
    router.start(&manager.1, "");
    router.await_metric("used_units", 4.0);
    let is_held = |number| router.ask(&Interest::new(packet(number).name)).data().is_some();
    assert_eq!([0, 50, 53, 54].map(is_held), [false, true, true, false]);
}

#[test]
fn requests_are_counted_by_object_with_their_outcomes() {
    let (router, (_folder, daemon)) = Router::alone();
    let packets = [0, 1].map(|number| segment("/video/a", number, 1, "12345"));
    packets.iter().for_each(|data| router.pass(&Interest::new(data.name.clone()), data));
    // An Interest that is sent on and never answered counts nowhere.
    eventually("it is held", || router.ask(&Interest::new("/video/a/seg=1")).data());
    assert!(router.ask(&Interest::new("/video/a/seg=0")).data().is_some());
    let status = daemon.wait_for("requests_total", 2);
    assert_eq!(status["measured"]["hit_ratio"], 0.5, "{status}");
}

#[test]
fn a_held_version_is_discovered_without_its_producer_while_it_is_fresh() {
    let (router, _manager) = Router::alone();
    for (object, is_fresh) in [("/video/live", true), ("/video/old", false)] {
        let version = Name::parse(&format!("{object}/v=7"));
        let metadata = Data::new(format!("{object}/32=metadata/v=99/seg=0"), version.encode());
        let discovery =
            || Interest { can_be_prefix: true, ..fresh(format!("{object}/32=metadata")) };
        router.pass(&discovery(), &metadata);
        let content = segment(&version.to_string(), 0, 0, "x");
        router.hold(&Data { freshness_ms: content.freshness_ms.filter(|_| is_fresh), ..content });

        let asked = discovery();
        let sent = router.ask(&asked).interest().expect("the producer is asked first");
        router.nfd.deliver(UP, Frame::nack(&sent, reason::NO_ROUTE));
        let answer = router.next();
        assert_eq!(
            (answer.data(), answer.nack),
            (is_fresh.then_some(metadata.clone()), (!is_fresh).then_some(reason::NO_ROUTE))
        );
        if is_fresh {
            // A producer that is silent.
            assert_eq!(
                router.ask(&Interest { lifetime_ms: Some(1900), ..discovery() }).next_hop_face,
                Some(UP)
            );
            assert_eq!(router.next().data(), Some(metadata));
        }
    }
}

#[test]
fn a_purge_removes_every_version_here_and_in_the_content_store() {
    let (router, (_folder, daemon)) = Router::alone();
    let packets =
        ["/video/a/v=1", "/video/a/v=2", "/video/ab"].map(|object| segment(object, 0, 0, "x"));
    packets.iter().for_each(|data| router.hold(data));
    router.await_metric("manager_connected", 1.0);
    let purged = eventually("the router takes purges", || {
        Some(daemon.json("purge /video/a")).filter(|purged| purged["confirmed"][0] == "a")
    });
    assert_eq!(purged["pending"].as_array().unwrap().len(), 0);
    assert_eq!(
        packets.map(|data| router.ask(&Interest::new(data.name)).data().is_some()),
        [false, false, true]
    );
    assert_eq!(router.nfd.tables().erased[0], "/video/a".into());
    eventually("it is erased once more, when all routers have purged", || {
        (router.nfd.tables().erased.len() > 1).then_some(())
    });
}

#[test]
fn with_a_trust_anchor_data_without_a_key_passes_but_is_not_kept() {
    let (mut router, manager) = (Router::new("a"), manager());
    router.start(&manager.1, "");
    let data = segment("/video/a", 0, 0, "x");
    router.hold(&data);
    router.stop();
    router.start(&manager.1, "trust_anchor = 'icn-agent/nfd.ndncert'");
    router.pass(&Interest::new(data.name.clone()), &data);
    eventually("it is refused", || (router.metric("packets_distrusted_total") > 0.0).then_some(()));
    assert_eq!(router.ask(&Interest::new(data.name)).next_hop_face, Some(UP));
    eventually("the log says why", || {
        router.folder.read("agent.log").find("not signed with a key")
    });
}

#[test]
fn a_trust_anchor_that_is_no_certificate_is_refused_before_the_start() {
    let folder = Folder::empty();
    let config = "router = 'a'\ncapacity = 1\n[nfd]\nprefixes = ['/v']\ntrust_anchor = 'anchor'";
    folder.write("agent.toml", config);
    folder.fails("check-config agent.toml", "nfd.trust_anchor");
    folder.write("anchor", "-----BEGIN CERTIFICATE-----");
    for command in ["check-config", "agent --config"] {
        folder.fails(&format!("{command} agent.toml"), "no NDN certificate");
    }
}

#[test]
fn a_stale_packet_is_held_back_while_another_consumer_waits_for_a_fresh_one() {
    let (router, _manager) = Router::alone();
    let stale = Data::new("/video/a/b", "x");
    router.hold(&stale);
    let exact = fresh("/video/a/b");
    for waiting in [exact, Interest { can_be_prefix: true, ..fresh("/video/a") }] {
        let sent = router.ask(&Interest { lifetime_ms: Some(60_000), ..waiting });
        let other = router.ask_on(USER + 9, &Interest::new(stale.name.clone()));
        assert_eq!([sent.next_hop_face, other.next_hop_face], [Some(UP); 2]);
        router.nfd.deliver(UP, Frame::of(stale.encode()));
        router.hold(&stale);
    }
}
