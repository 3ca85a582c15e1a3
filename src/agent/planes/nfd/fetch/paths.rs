//! The ways by which the agent's own Interests can reach an object.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::agent::allowance::Failure;
use crate::agent::planes::nfd::codec::{Data, FaceId, Interest, Name, Reason};
use crate::agent::planes::nfd::forwarder::face::NoData;
use crate::agent::planes::nfd::state::Relay;
use crate::agent::planes::nfd::store::{Freshness, Stored};
use crate::model::Timestamp;

const LIFETIME: Duration = Duration::from_secs(2);
const ATTEMPTS: u32 = 3;

/// The pause before a second attempt. It grows with each.
const PAUSE: Duration = Duration::from_millis(20);

const HOPS_TRIED: usize = 4;

/// A hop towards a producer, with the forwarding hint to use. With no hop, NFD chooses.
#[derive(Debug, Clone)]
pub(crate) struct Way {
    hop: Option<FaceId>,
    hint: Vec<u8>,
}

impl Relay {
    /// Tries the hops of the name's route in turn, and then those of the hints that consumers use.
    pub(crate) async fn ask_by_any_route(
        &self,
        interest: &Interest,
    ) -> Result<(Way, Data), NoData> {
        let hints = self.nfd.hints.latest_first();
        let mut failure = NoData::Nack(Reason::NO_ROUTE);
        for hint in std::iter::once(Vec::new()).chain(hints) {
            let interest = Interest { hint, ..interest.clone() };
            let mut route = self.session.route(&interest);
            route.iter_mut().for_each(|route| self.session.put_failing_last(route));
            let hops = route.as_ref().map_or(vec![None], |route| {
                route.hops.iter().copied().map(Some).take(HOPS_TRIED).collect()
            });
            for (tried, &hop) in hops.iter().enumerate() {
                match self.session.face.ask(&interest.renewed(), hop).await {
                    Ok(data) => {
                        // Only now is it known that the fault lay with those hops, and not with the name.
                        for (route, &failed) in
                            route.iter().cycle().zip(hops[..tried].iter().flatten())
                        {
                            self.session.note_result(route, failed, false);
                        }
                        return Ok((Way { hop, hint: interest.hint }, data));
                    }
                    Err(cause) => failure = cause,
                }
            }
        }
        Err(failure)
    }
}

#[derive(Clone)]
enum Supplier {
    Holder(Arc<str>),
    /// With the way that has worked, if any has, and whether it has given fresh Data.
    Producer(Option<Way>, bool),
}

/// Where one object's packets come from.
#[derive(Clone)]
pub(super) struct Path {
    relay: Arc<Relay>,
    supplier: Supplier,
}

fn failed(cause: NoData) -> Failure {
    Failure::Failed(cause.to_string())
}

impl Path {
    /// Also returns the object's first packet. A stale copy on the way is better than none.
    pub(super) async fn find(
        relay: &Arc<Relay>,
        object: &Name,
        holder: Option<&str>,
    ) -> Result<(Self, Stored), Failure> {
        let path = |supplier| Self { relay: relay.clone(), supplier };
        let found = match holder {
            Some(holder) => path(Supplier::Holder(holder.into())).first_packet(object).await,
            None => match path(Supplier::Producer(None, true)).first_packet(object).await {
                Err(_) => path(Supplier::Producer(None, false)).first_packet(object).await,
                fresh => fresh,
            },
        };
        found.map_err(failed)
    }

    /// A name does not say whether its object has segments, so both are tried.
    async fn first_packet(&self, object: &Name) -> Result<(Self, Stored), NoData> {
        let is_denial = |reply: &Result<(Self, Stored), NoData>| {
            reply.as_ref().is_ok_and(|(_, packet)| packet.data.is_denial())
        };
        let mut segment = std::pin::pin!(self.ask(Interest::new(object.with_segment(0), LIFETIME)));
        let mut whole = std::pin::pin!(self.ask(Interest::new(object.clone(), LIFETIME)));
        let (first, other) = tokio::select! {
            first = &mut segment => (first, whole),
            first = &mut whole => (first, segment),
        };
        if first.is_ok() && !is_denial(&first) {
            return first;
        }
        // A producer may deny one form and be slow or out of reach for the other.
        let second = other.await;
        if second.is_ok() { second } else { first.and(second) }
    }

    /// Also says whether the network showed congestion, by a mark or a loss.
    pub(super) async fn get(mut self, name: Name) -> Result<(Stored, bool), Failure> {
        let mut attempt = 0;
        loop {
            attempt += 1;
            match self.ask(Interest::new(name.clone(), LIFETIME)).await {
                Ok((_, packet)) => {
                    let was_congested =
                        attempt > 1 || packet.data.arrival.congestion_mark > Some(0);
                    return Ok((packet, was_congested));
                }
                Err(cause) if attempt == ATTEMPTS => return Err(failed(cause)),
                Err(_) => sleep(PAUSE * attempt).await,
            }
            // The hop may have died in the middle of the object.
            if let Supplier::Producer(way, _) = &mut self.supplier {
                *way = None;
            }
        }
    }

    pub(super) async fn discover(&self, interest: Interest) -> Option<Stored> {
        match &self.supplier {
            Supplier::Holder(holder) => {
                let interest = Interest { must_be_fresh: false, ..interest };
                self.relay.ask_holder(holder, &interest, Freshness::Strict).await.ok()
            }
            Supplier::Producer(..) => Some(self.ask(interest).await.ok()?.1),
        }
    }

    /// Also returns the path with the way that has worked.
    async fn ask(&self, interest: Interest) -> Result<(Self, Stored), NoData> {
        let (way, is_fresh) = match &self.supplier {
            Supplier::Holder(holder) => {
                return Ok((
                    self.clone(),
                    self.relay.ask_holder(holder, &interest, Freshness::Strict).await?,
                ));
            }
            Supplier::Producer(way, is_fresh) => (way, *is_fresh),
        };
        let interest = Interest { must_be_fresh: is_fresh || interest.must_be_fresh, ..interest };
        let (way, data) = match way {
            Some(way) => {
                let hinted = Interest { hint: way.hint.clone(), ..interest };
                (way.clone(), self.relay.session.face.ask(&hinted, way.hop).await?)
            }
            None => self.relay.ask_by_any_route(&interest).await?,
        };
        let packet = if is_fresh {
            Stored::just_arrived(data)
        } else {
            Stored { data, fresh_until: Timestamp(0) }
        };
        Ok((
            Self { relay: self.relay.clone(), supplier: Supplier::Producer(Some(way), is_fresh) },
            packet,
        ))
    }
}
