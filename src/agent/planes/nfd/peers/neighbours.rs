//! Finds out which of NFD's faces lead to other managed routers, and tells the manager of those links.
//!
//! An agent sends a hello with a challenge on a face. The agent behind it answers with its router's
//! name and a proof. Only answers are believed, so to pass for a router, a user would have to carry
//! hellos between two real ones.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};
use tracing::info;

use crate::agent::planes::nfd::codec::name::GENERIC;
use crate::agent::planes::nfd::codec::tlv::{all, element, find};
use crate::agent::planes::nfd::codec::{Data, FaceId, Interest};
use crate::agent::planes::nfd::forwarder::faces::LinkFace;
use crate::agent::planes::nfd::relay::Relay;
use crate::agent::recent::lock;
use crate::model::{Link, check_router_name};

pub(super) const HELLO: &str = "hello";

const ROUTER: u64 = 128;
const PROOF: u64 = 130;

const TICK: Duration = Duration::from_millis(100);
const HELLO_LIFETIME: Duration = Duration::from_secs(1);
const HELLOS_AT_ONCE: usize = 256;

/// The pause between the hellos on a face doubles between these.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// A neighbour is given up after this long without an answer. A short outage should move nothing.
const FORGET_AFTER: Duration = Duration::from_secs(300);

/// A link's latency is half the shortest of this many round trips.
const ROUND_TRIPS: usize = 4;

#[derive(Debug)]
struct Probed {
    neighbour: Option<Neighbour>,
    last_hello: Option<Instant>,
    pause: Duration,
}

impl Default for Probed {
    fn default() -> Self {
        Self { neighbour: None, last_hello: None, pause: FIRST_PAUSE }
    }
}

#[derive(Debug)]
struct Neighbour {
    router: String,
    answered_at: Instant,
    round_trips: VecDeque<Duration>,
}

#[derive(Debug, Default)]
struct Known {
    probed: BTreeMap<FaceId, Probed>,
    /// The faces that lead to the configured peers.
    listed: BTreeMap<FaceId, String>,
}

#[derive(Debug, Default)]
pub(crate) struct Neighbours(Mutex<Known>);

impl Known {
    /// Follows NFD's faces, and returns those that are due for a hello. An on-demand face is most
    /// likely a user's, and gets one only after it has sent one.
    fn update(&mut self, faces: &[LinkFace], peers: &BTreeMap<String, String>) -> Vec<FaceId> {
        let peer = |face: &LinkFace| {
            Some((face.id, peers.iter().find(|(_, uri)| face.leads_to(uri))?.0.clone()))
        };
        self.listed = faces.iter().filter_map(peer).collect();
        let mut before = std::mem::take(&mut self.probed);
        for face in faces {
            let known =
                before.remove(&face.id).or_else(|| (!face.is_on_demand).then(Probed::default));
            let Some(mut probed) = known else { continue };
            probed.neighbour.take_if(|neighbour| neighbour.answered_at.elapsed() > FORGET_AFTER);
            if !face.is_on_demand || probed.neighbour.is_some() || probed.pause < LONGEST_PAUSE {
                self.probed.insert(face.id, probed);
            }
        }
        // A hello may come before its face is listed.
        self.probed.extend(
            before
                .into_iter()
                .filter(|(_, probed)| probed.neighbour.is_none() && probed.pause < 4 * FIRST_PAUSE),
        );
        let is_due =
            |probed: &Probed| probed.last_hello.is_none_or(|at| at.elapsed() >= probed.pause);
        self.probed
            .iter()
            .filter(|(_, probed)| is_due(probed))
            .map(|(&face, _)| face)
            .take(HELLOS_AT_ONCE)
            .collect()
    }

    fn note_answer(&mut self, face: FaceId, answer: Option<(String, Duration)>) {
        let probed = self.probed.entry(face).or_default();
        (probed.last_hello, probed.pause) =
            (Some(Instant::now()), LONGEST_PAUSE.min(probed.pause * 2));
        let Some((router, round_trip)) = answer else { return };
        let known = probed.neighbour.take().filter(|known| known.router == router);
        let mut round_trips = known.map(|known| known.round_trips).unwrap_or_default();
        if round_trips.is_empty() {
            info!(router, face, "found a neighbour");
        }
        round_trips.push_front(round_trip);
        round_trips.truncate(ROUND_TRIPS);
        probed.neighbour = Some(Neighbour { router, answered_at: Instant::now(), round_trips });
    }

    fn found(&self) -> impl Iterator<Item = (FaceId, &Neighbour)> {
        self.probed.iter().filter_map(|(&face, probed)| Some((face, probed.neighbour.as_ref()?)))
    }
}

