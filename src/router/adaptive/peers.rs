//! What a router knows of its neighbourhood: who holds what, who asks how much, and so how much
//! distance a copy of its own would save.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;

use super::popularity::ByAsker;
use crate::model::{Key, MAX_NEIGHBOURHOOD, Name, Neighbourhood, News, RouterId, TIE, Tolls};
use crate::router::{CheckedTable, InstalledTable};

/// The most contents whose holders a router remembers. They take up to 70 MiB.
const MAX_LISTED: usize = 3 << 20;

/// The routers' shares of the requests are worked out anew after this many, at most.
const SHARE_INTERVAL: f32 = 4096.0;

/// A router whose users make less than this part of an even share of the requests has too few of
/// them to fill its cache well.
const FEW_USERS: f32 = 0.25;

/// A peer's recent requests count as at most this many times those of all the other routers, but
/// each news may have a harmless number.
const MAX_WEIGHT: f32 = 20.0;
const HARMLESS_REQUESTS: f32 = 1024.0;

/// A set of routers: one bit for each position in the neighbourhood.
pub(super) type PeerSet = u64;

/// Where a content can be had by the table alone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Sources {
    origin_row: usize,
    origin_cost: f32,
    /// Whether this router is the last cache on the way to the origin.
    pub(super) is_shielded: bool,
    /// Its planned holders in the neighbourhood, and the distance to the nearest one outside.
    planned: PeerSet,
    beyond: f32,
}

#[derive(Debug, Default)]
pub(super) struct Peers {
    table: Option<CheckedTable>,
    /// Rises with each table.
    table_number: u32,
    neighbourhood: Arc<Neighbourhood>,
    /// The same with the tolls added to its distances, if there are any.
    priced: Option<Neighbourhood>,
    /// By position in the neighbourhood.
    names: Vec<Name>,
    positions: HashMap<Name, usize>,
    avoided: PeerSet,
    /// The directory: the routers that have said that they hold each content.
    holders: HashMap<Key, PeerSet>,
    copies: usize,
    /// The peers that may have an entry in it.
    listed_peers: PeerSet,
    /// Each router's recent requests, and its share of the other routers' requests.
    requests: Vec<f32>,
    shares: Vec<f32>,
    new_requests: f32,
    share_interval: f32,
    has_users: bool,
    has_few_users: bool,
    /// Rises whenever the same holders may give another saving than before.
    revision: u32,
}

impl Peers {
    /// Takes the neighbourhood of a table. If its routers differ, the directory starts empty, and
    /// the manager fills it again.
    pub(super) fn set_table(&mut self, table: &InstalledTable) {
        let neighbourhood = table.view.neighbourhood.clone().unwrap_or_default();
        let names: Vec<_> = neighbourhood.routers.iter().map(|&id| table.table.name(id)).collect();
        if names != self.names {
            *self = Self {
                positions: names.iter().cloned().zip(0..).collect(),
                requests: vec![1.0; names.len()],
                share_interval: 32.0,
                revision: self.revision,
                table_number: self.table_number,
                names,
                ..Self::default()
            };
            self.update_shares();
        }
        self.priced.take_if(|_| neighbourhood != self.neighbourhood);
        self.neighbourhood = neighbourhood;
        self.table = Some(table.checked());
        self.table_number = self.table_number.wrapping_add(1);
        self.revision = self.revision.wrapping_add(1);
        self.set_avoided(table);
    }

    pub(super) fn set_avoided(&mut self, table: &InstalledTable) {
        self.avoided = self.set_of(|router| table.avoids(router));
    }

    /// Tolls are only advice, so those that do not fit the table are passed over.
    pub(super) fn set_tolls(&mut self, Tolls { version, tolls }: Tolls) {
        if self.table.as_ref().is_some_and(|table| table.excerpt.table.version == version) {
            let are_sound = tolls.len() == self.neighbourhood.distances.len()
                && tolls.iter().all(|toll| (0.0..1e30).contains(toll));
            let distances =
                self.neighbourhood.distances.iter().zip(&tolls).map(|(a, b)| a + b).collect();
            self.priced = (are_sound && !tolls.is_empty())
                .then(|| Neighbourhood { distances, ..(*self.neighbourhood).clone() });
            self.revision = self.revision.wrapping_add(1);
        }
    }

    pub(super) fn forget_tolls(&mut self) {
        self.revision = self.revision.wrapping_add(self.priced.take().is_some().into());
    }

    pub(super) fn has_tolls(&self) -> bool {
        self.priced.is_some()
    }

