//! Adaptive caching: a router keeps the passing contents that save its neighbourhood most.
//!
//! A copy's value is the rate at which its content will be asked for ([`popularity`]), times the
//! distance that it saves beside the copies that other routers hold ([`peers`]). Routers learn of
//! each other's copies and requests from the news that the manager passes on ([`announcer`]).
//! `docs/adaptive.md` has the whole design.

mod announcer;
mod copies;
mod history;
mod peers;
mod popularity;
mod weights;

use foldhash::HashSet;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::announcer::Announcer;
use self::copies::{Copies, PassingCopy, Valuation};
use self::peers::{PeerSet, Peers};
use self::popularity::Popularity;
use super::InstalledTable;
use crate::model::{Key, Name, News, PeerNews, RouterId, Timestamp, Tolls, Weight};

/// The most contents that a router admits in a second.
const MAX_WRITES_PER_SECOND: f64 = 2000.0;

/// A newcomer must save this many times what its victim does. Near ties are mostly noise, and each
/// exchange is a disk write and news for the others.
const ADMISSION_MARGIN: f32 = 1.5;

/// The margin for another router's miss. That router is likely to keep the content too, so a
/// second copy is worth it only for a burst.
const TRANSIT_MARGIN: f32 = 5.0;

/// A content that is worth less than this share of the price seldom finds a victim.
const HOPELESS: f32 = 0.8;

/// The price is an average over about this many offers.
const PRICE_MEMORY: f32 = 256.0;

/// A content that a router could not serve, and could keep now.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Offer<'a> {
    pub(crate) content: &'a str,
    pub(crate) key: Key,
    pub(crate) size: u64,
    pub(crate) is_from_user: bool,
    /// Whether it is this router's turn to keep an origin's answer. See [`Adaptive::rank`].
    pub(crate) has_turn: bool,
    pub(crate) now: Timestamp,
}

#[derive(Debug)]
pub(super) struct Adaptive {
    weight: Weight,
    /// The units that passing contents may take.
    room: u64,
    copies: Copies,
    /// The keys of the assigned replicas that the router holds.
    replicas: HashSet<Key>,
    popularity: Popularity,
    peers: Peers,
    announcer: Announcer,
    /// What the least useful unit of space saves. There is none before the first request.
    price: Option<f32>,
    /// The admissions that the cap still allows, and when that was worked out.
    write_allowance: (f64, Timestamp),
    rng: ChaCha8Rng,
}

impl Adaptive {
    pub(super) fn new(room: u64, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        Self {
            weight: Weight::default(),
            room,
            copies: Copies::default(),
            replicas: HashSet::default(),
            popularity: Popularity::new(rng.random()),
            peers: Peers::default(),
            announcer: Announcer::default(),
            price: None,
            write_allowance: (MAX_WRITES_PER_SECOND, Timestamp(0)),
            rng,
        }
    }

    pub(super) fn set_table(&mut self, table: &InstalledTable) {
        self.peers.set_table(table);
        if let Some(policy) = &table.policy.adaptive {
            self.weight = policy.weight;
        }
    }

    pub(super) fn set_avoided(&mut self, table: &InstalledTable) {
        self.peers.set_avoided(table);
    }

    pub(super) fn set_tolls(&mut self, tolls: Tolls) {
        self.peers.set_tolls(tolls);
    }

    pub(super) fn has_tolls(&self) -> bool {
        self.peers.has_tolls()
    }

    /// What is added to the distance to a holder or an origin, if it is in the neighbourhood.
    pub(super) fn toll(&self, server: RouterId, is_holder: bool) -> Option<f32> {
        self.peers.toll(server, is_holder)
    }

    pub(super) fn relay_to(&self, origin: RouterId, toll_weight: f32) -> Option<RouterId> {
        self.peers.relay_to(origin, toll_weight)
    }

