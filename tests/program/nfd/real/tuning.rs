//! An agent gets in front of whatever its forwarder is set to, and leaves it as it found it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::line::{self, STORE_PACKETS, VIDEO};
use super::objects::{self, arrives};
use crate::nfd::ndn::codec::{Frame, Interest, Name, kind, number};
use crate::nfd::ndn::fleet::{Agent, Manager, Settings};
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::link::{LIST_FRESHNESS, Link};
use crate::nfd::ndn::process::wait_until;
use crate::nfd::ndn::producer::Producer;

const STRATEGIES: &str = "/localhost/nfd/strategy";

/// One router, with a link to the producer's forwarder.
struct Router {
    _producer: Producer,
    manager: Manager,
    nfd: Forwarder,
    upstream: u64,
    site: Forwarder,
}

impl Router {
    fn start() -> Self {
        let [nfd, site] = ["router", "site"].map(|name| Forwarder::start(name, STORE_PACKETS));
        let upstream = Link::udp(&nfd, &site).faces[0];
        nfd.route("/video", upstream, "cost 10");
        Self {
            _producer: objects::producer(&site),
            manager: line::manager("router"),
            nfd,
            upstream,
            site,
        }
    }

    fn agent(&self) -> Agent {
        Agent::start(&self.nfd, &self.manager, VIDEO)
    }

    #[track_caller]
    fn await_strategy(&self, prefix: &str, strategy: &str) {
        let start = format!("{STRATEGIES}/{strategy}/");
        wait_until(&format!("{prefix} has {strategy}"), || {
            self.nfd.strategy(prefix).is_some_and(|chosen| chosen.starts_with(&start))
        });
    }

    #[track_caller]
    fn await_capacity(&self, packets: usize) {
        wait_until(&format!("the store takes {packets}"), || self.nfd.store_capacity() == packets);
    }
}

/// Whether three new objects in a row pass the agent. They have to arrive either way.
fn relays(nfd: &Forwarder, agent: &Agent, prefix: &str) -> bool {
    static OBJECTS: AtomicU64 = AtomicU64::new(0);
    (0..3).all(|_| {
        let object = format!("{prefix}/{}/v=1", OBJECTS.fetch_add(1, Ordering::Relaxed));
        let before = agent.sent("origin");
        assert!(arrives(nfd, &object));
        agent.sent("origin") > before
    })
}

