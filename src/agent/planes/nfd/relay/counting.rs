//! Turns the packets that are delivered into requests for contents, and their outcomes.

use std::time::Duration;

use super::Relay;
use crate::agent::planes::nfd::codec::{Data, FaceId, Interest};
use crate::agent::planes::nfd::keeper::Request;
use crate::agent::recent::Recent;
use crate::model::{Key, Name, Outcomes, ServedBy};

/// A consumer that asks for a further segment after a longer pause makes a new request.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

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

/// The faces that are reading an object's segments, and whether each has had the first.
pub(super) struct Readers(Recent<(Option<FaceId>, Key), bool>);

impl Default for Readers {
    fn default() -> Self {
        Self(Recent::new(LONGEST_PAUSE))
    }
}

impl Readers {
    /// Whether a segment begins a request. Segments may come in any order, and from the middle.
    fn begins_request(&self, face: Option<FaceId>, content: Key, segment: u64) -> bool {
        let had_first = self.0.get(&(face, content));
        self.0.insert((face, content), segment == 0 || had_first == Some(true));
        had_first.is_none_or(|had_first| had_first && segment == 0)
    }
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
            self.readers.begins_request(interest.arrival.face, Key::of(&content), segment)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_is_one_request_in_whatever_order_and_wherever_it_starts() {
        let requests = |segments: &[u64]| {
            let readers = Readers::default();
            segments
                .iter()
                .filter(|&&segment| readers.begins_request(Some(1), Key(7), segment))
                .count()
        };
        let readings: [&[u64]; 4] = [&[0, 1, 2], &[1, 0, 2], &[5, 6], &[0, 1, 0, 1]];
        assert_eq!(readings.map(requests), [1, 1, 1, 2]);
    }
}
