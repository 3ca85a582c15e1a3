//! Everything that one router holds: its assigned replicas, and passing content in the rest of its
//! quota.

use std::collections::BTreeMap;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::adaptive::{Adaptive, Offer};
use super::choice::{choose_holder, toll_weight};
use super::load::LoadMeter;
use super::{Cache, InstalledTable, ReplicaChange, ReplicaSet, Target};
use crate::model::{
    Fill, Forwarding, Key, Name, News, PeerNews, Policy, Replacement, RouterId, Tolls,
};

#[derive(Debug)]
pub(crate) struct Holdings {
    capacity: u64,
    replica_set: ReplicaSet,
    /// Under admission rules, passing contents are in this cache.
    cache: Cache,
    can_adapt: bool,
    /// A router that can adapt has this before its first table, and under an adaptive policy.
    adaptive: Option<Box<Adaptive>>,
    /// Whether its last table was of another algorithm, under which the manager forgets its copies.
    is_unlisted: bool,
    /// It is not drawn from `rng`, so that admission rules draw the same on any kind of router.
    adaptive_seed: u64,
    rng: ChaCha8Rng,
    pub(crate) load: LoadMeter,
}

impl Holdings {
    pub(crate) fn new(capacity: u64, can_adapt: bool, seed: u64) -> Self {
        let mut holdings = Self {
            capacity,
            replica_set: ReplicaSet::new(capacity),
            cache: Cache::new(Replacement::default(), 0, None),
            can_adapt,
            adaptive: None,
            is_unlisted: false,
            adaptive_seed: ChaCha8Rng::seed_from_u64(seed).random(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            load: LoadMeter::default(),
        };
        holdings.start_adapting(capacity);
        holdings
    }

    fn start_adapting(&mut self, room: u64) {
        if self.can_adapt && self.adaptive.is_none() {
            self.adaptive = Some(Adaptive::new(room, self.adaptive_seed).into());
            self.restart_news();
        }
    }

    /// Call this as soon as a table is installed, before any later news is heard. The table's share
    /// may be [assigned](Self::assign) later.
    pub(crate) fn set_table(&mut self, table: &InstalledTable) {
        self.load.keep_inflows(table.policy.reports_inflows);
        let was_unlisted =
            std::mem::replace(&mut self.is_unlisted, table.policy.adaptive.is_none());
        if table.policy.adaptive.is_some() {
            self.start_adapting(0);
            if was_unlisted {
                self.restart_news();
            }
        }
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.set_table(table);
        }
    }

