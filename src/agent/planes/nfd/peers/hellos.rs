//! Finds out which of NFD's faces lead to other managed routers, and tells the manager of those links.
//!
//! An agent sends a hello with a challenge on a face. The agent behind it answers with its router's
//! name and a proof. Only answers are believed, so to pass for a router, a user would have to carry
//! hellos between two real ones.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::neighbours::Links;
use crate::agent::planes::nfd::codec::name::GENERIC;
use crate::agent::planes::nfd::codec::tlv::{all, element, find};
use crate::agent::planes::nfd::codec::{Data, FaceId, Interest};
use crate::agent::planes::nfd::state::Relay;
use crate::agent::recent::lock;
use crate::model::{Link, check_router_name};

pub(super) const HELLO: &str = "hello";

const ROUTER: u64 = 128;
const PROOF: u64 = 130;

const TICK: Duration = Duration::from_millis(100);
const HELLO_LIFETIME: Duration = Duration::from_secs(1);

impl Relay {
    pub(crate) fn leads_to_router(&self, face: FaceId) -> bool {
        lock(&self.neighbours).includes(face)
    }

    pub(super) fn face_to(&self, router: &str) -> Option<FaceId> {
        lock(&self.neighbours).face_to(router)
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
                lock(&self.neighbours).update(&tables.faces, &self.nfd.config.neighbours)
            };
            if self.nfd.secrets.is_known() {
                join_all(due.into_iter().map(async |face| {
                    let answer = self.say_hello(face).await;
                    lock(&self.neighbours).note_answer(face, answer);
                }))
                .await;
            }
            links.update(&lock(&self.neighbours));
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
            lock(&self.neighbours).note_greeting(face);
            self.session.reread.notify_one();
        }
        let own = self.nfd.node.name().as_bytes();
        let proofs = self.nfd.secrets.proofs(&[&hello.name.0, own].concat());
        let mut content = element(ROUTER, own);
        content.extend(proofs.iter().flat_map(|proof| element(PROOF, proof.as_ref())));
        (!proofs.is_empty()).then(|| Data::digested(hello.name.clone(), &[], &content))
    }
}