    pub(super) fn toll(&self, server: RouterId, is_holder: bool) -> Option<f32> {
        let (plain, priced) = (&self.neighbourhood, self.priced.as_ref()?);
        let row = match is_holder {
            true => plain.routers.iter().position(|&router| router == server)?,
            false => plain.origin_row(server)?,
        };
        Some(priced.row(row)[0] - plain.row(row)[0])
    }

    /// The peer by way of which a miss reaches an origin most cheaply, if the direct way is dearer.
    /// Tolls are multiplied by `weight`.
    pub(super) fn relay_to(&self, origin: RouterId, weight: f32) -> Option<RouterId> {
        let (plain, priced) = (&self.neighbourhood, self.priced.as_ref()?);
        let origin_row = plain.origin_row(origin)?;
        let toll = |from: usize, to: usize| priced.row(from)[to] - plain.row(from)[to];
        let cost = |peer: usize| {
            // A peer that only passes an answer on does not charge as a holder.
            let tolls = toll(origin_row, peer) + toll(peer, 0) - toll(peer, peer);
            plain.row(origin_row)[peer] + plain.row(peer)[0] + weight * tolls
        };
        let peers = (1..plain.routers.len()).filter(|peer| self.avoided >> peer & 1 == 0);
        let (peer, least) =
            peers.map(|peer| (peer, cost(peer))).min_by(|a, b| a.1.total_cmp(&b.1))?;
        (least < 0.99 * cost(0)).then(|| plain.routers[peer])
    }

    fn set_of(&self, is_in: impl Fn(RouterId) -> bool) -> PeerSet {
        let routers = self.neighbourhood.routers.iter().enumerate().skip(1);
        routers.filter(|(_, router)| is_in(**router)).map(|(position, _)| 1 << position).sum()
    }

    /// Takes in what a peer holds. Returns the share of its requests that is believed, or nothing if
    /// the router is no peer.
    pub(super) fn hear(&mut self, router: &str, news: &News) -> Option<f32> {
        let position = *self.positions.get(router).filter(|&&position| position > 0)?;
        if news.reset {
            self.forget_all(1 << position);
        }
        for &key in &news.dropped {
            self.forget(key, 1 << position);
        }
        for &key in &news.kept {
            self.list(key, 1 << position);
        }
        let requests = news.requested.iter().map(|&(_, requests)| requests as f32).sum();
        let believed = self.believed_share(position, requests);
        self.count(position, believed * requests);
        Some(believed)
    }

    /// One peer's numbers must not drown out all that the others say.
    fn believed_share(&self, position: usize, requests: f32) -> f32 {
        if requests <= HARMLESS_REQUESTS {
            return 1.0;
        }
        let others = self.requests.iter().enumerate().filter(|(other, _)| *other != position);
        let allowed =
            MAX_WEIGHT * others.map(|(_, sum)| sum).sum::<f32>() - self.requests[position];
        (allowed.max(HARMLESS_REQUESTS) / requests).min(1.0)
    }

    fn list(&mut self, key: Key, peer: PeerSet) {
        if self.holders.len() < MAX_LISTED {
            let holders = self.holders.entry(key).or_default();
            self.copies += usize::from(*holders & peer == 0);
            *holders |= peer;
            self.listed_peers |= peer;
        }
    }

    fn forget(&mut self, key: Key, peers: PeerSet) {
        if let Entry::Occupied(mut holders) = self.holders.entry(key) {
            self.copies -= (holders.get() & peers).count_ones() as usize;
            *holders.get_mut() &= !peers;
            if *holders.get() == 0 {
                holders.remove();
            }
        }
    }

    pub(super) fn forget_copy(&mut self, key: Key, holder: RouterId) {
        self.forget(key, self.set_of(|router| router == holder));
    }

    pub(super) fn forget_all(&mut self, peers: PeerSet) {
        if self.listed_peers & peers == 0 {
            return;
        }
        self.listed_peers &= !peers;
        self.holders.retain(|_, holders| {
            self.copies -= (*holders & peers).count_ones() as usize;
            *holders &= !peers;
            *holders != 0
        });
    }

    /// The copies that the peers hold.
    pub(super) fn copies(&self) -> usize {
        self.copies
    }

    /// Counts requests of the users of the router at a position. Position 0 is this router.
    pub(super) fn count(&mut self, position: usize, requests: f32) {
        self.has_users |= position == 0;
        let Some(sum) = self.requests.get_mut(position) else { return };
        *sum += requests;
        self.new_requests += requests;
        if self.new_requests >= self.share_interval {
            self.share_interval = (2.0 * self.share_interval).min(SHARE_INTERVAL);
            self.update_shares();
        }
    }

