//! The Interests that are waiting for an answer from elsewhere.

use std::sync::Mutex;

use foldhash::HashMap;

use crate::agent::planes::nfd::codec::{FaceId, Interest, Name};
use crate::agent::recent::lock;

type Question = (Name, bool, bool);

#[derive(Default)]
struct Asked {
    /// The face of each Interest.
    faces: Vec<Option<FaceId>>,
    /// How many have been sent towards the producer.
    sent: usize,
}

#[derive(Default)]
pub(super) struct Flights(Mutex<HashMap<Question, Asked>>);

/// Lists an Interest for as long as it is being handled.
pub(super) struct Flight<'a> {
    flights: &'a Flights,
    question: Question,
    face: Option<FaceId>,
    /// The same face is already waiting for the same.
    pub(super) is_retransmission: bool,
}

impl Flights {
    pub(super) fn begin(&self, interest: &Interest) -> Flight<'_> {
        let (name, can_be_prefix, must_be_fresh) = interest.question();
        let (question, face) =
            ((name.clone(), can_be_prefix, must_be_fresh), interest.arrival.face);
        let mut flights = lock(&self.0);
        let faces = &mut flights.entry(question.clone()).or_default().faces;
        let is_retransmission = faces.contains(&face);
        faces.push(face);
        Flight { flights: self, question, face, is_retransmission }
    }

    /// Whether an Interest with MustBeFresh waits for Data of this name. NFD hands Data to all who
    /// wait for it, however stale it is, unless it comes from the Content Store.
    pub(super) fn wants_fresh(&self, name: &Name) -> bool {
        let flights = lock(&self.0);
        let is_asked = |name: &[u8], can_be_prefix| {
            flights.contains_key(&(Name(name.into()), can_be_prefix, true))
        };
        !flights.is_empty()
            && (is_asked(&name.0, false) || name.prefixes().any(|prefix| is_asked(prefix, true)))
    }
}

impl Flight<'_> {
    /// Counts it as sent towards the producer, and returns how many were before it.
    pub(super) fn take_turn(&self) -> usize {
        let mut flights = lock(&self.flights.0);
        let sent = &mut flights.entry(self.question.clone()).or_default().sent;
        std::mem::replace(sent, *sent + 1)
    }
}

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        let mut flights = lock(&self.flights.0);
        let Some(Asked { faces, .. }) = flights.get_mut(&self.question) else { return };
        if let Some(at) = faces.iter().position(|&face| face == self.face) {
            faces.swap_remove(at);
        }
        if faces.is_empty() {
            flights.remove(&self.question);
        }
    }
}
