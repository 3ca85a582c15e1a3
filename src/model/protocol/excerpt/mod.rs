//! An excerpt: the part of a table that is of use to one router, with keys in place of names.

mod catalog;
mod changes;
mod digest;
mod names;
mod sorted;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use self::catalog::KeyedCatalog;
pub(crate) use self::changes::{ExcerptChanges, Reroute, Surroundings};
use self::digest::Digest;
pub(crate) use self::names::NameList;
pub(crate) use self::sorted::ListChanges;
use crate::model::{Forwarding, Key, Name, Origin, RouterId, Source, Table, Version, View};

/// One replica in eight bytes: the upper 44 bits of its content's key, and its holder below them.
/// In a table of a million contents, one request in 17 million meets another content's key. That
/// costs it a detour.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Replica(pub(crate) u64);

impl Replica {
    const HOLDER_BITS: u32 = 20;

    /// The most routers that a compact table can list.
    pub(crate) const MAX_ROUTERS: usize = 1 << Self::HOLDER_BITS;

    pub(crate) fn new(content: Key, holder: RouterId) -> Self {
        Self(content.0).held_by(holder)
    }

    /// The same for all replicas of a content.
    pub(crate) fn short_key(self) -> u64 {
        self.0 >> Self::HOLDER_BITS
    }

    pub(crate) fn holder(self) -> RouterId {
        RouterId((self.0 % Self::MAX_ROUTERS as u64) as u32)
    }

    pub(crate) fn held_by(self, holder: RouterId) -> Self {
        Self(self.short_key() << Self::HOLDER_BITS | u64::from(holder.0))
    }
}

/// A table, or a part of one, in the form in which routers look requests up.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct CompactTable {
    pub(crate) version: Version,
    /// That of the whole table.
    pub(crate) digest: u64,
    pub(crate) forwarding: Forwarding,
    /// In byte order. A router's id is its position here.
    pub(crate) routers: NameList,
    pub(crate) catalog: Arc<KeyedCatalog>,
    /// Ascending.
    pub(crate) replicas: Vec<Replica>,
}

impl From<&Table> for CompactTable {
    fn from(table: &Table) -> Self {
        let header = table.header();
        let mut replicas = Vec::with_capacity(table.placement().replica_count());
        for (content, holders) in table.placement().entries() {
            let key = Key::of(content);
            replicas.extend(holders.iter().map(|&holder| Replica::new(key, holder)));
        }
        replicas.sort_unstable();
        replicas.dedup();
        Self {
            version: table.version,
            digest: table.digest(),
            forwarding: header.forwarding,
            routers: header.routers.names().collect(),
            catalog: Arc::new((&*header.catalog).into()),
            replicas,
        }
    }
}

impl CompactTable {
    /// The listed holders of a content, ascending.
    pub(crate) fn holders(&self, content: &str) -> impl Iterator<Item = RouterId> + Clone {
        let first = Replica::new(Key::of(content), RouterId(0));
        let from_first = &self.replicas[self.replicas.partition_point(|&other| other < first)..];
        let same = from_first.iter().take_while(move |it| it.short_key() == first.short_key());
        same.map(|replica| replica.holder())
    }

    pub(crate) fn is_holder(&self, router: RouterId, content: &str) -> bool {
        self.replicas.binary_search(&Replica::new(Key::of(content), router)).is_ok()
    }

    /// The origins of a content that it lists.
    pub(crate) fn origins(&self, content: &str) -> impl Iterator<Item = Origin> + Clone {
        let all = self.catalog.lookup(content).into_iter().flat_map(Source::origins);
        all.filter_map(|(name, cost)| Some((self.routers.find(name)?, cost)))
    }

    pub(crate) fn name(&self, router: RouterId) -> Name {
        self.routers[router].into()
    }
}

/// All that one router knows of a table, but for its policy. A clone shares the parts.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Excerpt {
    pub(crate) table: Arc<CompactTable>,
    /// The contents that the router should hold, in byte order.
    pub(crate) share: Arc<[Name]>,
    /// Its lists follow the routers of `table`.
    pub(crate) view: Arc<View>,
}

impl Excerpt {
    pub(crate) fn digest(&self) -> u64 {
        let mut digest = Digest::default();
        digest.text(self.table.routers.lines());
        digest.numbers(self.view.distances.iter().map(|distance| distance.to_bits()));
        digest.numbers(self.view.next_hops.iter().map(|hop| hop.0.into()));
        digest.numbers([self.table.catalog.digest(), self.table.replicas.len() as u64]);
        digest.numbers(self.table.replicas.iter().map(|replica| replica.0));
        for content in self.share.iter() {
            digest.text(content);
        }
        digest.finish()
    }
}