    /// Sets the units that passing contents may take, and evicts the least valuable beyond that.
    pub(super) fn resize(&mut self, room: u64) {
        self.room = room;

        let valuation =
            Valuation { popularity: &self.popularity, peers: &self.peers, weight: self.weight };
        let bid = self.copies.bid(None, f32::INFINITY, room, valuation, &mut self.rng);
        self.evict(bid.victims.expect("no copy has an infinite value"), drop);
    }

    pub(super) fn used(&self) -> u64 {
        self.copies.used()
    }

    pub(super) fn holds(&self, key: Key) -> bool {
        self.copies.get(key).is_some()
    }

    /// Whether it holds a content, in passing or as a replica.
    pub(super) fn can_serve(&self, key: Key) -> bool {
        self.replicas.contains(&key) || self.holds(key)
    }

    /// The contents that it holds in passing.
    pub(super) fn contents(&self) -> impl Iterator<Item = (Key, &Name)> {
        self.copies.iter().map(|(key, copy)| (key, &copy.content))
    }

    /// The peers that say that they hold a content, nearest first.
    pub(super) fn listed_holders(&self, key: Key) -> impl Iterator<Item = RouterId> {
        self.peers.listed_routers(key)
    }

    /// Counts a request of this router's own users, wherever it is served.
    pub(super) fn count_request(&mut self, key: Key) {
        self.price.get_or_insert(0.0);
        self.update_copy_count();
        let recent = self.popularity.count_own(key);
        self.peers.count(0, 1.0);
        self.announcer.count(key, recent, &mut self.rng);
    }

    /// Counts another router's request that this one serves or could keep.
    pub(super) fn count_passing(&mut self, key: Key) {
        self.price.get_or_insert(0.0);
        self.popularity.count_passing(key);
    }

    fn update_copy_count(&mut self) {
        self.popularity.set_copies(self.copies.len() + self.replicas.len() + self.peers.copies());
    }

    /// Decides whether to keep a content. `dropped` is called for each that is evicted for it.
    pub(super) fn offer(&mut self, offer: &Offer, dropped: impl FnMut(Key)) -> bool {
        let Offer { content, key, size, is_from_user, has_turn, now } = *offer;
        if size > self.room || self.copies.get(key).is_some() {
            return false;
        }
        let sources = self.peers.sources(content);
        if !is_from_user {
            // Routers on one path do not know of each other's choice, and would all keep the same.
            if !self.peers.has_few_users() && !sources.is_some_and(|sources| sources.is_shielded) {
                return false;
            }
            self.count_passing(key);
        }
        let is_full = self.copies.used() + size > self.room;
        if is_full && !has_turn && self.takes_turns(is_from_user) {
            return false;
        }
        let margin = if is_from_user || self.peers.has_few_users() {
            ADMISSION_MARGIN
        } else {
            TRANSIT_MARGIN
        };
        let mut copy = PassingCopy::new(content.into(), size, sources, &self.peers);
        let Some(victims) = self.find_victims(key, &mut copy, margin) else { return false };
        if !self.take_write(now) {
            return false;
        }
        self.evict(victims, dropped);
        self.insert(key, copy);
        true
    }

    /// An origin's answer is new to every router that it passes, and all would keep it. So the
    /// requester and the routers with few users take turns: the highest rank is first. This is
    /// rendezvous hashing, weighted by room.
    pub(super) fn rank(&self, key: Key, router: RouterId, is_from_user: bool) -> Option<f32> {
        (self.takes_turns(is_from_user) && self.room > 0).then(|| {
            let hash = xxh3_64_with_seed(&key.0.to_le_bytes(), router.index() as u64);
            let uniform = ((hash >> 41) as f32 + 0.5) / (1 << 23) as f32;
            uniform.ln() / self.room as f32
        })
    }

    fn takes_turns(&self, is_from_user: bool) -> bool {
        is_from_user || self.peers.has_few_users()
    }

    /// Whether other routers' misses are of any interest to it.
    pub(super) fn may_keep_transit(&self, table: Option<&InstalledTable>) -> bool {
        let policy = table.and_then(|table| table.policy.adaptive.as_ref());
        self.peers.has_few_users()
            || policy.is_some_and(|policy| !policy.shielded_origins.is_empty())
    }