#[track_caller]
fn await_service(nfd: &Forwarder, agent: &Agent, prefix: &str) {
    wait_until("the agent gets the Interests", || relays(nfd, agent, prefix));
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn asf_and_access_give_way_and_come_back_also_after_a_kill() {
    let router = Router::start();
    let choices = [("/", "asf"), ("/video/live", "access"), ("/video/chat", "multicast")];
    for (prefix, strategy) in choices {
        router.nfd.nfdc(&format!("strategy set {prefix} {STRATEGIES}/{strategy}"));
    }
    let mut agent = router.agent();
    router.await_capacity(1);
    for prefix in ["/video", "/video/live"] {
        router.await_strategy(prefix, "best-route");
        await_service(&router.nfd, &agent, prefix);
    }
    router.await_strategy("/video/chat", "multicast");

    agent.process.stop(Signal::SIGKILL);
    let mut agent = router.agent();
    assert!(agent.process.stop(Signal::SIGTERM).success());
    router.await_capacity(STORE_PACKETS);
    for (prefix, strategy) in choices {
        router.await_strategy(prefix, strategy);
    }
    assert_eq!(router.nfd.strategy("/video"), None);
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn an_asf_that_is_chosen_for_the_managed_prefix_itself_stays_with_the_content_store() {
    let router = Router::start();
    router.nfd.nfdc(&format!("strategy set /video {STRATEGIES}/asf"));
    let _agent = router.agent();
    wait_until("it says why it does not tune", || {
        let problem = router.manager.router("router")["problem"].to_string();
        problem.contains("ASF is chosen for /video itself")
    });
    router.await_strategy("/video", "asf");
    router.await_capacity(STORE_PACKETS);
    assert!((0..5).all(|number| arrives(&router.nfd, &format!("/video/asf-{number}/v=1"))));
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn tuning_is_done_again_after_a_reload() {
    let mut router = Router::start();
    let mut agent = router.agent();
    router.await_capacity(1);
    router.nfd.store_packets = 77;
    router.nfd.strategies = format!("/video {STRATEGIES}/access\n/reloaded {STRATEGIES}/asf");
    router.nfd.reload();
    router.await_strategy("/reloaded", "asf");
    router.await_strategy("/video", "best-route");
    // NFD may still be repeating the capacity from before the reload.
    std::thread::sleep(LIST_FRESHNESS);
    router.await_capacity(1);
    await_service(&router.nfd, &agent, "/video");

    assert!(agent.process.stop(Signal::SIGTERM).success());
    router.await_capacity(77);
    router.await_strategy("/video", "access");
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn a_capture_route_on_a_longer_prefix_does_not_bypass_the_agent() {
    let router = Router::start();
    router.nfd.route("/video/early", router.upstream, "cost 10 capture");
    let agent = router.agent();
    router.nfd.route("/video/late", router.upstream, "cost 10 capture");
    for prefix in ["/video/early", "/video/late"] {
        wait_until("the route is live", || router.nfd.next_hops(prefix).contains(&router.upstream));
        await_service(&router.nfd, &agent, prefix);
    }
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn an_older_route_of_cost_0_does_not_bypass_the_agent() {
    let router = Router::start();
    let agent = Agent::start(&router.site, &router.manager, Settings { is_tuned: false, ..VIDEO });
    await_service(&router.site, &agent, "/video");
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn a_new_producer_is_reached_at_once() {
    let (nfd, manager) = (Forwarder::start("router", STORE_PACKETS), line::manager("router"));
    let _agent = Agent::start(&nfd, &manager, VIDEO);
    for prefix in ["/video/a", "/video/b", "/video/c", "/video"] {
        let (mut producer, mut consumer) = (nfd.face(), nfd.face());
        producer.register(prefix);
        // NFD confirms a route shortly before it is live.
        let is_reached = (0..6).any(|attempt| {
            consumer.send(&Frame::of(Interest::new(format!("{prefix}/{attempt}")).encode()));
            producer.receive(Instant::now() + Duration::from_millis(50)).is_some()
        });
        assert!(is_reached, "{prefix}");
    }
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn an_agent_works_beside_a_fib_of_40_000_entries() {
    let router = Router::start();
    let mut face = router.nfd.face();
    for entry in 0..40_000 {
        let name = Name::parse(&format!("/ndn/edu/university-{entry}/department/laboratory"));
        let parameters = [name.encode(), number(kind::FACE_ID, router.upstream)].concat();
        assert_eq!(face.command("fib/add-nexthop", &parameters), Some(200));
    }
    let agent = Agent::spawn(&router.nfd, &router.manager, VIDEO);
    agent.await_forwarder();
    await_service(&router.nfd, &agent, "/video");
    router.nfd.route("/video/late", router.upstream, "cost 10 capture");
    wait_until("it gets in front of the capture route, or says that it cannot", || {
        relays(&router.nfd, &agent, "/video/late")
            || router.manager.router("router")["problem"].is_string()
    });
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn under_access_each_of_the_producers_that_share_a_prefix_is_found() {
    let (nfd, manager) = (Forwarder::start("router", STORE_PACKETS), line::manager("router"));
    nfd.nfdc(&format!("strategy set /video {STRATEGIES}/access"));
    let _producers = ["/video/a", "/video/b", "/video/c"].map(|own| {
        Producer::start(&nfd, &["/video"], move |interest, _| {
            interest
                .name
                .starts_with(&own.into())
                .then(|| objects::packet(interest.name.clone()).into())
        })
    });
    let agent = Agent::start(&nfd, &manager, VIDEO);
    wait_until("it is tuned", || nfd.store_capacity() == 1);
    for prefix in ["/video/c", "/video/a", "/video/b"] {
        await_service(&nfd, &agent, prefix);
    }
}
