//! A copy of NFD's FIB: where NFD would send an Interest without the agent, and where it would
//! pass the agent by.

use std::collections::BTreeMap;

use super::fields::{COST, ENTRY, FACE_ID};
use crate::agent::planes::nfd::codec::tlv::{all, find, find_number};
use crate::agent::planes::nfd::codec::{FaceId, Interest, NAME, Name};

pub(crate) const NEXT_HOP: u64 = 129;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Fib {
    entries: BTreeMap<Vec<u8>, Entry>,
}

#[derive(Debug, PartialEq)]
struct Entry {
    /// All but the agent's face, in the order in which NFD prefers them.
    hops: Vec<FaceId>,
    /// How many of them NFD prefers to the agent's face, if that is there at no cost.
    ahead: Option<usize>,
    /// How many of them cost nothing.
    free: usize,
}

/// A change to the FIB that brings Interests to the agent, and leaves all other routes as they were.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Mend {
    /// A route with the capture flag has kept the agent's face from an entry, or it was removed.
    Join(Name),
    /// Another hop costs nothing too, and is older.
    Overtake(Name, FaceId),
    /// The route that the agent had joined is gone.
    Leave(Name),
}

impl Fib {
    /// From the dataset `fib/list`.
    pub(crate) fn new(dataset: &[u8], own: FaceId) -> Self {
        let entry = |entry| {
            let hop = |hop| Some((find_number(hop, COST)?, find_number(hop, FACE_ID)?));
            let mut hops: Vec<_> = all(entry, NEXT_HOP).filter_map(hop).collect();
            hops.sort_by_key(|&(cost, _)| cost);
            let ahead = hops.iter().position(|&hop| hop == (0, own));
            let free = hops.iter().filter(|&&(cost, face)| cost == 0 && face != own).count();
            let hops = hops.into_iter().map(|(_, face)| face).filter(|&face| face != own).collect();
            Some((find(entry, NAME)?.into(), Entry { hops, ahead, free }))
        };
        Self { entries: all(dataset, ENTRY).filter_map(entry).collect() }
    }

    /// The prefix of an Interest's route, and the hops other than the one that it came by. As in
    /// NFD, a forwarding hint takes the place of the name, and the first that has a route counts.
    pub(crate) fn route(&self, interest: &Interest) -> (&[u8], Vec<FaceId>) {
        let longest = |name: &Name| {
            let entries = name.prefixes().filter_map(|prefix| self.entries.get_key_value(prefix));
            entries.filter(|(_, entry)| !entry.hops.is_empty()).last()
        };
        let found = if interest.hint.is_empty() {
            longest(&interest.name)
        } else {
            interest.delegations().find_map(|delegation| longest(&delegation))
        };
        let Some((prefix, entry)) = found else { return Default::default() };
        let onward = entry.hops.iter().copied().filter(|&hop| Some(hop) != interest.arrival.face);
        (prefix, onward.collect())
    }

    pub(crate) fn mends(&self, managed: &[Name]) -> Vec<Mend> {
        let missing = managed.iter().filter(|prefix| !self.entries.contains_key(&prefix.0));
        let mut mends: Vec<_> = missing.cloned().map(Mend::Join).collect();
        let is_managed = |name: &[u8]| managed.iter().any(|prefix| name.starts_with(&prefix.0));
        for (prefix, entry) in self.entries.iter().filter(|(prefix, _)| is_managed(prefix)) {
            let prefix = Name(prefix.clone());
            match entry.ahead {
                None => mends.push(Mend::Join(prefix)),
                Some(_) if entry.hops.is_empty() && !managed.contains(&prefix) => {
                    mends.push(Mend::Leave(prefix))
                }
                Some(0) => {}
                // Each goes to the end of those that cost nothing, so all must move to keep their order.
                Some(_) => mends.extend(
                    entry.hops[..entry.free].iter().map(|&hop| Mend::Overtake(prefix.clone(), hop)),
                ),
            }
        }
        mends
    }
}
