//! Everything that one router holds: its assigned replicas, and passing content in the rest of its
//! quota.

use std::collections::BTreeMap;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::{Cache, Chore, Key, Shelf};
use crate::model::{Fill, Name, Policy, Replacement, RouterId};

#[derive(Debug)]
pub(crate) struct Holdings {
    capacity: u64,
    shelf: Shelf,
    policy: Policy,
    cache: Cache,
    rng: ChaCha8Rng,
}

impl Holdings {
    pub(crate) fn new(capacity: u64, seed: u64) -> Self {
        let (shelf, cache) = (Shelf::new(capacity), Cache::new(Replacement::default(), 0, None));
        Self {
            capacity,
            shelf,
            policy: Policy::default(),
            cache,
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    /// Moves to a new share at once, as a router does whose fetches take no time.
    pub(crate) fn follow(&mut self, share: BTreeMap<Name, u64>, policy: &Policy) {
        self.assign(share, policy);
        while let Some(chore) = self.shelf.next_chore() {
            if let Chore::Fetch(content, _) = chore {
                self.shelf.fetched(content);
            }
        }
    }

    /// Makes room for a new share. The [shelf](Self::shelf) then has the chores that lead to it.
    pub(crate) fn assign(&mut self, share: BTreeMap<Name, u64>, policy: &Policy) {
        let assigned = share.values().fold(0, |sum: u64, &size| sum.saturating_add(size));
        let spare = policy.quota.min(self.capacity).saturating_sub(assigned);
        if policy.replacement != self.cache.replacement() {
            self.cache = Cache::new(policy.replacement, 0, None);
        }
        share.keys().for_each(|content| self.cache.remove(Key::of(content)));
        self.cache.resize(if policy.admits_any() { spare } else { 0 }, &mut self.rng);
        self.policy.clone_from(policy);
        self.shelf.assign(share, self.capacity - self.cache.capacity());
    }

    pub(crate) fn shelf(&mut self) -> &mut Shelf {
        &mut self.shelf
    }

    /// Serves a request from a replica.
    pub(crate) fn has_replica(&self, content: &str) -> bool {
        self.shelf.holds(content)
    }

    /// Serves a request from what it kept in passing.
    pub(crate) fn hit(&mut self, key: Key) -> bool {
        self.cache.capacity() > 0 && self.cache.hit(key, 0.0)
    }

    /// A content that it could not serve passes through on its way to a user. Says whether it is
    /// kept; `dropped` hears of those that make room.
    pub(crate) fn offer(
        &mut self,
        key: Key,
        size: u64,
        origin: RouterId,
        dropped: impl FnMut(Key),
    ) -> bool {
        self.cache.capacity() > 0
            && !self.keeps(key)
            && self.rng.random::<f64>() < self.policy.admission_from(origin)
            && self.cache.store(key, size, 0.0, &mut self.rng, dropped)
    }

    pub(crate) fn keeps(&self, key: Key) -> bool {
        self.cache.contains(key, 0.0)
    }

    pub(crate) fn forget(&mut self, key: Key) {
        self.cache.remove(key);
    }

    pub(crate) fn fill(&self) -> Fill {
        self.shelf.fill()
    }

    pub(crate) fn occupied(&self) -> u64 {
        self.shelf.used() + self.cache.occupied(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passing_content_gets_what_the_quota_leaves_and_only_from_admitted_origins() {
        let mut holdings = Holdings::new(9, 1);
        let policy = Policy { quota: 3, by_origin: vec![(RouterId(1), 1.0)], ..Policy::default() };
        holdings.follow([("/held".into(), 1)].into(), &policy);
        assert!((0..3).all(|n| holdings.offer(Key(n), 1, RouterId(1), drop)));
        assert!(!holdings.offer(Key(3), 1, RouterId(2), drop));
        assert_eq!([0, 1, 2, 3].map(|n| holdings.hit(Key(n))), [false, true, true, false]);

        holdings.follow([("/held".into(), 1), ("/more".into(), 1)].into(), &policy);
        assert_eq!(
            (holdings.occupied(), holdings.hit(Key(2)), holdings.has_replica("/more")),
            (3, true, true)
        );
    }
}
