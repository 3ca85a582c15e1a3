//! A seeded mix of requests, and the producer that answers them.
//!
//! No answer may depend on whether a correct cache hit. So a name that is asked for again has one
//! possible answer, and a name is used only once where the answer tells of the way that it took.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::line::{CORE, EDGE};
use super::objects::{HOUR_MS, SEGMENTS, packet};
use crate::nfd::ndn::codec::{Data, Frame, Interest, Name, full_name, kind, reason};
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::producer::{Producer, Reply};

const MAX_PACKET_BYTES: usize = 8800;
pub const CHANGING_FRESHNESS: Duration = Duration::from_millis(100);

/// Longer than an agent waits for a holder.
const SLOW_PRODUCER: Duration = Duration::from_millis(350);

/// For Interests that should be answered, and for those that should not.
const LONG_MS: u64 = 2000;
const SHORT_MS: u64 = 400;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    Plain,
    /// With a congestion mark.
    Marked,
    /// Sent again with a new nonce, unless it is answered at once.
    Retransmitted,
    /// The consumer listens on after the Interest's end.
    Lingering,
    /// Sent once the changing object has changed, and what caches have of it is stale.
    AfterChange,
}

pub struct Request {
    pub kind: &'static str,
    pub router: usize,
    pub interest: Interest,
    pub manner: Manner,
}

fn interest(name: impl Into<Name>) -> Interest {
    Interest { lifetime_ms: Some(LONG_MS), ..Interest::new(name) }
}

fn brief(name: impl Into<Name>) -> Interest {
    Interest { lifetime_ms: Some(SHORT_MS), ..Interest::new(name) }
}

struct Mix {
    rng: ChaCha8Rng,
    /// The requests of one group stay together and in order.
    groups: Vec<Vec<Request>>,
}

impl Mix {
    /// A name that no other request has.
    fn unique(&self, prefix: &str) -> String {
        format!("{prefix}/{}", self.groups.len())
    }

    fn add_at(&mut self, router: usize, kind: &'static str, manner: Manner, interest: Interest) {
        self.groups.push(vec![Request { kind, router, interest, manner }]);
    }

    fn add(&mut self, kind: &'static str, interest: Interest) {
        let router = self.rng.random_range(EDGE..=CORE);
        self.add_at(router, kind, Manner::Plain, interest);
    }

    fn add_repeatable(&mut self) {
        let (object, must_be_fresh) = (self.rng.random_range(0..3), self.rng.random());
        let single = format!("/video/single/{object}");
        let segment =
            format!("/video/film/{object}/v=1/seg={}", self.rng.random_range(0..SEGMENTS));
        let asking = |name: Name| Interest { must_be_fresh, ..interest(name) };
        for name in [format!("{single}/only"), segment].map(Name::from) {
            self.add("exact name", asking(name.clone()));
            self.add("implicit digest", asking(full_name(&packet(name.clone()).encode())));
            self.add("CanBePrefix", Interest { can_be_prefix: true, ..asking(name) });
        }
        self.add("CanBePrefix", Interest { can_be_prefix: true, ..asking(single.into()) });
        let bytes = MAX_PACKET_BYTES - [0, 5, 12, 40][self.rng.random_range(0..4)];
        self.add("large Data", asking(format!("/video/large/{bytes}").into()));
        self.add("parameters", interest("/video/query").with_parameters(&[object]));
        let hinted = interest(format!("/elsewhere/{object}"));
        self.add("hint into the prefix", Interest { hints: vec!["/video/site".into()], ..hinted });
    }

    fn add_object(&mut self, kind: &'static str, object: &str, first: Manner) {
        let router = self.rng.random_range(EDGE..=CORE);
        let request = |segment| Request {
            kind,
            router,
            interest: Interest {
                must_be_fresh: true,
                ..interest(format!("{object}/seg={segment}"))
            },
            manner: if segment == 0 { first } else { Manner::Plain },
        };
        self.groups.push((0..SEGMENTS).map(request).collect());
    }

    fn add_unanswerable(&mut self) {
        let held = Name::parse("/video/film/0/v=1/seg=1");
        self.add("wrong digest", brief(held.with(kind::IMPLICIT_DIGEST, &[7; 32])));
        self.add("prefix without CanBePrefix", brief("/video/single/0"));
        for reason in [reason::NONE, reason::CONGESTION, reason::DUPLICATE, reason::NO_ROUTE] {
            self.add("producer's Nack", brief(self.unique(&format!("/video/nack/{reason}"))));
        }
        for router in EDGE..=CORE {
            self.add_at(router, "no route", Manner::Plain, interest(self.unique("/void")));
        }
        let hints = vec!["/nowhere".into()];
        self.add(
            "hint without a route",
            Interest { hints, ..interest(self.unique("/video/echo")) },
        );
        let hasty = Interest { lifetime_ms: Some(40), ..interest(self.unique("/video/slow")) };
        self.add_at(EDGE, "short lifetime", Manner::Lingering, hasty);
    }

