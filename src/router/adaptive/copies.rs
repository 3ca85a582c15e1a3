//! The passing contents that a router keeps, and which of them saves least.

use foldhash::HashMap;
use indexmap::IndexMap;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::peers::{PeerSet, Peers, Sources};
use super::popularity::{ByAsker, Popularity};
use crate::model::{Key, Name, Weight};

/// A search for a victim looks at the last known values of this many neighbours in the list, which
/// costs next to nothing, and values the lowest few anew.
const WINDOW: usize = 64;
const CHECKED: usize = 3;

/// It also values this many further copies in turn, so that no known value grows old.
const REFRESHED: usize = 2;

/// A large newcomer that loses after beating this many copies is remembered, so that its next
/// requests do not repeat the search. All are forgotten after so many bids.
const LONG_SEARCH: usize = 256;
const REFUSAL_LIFETIME: usize = 4096;

#[derive(Debug)]
pub(crate) struct PassingCopy {
    pub(crate) content: Name,
    pub(crate) size: u64,
    /// With the number of the table that they are from. They are looked up anew only when they are
    /// needed, so that a new table takes no pass over the copies.
    sources: (u32, Option<Sources>),
    /// The distance that it saves, with the other holders and the revision that this is true for.
    saved: Option<(PeerSet, u32, ByAsker)>,
}

impl PassingCopy {
    pub(super) fn new(content: Name, size: u64, sources: Option<Sources>, peers: &Peers) -> Self {
        Self { content, size, sources: (peers.table_number(), sources), saved: None }
    }

    fn sources(&mut self, peers: &Peers) -> Option<Sources> {
        if self.sources.0 != peers.table_number() {
            self.sources = (peers.table_number(), peers.sources(&self.content));
        }
        self.sources.1
    }
}

/// Works out what copies are worth.
#[derive(Clone, Copy)]
pub(super) struct Valuation<'a> {
    pub(super) popularity: &'a Popularity,
    pub(super) peers: &'a Peers,
    pub(super) weight: Weight,
}

impl Valuation<'_> {
    /// The distance that a copy saves one request, given the other copies that there are now.
    fn distance_saved(self, key: Key, copy: &mut PassingCopy) -> ByAsker {
        let sources = copy.sources(self.peers);
        let holders = self.peers.holders(key, sources);
        let revision = self.peers.revision();
        match copy.saved {
            Some((known, at, saved)) if known == holders && at == revision => saved,
            _ => {
                let saved = self.peers.distance_saved(sources, holders);
                copy.saved = Some((holders, revision, saved));
                saved
            }
        }
    }

    /// The cost that a copy saves, per unit of its size and per request of the neighbourhood.
    pub(super) fn value(self, key: Key, copy: &mut PassingCopy) -> f32 {
        let saving = self.popularity.rates(key).dot(self.distance_saved(key, copy));
        match self.weight {
            Weight::Requests => saving / copy.size as f32,
            Weight::Bytes => saving,
        }
    }
}

/// What it would take to make room for a newcomer.
pub(super) struct Bid {
    /// The value of the first copy that would go, or zero if there is room.
    pub(super) price: f32,
    /// How many copies [`Copies::evict`] must take. There is no number if they are worth too much.
    pub(super) victims: Option<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Copies {
    held: IndexMap<Key, PassingCopy, foldhash::fast::RandomState>,
    used: u64,
    /// The value of each copy in `held` when it was last worked out.
    values: Vec<f32>,
    /// The position that is valued next in turn.
    turn: usize,
    /// The newcomers that lost a long search, each with the value that stopped it.
    refusals: HashMap<Key, f32>,
    bids: usize,
}

impl Copies {
    pub(super) fn len(&self) -> usize {
        self.held.len()
    }

    pub(super) fn used(&self) -> u64 {
        self.used
    }

    pub(super) fn get(&self, key: Key) -> Option<&PassingCopy> {
        self.held.get(&key)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Key, &PassingCopy)> {
        self.held.iter().map(|(key, copy)| (*key, copy))
    }