    /// Call this when the routers that the table avoids have changed.
    pub(crate) fn set_avoided(&mut self, table: &InstalledTable) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.set_avoided(table);
        }
    }

    /// Moves to a table's share at once, as a router does whose fetches take no time.
    pub(crate) fn follow(&mut self, table: &InstalledTable) {
        self.assign(table.share(), Some(table));
        while let Some(change) = self.replica_set.next_change() {
            if let ReplicaChange::Fetch(content, _) = change {
                self.replica_set.fetched(content);
            }
        }
    }

    /// Makes room for a new share. The [replica set](Self::replica_set) then has the changes that
    /// lead to it. Without a table, all of the capacity is for passing contents.
    pub(crate) fn assign(
        &mut self,
        mut share: BTreeMap<Name, u64>,
        table: Option<&InstalledTable>,
    ) {
        let whole_capacity = Policy { quota: self.capacity, ..Policy::default() };
        let policy = table.map_or(&whole_capacity, |table| &table.policy);
        self.set_moving(true);
        let promoted = self.take_assigned_copies(&share);
        // A copy that is there has its real size, which the catalog may not.
        share.extend(promoted.iter().cloned());
        let assigned = share.values().fold(0, |sum: u64, &size| sum.saturating_add(size));
        let spare = policy.quota.min(self.capacity).saturating_sub(assigned);
        let adapts = self.adaptive.is_some() && (table.is_none() || policy.adaptive.is_some());

        if policy.replacement != self.cache.replacement() {
            self.cache = Cache::new(policy.replacement, 0, None);
        }
        for content in share.keys() {
            self.cache.remove(Key::of(content));
        }
        self.cache.resize(if policy.admits_any() && !adapts { spare } else { 0 }, &mut self.rng);

        let mut room = self.cache.capacity();
        if adapts {
            room = spare.saturating_sub(self.replica_set.fetching_beyond(&share));
            self.keep_unassigned_replicas(&share, room);
        } else {
            self.adaptive = None;
            self.replica_set.keep_log(false);
        }
        self.replica_set.assign(BTreeMap::new(), self.capacity - room);
        for (content, size) in promoted {
            self.replica_set.adopt(content, size);
        }
        self.replica_set.assign(share, self.capacity - room);
        self.set_moving(false);
    }

    /// Tells the news whether the changes that follow are only moves between the plan and the passing
    /// contents.
    fn set_moving(&mut self, is_moving: bool) {
        self.announce_replicas();
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.set_moving(is_moving);
        }
    }

    /// Takes the passing contents that are now assigned. They need no fetch.
    fn take_assigned_copies(&mut self, share: &BTreeMap<Name, u64>) -> Vec<(Name, u64)> {
        let Some(adaptive) = &mut self.adaptive else { return Vec::new() };
        let copies = share.keys().filter_map(|content| adaptive.remove(Key::of(content)));
        let usable = copies.filter(|copy| {
            share.contains_key(&copy.content) && !self.replica_set.has_space_for(&copy.content)
        });
        usable.map(|copy| (copy.content, copy.size)).collect()
    }

    /// Replicas that are no longer assigned compete for `room` like any passing content.
    fn keep_unassigned_replicas(&mut self, share: &BTreeMap<Name, u64>, room: u64) {
        let unassigned = self.replica_set.take_unassigned(share);
        self.announce_replicas();
        if let Some(adaptive) = &mut self.adaptive {
            for (content, size) in unassigned {
                adaptive.adopt(content, size);
            }
            adaptive.resize(room);
        }
    }

    fn announce_replicas(&mut self) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.replicas_changed(self.replica_set.take_log());
        }
    }

    pub(crate) fn replica_set(&mut self) -> &mut ReplicaSet {
        &mut self.replica_set
    }

    pub(crate) fn is_adaptive(&self) -> bool {
        self.adaptive.is_some()
    }

    /// Its rank among the routers that take turns to keep an origin's answer, if it is one of them.
    pub(crate) fn rank(&self, key: Key, router: RouterId, is_from_user: bool) -> Option<f32> {
        self.adaptive.as_ref()?.rank(key, router, is_from_user)
    }

    /// Whether it holds a whole replica of this content.
    pub(crate) fn has_replica(&self, content: &str) -> bool {
        self.replica_set.holds(content)
    }

    /// Whether it can serve a content that it is asked for as its holder.
    pub(crate) fn holds(&self, content: &str, key: Key) -> bool {
        self.adaptive.as_ref().is_some_and(|adaptive| adaptive.holds(key))
            || self.has_replica(content)
    }

    /// Counts a request of this router's own users, wherever it is served.
    pub(crate) fn count_request(&mut self, key: Key) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.count_request(key);
        }
    }

    /// Where a request of this router's own users goes, by the table, the directory and the tolls.
    pub(crate) fn route(
        &mut self,
        content: &str,
        key: Key,
        table: &InstalledTable,
    ) -> Option<Target> {
        let adaptive = self.adaptive.as_deref();
        let listed = adaptive.and_then(|adaptive| {
            if adaptive.holds(key) { Some(table.id) } else { adaptive.listed_holders(key).next() }
        });
        let nearest = table.route(content, listed)?;
        let has_choice =
            !table.policy.shares.of(key).is_empty() || adaptive.is_some_and(Adaptive::has_tolls);
        if !has_choice || table.table.forwarding != Forwarding::Nearest {
            return Some(nearest);
        }
        let holder = choose_holder(content, key, nearest, (table, adaptive), &mut self.rng);
        Some(Target { holder, ..nearest })
    }

    /// The peer that a user's miss should pass on its way to the origin, to get round a busy link.
    pub(crate) fn relay(&mut self, content: &str, table: &InstalledTable) -> Option<RouterId> {
        let adaptive = self.adaptive.as_ref().filter(|adaptive| adaptive.has_tolls())?;
        adaptive.relay_to(table.origin(content)?.0, toll_weight(&mut self.rng))
    }

    pub(crate) fn set_tolls(&mut self, tolls: Tolls) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.set_tolls(tolls);
        }
    }

    /// The other routers that the directory names as holders, nearest first.
    pub(crate) fn listed_holders(&self, key: Key) -> Vec<RouterId> {
        self.adaptive.iter().flat_map(|adaptive| adaptive.listed_holders(key)).collect()
    }

    /// Serves a request that passes by, if it can. Only an adaptive router looks among its replicas.
    pub(crate) fn hit(&mut self, content: &str, key: Key) -> bool {
        self.announce_replicas();
        match &self.adaptive {
            Some(adaptive) => adaptive.can_serve(key) && self.holds(content, key),
            None => self.cache.capacity() > 0 && self.cache.hit(key, 0.0),
        }
    }

    /// Counts a request that it has served for another router.
    pub(crate) fn count_served(&mut self, key: Key) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.count_passing(key);
        }
    }

    /// Offers it a content that passes through on its way to a user. Says whether it is kept;
    /// `dropped` is called for each content that is evicted for it.
    pub(crate) fn offer(
        &mut self,
        offer: &Offer,
        table: Option<&InstalledTable>,
        dropped: impl FnMut(Key),
    ) -> bool {
        self.announce_replicas();
        if let Some(adaptive) = &mut self.adaptive {
            if !offer.is_from_user && !adaptive.may_keep_transit(table) {
                return false;
            }
            let is_replica =
                adaptive.can_serve(offer.key) || self.replica_set.is_awaiting(offer.content);
            return !is_replica && adaptive.offer(offer, dropped);
        }
        let admission = || Some(table?.policy.admission_from(table?.origin(offer.content)?.0));
        self.cache.capacity() > 0
            && !self.keeps(offer.key)
            && self.rng.random::<f64>() < admission().unwrap_or(0.0)
            && self.cache.store(offer.key, offer.size, 0.0, &mut self.rng, dropped)
    }

    /// Whether it has space set aside for this passing content.
    pub(crate) fn keeps(&self, key: Key) -> bool {
        self.cache.contains(key, 0.0)
            || self.adaptive.as_ref().is_some_and(|adaptive| adaptive.holds(key))
    }

    /// The passing contents that it holds under an adaptive policy.
    pub(crate) fn adaptive_contents(&self) -> impl Iterator<Item = (Key, &Name)> {
        self.adaptive.iter().flat_map(|adaptive| adaptive.contents())
    }

    pub(crate) fn forget(&mut self, key: Key) {
        self.cache.remove(key);
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.remove(key);
        }
    }

    /// Makes the next news list everything that it holds. Call this for each new stream.
    pub(crate) fn restart_news(&mut self) {
        if let Some(adaptive) = &mut self.adaptive {
            self.replica_set.keep_log(true);
            adaptive.restart_news(self.replica_set.contents().map(|content| Key::of(content)));
        }
    }

    pub(crate) fn take_news(&mut self) -> Option<News> {
        self.announce_replicas();
        self.adaptive.as_mut()?.take_news()
    }

    pub(crate) fn hear(&mut self, news: &PeerNews) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.hear(news);
        }
    }

    /// A holder did not have a content, so the directory's entry is not tried again.
    pub(crate) fn detour_failed(&mut self, key: Key, holder: RouterId) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.forget_copy(key, holder);
        }
    }

    /// Call this when no news has been able to arrive for a while. An old directory sends requests
    /// to copies that are gone, and keeps the router from holding them itself.
    pub(crate) fn forget_directory(&mut self) {
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.forget_directory();
        }
    }

    pub(crate) fn fill(&self) -> Fill {
        self.replica_set.fill()
    }

    pub(crate) fn occupied(&self) -> u64 {
        let adaptive = self.adaptive.as_ref().map_or(0, |adaptive| adaptive.used());
        self.replica_set.used() + self.cache.occupied(0.0) + adaptive
    }
}