    /// The number of copies to evict for a newcomer, if it is worth keeping.
    fn find_victims(&mut self, key: Key, copy: &mut PassingCopy, margin: f32) -> Option<usize> {
        let valuation =
            Valuation { popularity: &self.popularity, peers: &self.peers, weight: self.weight };
        let value = valuation.value(key, copy);
        // Most contents are not worth a search. Some get one all the same, to keep the price current.
        let is_full = self.copies.used() + copy.size > self.room;
        if is_full
            && Some(value / margin) < self.price.map(|price| HOPELESS * price)
            && !self.rng.random_ratio(1, 4)
        {
            return None;
        }
        let bid = self.copies.bid(
            Some(key),
            value / margin,
            self.room - copy.size,
            valuation,
            &mut self.rng,
        );
        let price = self.price.get_or_insert(bid.price);
        *price += (bid.price - *price) / PRICE_MEMORY;
        bid.victims
    }

    fn take_write(&mut self, now: Timestamp) -> bool {
        let (left, since) = self.write_allowance;
        let earned = now.since(since).as_secs_f64() * MAX_WRITES_PER_SECOND;
        let left = (left + earned).min(MAX_WRITES_PER_SECOND);
        let is_allowed = left >= 1.0;
        self.write_allowance = (if is_allowed { left - 1.0 } else { left }, now);
        is_allowed
    }

    fn evict(&mut self, victims: usize, mut dropped: impl FnMut(Key)) {
        for _ in 0..victims {
            let (key, _) = self.copies.evict();
            self.announcer.set_held(key, false);
            dropped(key);
        }
    }

    fn insert(&mut self, key: Key, copy: PassingCopy) {
        self.announcer.set_held(key, true);
        self.copies.insert(key, copy);
    }

    /// Takes over a replica that is no longer assigned. [`resize`](Self::resize) must follow.
    pub(super) fn adopt(&mut self, content: Name, size: u64) {
        let key = Key::of(&content);
        let sources = self.peers.sources(&content);
        self.remove(key);
        self.insert(key, PassingCopy::new(content, size, sources, &self.peers));
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<PassingCopy> {
        let copy = self.copies.remove(key)?;
        self.announcer.set_held(key, false);
        Some(copy)
    }

    /// Announces assigned replicas that have come or gone.
    pub(super) fn replicas_changed(&mut self, changes: Vec<(Key, bool)>) {
        for (key, is_held) in changes {
            self.announcer.set_held(key, is_held);
            if is_held {
                self.replicas.insert(key);
            } else {
                self.replicas.remove(&key);
            }
        }
    }

    pub(super) fn set_moving(&mut self, is_moving: bool) {
        self.announcer.set_moving(is_moving);
    }

    /// Makes the next news list everything that the router holds.
    pub(super) fn restart_news(&mut self, replicas: impl Iterator<Item = Key>) {
        let passing = self.copies.iter().map(|(key, _)| key);
        let replicas: Vec<_> = replicas.collect();
        self.replicas = replicas.iter().copied().collect();
        self.announcer.reset(passing.chain(replicas));
    }

    pub(super) fn take_news(&mut self) -> Option<News> {
        Some(News { price: self.price, ..self.announcer.take()? })
    }

    pub(super) fn hear(&mut self, PeerNews { router, news }: &PeerNews) {
        if let Some(believed) = self.peers.hear(router, news) {
            self.update_copy_count();
            for &(key, requests) in &news.requested {
                self.popularity.count_news(key, believed * requests as f32);
            }
        }
    }

    /// A peer did not have what the directory said.
    pub(super) fn forget_copy(&mut self, key: Key, holder: RouterId) {
        self.peers.forget_copy(key, holder);
    }

    pub(super) fn forget_directory(&mut self) {
        self.peers.forget_all(PeerSet::MAX);
        self.peers.forget_tolls();
    }
}
