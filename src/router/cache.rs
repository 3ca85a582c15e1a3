//! A cache that fills itself with passing content, under a replacement policy.

use std::collections::BTreeSet;

use foldhash::HashMap;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use crate::model::Replacement;

/// Stands for a content's name. Two names in a billion share a key about once in 40 runs, and
/// then merely count as one content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub(crate) struct Key(pub(crate) u64);

impl Key {
    pub(crate) fn of(content: &str) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(content.as_bytes()))
    }
}

const NONE: u32 = u32::MAX;

#[derive(Debug, Clone, Copy)]
struct Slot {
    key: Key,
    size: u64,
    /// When it was last stored or requested, in seconds.
    used: f64,
    /// Its requests since it came in, and its number in order of arrival.
    rank: (u64, u64),
    /// Its neighbours in the queue.
    older: u32,
    newer: u32,
}

#[derive(Debug)]
pub(crate) struct Cache {
    replacement: Replacement,
    /// How long a content stays after its last use.
    lifetime: f64,
    capacity: u64,
    used: u64,
    positions: HashMap<Key, u32>,
    /// Without gaps, so that a random one can be drawn.
    slots: Vec<Slot>,
    oldest: u32,
    newest: u32,
    /// For LFU only: ranks, and the keys that have them.
    by_rank: BTreeSet<((u64, u64), u64)>,
    arrivals: u64,
}

impl Cache {
    pub(crate) fn new(replacement: Replacement, capacity: u64, lifetime: Option<f64>) -> Self {
        Self {
            replacement,
            lifetime: lifetime.unwrap_or(f64::INFINITY),
            capacity,
            used: 0,
            positions: HashMap::default(),
            slots: Vec::new(),
            oldest: NONE,
            newest: NONE,
            by_rank: BTreeSet::new(),
            arrivals: 0,
        }
    }

