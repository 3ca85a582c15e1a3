//! The same requests through bare forwarders and through forwarders with agents.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::line::{CORE, EDGE, Line};
use super::mix::{self, CHANGING_FRESHNESS, Manner, Request};
use crate::nfd::ndn::codec::{Frame, Interest, reason};
use crate::nfd::ndn::face::Answer;
use crate::nfd::ndn::fleet::Settings;
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::link::Link;
use crate::nfd::ndn::producer::Producer;

/// Beyond the time for which best-route suppresses a first retransmission.
const RETRANSMIT_AFTER: Duration = Duration::from_millis(300);
const LINGER: Duration = Duration::from_millis(600);

struct Testbed {
    edition: Arc<AtomicU64>,
    _producer: Producer,
    line: Line,
    _dead: Forwarder,
}

impl Testbed {
    fn start() -> Self {
        let line = Line::udp();
        let (edge, onwards) = (&line.nfds[EDGE], line.links[EDGE].faces[0]);
        line.route("/other", "cost 10");
        edge.route("/void", onwards, "cost 10");
        let mut dead = Forwarder::start("dead", 1);
        edge.route("/video/detour", Link::udp(edge, &dead).faces[0], "cost 5");
        dead.kill();
        let edition = Arc::<AtomicU64>::default();
        let producer = mix::producer(&line.nfds[CORE], edition.clone());
        Self { edition, _producer: producer, line, _dead: dead }
    }

    fn ask(&self, request: &Request) -> Answer {
        let Request { interest, manner, router, .. } = request;
        if *manner == Manner::AfterChange {
            self.edition.fetch_add(1, Ordering::SeqCst);
            std::thread::sleep(3 * CHANGING_FRESHNESS);
        }
        let mut face = self.line.nfds[*router].face();
        let congestion_mark = (*manner == Manner::Marked).then_some(1);
        face.send(&Frame { congestion_mark, ..Frame::of(interest.encode()) });
        match manner {
            Manner::Lingering => face.answer(interest, LINGER),
            Manner::Retransmitted => match face.answer(interest, RETRANSMIT_AFTER) {
                Answer::Timeout => {
                    face.ask(&Interest { nonce: Some(rand::random()), ..interest.clone() })
                }
                answer => answer,
            },
            _ => face.answer(interest, Duration::from_millis(interest.lifetime_ms.unwrap())),
        }
    }

    fn answers(&self, requests: &[Request]) -> Vec<Answer> {
        requests.iter().map(|request| self.ask(request)).collect()
    }
}

/// Agreement would mean little if the bare forwarders failed at everything.
fn assert_is_varied(requests: &[Request], bare: &[Answer]) {
    let of = |kind| requests.iter().zip(bare).filter(move |r| r.0.kind == kind).map(|r| r.1);
    let answered = ["segments", "implicit digest", "CanBePrefix", "MustBeFresh", "large Data"];
    let relayed = ["hint into the prefix", "hints", "large Interest", "dead cheapest hop"];
    for kind in answered.into_iter().chain(relayed) {
        assert_eq!(of(kind).find(|answer| answer.data().is_none()), None, "{kind}");
    }
    for reason in [reason::CONGESTION, reason::DUPLICATE, reason::NO_ROUTE] {
        assert!(of("producer's Nack").any(|answer| *answer == Answer::Nack(reason)), "{reason}");
    }
    assert!(of("marked Data").all(|answer| matches!(answer, Answer::Data { is_marked: true, .. })));
    assert_eq!(of("HopLimit").filter(|answer| answer.data().is_none()).count(), 3 + 2 + 1);
}

/// The first few of each kind, and how many there are.
fn differences(requests: &[Request], bare: &[Answer], managed: &[Answer]) -> String {
    let mut kinds = BTreeMap::<_, Vec<_>>::new();
    for (request, (bare, managed)) in requests.iter().zip(bare.iter().zip(managed)) {
        if bare != managed {
            let Interest { name, hop_limit, .. } = &request.interest;
            kinds.entry(request.kind).or_default().push(format!(
                "  {name} at router {}, limit {hop_limit:?}\n    bare:    {bare:?}\n    managed: {managed:?}\n",
                request.router
            ));
        }
    }
    let report = |(kind, all): (_, Vec<String>)| {
        format!("{kind}: {} differ\n{}", all.len(), all[..all.len().min(4)].concat())
    };
    kinds.into_iter().map(report).collect()
}

/// `SEED` in the environment chooses another mix.
fn compare(is_tuned: bool) {
    let seed = std::env::var("SEED").map_or(u64::from(is_tuned), |seed| seed.parse().unwrap());
    let requests = mix::requests(seed);
    let bare = Testbed::start().answers(&requests);
    assert_is_varied(&requests, &bare);

    let testbed = Testbed::start();
    let fleet = testbed.line.manage(Settings { is_tuned, ..Settings::of(&["/video", "/void"]) });
    let differences = differences(&requests, &bare, &testbed.answers(&requests));
    assert!(differences.is_empty(), "with seed {seed}:\n{differences}");

    // Each router has a third of the requests, and most of them repeat.
    let floor = requests.len() as u64 / 20;
    for agent in &fleet.agents {
        let [served, steered, relayed] = ["replica", "holder", "origin"].map(|to| agent.sent(to));
        assert!(served + steered + relayed > floor && relayed > 0, "an agent was bypassed");
    }
    let served: u64 = fleet.agents.iter().map(|agent| agent.sent("replica")).sum();
    assert!(served > 3 * floor, "the agents served only {served} of {}", requests.len());
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn consumers_get_the_same_answers_with_agents_that_tune() {
    compare(true);
}

#[test]
#[ignore = "needs NFD on PATH, and the right to make network namespaces"]
fn consumers_get_the_same_answers_with_agents_that_do_not_tune() {
    compare(false);
}