    fn add_travelling(&mut self) {
        for (router, limit) in (EDGE..=CORE).flat_map(|r| [0, 1, 2, 3, 4, 255].map(|l| (r, l))) {
            let name = self.unique("/video/echo");
            let is_enough = usize::from(limit) > CORE - router;
            let asking = if is_enough { interest(name) } else { brief(name) };
            let limited = Interest { hop_limit: Some(limit), ..asking };
            self.add_at(router, "HopLimit", Manner::Plain, limited);
        }
        for router in EDGE..=CORE {
            self.add_at(
                router,
                "marked Interest",
                Manner::Marked,
                interest(self.unique("/video/echo")),
            );
            self.add_at(
                router,
                "marked Data",
                Manner::Plain,
                interest(self.unique("/video/marked")),
            );
        }
        for hint in ["/video/site", "/other"] {
            let hints = vec!["/nowhere".into(), hint.into()];
            self.add("hints", Interest { hints, ..interest(self.unique("/video/echo")) });
        }
        for bytes in [MAX_PACKET_BYTES, MAX_PACKET_BYTES - 40] {
            let name = self.unique("/video/echo");
            let with = |length| interest(name.as_str()).with_parameters(&vec![1; length]);
            self.add("large Interest", with(8000 + bytes - with(8000).encode().len()));
        }
        self.add("slow producer", interest(self.unique("/video/slow")));
        let detoured = interest(self.unique("/video/detour"));
        self.add_at(EDGE, "dead cheapest hop", Manner::Retransmitted, detoured);
    }
}

pub fn requests(seed: u64) -> Vec<Request> {
    let mut mix = Mix { rng: ChaCha8Rng::seed_from_u64(seed), groups: Vec::new() };
    for round in 0..30 {
        mix.add_repeatable();
        mix.add_object("segments", &format!("/video/film/{}/v=1", round % 3), Manner::Plain);
        let first = if round % 4 == 0 { Manner::AfterChange } else { Manner::Plain };
        mix.add_object("MustBeFresh", "/video/changing/v=1", first);
    }
    for _ in 0..2 {
        mix.add_unanswerable();
    }
    mix.add_travelling();
    mix.groups.shuffle(&mut mix.rng);
    mix.groups.into_iter().flatten().collect()
}

/// Says what reached the producer.
fn echo(interest: &Interest, frame: &Frame) -> Data {
    let Interest { hop_limit, hints, tail, .. } = interest;
    let seen =
        format!("limit {hop_limit:?}, mark {:?}, {hints:?}, {}", frame.congestion_mark, tail.len());
    Data::new(interest.name.clone(), seen)
}

fn of_size(name: Name, bytes: usize) -> Data {
    let with =
        |length| Data { freshness_ms: Some(HOUR_MS), ..Data::new(name.clone(), vec![1; length]) };
    with(8000 + bytes - with(8000).encode().len())
}

/// Only its segment 1 differs between editions.
fn changing(name: Name, edition: u64) -> Data {
    let content = format!("edition {}", if name.segment() == Some(1) { edition } else { 0 });
    let freshness_ms = Some(CHANGING_FRESHNESS.as_millis() as u64);
    Data { content: content.into(), freshness_ms, ..packet(name) }
}

fn reply(interest: &Interest, frame: &Frame, edition: u64) -> Reply {
    let mut name = interest.name.clone();
    name.0.pop_if(|last| last.0 == kind::IMPLICIT_DIGEST);
    let uri = name.to_string();
    match uri.split('/').skip(2).collect::<Vec<_>>()[..] {
        ["single", _] => packet(format!("{uri}/only")).into(),
        ["film", _, _] => packet(format!("{uri}/seg=0")).into(),
        ["changing", _] => changing(format!("{uri}/seg=0").into(), edition).into(),
        ["changing", ..] => changing(name, edition).into(),
        ["large", bytes] => of_size(name, bytes.parse().unwrap()).into(),
        ["echo", ..] => echo(interest, frame).into(),
        ["nack", reason, ..] => Frame::nack(interest, reason.parse().unwrap()).into(),
        ["marked", ..] => {
            Frame { congestion_mark: Some(1), ..Frame::of(packet(name).encode()) }.into()
        }
        ["slow", ..] => Reply { delay: SLOW_PRODUCER, ..packet(name).into() },
        _ => packet(name).into(),
    }
}

/// `edition` is that of the changing object.
pub fn producer(nfd: &Forwarder, edition: Arc<AtomicU64>) -> Producer {
    Producer::start(nfd, &["/video", "/other"], move |interest, frame| {
        Some(reply(interest, frame, edition.load(Ordering::SeqCst)))
    })
}
