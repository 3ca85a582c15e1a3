//! An Interest's way through the agent: the store, then a holder, then NFD's own route.

mod access;
mod counting;
mod flights;
mod holders;
pub(super) mod memory;
mod miss;
mod onward;
mod readers;

use std::sync::Arc;

use tokio::task::JoinSet;
use tokio::time::Instant;

use self::counting::Source;
use super::codec::{Data, Interest};
use super::forwarder::face::Interests;
use super::peers;
use super::state::Relay;
use super::store::{Found, Freshness};
use crate::agent::metrics::Sent;
use crate::model::Timestamp;

/// How many Interests may be followed at once. Further ones are only sent on.
const MAX_IN_FLIGHT: usize = 20_000;

impl Relay {
    /// Runs until NFD closes the connection.
    pub(super) async fn answer_all(self: &Arc<Self>, mut interests: Interests) {
        let (mut tasks, between_routers) = (JoinSet::new(), peers::prefix());
        while let Some(interest) = interests.recv().await {
            while tasks.try_join_next().is_some() {}
            let (this, arrived_at) = (self.clone(), Instant::now());
            let has_room = tasks.len() < MAX_IN_FLIGHT;
            if between_routers.is_prefix_of(&interest.name) {
                if has_room {
                    tasks.spawn(async move { this.answer_router(interest).await });
                }
                continue;
            }
            let found = self.nfd.store.find(&interest, Freshness::Strict);
            let in_memory = found.as_ref().and_then(|found| self.nfd.store.read_now(found));
            let answer = in_memory.zip(found.as_ref()).filter(|(data, found)| {
                interest.is_answered_by(data) && self.misleads_nobody(data, found.fresh_until())
            });
            if let Some((data, _)) = answer {
                self.serve(&interest, &data).await;
            } else if has_room {
                tasks.spawn(async move { this.answer(interest, found, arrived_at).await });
            } else {
                self.send_on_and_forget(&interest).await;
            }
        }
    }

    async fn answer(
        self: &Arc<Self>,
        interest: Interest,
        found: Option<Found>,
        arrived_at: Instant,
    ) {
        match self.read_answer(&interest, found.as_ref()).await.zip(found) {
            Some((data, found)) if self.misleads_nobody(&data, found.fresh_until()) => {
                self.serve(&interest, &data).await
            }
            _ => self.miss(&interest, arrived_at).await,
        }
    }

    /// A stale packet is held back while another consumer waits for a fresh one.
    fn misleads_nobody(&self, data: &Data, fresh_until: Timestamp) -> bool {
        Timestamp::wall() < fresh_until || !self.memory.flights.wants_fresh(&data.name)
    }

    pub(super) async fn read_answer(
        &self,
        interest: &Interest,
        found: Option<&Found>,
    ) -> Option<Data> {
        self.nfd.read(found?).await.filter(|data| interest.is_answered_by(data))
    }

    async fn serve(&self, interest: &Interest, data: &Data) {
        self.nfd.node.metrics.sent(Sent::Replica);
        self.session.face.send(data.frame()).await;
        self.count(interest, data, &Source::Store, false);
    }
}
