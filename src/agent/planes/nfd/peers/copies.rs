//! One router asks another for a packet.
//!
//! The Interest travels inside another, which names the holder, and the Data inside that one's
//! answer. So a detour shares no state in any forwarder with consumers' Interests, and neither its
//! Nack nor its silence can reach them.

use std::time::Duration;

use crate::agent::metrics::Sent;
use crate::agent::planes::nfd::codec::Arrival;
use crate::agent::planes::nfd::codec::data::DATA;
use crate::agent::planes::nfd::codec::interest::INTEREST;
use crate::agent::planes::nfd::codec::tlv::{element, elements, find, find_number, number};
use crate::agent::planes::nfd::codec::{Data, FaceId, Interest, MAX_PACKET, Reason};
use crate::agent::planes::nfd::forwarder::face::NoData;
use crate::agent::planes::nfd::keeper::passing::Passing;
use crate::agent::planes::nfd::state::Relay;
use crate::agent::planes::nfd::store::{Found, Freshness, Stored};
use crate::model::Timestamp;

pub(super) const COPY: &str = "copy";

const PURGED: u64 = 128;
const LAST_RESORT: u64 = 130;
const FRESH_FOR: u64 = 132;

const LONGEST_LIFETIME: Duration = Duration::from_secs(4);

/// A holder renews a stale packet only if that lasts this long. Otherwise the detour is no saving.
const WORTH_RENEWING: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ask {
    pub(crate) interest: Interest,
    /// The holder must have carried out the purges up to this number.
    pub(crate) purged: u64,
    pub(crate) freshness: Freshness,
}

impl Ask {
    /// Equal questions give equal names, so that forwarders on the way can merge them.
    pub(crate) fn wrap(&self, holder: &str) -> Interest {
        let Interest { can_be_prefix, must_be_fresh, hop_limit, arrival, .. } = self.interest;
        let plain = Interest::new(self.interest.name.clone(), LONGEST_LIFETIME);
        let mut parameters = Interest { can_be_prefix, must_be_fresh, nonce: 0, ..plain }.encode();
        parameters.extend(number(PURGED, self.purged));
        if self.freshness == Freshness::LastResort {
            parameters.extend(element(LAST_RESORT, &[]));
        }
        let (name, lifetime) =
            (super::message_name(COPY, holder), self.interest.lifetime.min(LONGEST_LIFETIME));
        let hop_limit = hop_limit.map(|limit| limit.saturating_add(1));
        Interest { hop_limit, arrival, ..Interest::with_parameters(&name, &parameters, lifetime) }
    }

    pub(crate) fn inside(outer: &Interest) -> Option<Self> {
        let parameters = outer.parameters()?;
        let is_last_resort = find(parameters, LAST_RESORT).is_some();
        Some(Self {
            interest: Interest::parse(find(parameters, INTEREST)?)?,
            purged: find_number(parameters, PURGED)?,
            freshness: if is_last_resort { Freshness::LastResort } else { Freshness::Strict },
        })
    }
}

/// There is no answer for a packet that leaves no room for the wrapping.
fn wrap(outer: &Interest, packet: &Stored) -> Option<Data> {
    let fresh_for = packet.fresh_until.since(Timestamp::wall()).as_millis() as u64;
    let content = [&number(FRESH_FOR, fresh_for), &packet.data.wire[..]].concat();
    Some(Data::digested(outer.name.clone(), &[], &content))
        .filter(|data| data.wire.len() <= MAX_PACKET)
}

/// The packet in a holder's answer, with the congestion mark that the answer got on its way.
pub(crate) fn unwrap(answer: &Data) -> Option<Stored> {
    let inner = elements(answer.content()).find(|element| element.kind == DATA)?;
    let arrival = Arrival { face: None, ..answer.arrival };
    let data = Data { arrival, ..Data::parse(answer.wire.slice_ref(inner.whole))? };
    let fresh_for = Duration::from_millis(find_number(answer.content(), FRESH_FOR)?);
    Some(Stored { fresh_until: Timestamp::wall() + fresh_for.min(data.freshness()), data })
}

