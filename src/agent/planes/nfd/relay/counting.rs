//! Turns the packets that are delivered into requests for contents, and their outcomes.

use crate::agent::planes::nfd::codec::{Data, FaceId, Interest};
use crate::agent::planes::nfd::keeper::passing::Request;
use crate::agent::planes::nfd::state::Relay;
use crate::model::{Key, Name, Outcomes, ServedBy};

/// Where a packet came from.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Source {
    Store,
    Holder(Name),
    /// The producer, or a cache on the way to it. Data does not say which.
    Route {
        had_failed_detour: bool,
    },
}

impl Relay {
    pub(super) fn is_from_user(&self, interest: &Interest) -> bool {
        !interest.arrival.face.is_some_and(|face| self.leads_to_router(face))
    }

    /// Counts a delivered packet, and says whose request it begins, if any.
    pub(super) fn count(
        &self,
        interest: &Interest,
        data: &Data,
        source: &Source,
        is_retransmission: bool,
    ) -> Option<Request> {
        let (object, segment) =
            data.name.object().filter(|_| !is_retransmission && !data.is_denial())?;
        let content = self.nfd.manages(&object).then(|| object.to_string())?;
        let begins = segment.is_none_or(|segment| {
            self.memory.readers.begins_request(interest.arrival.face, Key::of(&content), segment)
        });
        let (node, is_from_user) = (&self.nfd.node, self.is_from_user(interest));

        let by = match source {
            Source::Store => ServedBy::Local,
            Source::Holder(_) => ServedBy::Peer,
            Source::Route { .. } => ServedBy::Origin,
        };
        let bytes = data.content().len() as u64;
        let mut outcome = match (is_from_user, begins) {
            (false, _) => Outcomes::default(),
            (true, false) => Outcomes::of_bytes(by, bytes),
            (true, true) => {
                node.client.count(&content, 1);
                let distance = match source {
                    Source::Store => node.distance_to(node.name()),
                    Source::Holder(holder) => node.distance_to(holder),
                    Source::Route { .. } => node.distance_to_origin(&content),
                };
                Outcomes::of(
                    by,
                    bytes,
                    distance,
                    *source == Source::Route { had_failed_detour: true },
                )
            }
        };
        let units = node.space.load(bytes, begins.into());
        match source {
            Source::Store => node.count_served(units, is_from_user),
            Source::Holder(holder) => node.count_inflow(holder, units, true),
            Source::Route { .. } if is_from_user => {
                node.origins(&content)
                    .first()
                    .inspect(|from| node.count_inflow(from, units, false));
            }
            Source::Route { .. } => {}
        }
        outcome.sent_to_origins =
            u64::from(begins && by == ServedBy::Origin && self.is_from_outside(data));
        node.client.state.outbox().add_outcomes(outcome);
        begins.then(|| {
            node.note_requests(&content, 1, is_from_user);
            Request { is_from_user }
        })
    }

    /// Whether NFD got Data from beyond the managed routers.
    pub(crate) fn is_from_outside(&self, data: &Data) -> bool {
        const CONTENT_STORE: FaceId = 254;
        data.arrival.face.is_some_and(|face| face != CONTENT_STORE && !self.leads_to_router(face))
    }
}
