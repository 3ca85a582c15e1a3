//! Concurrent misses for one content share one request upstream, which is called a flight.
//!
//! nginx's own lock makes waiters poll twice a second, holds them for five seconds if the answer is
//! not stored, and does nothing at expiry. Here a follower gets each chunk as the leader does, and
//! is let go as soon as the answer's head shows that it cannot be shared.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use futures_util::{StreamExt, stream};
use http::header;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use super::cache::FileName;
use super::http::body::{self, Body};
use super::http::{Answer, Head};
use crate::agent::recent::lock;

/// A flight keeps the start of its body for late followers, up to this much, and all flights
/// together up to the second.
const MAX_KEPT_BYTES: u64 = 16 << 20;
const MAX_KEPT_BY_ALL: u64 = 256 << 20;

/// A finished flight whose answer was not stored serves the rest of its burst for this long.
const LINGER: Duration = Duration::from_secs(10);
const MAX_LINGERING_BYTES: u64 = 64 << 20;

/// What a lingering answer is charged at least, for its head.
const LEAST_CHARGE: u64 = 1024;

/// The chunks by which one follower may be behind the others.
const SLACK: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct FlightKey {
    /// The file of nginx's key, or of one variant once it is known that the answer varies.
    pub(super) file: FileName,
    pub(super) must_be_whole: bool,
    /// A peer's request follows no such flight, or two routers could wait for each other.
    pub(super) is_to_peer: bool,
}

#[derive(Debug, Clone)]
enum Phase {
    Asking,
    /// With the variant that the leader's request selected.
    Shared(Arc<(Head, FileName)>),
    NotShared,
    Abandoned,
}

/// A chunk, or `None` for the end. A channel that closes before that stands for a failure.
type Piece = Option<Bytes>;

#[derive(Debug)]
struct Spool {
    /// The body so far, unless it has grown too large.
    kept: Option<Vec<Bytes>>,
    is_complete: bool,
    followers: Vec<mpsc::Sender<Piece>>,
}

#[derive(Debug)]
pub(super) struct Flight {
    key: FlightKey,
    phase: watch::Sender<Phase>,
    spool: Mutex<Spool>,
}

pub(super) enum Role {
    Leader(Leader),
    Follower(Arc<Flight>),
}

/// What waiting for a flight came to.
pub(super) enum Followed {
    /// With the variant that it is, and whether its head arrived during the wait.
    Answer { answer: Box<Answer>, variant: FileName, is_new: bool },
    /// The follower must ask for itself.
    NotShared,
    /// The leader left, or the start of the body is gone. Another flight may take its place.
    Missed,
}

/// How a flight's whole body ended.
pub(super) struct Landed {
    pub(super) length: u64,
    pub(super) bytes: Option<Bytes>,
}

#[derive(Debug)]
pub(super) struct Flights {
    table: Mutex<HashMap<FlightKey, Arc<Flight>>>,
    kept_bytes: AtomicU64,
    lingering: Mutex<Lingering>,
}

#[derive(Debug)]
struct Lingering {
    /// Oldest first, each with its end and its charge.
    flights: VecDeque<(Arc<Flight>, Instant, u64)>,
    free_bytes: u64,
}

impl Flights {
    pub(super) fn new(lingering_bytes: u64) -> Self {
        let free_bytes = lingering_bytes.min(MAX_LINGERING_BYTES);
        let lingering = Lingering { flights: VecDeque::new(), free_bytes }.into();
        Self { table: Mutex::default(), kept_bytes: 0.into(), lingering }
    }

    /// Follows a flight for the same content, or else starts one. Only the router's own users may
    /// follow one that goes to a peer.
    pub(super) fn enter(self: &Arc<Self>, key: FlightKey, is_from_user: bool) -> Role {
        let mut table = lock(&self.table);
        let to = |is_to_peer| table.get(&FlightKey { is_to_peer, ..key });
        if let Some(flight) = to(false).or_else(|| to(true).filter(|_| is_from_user)) {
            return Role::Follower(flight.clone());
        }
        let spool = Spool { kept: Some(Vec::new()), is_complete: false, followers: Vec::new() };
        let flight =
            Arc::new(Flight { key, phase: watch::Sender::new(Phase::Asking), spool: spool.into() });
        table.insert(key, flight.clone());
        Role::Leader(Leader { flights: self.clone(), flight })
    }

    /// Lets no further request follow a flight.
    pub(super) fn close(&self, flight: &Arc<Flight>) {
        let mut table = lock(&self.table);
        if table.get(&flight.key).is_some_and(|current| Arc::ptr_eq(current, flight)) {
            table.remove(&flight.key);
        }
    }

    /// Closes the lingering flights whose time is over, and the oldest until `wanted` bytes are free.
    pub(super) fn expire(&self, wanted: u64) {
        let mut lingering = lock(&self.lingering);
        while let Some(&(_, end, charge)) = lingering.flights.front()
            && (end <= Instant::now() || lingering.free_bytes < wanted)
        {
            lingering.free_bytes += charge;
            lingering.flights.pop_front().inspect(|(flight, ..)| self.close(flight));
        }
    }

    fn linger(&self, flight: &Arc<Flight>, length: u64) -> bool {
        let charge = length.max(LEAST_CHARGE);
        self.expire(charge);
        let mut lingering = lock(&self.lingering);
        let fits = charge <= lingering.free_bytes;
        if fits {
            lingering.free_bytes -= charge;
            lingering.flights.push_back((flight.clone(), Instant::now() + LINGER, charge));
        }
        fits
    }

