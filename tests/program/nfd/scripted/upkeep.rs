//! What the agent changes in NFD, and what it says when it cannot.

use super::forwarder::{AGENT, strategy};
use super::{BACKUP, Router, UP, manager};
use crate::harness::eventually;
use crate::nfd::ndn::codec::{Data, Name};

fn settings(router: &Router) -> (u64, Vec<String>) {
    let tables = router.nfd.tables();
    let choices = tables
        .strategies
        .iter()
        .map(|(prefix, chosen)| format!("{prefix} {}", String::from_utf8_lossy(&chosen.0[3].1)));
    (tables.capacity, choices.collect())
}

#[track_caller]
fn await_settings(router: &Router, capacity: u64, strategies: &[&str]) {
    eventually(&format!("NFD has {capacity} and {strategies:?}"), || {
        let found = settings(router);
        (found.0 == capacity && found.1 == strategies).then_some(())
    });
}

#[test]
fn the_agent_gets_ahead_of_capture_routes_and_ties_and_leaves_their_order_and_costs() {
    let (router, _manager) = Router::alone();
    router.nfd.tables().fib.insert("/video/nlsr".into(), vec![(UP, 25)]);
    router.nfd.tables().fib.insert("/video/tied".into(), vec![(BACKUP, 0), (AGENT, 0), (UP, 0)]);
    assert_eq!(router.await_first_hop("/video/nlsr"), [(UP, 25)]);
    eventually("the tie is broken", || {
        (router.await_first_hop("/video/tied") == [(BACKUP, 0), (UP, 0)]).then_some(())
    });

    router.nfd.tables().fib.insert("/video/nlsr".into(), vec![(AGENT, 0)]);
    eventually("the agent leaves", || {
        router.nfd.tables().fib[&"/video/nlsr".into()].is_empty().then_some(())
    });
}

#[test]
fn a_bypass_that_it_may_not_mend_is_reported() {
    let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
    router.nfd.tables().refused.push("fib/add-nexthop");
    router.nfd.tables().fib.insert("/video/nlsr".into(), vec![(UP, 25)]);
    router.nfd.tables().strategies.insert("/video/edge".into(), strategy("access/v=1"));
    router.start(&daemon, "");
    router.await_problem(
        &daemon,
        "Interests for /video/nlsr past the agent: NFD refused fib/add-nexthop",
    );
    router.await_problem(
        &daemon,
        "access strategy takes Interests for /video/edge past the agent: set nfd.tune_forwarder",
    );
}

#[test]
fn tuning_is_redone_after_a_reload_and_undone_at_the_end_or_after_a_kill() {
    let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
    router.nfd.tables().strategies.insert(Name::default(), strategy("asf/v=5"));
    router.start(&daemon, "tune_forwarder = true");
    await_settings(&router, 1, &["/ asf", "/video best-route"]);

    router.nfd.tables().capacity = 900;
    router.nfd.tables().strategies.insert("/video/edge".into(), strategy("access/v=1"));
    let tuned = ["/ asf", "/video best-route", "/video/edge best-route"];
    await_settings(&router, 1, &tuned);
    router.stop();
    await_settings(&router, 900, &["/ asf", "/video/edge access"]);

    router.start(&daemon, "tune_forwarder = true");
    await_settings(&router, 1, &tuned);
    router.agent = None;
    router.start(&daemon, "");
    await_settings(&router, 900, &["/ asf", "/video/edge access"]);
}

#[test]
fn tuning_that_is_refused_halfway_is_undone_and_the_agent_goes_on() {
    let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
    router.nfd.tables().strategies.insert("/video".into(), strategy("access/v=1"));
    router.nfd.tables().refused.push("cs/config");
    router.start(&daemon, "tune_forwarder = true");
    router.await_problem(&daemon, "tuning is undone, since NFD refused cs/config");
    await_settings(&router, 500, &["/ best-route", "/video access"]);
    router.hold(&Data::new("/video/x", "x"));
}

#[test]
fn an_asf_that_is_chosen_within_its_prefixes_is_never_replaced_and_the_content_store_stays() {
    for prefix in ["/video", "/video/live"] {
        let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
        router.start(&daemon, "tune_forwarder = true");
        await_settings(&router, 1, &["/ best-route"]);
        router.nfd.tables().strategies.insert(prefix.into(), strategy("asf/v=5"));
        router.await_problem(&daemon, &format!("ASF is chosen for {prefix} itself"));
        router.await_problem(&daemon, "restart NFD with ASF chosen only for a shorter prefix");
        await_settings(&router, 500, &["/ best-route", &format!("{prefix} asf")]);
    }
}

#[test]
fn commands_are_signed_with_the_key_of_the_certificate_that_the_agent_names() {
    let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
    router.nfd.tables().trusted_key = Some(vec![4; 65]);
    router.launch(&daemon, "");
    router.await_problem(&daemon, "icn-agent/nfd.ndncert for `faces`");
    router.stop();

    router.trust_only_the_agents_certificate();
    router.start(&daemon, "");
    assert_eq!(router.await_first_hop("/video").len(), 2);
}

#[test]
fn a_forwarder_that_obeys_only_a_digest_is_used_and_reported() {
    let (mut router, (_folder, daemon)) = (Router::new("a"), manager());
    router.nfd.tables().trusted_key = Some(vec![4; 65]);
    router.nfd.tables().obeys_digests = true;
    router.start(&daemon, "");
    router.await_problem(&daemon, "NFD refuses the agent's key for faces, rib, but obeys");
    router.hold(&Data::new("/video/x", "x"));
}