    fn update_shares(&mut self) {
        let Some((&own, others)) = self.requests.split_first() else { return };
        let total = others.iter().sum::<f32>();
        self.shares = [0.0].into_iter().chain(others.iter().map(|sum| sum / total)).collect();
        self.has_few_users = own * (self.requests.len() as f32) < FEW_USERS * (own + total);
        // The small addition keeps the shares defined when no news comes.
        self.requests.iter_mut().for_each(|sum| *sum = 0.7 * *sum + 0.01);
        self.new_requests = 0.0;
        self.revision = self.revision.wrapping_add(1);
    }

    /// Without a table there is nobody to compare with, so few means none.
    pub(super) fn has_few_users(&self) -> bool {
        if self.names.is_empty() { !self.has_users } else { self.has_few_users }
    }

    pub(super) fn table_number(&self) -> u32 {
        self.table_number
    }

    pub(super) fn revision(&self) -> u32 {
        self.revision
    }

    /// The peers that say that they hold a content, and can be reached.
    #[inline]
    pub(super) fn listed(&self, key: Key) -> PeerSet {
        self.holders.get(&key).map_or(0, |holders| holders & !self.avoided)
    }

    /// The same, nearest first.
    pub(super) fn listed_routers(&self, key: Key) -> impl Iterator<Item = RouterId> {
        positions(self.listed(key)).map(|position| self.neighbourhood.routers[position])
    }

    /// There are none for a content whose origin is unknown or out of reach.
    pub(super) fn sources(&self, content: &str) -> Option<Sources> {
        let CheckedTable { excerpt, policy, id, .. } = self.table.as_ref()?;
        let cost =
            |(origin, beyond): (RouterId, f64)| excerpt.view.distances[origin.index()] + beyond;
        let nearer = |best, next| if cost(next) + TIE < cost(best) { next } else { best };
        let (origin, origin_cost) = excerpt.table.origins(content).reduce(nearer)?;
        let origin_row = self.neighbourhood.origin_row(origin)?;
        let shielded = &policy.adaptive.as_ref()?.shielded_origins;
        let mut sources = Sources {
            origin_row,
            origin_cost: origin_cost as f32,
            is_shielded: shielded.binary_search(&origin).is_ok(),
            planned: 0,
            beyond: f32::INFINITY,
        };
        for holder in excerpt.table.holders(content).filter(|holder| holder != id) {
            let distance = excerpt.view.distances[holder.index()] as f32;
            match self.neighbourhood.routers.iter().position(|&router| router == holder) {
                Some(position) => sources.planned |= 1 << position,
                None => sources.beyond = sources.beyond.min(distance),
            }
        }
        Some(sources)
    }

    /// The peers that a request for a content could be sent to.
    #[inline]
    pub(super) fn holders(&self, key: Key, sources: Option<Sources>) -> PeerSet {
        self.listed(key) | sources.map_or(0, |sources| sources.planned & !self.avoided)
    }

    /// The distance that a copy at this router saves one request, when these peers have one too.
    /// Without a table no distance is known, and every miss costs the same.
    pub(super) fn distance_saved(&self, sources: Option<Sources>, holders: PeerSet) -> ByAsker {
        let Some(sources) = sources else { return ByAsker { own: 1.0, others: 1.0 } };
        let costs = self.priced.as_ref().unwrap_or(&self.neighbourhood);
        let mut without = [0.0; MAX_NEIGHBOURHOOD];
        let without = &mut without[..self.names.len()];
        // A holder outside the neighbourhood is taken to be as far from each peer as from here.
        for (distance, origin) in without.iter_mut().zip(costs.row(sources.origin_row)) {
            *distance = (origin + sources.origin_cost).min(sources.beyond);
        }
        for holder in positions(holders) {
            for (distance, &to_holder) in without.iter_mut().zip(costs.row(holder)) {
                *distance = distance.min(to_holder);
            }
        }
        let saved = without.iter().zip(costs.row(0)).map(|(far, here)| far - here);
        let others = saved.zip(&self.shares).map(|(saved, share)| saved.max(0.0) * share).sum();
        ByAsker { own: (without[0] - costs.row(0)[0]).max(0.0), others }
    }
}

/// The positions in a set, ascending.
fn positions(mut set: PeerSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(position)
    })
}
