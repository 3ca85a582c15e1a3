//! The Caching State Table as every router holds it, and the updates that carry it there.

use std::fmt;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::model::{
    Catalog, ExcerptChanges, Forwarding, Name, Placement, Policy, RouterId, Routers, View,
};

/// A table's place in history. Versions are ordered by generation, then by epoch.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Version {
    /// Rises whenever the manager starts on a new or restored store.
    pub generation: u64,
    /// The epoch that made the table.
    pub epoch: u64,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "epoch {} of generation {}", self.epoch, self.generation)
    }
}

/// The part of a table that a delta cannot change.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TableHeader {
    pub(crate) routers: Routers,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) forwarding: Forwarding,
}

/// One content and all of its holders, in ascending order. No holders means that it is removed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Entry {
    pub(crate) content: Name,
    pub(crate) holders: Box<[RouterId]>,
}

/// What takes one router from the table that it holds to a newer one.
#[derive(Debug, Clone, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "updates are made and used one at a time")]
pub(crate) enum Update {
    Snapshot {
        version: Version,
        digest: u64,
        header: TableHeader,
        entries: Vec<Entry>,
        view: View,
        policy: Policy,
    },
    Delta {
        version: Version,
        digest: u64,
        base: Version,
        entries: Vec<Entry>,
        view: Option<View>,
        policy: Policy,
    },
    /// Without a base it is a snapshot.
    Excerpt { base: Option<Version>, changes: ExcerptChanges, policy: Policy },
}

impl Update {
    /// The version and the digest of the table that it leads to.
    pub(crate) fn target(&self) -> (Version, u64) {
        match *self {
            Self::Snapshot { version, digest, .. } | Self::Delta { version, digest, .. } => {
                (version, digest)
            }
            Self::Excerpt { ref changes, .. } => (changes.version, changes.table_digest),
        }
    }
}

/// The Caching State Table.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Table {
    pub(crate) version: Version,
    header: TableHeader,
    placement: Placement,
    digest: u64,
}

impl Table {
    pub(crate) fn new(
        version: Version,
        catalog: Arc<Catalog>,
        forwarding: Forwarding,
        placement: Placement,
    ) -> Self {
        let header = TableHeader { routers: placement.routers().clone(), catalog, forwarding };
        let digest = placement
            .entries()
            .map(|(content, holders)| entry_digest(content, holders))
            .fold(header_digest(&header), u64::wrapping_add);
        Self { version, header, placement, digest }
    }

    pub(crate) fn header(&self) -> &TableHeader {
        &self.header
    }

    pub(crate) fn placement(&self) -> &Placement {
        &self.placement
    }

    /// A sum over the table's items, so that a delta can be checked in time linear in its size.
    pub(crate) fn digest(&self) -> u64 {
        self.digest
    }

    pub(crate) fn entry(&self, content: &Name) -> Entry {
        Entry { content: content.clone(), holders: self.placement.holder_ids(content).into() }
    }

    pub(crate) fn set(&mut self, entry: &Entry) {
        let holders = self.placement.set(entry);
        self.digest = self
            .digest
            .wrapping_sub(entry_digest(&entry.content, &holders))
            .wrapping_add(entry_digest(&entry.content, &entry.holders));
    }
}

fn header_digest(header: &TableHeader) -> u64 {
    let forwarding = Item::new(b'F').text(header.forwarding.name());
    let routers = header.routers.names().map(|name| Item::new(b'R').text(name));
    let catalog = header.catalog.iter().map(|(prefix, source)| {
        let item = Item::new(b'C').text(&prefix).text(&source.origin);
        item.number(source.origin_cost.to_bits()).number(source.size)
    });
    routers.chain(catalog).map(Item::finish).fold(forwarding.finish(), u64::wrapping_add)
}

fn entry_digest(content: &str, holders: &[RouterId]) -> u64 {
    if holders.is_empty() {
        return 0;
    }
    let item = Item::new(b'E').text(content);
    holders.iter().fold(item, |item, holder| item.number(holder.0.into())).finish()
}

/// One summand of the digest, encoded as `docs/protocol.md` specifies.
struct Item(Sha256);

impl Item {
    fn new(tag: u8) -> Self {
        Self(Sha256::new_with_prefix([tag]))
    }

    fn number(self, number: u64) -> Self {
        Self(self.0.chain_update(number.to_be_bytes()))
    }

    fn text(self, text: &str) -> Self {
        Self(self.number(text.len() as u64).0.chain_update(text))
    }

    fn finish(self) -> u64 {
        self.0.finalize()[..8].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Source, Topology};

    fn table(replicas: &[(&str, &str)]) -> Table {
        let topology = Topology::with_routers(["a", "b"], &[]).unwrap();
        let mut catalog = Catalog::new();
        catalog.insert("/", Source::new("a").with_origin_cost(4.0)).unwrap();
        let placement = Placement::new(&topology, replicas.iter().copied()).unwrap();
        Table::new(Version::default(), catalog.into(), Forwarding::Nearest, placement)
    }

    /// The value is the protocol document's example, computed with Python's `hashlib`.
    #[test]
    fn the_digest_follows_the_protocol() {
        assert_eq!(table(&[("a", "/x"), ("b", "/x")]).digest(), 0x31ff_c1fa_225e_c757);
    }

    #[test]
    fn setting_entries_gives_the_table_and_digest_of_a_fresh_build() {
        let (mut old, new) =
            (table(&[("a", "/x"), ("a", "/y")]), table(&[("b", "/x"), ("b", "/z")]));
        assert_ne!(old.digest(), new.digest());
        for content in new.placement().changed_since(old.placement()) {
            old.set(&new.entry(&content));
        }
        assert_eq!(old, new);
    }
}
