//! An Interest that the store cannot answer.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{Fuse, FusedFuture};
use tokio::time::{Instant, sleep_until, timeout};

use super::counting::Source;
use super::flights::Flight;
use crate::agent::planes::nfd::codec::{Interest, Reason};
use crate::agent::planes::nfd::forwarder::face::NoData;
use crate::agent::planes::nfd::forwarder::strategies::Kind;
use crate::agent::planes::nfd::keeper::passing::Passing;
use crate::agent::planes::nfd::state::Relay;
use crate::agent::planes::nfd::store::Stored;

/// The agent stops following an Interest that lives longer. Its Data still reaches the consumer.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

type Answer = Result<(Stored, Source), NoData>;

impl Relay {
    pub(super) async fn miss(self: &Arc<Self>, interest: &Interest, arrived_at: Instant) {
        if self.session.strategy(&interest.name) == Kind::Multicast {
            // NFD has sent it to every other hop already.
            return;
        }
        let flight = self.memory.flights.begin(interest);
        let answering = self.find_answer(interest, &flight, arrived_at);
        let (packet, source) = match timeout(interest.lifetime.min(LONGEST_WAIT), answering).await {
            Ok(Ok(answer)) => answer,
            Ok(Err(NoData::Nack(reason))) => {
                return self.session.face.send(interest.nack(reason)).await;
            }
            Ok(Err(NoData::Timeout)) | Err(_) => return,
        };
        match source {
            Source::Route { .. } => self.nfd.hints.note(interest),
            Source::Store | Source::Holder(_) => self.session.face.send(packet.data.frame()).await,
        }
        let request = self.count(interest, &packet.data, &source, flight.is_retransmission);
        if source != Source::Store {
            // A packet that finds the keeper busy is not worth waiting for.
            drop(self.nfd.passing.try_send(Passing { packet, request, asked_at: arrived_at }));
        }
    }

    /// Only the router at which an Interest enters asks a holder, so no table can make a loop.
    async fn find_answer(
        self: &Arc<Self>,
        interest: &Interest,
        flight: &Flight<'_>,
        arrived_at: Instant,
    ) -> Answer {
        let is_from_user = self.is_from_user(interest);
        let holder = (is_from_user && !flight.is_retransmission)
            .then(|| self.choose_holder(interest))
            .flatten();
        let Some(holder) = holder else {
            return self.ask_producer(interest, flight, arrived_at, false).await;
        };
        let mut detour = pin!(self.detour(&holder, interest).fuse());
        let patience = self.nfd.config.holder_timeout.min(interest.lifetime / 4);
        if let Ok(Some(packet)) = timeout(patience, &mut detour).await {
            return Ok((packet, Source::Holder(holder.clone())));
        }
        // A holder that is only slow may still be first.
        let answer = tokio::select! {
            Some(packet) = &mut detour => return Ok((packet, Source::Holder(holder.clone()))),
            answer = self.ask_producer(interest, flight, arrived_at, true) => answer,
        };
        if !detour.is_terminated() {
            self.pass_over(&holder);
        }
        answer
    }

    /// If there is no route, or no answer in three quarters of the lifetime, any copy is better than none.
    async fn ask_producer(
        self: &Arc<Self>,
        interest: &Interest,
        flight: &Flight<'_>,
        arrived_at: Instant,
        had_failed_detour: bool,
    ) -> Answer {
        let mut sending = pin!(self.send_on(interest, flight, arrived_at));
        let mut rescue = pin!(Fuse::terminated());
        let give_up_at = arrived_at + interest.lifetime.min(LONGEST_WAIT) * 3 / 4;
        let reply = tokio::select! {
            reply = &mut sending => reply,
            () = sleep_until(give_up_at) => {
                rescue.set(self.last_resort(interest).fuse());
                tokio::select! {
                    reply = &mut sending => reply,
                    Some(copy) = &mut rescue => return Ok(copy),
                }
            }
        };
        match reply {
            Ok(data) => Ok((Stored::just_arrived(data), Source::Route { had_failed_detour })),
            Err(no_route @ NoData::Nack(Reason::NO_ROUTE)) => {
                self.last_resort(interest).await.ok_or(no_route)
            }
            Err(failure) => Err(failure),
        }
    }
}