    pub(crate) fn replacement(&self) -> Replacement {
        self.replacement
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The units that its contents take, less those that have expired.
    pub(crate) fn occupied(&self, now: f64) -> u64 {
        self.slots
            .iter()
            .filter(|slot| now - slot.used <= self.lifetime)
            .map(|slot| slot.size)
            .sum()
    }

    #[inline]
    fn find(&self, key: Key, now: f64) -> Option<u32> {
        self.positions
            .get(&key)
            .copied()
            .filter(|&at| now - self.slots[at as usize].used <= self.lifetime)
    }

    pub(crate) fn contains(&self, key: Key, now: f64) -> bool {
        self.find(key, now).is_some()
    }

    /// Serves a request if it can.
    #[inline]
    pub(crate) fn hit(&mut self, key: Key, now: f64) -> bool {
        let Some(at) = self.find(key, now) else { return false };
        let slot = &mut self.slots[at as usize];
        slot.used = now;
        match self.replacement {
            Replacement::Lru => {
                self.unlink(at);
                self.link(at);
            }
            Replacement::Lfu => {
                self.by_rank.remove(&(slot.rank, key.0));
                slot.rank.0 += 1;
                self.by_rank.insert((slot.rank, key.0));
            }
            Replacement::Fifo | Replacement::Random => {}
        }
        true
    }

    /// Stores a content that it could not serve, and says whether it stays. `dropped` hears of
    /// every other content that leaves.
    pub(crate) fn store(
        &mut self,
        key: Key,
        size: u64,
        now: f64,
        rng: &mut ChaCha8Rng,
        mut dropped: impl FnMut(Key),
    ) -> bool {
        if self.lifetime.is_finite() {
            self.remove(key);
            while let Some(slot) =
                self.slots.get(self.oldest as usize).filter(|slot| now - slot.used > self.lifetime)
            {
                let expired = slot.key;
                self.remove(expired);
                dropped(expired);
            }
        }
        // Under LFU the newcomer has one request, and yields to every content that has more.
        let newcomers = || self.by_rank.iter().take_while(|(rank, _)| rank.0 == 1);
        let has_room = self.replacement != Replacement::Lfu || {
            let mut room = self.capacity - self.used;
            room >= size
                || newcomers().any(|&(_, key)| {
                    room += self.slots[self.positions[&Key(key)] as usize].size;
                    room >= size
                })
        };
        if size > self.capacity || !has_room {
            return false;
        }
        self.arrivals += 1;
        let rank = (1, self.arrivals);
        let slot = Slot { key, size, used: now, rank, older: NONE, newer: NONE };
        let is_queue = matches!(self.replacement, Replacement::Lru | Replacement::Fifo);
        let is_full = self.used + size > self.capacity;
        let mut at = self.oldest;
        // The usual case, in which the newcomer simply takes the slot of the oldest.
        if is_queue && is_full && self.slots[at as usize].size == size {
            self.unlink(at);
            let old = std::mem::replace(&mut self.slots[at as usize], slot);
            self.positions.remove(&old.key);
            self.used -= size;
            dropped(old.key);
        } else {
            self.shrink(self.capacity - size, rng, dropped);
            at = self.slots.len() as u32;
            self.slots.push(slot);
            // A sparse table under steady turnover seldom has to clear out its tombstones.
            self.positions.reserve(self.slots.len().min(64) * 3);
        }
        self.positions.insert(key, at);
        self.link(at);
        self.used += size;
        if self.replacement == Replacement::Lfu {
            self.by_rank.insert((rank, key.0));
        }
        true
    }

    pub(crate) fn resize(&mut self, capacity: u64, rng: &mut ChaCha8Rng) {
        self.capacity = capacity;
        self.shrink(capacity, rng, drop);
    }

    fn shrink(&mut self, units: u64, rng: &mut ChaCha8Rng, mut dropped: impl FnMut(Key)) {
        while self.used > units {
            let victim = match (self.replacement, self.by_rank.first()) {
                (Replacement::Lfu, Some(&(_, key))) => Key(key),
                (Replacement::Random, _) => {
                    self.slots[rng.random_range(0..self.slots.len() as u32) as usize].key
                }
                _ => self.slots[self.oldest as usize].key,
            };
            self.remove(victim);
            dropped(victim);
        }
    }

    pub(crate) fn remove(&mut self, key: Key) {
        let Some(at) = self.positions.remove(&key) else { return };
        self.unlink(at);
        let slot = self.slots.swap_remove(at as usize);
        self.used -= slot.size;
        if self.replacement == Replacement::Lfu {
            self.by_rank.remove(&(slot.rank, key.0));
        }
        // The last slot has taken its place.
        if let Some(&Slot { key, older, newer, .. }) = self.slots.get(at as usize) {
            self.positions.insert(key, at);
            (*self.after(older), *self.before(newer)) = (at, at);
        }
    }

    /// The link that leads on from a slot, or into the queue's old end.
    fn after(&mut self, at: u32) -> &mut u32 {
        self.slots.get_mut(at as usize).map_or(&mut self.oldest, |slot| &mut slot.newer)
    }

    fn before(&mut self, at: u32) -> &mut u32 {
        self.slots.get_mut(at as usize).map_or(&mut self.newest, |slot| &mut slot.older)
    }

    fn unlink(&mut self, at: u32) {
        let Slot { older, newer, .. } = self.slots[at as usize];
        (*self.after(older), *self.before(newer)) = (newer, older);
    }

    fn link(&mut self, at: u32) {
        let older = std::mem::replace(&mut self.newest, at);
        *self.after(older) = at;
        (self.slots[at as usize].older, self.slots[at as usize].newer) = (older, NONE);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// One request a second for each letter, of size one unless it is upper case. Returns the hits.
    fn hits(replacement: Replacement, lifetime: Option<f64>, requests: &str) -> String {
        let (mut cache, mut rng) =
            (Cache::new(replacement, 2, lifetime), ChaCha8Rng::seed_from_u64(1));
        let serve = |(second, letter): (u32, char)| {
            let (key, now) = (Key(letter.into()), second.into());
            let hit = cache.hit(key, now);
            if !hit {
                cache.store(key, 1 + u64::from(letter.is_uppercase()), now, &mut rng, drop);
            }
            assert!(cache.occupied(now) <= 2);
            if hit { letter } else { '.' }
        };
        (0..).zip(requests.chars()).map(serve).collect()
    }

    #[test]
    fn each_policy_drops_what_it_should() {
        assert_eq!(hits(Replacement::Lru, None, "abacab"), "..a.a.");
        assert_eq!(hits(Replacement::Fifo, None, "abacba"), "..a.b.");
        assert_eq!(hits(Replacement::Lfu, None, "aabcbab"), ".a...ab");
        assert_eq!(hits(Replacement::Lfu, None, "aabbccab"), ".a.b..ab");
        assert_eq!(hits(Replacement::Lru, None, "abXXa"), "...X.");
        assert_eq!(hits(Replacement::Lru, Some(2.5), "ababbbaa"), "..abbb.a");
    }

    #[test]
    fn random_replacement_hits_two_times_in_three_among_three_contents() {
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let requests: String = (0..9000).map(|_| rng.random_range('a'..='c')).collect();
        let misses = hits(Replacement::Random, None, &requests).matches('.').count();
        assert!((2850..3150).contains(&misses), "{misses}");
    }
}
