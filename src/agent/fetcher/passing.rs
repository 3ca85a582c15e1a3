//! Passing contents on a real router. The plane stores one as it passes, if it is given room.

use std::time::Duration;

use tokio::time::Instant;

use super::state::Fetcher;
use crate::model::{Key, Name, Timestamp};
use crate::router::{Holdings, Offer};

impl Fetcher {
    /// Lets the holdings decide on a passing content, and removes what they evict for it.
    fn admit(&mut self, content: &Name, size: u64, is_from_user: bool) -> bool {
        let (key, now) = (Key::of(content), Timestamp::wall());
        let offer = Offer { content, key, size, is_from_user, has_turn: true, now };
        let mut evicted = Vec::new();
        let is_kept = self.node.client.state.with_holdings(|holdings, table| {
            !holdings.has_replica(content) && holdings.offer(&offer, table, |key| evicted.push(key))
        });
        for key in evicted {
            if let Some((content, _)) = self.passing.remove(&key) {
                self.plane.remove(&content);
            }
        }
        if is_kept {
            self.passing.insert(key, (content.clone(), size));
        }
        is_kept
    }

    fn forget_passing(&mut self, key: Key) {
        self.holdings().forget(key);
        self.passing.remove(&key);
    }

    /// Says whether the plane may have a copy of this many bytes, and sets the room aside.
    pub(super) fn make_room(&mut self, content: &Name, bytes: u64, is_from_user: bool) -> bool {
        let (key, units) = (Key::of(content), self.space.units(bytes));
        let (reserved, held) = {
            let mut holdings = self.holdings();
            (holdings.replica_set().reserved(content), holdings.replica_set().size(content))
        };
        if let Some(reserved) = reserved {
            return units <= reserved;
        } else if let Some(held) = held {
            return units == held || self.resize_replica(content, held, units);
        }
        // A user has just been given it, so whatever kept it from being fetched is over.
        if self.assigned.contains(content) && self.backoffs.contains_key(content) {
            self.sizes.insert(content.clone(), units);
            self.backoffs.remove(content);
            self.must_reassign = true;
        }
        match self.passing.get(&key).map(|&(_, before)| before) {
            None => self.admit(content, units, is_from_user),
            Some(before) if before == units => true,
            Some(before) => {
                self.forget_passing(key);
                let has_room = self.admit(content, units, true);
                if !has_room && !self.admit(content, before, true) {
                    self.plane.remove(content);
                }
                has_room
            }
        }
    }

    /// A replica has gained a variant, or has changed at its origin.
    fn resize_replica(&mut self, content: &Name, held: u64, units: u64) -> bool {
        let others = self.holdings().replica_set().used() - held;
        let fits = others + units <= self.space.capacity;
        if fits {
            self.holdings().replica_set().resize(content, units);
            self.sizes.insert(content.clone(), units);
            self.assign();
        }
        fits
    }

    /// Brings the holdings in line with what the plane has of one content.
    pub(super) fn follow_copy(&mut self, content: Name) {
        if self.holdings().replica_set().reserved(&content).is_some() {
            // The end of its fetch does that.
            return;
        }
        if let Some(bytes) = self.plane.length(&content) {
            if self.make_room(&content, bytes, true) {
                return;
            }
            self.plane.remove(&content);
        }
        self.forget_passing(Key::of(&content));
        if self.holdings().replica_set().release(&content).is_some() {
            self.end_prefetch(&content, Err("it was purged or changed".into()));
            self.backoffs.insert(content, (Instant::now(), Duration::ZERO));
            self.must_reassign = true;
        }
    }

    /// After a new assignment, brings the passing contents on disk in line with the holdings. Some
    /// have become replicas, some replicas have become passing contents, and some of each must go:
    /// it returns those.
    pub(super) fn match_passing(
        &mut self,
        holdings: &mut Holdings,
        mut stored: Vec<Name>,
    ) -> Vec<Name> {
        for (key, (content, units)) in std::mem::take(&mut self.passing) {
            if holdings.has_replica(&content) {
                self.sizes.insert(content.clone(), self.stored_size(&content).unwrap_or(units));
            }
            if self.plane.length(&content).is_none() {
                holdings.forget(key);
            }
            if holdings.keeps(key) {
                self.passing.insert(key, (content, units));
            }
        }
        for (key, content) in holdings.adaptive_contents() {
            let units = self.stored_size(content).unwrap_or(1);
            self.passing.entry(key).or_insert_with(|| (content.clone(), units));
        }
        stored.retain(|content| {
            !holdings.has_replica(content)
                && !holdings.keeps(Key::of(content))
                && holdings.replica_set().reserved(content).is_none()
        });
        stored
    }
}