    /// The key must be new.
    pub(super) fn insert(&mut self, key: Key, copy: PassingCopy) {
        self.used += copy.size;
        self.held.insert(key, copy);
        // A low guess only makes the next search value it.
        self.values.push(0.0);
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<PassingCopy> {
        let (position, _, copy) = self.held.swap_remove_full(&key)?;
        self.values.swap_remove(position);
        self.used -= copy.size;
        Some(copy)
    }

    /// Looks for copies that are worth less than `value`, until the rest take no more than
    /// `units`. It moves them to the end of the list.
    pub(super) fn bid(
        &mut self,
        newcomer: Option<Key>,
        value: f32,
        units: u64,
        valuation: Valuation,
        rng: &mut ChaCha8Rng,
    ) -> Bid {
        self.bids += 1;
        if self.bids.is_multiple_of(REFUSAL_LIFETIME) {
            self.refusals.clear();
        }
        let has_lost =
            newcomer.and_then(|key| self.refusals.get(&key)).is_some_and(|&stop| value <= stop);
        let mut price = 0.0;
        let mut victims = 0;
        let mut used = self.used;
        while used > units {
            let others = self.held.len() - victims;
            let (least, position) = self.least_valuable(others, valuation, rng);
            if victims == 0 {
                price = least;
            }
            if value <= least || has_lost {
                if victims >= LONG_SEARCH {
                    self.refusals.extend(newcomer.map(|key| (key, least)));
                }
                return Bid { price, victims: None };
            }
            used -= self.held[position].size;
            self.held.swap_indices(position, others - 1);
            self.values.swap(position, others - 1);
            victims += 1;
        }
        Bid { price, victims: Some(victims) }
    }

    /// Takes the next victim of the last bid.
    pub(super) fn evict(&mut self) -> (Key, PassingCopy) {
        let (key, copy) = self.held.pop().expect("the bid found this victim");
        self.used -= copy.size;
        self.values.pop();
        (key, copy)
    }

    /// The value and the position of one of the least valuable among the first `among` copies.
    fn least_valuable(
        &mut self,
        among: usize,
        valuation: Valuation,
        rng: &mut ChaCha8Rng,
    ) -> (f32, usize) {
        let mut least = (f32::INFINITY, 0);
        let first = rng.random_range(0..among as u32) as usize;
        let mut lowest = [(f32::INFINITY, first); CHECKED];
        for position in (first..among).chain(0..first).take(WINDOW) {
            if self.values[position] < lowest[CHECKED - 1].0 {
                lowest[CHECKED - 1] = (self.values[position], position);
                lowest.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            }
        }
        let in_turn = (self.turn..self.turn + REFRESHED).map(|turn| turn % among);
        self.turn = (self.turn + REFRESHED) % among;
        for position in lowest.into_iter().map(|(_, position)| position).chain(in_turn) {
            let (key, copy) = self.held.get_index_mut(position).expect("it is below the length");
            self.values[position] = valuation.value(*key, copy);
            if self.values[position] < least.0 {
                least = (self.values[position], position);
            }
        }
        least
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_large_newcomer_that_lost_does_not_search_again_until_it_is_worth_more() {
        let (mut popularity, peers) = (Popularity::new(1), Peers::default());
        let mut copies = Copies::default();
        for key in (0..1000).map(Key) {
            copies.insert(key, PassingCopy::new("/small".into(), 1, None, &peers));
        }
        for _ in 0..100 {
            popularity.count_own(Key(0));
        }
        let valuation = Valuation { popularity: &popularity, peers: &peers, weight: Weight::Bytes };
        let popular = valuation.value(Key(0), &mut copies.held[0]);
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut bid = |copies: &mut Copies, value| {
            copies.bid(Some(Key(5000)), value, 0, valuation, &mut rng).victims
        };

        assert_eq!(bid(&mut copies, popular / 2.0), None);
        copies.turn = 0;
        assert_eq!(bid(&mut copies, popular / 2.0), None);
        assert_eq!(copies.turn, REFRESHED, "it looks at one victim only");
        assert_eq!(bid(&mut copies, popular * 2.0), Some(1000));
    }
}