/// The links to announce, each with its latency and the time of its last answer.
struct Links(BTreeMap<String, (f64, Instant)>);

impl Links {
    /// A latency is kept until it is clearly wrong, since each change is a new plan.
    fn update(&mut self, known: &Known) {
        let mut fastest = BTreeMap::<&String, (Duration, Instant)>::new();
        for (_, Neighbour { router, answered_at, round_trips }) in known.found() {
            let best = fastest.entry(router).or_insert((Duration::MAX, *answered_at));
            *best =
                (round_trips.iter().copied().fold(best.0, Duration::min), best.1.max(*answered_at));
        }
        for (router, (round_trip, answered_at)) in fastest {
            let measured = (round_trip.as_secs_f64() * 5000.0).ceil() / 10.0;
            let (latency, at) = self.0.entry(router.clone()).or_insert((measured, answered_at));
            if (measured - *latency).abs() > f64::max(2.0, *latency / 4.0) {
                *latency = measured;
            }
            *at = answered_at;
        }
        self.0.retain(|_, (_, answered_at)| answered_at.elapsed() <= FORGET_AFTER);
    }
}

impl Relay {
    pub(crate) fn leads_to_router(&self, face: FaceId) -> bool {
        let known = lock(&self.neighbours.0);
        known.listed.contains_key(&face)
            || known.probed.get(&face).is_some_and(|probed| probed.neighbour.is_some())
    }

    /// Of several faces, one whose last hello was answered.
    pub(crate) fn face_to(&self, router: &str) -> Option<FaceId> {
        let known = lock(&self.neighbours.0);
        let found = known.found().filter(|(_, neighbour)| neighbour.router == router);
        let latest = found.max_by_key(|(_, neighbour)| neighbour.answered_at).map(|(face, _)| face);
        latest.or_else(|| {
            known.listed.iter().find(|(_, peer)| *peer == router).map(|(&face, _)| face)
        })
    }

    /// Runs until it is dropped.
    pub(crate) async fn find_neighbours(&self) {
        let node = &self.nfd.node;
        let earlier =
            node.found_links().into_iter().map(|link| (link.b, (link.latency_ms, Instant::now())));
        let mut links = Links(earlier.collect());
        loop {
            let due = {
                let tables = self.session.tables.borrow();
                lock(&self.neighbours.0).update(&tables.faces, &self.nfd.config.neighbours)
            };
            if self.nfd.secrets.is_known() {
                join_all(due.into_iter().map(async |face| {
                    let answer = self.say_hello(face).await;
                    lock(&self.neighbours.0).note_answer(face, answer);
                }))
                .await;
            }
            links.update(&lock(&self.neighbours.0));
            node.metrics.neighbours.set(links.0.len() as i64);
            let link = |(router, &(latency_ms, _)): (&String, _)| {
                Link::new(node.name(), router, latency_ms)
            };
            node.announce_links(links.0.iter().map(link).collect()).await;
            sleep(TICK).await;
        }
    }

    /// The router behind a face, and the round trip to it.
    async fn say_hello(&self, face: FaceId) -> Option<(String, Duration)> {
        let own = self.nfd.node.name();
        let name =
            super::message_name(HELLO, own).with(&element(GENERIC, &rand::random::<[u8; 16]>()));
        let sent_at = Instant::now();
        let answer =
            self.session.face.ask(&Interest::new(name, HELLO_LIFETIME), Some(face)).await.ok()?;
        let router = str::from_utf8(find(answer.content(), ROUTER)?).ok()?;
        let proven = [&answer.name.0, router.as_bytes()].concat();
        let is_proven = self.nfd.secrets.is_proven(&proven, all(answer.content(), PROOF));
        (is_proven && router != own && check_router_name(router).is_ok())
            .then(|| (router.into(), sent_at.elapsed()))
    }

    pub(super) fn answer_hello(&self, hello: &Interest) -> Option<Data> {
        let face = hello.arrival.face?;
        if !self.leads_to_router(face) {
            // Whoever sent it has an agent, and is worth a hello now.
            let mut known = lock(&self.neighbours.0);
            known.probed.entry(face).or_default().pause = FIRST_PAUSE;
            self.session.reread.notify_one();
        }
        let own = self.nfd.node.name().as_bytes();
        let proofs = self.nfd.secrets.proofs(&[&hello.name.0, own].concat());
        let mut content = element(ROUTER, own);
        content.extend(proofs.iter().flat_map(|proof| element(PROOF, proof.as_ref())));
        (!proofs.is_empty()).then(|| Data::digested(hello.name.clone(), &[], &content))
    }
}
