//! Sends an Interest where NFD would have sent it without the agent.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::flights::Flight;
use crate::agent::metrics::Sent;
use crate::agent::planes::nfd::codec::{Interest, MAX_PACKET, Reason};
use crate::agent::planes::nfd::forwarder::face::{NoData, Reply};
use crate::agent::planes::nfd::forwarder::session::Route;
use crate::agent::planes::nfd::forwarder::strategies::Kind;
use crate::agent::planes::nfd::state::Relay;

/// Best-route ignores an Interest this soon after a first one, and after any later one.
const SUPPRESSION: [Duration; 2] = [Duration::from_millis(11), Duration::from_millis(251)];

/// The longest wait for the FIB to be read again.
const FIB_PATIENCE: Duration = Duration::from_millis(200);

impl Relay {
    /// NFD passes the Data to the consumer itself, and gives the agent a copy.
    pub(super) async fn send_on(
        &self,
        interest: &Interest,
        flight: &Flight<'_>,
        arrived_at: Instant,
    ) -> Reply {
        match self.follow_route(interest, flight, arrived_at).await {
            // That strategy sends no Nack.
            Err(NoData::Nack(_)) if self.session.strategy(&interest.name) == Kind::Access => {
                sleep(interest.lifetime).await;
                Err(NoData::Timeout)
            }
            reply => reply,
        }
    }

    async fn follow_route(
        &self,
        interest: &Interest,
        flight: &Flight<'_>,
        arrived_at: Instant,
    ) -> Reply {
        self.nfd.node.metrics.sent(Sent::Origin);
        let turn = flight.take_turn();
        let relayed = || interest.relayed(arrived_at.elapsed());
        let Some(route) = self.session.route(interest) else {
            return self.hand_back(interest, turn, arrived_at).await;
        };
        let no_route = Err(NoData::Nack(Reason::NO_ROUTE));
        let reply = match route.hops[..] {
            [] => no_route.clone(),
            [hop, ..] if relayed().frame(Some(hop)).len() > MAX_PACKET => {
                return self.hand_back(interest, turn, arrived_at).await;
            }
            _ => self.send_by(route.clone(), &relayed(), turn).await,
        };
        // The route may be newer than the agent's copy. NFD's record of an Interest that every hop
        // has refused still waits for the agent, and knows the first nonce.
        let patience = FIB_PATIENCE.min(relayed().lifetime / 4);
        let is_worth_reading =
            || route.hops.is_empty() || !self.session.tables.borrow().is_fib_large;
        if reply == no_route
            && is_worth_reading()
            && let Some(current) = self.session.current_route(interest, patience).await
            && current.hops.first().is_some_and(|hop| Some(hop) != route.hops.first())
        {
            let again = if route.hops.is_empty() { relayed() } else { relayed().renewed() };
            return self.send_by(current, &again, 0).await;
        }
        reply
    }

    /// As with best-route, each retransmission takes the next hop. In place of ASF, the agent
    /// also avoids the hops that have failed.
    async fn send_by(&self, mut route: Route, interest: &Interest, turn: usize) -> Reply {
        let strategy = self.session.strategy(&interest.name);
        match strategy {
            Kind::Access => return self.send_as_access(&route.hops, interest, turn == 0).await,
            Kind::Asf => self.session.put_failing_last(&mut route),
            _ => {}
        }
        let hop = route.hops[turn % route.hops.len()];
        let reply = self.session.face.ask(interest, Some(hop)).await;
        if strategy == Kind::Asf {
            let has_answered = reply.as_ref().is_ok_and(|data| data.arrival.face == Some(hop));
            self.session.note_result(&route, hop, has_answered);
        }
        reply
    }

    /// Lets NFD choose the hop, as it does for a retransmission.
    async fn hand_back(&self, interest: &Interest, turn: usize, arrived_at: Instant) -> Reply {
        sleep_until(arrived_at + SUPPRESSION[turn.min(1)]).await;
        self.session.face.ask(&interest.relayed(arrived_at.elapsed()), None).await
    }

    /// For an agent that is overloaded. The consumer gets its Data, but would miss a Nack.
    pub(super) async fn send_on_and_forget(&self, interest: &Interest) {
        self.nfd.node.metrics.sent(Sent::Origin);
        let frame = match self.session.route(interest).map(|route| route.hops.first().copied()) {
            Some(None) => interest.nack(Reason::NO_ROUTE),
            hop => interest.relayed(Duration::ZERO).frame(hop.flatten()),
        };
        self.session.face.send(frame).await;
    }
}