    /// Passes a body on to a flight's followers, until it ends or they have all left.
    async fn broadcast(
        &self,
        flight: &Flight,
        mut body: Body,
        length: Option<u64>,
    ) -> Option<Landed> {
        let (mut passed, mut charged) = (0, 0);
        let is_whole = loop {
            let Some(chunk) = body.next().await else { break true };
            let Ok(chunk) = chunk else { break false };
            passed += chunk.len() as u64;
            let followers = {
                let mut spool = lock(&flight.spool);
                if let Some(kept) = &mut spool.kept {
                    kept.push(chunk.clone());
                    charged = passed;
                    let by_all = self.kept_bytes.fetch_add(chunk.len() as u64, Relaxed);
                    if passed > MAX_KEPT_BYTES || by_all > MAX_KEPT_BY_ALL {
                        spool.kept = None;
                        self.kept_bytes.fetch_sub(std::mem::take(&mut charged), Relaxed);
                    }
                }
                spool.followers.retain(|follower| !follower.is_closed());
                if spool.followers.is_empty() && Some(passed) != length {
                    break false;
                }
                spool.followers.clone()
            };
            for follower in followers {
                drop(follower.send(Some(chunk.clone())).await);
            }
        };
        self.kept_bytes.fetch_sub(charged, Relaxed);

        let (bytes, followers) = {
            let mut spool = lock(&flight.spool);
            // One copy, so that it pins none of the connection's buffers.
            let bytes =
                spool.kept.take().filter(|_| is_whole).map(|kept| Bytes::from(kept.concat()));
            (spool.kept, spool.is_complete) = (bytes.clone().map(|bytes| vec![bytes]), is_whole);
            (bytes, std::mem::take(&mut spool.followers))
        };
        if !is_whole {
            return None;
        }
        for follower in followers {
            drop(follower.send(None).await);
        }
        Some(Landed { length: passed, bytes })
    }
}

impl Flight {
    /// Waits for the answer's head, but no longer than `patience`.
    pub(super) async fn follow(&self, patience: Duration) -> Followed {
        let mut phases = self.phase.subscribe();
        let is_new = matches!(*phases.borrow(), Phase::Asking);
        let known =
            async { phases.wait_for(|p| !matches!(p, Phase::Asking)).await.map(|p| p.clone()) };
        let shared = match timeout(patience, known).await {
            Ok(Ok(Phase::Shared(shared))) => shared,
            Ok(Ok(Phase::Abandoned)) => return Followed::Missed,
            _ => return Followed::NotShared,
        };
        let (mut head, variant) = (*shared).clone();
        match self.subscribe(&mut head) {
            Some(body) => {
                Followed::Answer { answer: Answer { head, body }.into(), variant, is_new }
            }
            None => Followed::Missed,
        }
    }

    /// The whole body, if its start is still there. One that is complete gives `head` its length.
    fn subscribe(&self, head: &mut Head) -> Option<Body> {
        let mut spool = lock(&self.spool);
        let start = spool.kept.clone()?;
        if spool.is_complete {
            if head.length().is_none() {
                head.headers.insert(header::CONTENT_LENGTH, start[0].len().into());
            }
            return Some(body::of(start));
        }
        let (sender, receiver) = mpsc::channel(SLACK);
        spool.followers.push(sender);
        let next = async |mut receiver: mpsc::Receiver<Piece>| {
            let piece = receiver.recv().await.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof));
            Some((piece.transpose()?, receiver))
        };
        Some(body::of(start).chain(stream::unfold(receiver, next)).boxed())
    }
}

/// The request that goes upstream. If it is dropped, a follower takes its place.
pub(super) struct Leader {
    flights: Arc<Flights>,
    flight: Arc<Flight>,
}

impl Leader {
    /// Lets the followers go, each to ask for itself.
    pub(super) fn keep_to_itself(self) {
        self.flights.close(&self.flight);
        self.flight.phase.send_replace(Phase::NotShared);
    }

    /// Gives an answer to the followers, and returns the leader's own. Once the body is whole,
    /// `on_landed` says whether the answer should linger.
    pub(super) fn share<F: Future<Output = bool> + Send>(
        self,
        Answer { mut head, body }: Answer,
        variant: FileName,
        on_landed: impl FnOnce(Landed) -> F + Send + 'static,
    ) -> Answer {
        let (flights, flight, length) = (self.flights.clone(), self.flight.clone(), head.length());
        let own = flight.subscribe(&mut head).expect("nothing has passed yet");
        flight.phase.send_replace(Phase::Shared((head.clone(), variant).into()));
        tokio::spawn(async move {
            let mut lingers = false;
            if let Some(landed) = flights.broadcast(&flight, body, length).await {
                let (length, is_kept) = (landed.length, landed.bytes.is_some());
                lingers = on_landed(landed).await && is_kept && flights.linger(&flight, length);
            }
            if !lingers {
                flights.close(&flight);
            }
        });
        Answer { head, body: own }
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        let is_unanswered = matches!(*self.flight.phase.borrow(), Phase::Asking);
        if is_unanswered {
            self.flights.close(&self.flight);
            self.flight.phase.send_replace(Phase::Abandoned);
        }
    }
}
