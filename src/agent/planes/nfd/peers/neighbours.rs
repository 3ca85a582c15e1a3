//! Which of NFD's faces lead to other managed routers, and which are due for a hello.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;
use tracing::info;

use crate::agent::planes::nfd::codec::FaceId;
use crate::agent::planes::nfd::forwarder::faces::LinkFace;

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
pub(crate) struct Neighbours {
    probed: BTreeMap<FaceId, Probed>,
    /// The faces that lead to the configured peers.
    listed: BTreeMap<FaceId, String>,
}

impl Neighbours {
    /// Follows NFD's faces, and returns those that are due for a hello. An on-demand face is most
    /// likely a user's, and gets one only after it has sent one.
    pub(super) fn update(
        &mut self,
        faces: &[LinkFace],
        peers: &BTreeMap<String, String>,
    ) -> Vec<FaceId> {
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

    pub(super) fn note_answer(&mut self, face: FaceId, answer: Option<(String, Duration)>) {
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

    /// Whoever sends a hello has an agent, and is worth one now.
    pub(super) fn note_greeting(&mut self, face: FaceId) {
        self.probed.entry(face).or_default().pause = FIRST_PAUSE;
    }

    pub(super) fn includes(&self, face: FaceId) -> bool {
        self.listed.contains_key(&face)
            || self.probed.get(&face).is_some_and(|probed| probed.neighbour.is_some())
    }

    /// Of several faces, one whose last hello was answered.
    pub(super) fn face_to(&self, router: &str) -> Option<FaceId> {
        let found = self.found().filter(|(_, neighbour)| neighbour.router == router);
        let latest = found.max_by_key(|(_, neighbour)| neighbour.answered_at).map(|(face, _)| face);
        latest
            .or_else(|| self.listed.iter().find(|(_, peer)| *peer == router).map(|(&face, _)| face))
    }

    fn found(&self) -> impl Iterator<Item = (FaceId, &Neighbour)> {
        self.probed.iter().filter_map(|(&face, probed)| Some((face, probed.neighbour.as_ref()?)))
    }
}

/// The links to announce, each with its latency and the time of its last answer.
pub(super) struct Links(pub(super) BTreeMap<String, (f64, Instant)>);

impl Links {
    /// A latency is kept until it is clearly wrong, since each change is a new plan.
    pub(super) fn update(&mut self, known: &Neighbours) {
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