impl Relay {
    /// The face on the way to a router, by the table.
    pub(crate) fn hop_to(&self, router: &str) -> Option<FaceId> {
        let neighbour = self.nfd.node.client.state.table_copy().installed()?.next_hop_to(router)?;
        self.face_to(&neighbour)
    }

    pub(crate) async fn ask_holder(
        &self,
        holder: &str,
        interest: &Interest,
        freshness: Freshness,
    ) -> Result<Stored, NoData> {
        let lacks = NoData::Nack(Reason::NO_ROUTE);
        let ask = Ask { interest: interest.clone(), purged: self.nfd.purges.done(), freshness };
        let hop = self.hop_to(holder).ok_or(lacks)?;
        let answer = self.session.face.ask(&ask.wrap(holder), Some(hop)).await?;
        unwrap(&answer).filter(|packet| interest.is_answered_by(&packet.data)).ok_or(lacks)
    }

    /// Answers as the holder, or passes the question on. NFD then passes the answer back itself.
    pub(super) async fn answer_ask(
        &self,
        outer: &Interest,
        holder: &str,
    ) -> Result<Option<Data>, Reason> {
        if !outer.arrival.face.is_some_and(|face| self.leads_to_router(face)) {
            return Err(Reason::NO_ROUTE);
        } else if holder == self.nfd.node.name() {
            let packet = self.copy_for(&Ask::inside(outer).ok_or(Reason::NO_ROUTE)?).await;
            return packet
                .and_then(|packet| wrap(outer, &packet))
                .map(Some)
                .ok_or(Reason::NO_ROUTE);
        }
        let hop = self
            .hop_to(holder)
            .filter(|&hop| Some(hop) != outer.arrival.face)
            .ok_or(Reason::NO_ROUTE)?;
        let relayed = Interest {
            lifetime: outer.lifetime.min(LONGEST_LIFETIME),
            ..outer.relayed(Duration::ZERO)
        };
        match self.session.face.ask(&relayed, Some(hop)).await {
            Err(NoData::Nack(reason)) => Err(reason),
            Ok(_) | Err(NoData::Timeout) => Ok(None),
        }
    }

    async fn copy_for(&self, Ask { interest, purged, freshness }: &Ask) -> Option<Stored> {
        let nfd = &self.nfd;
        if nfd.purges.done() < *purged {
            return None;
        }
        let (found, packet) = match nfd.store.find(interest, *freshness) {
            Some(found) => {
                let data = self.read_answer(interest, Some(&found)).await?;
                let fresh_until = found.fresh_until();
                (found, Stored { data, fresh_until })
            }
            None => {
                let stale =
                    nfd.store.packet(&interest.name).filter(|_| *freshness == Freshness::Strict)?;
                let renewed = self.renew(&stale).await?;
                (stale, renewed)
            }
        };
        // A download that has begun is not shed.
        let begins = found.part.is_first();
        if begins && *freshness == Freshness::Strict && nfd.node.sheds() {
            return None;
        }
        let bytes = packet.data.content().len() as u64;
        nfd.node.count_served(nfd.node.space.load(bytes, begins.into()), false);
        nfd.node.metrics.sent(Sent::Replica);
        if begins {
            nfd.node.note_requests(&found.object.content, 1, false);
        }
        Some(packet)
    }

    /// Consumers' Interests do not pass a holder off their path, so it must ask for fresh Data itself.
    async fn renew(&self, stale: &Found) -> Option<Stored> {
        let old = self.nfd.read(stale).await.filter(|old| old.freshness() >= WORTH_RENEWING)?;
        let asked_at = tokio::time::Instant::now();
        let interest =
            Interest { must_be_fresh: true, ..Interest::new(old.name, LONGEST_LIFETIME / 2) };
        let packet = Stored::just_arrived(self.ask_by_any_route(&interest).await.ok()?.1);
        drop(self.nfd.passing.try_send(Passing {
            packet: packet.clone(),
            request: None,
            asked_at,
        }));
        Some(packet)
    }
}
