//! An agent's own key, and the keys of producers.

use nix::sys::signal::Signal;

use super::line::{self, STORE_PACKETS, VIDEO};
use super::tools::{downloads, serve};
use crate::nfd::ndn::codec::{Interest, Name};
use crate::nfd::ndn::fleet::{Agent, Settings};
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::link::Link;
use crate::nfd::ndn::process::wait_until;

const NULL_FACE: u64 = 255;

#[test]
#[ignore = "needs NFD and ndn-tools on PATH, and the right to make network namespaces"]
fn a_forwarder_obeys_an_agent_once_it_trusts_its_certificate() {
    let (mut nfd, manager) = (Forwarder::stopped("router", STORE_PACKETS), line::manager("router"));
    nfd.trusted = vec![nfd.make_key("/operator")];
    nfd.restart();
    assert_eq!(nfd.face().command("rib/register", &Name::parse("/video").encode()), Some(403));
    nfd.route("/operator", NULL_FACE, "");
    wait_until("the operator is obeyed", || nfd.next_hops("/operator") == [NULL_FACE]);
    let agent = Agent::spawn(&nfd, &manager, VIDEO);
    wait_until("it says that it is refused", || manager.router("router")["problem"].is_string());
    assert!(nfd.next_hops("/video").is_empty());

    nfd.trusted.push(agent.certificate());
    nfd.restart();
    wait_until("it has tuned", || nfd.store_capacity() == 1);
    wait_until("it has its route", || !nfd.next_hops("/video").is_empty());
    wait_until("it has no problem", || manager.router("router")["problem"].is_null());
}

#[test]
#[ignore = "needs NFD and ndn-tools on PATH, and the right to make network namespaces"]
fn with_a_trust_anchor_only_what_verifies_is_kept() {
    let [nfd, mut site] = ["router", "site"].map(|name| Forwarder::start(name, 1));
    nfd.route("/video", Link::udp(&nfd, &site).faces[0], "cost 10");
    let anchor = format!("trust_anchor = '{}'", site.make_key("/video").display());
    site.make_key("/video/stranger");
    let manager = line::manager("router");
    let _agent = Agent::start(&nfd, &manager, Settings { more: &anchor, ..VIDEO });

    let objects = [
        ("/video/forged", "id:/video/stranger"),
        ("/video/unsigned", "id:/localhost/identity/digest-sha256"),
        ("/video/genuine", "id:/video"),
    ];
    let mut producers = objects.map(|(name, signer)| serve(&site, name, signer));
    assert!(downloads(&nfd, "/video/genuine"));
    manager.await_distances("/video/none", &[("router", 4.0)]);
    wait_until("the genuine one is held", || {
        assert!(objects.iter().all(|(name, _)| downloads(&nfd, name)));
        !manager.copies("/video/genuine/v=1").is_empty()
    });
    for producer in &mut producers {
        producer.stop(Signal::SIGKILL);
    }
    let is_kept = |name| nfd.ask(&Interest::new(format!("{name}/v=1/seg=3"))).data().is_some();
    assert_eq!(objects.map(|(name, _)| is_kept(name)), [false, false, true]);
}
