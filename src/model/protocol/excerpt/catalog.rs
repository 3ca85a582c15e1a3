//! The catalog with a key in place of each prefix, and each distinct source once.

use indexmap::IndexMap;
use xxhash_rust::xxh3::xxh3_64;

use super::digest::Digest;
use super::sorted::merged;
use crate::model::{Catalog, Key, Source};

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct KeyedCatalog {
    /// The key of each prefix less one trailing slash, ascending.
    keys: Vec<u64>,
    /// For each key, a position in `sources`.
    positions: Vec<u32>,
    sources: Vec<Source>,
    digest: u64,
}

impl From<&Catalog> for KeyedCatalog {
    fn from(catalog: &Catalog) -> Self {
        let key = |prefix: &str| Key::of(prefix.strip_suffix('/').unwrap_or(prefix)).0;
        let mut entries: Vec<_> = catalog.iter().map(|(prefix, to)| (key(&prefix), to)).collect();
        entries.sort_by_key(|&(key, _)| key);
        entries.dedup_by_key(|&mut (key, _)| key);
        Self::new(entries)
    }
}

impl KeyedCatalog {
    /// The keys must be ascending.
    pub(crate) fn new<'a>(entries: impl IntoIterator<Item = (u64, &'a Source)>) -> Self {
        let mut catalog = Self::default();
        let mut known: IndexMap<_, u64, foldhash::fast::RandomState> = IndexMap::default();
        let mut digest = Digest::default();
        for (key, source) in entries {
            let others = source.origins().skip(1);
            let others = others.flat_map(|(name, cost)| [xxh3_64(name.as_bytes()), cost.to_bits()]);
            let (cost, others) = (source.origin_cost.to_bits(), Vec::from_iter(others));
            let entry = known.entry((&source.origin, cost, source.size, others.clone()));
            catalog.keys.push(key);
            catalog.positions.push(entry.index() as u32);
            let origin = *entry.or_insert_with(|| {
                // It is of no use to a router.
                catalog.sources.push(source.clone().with_min_replicas(0));
                xxh3_64(source.origin.as_bytes())
            });
            digest.numbers([key, origin, cost, source.size].into_iter().chain(others));
        }
        catalog.keys.shrink_to_fit();
        catalog.positions.shrink_to_fit();
        catalog.digest = if catalog.keys.is_empty() { 0 } else { digest.finish() };
        catalog
    }

    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(super) fn digest(&self) -> u64 {
        self.digest
    }

    /// The keys, each one's position among the sources, and those.
    pub(crate) fn parts(&self) -> (&[u64], &[u32], &[Source]) {
        (&self.keys, &self.positions, &self.sources)
    }

    fn entries(&self) -> impl Iterator<Item = (u64, &Source)> {
        let sources = self.positions.iter().map(|&position| &self.sources[position as usize]);
        self.keys.iter().copied().zip(sources)
    }

    fn get(&self, key: u64) -> Option<&Source> {
        Some(&self.sources[self.positions[self.keys.binary_search(&key).ok()?] as usize])
    }

    /// What [`Catalog::lookup`] gives.
    pub(crate) fn lookup(&self, content: &str) -> Option<&Source> {
        let shorter = |prefix: &&str| (!prefix.is_empty()).then(|| prefix.rfind('/').unwrap_or(0));
        std::iter::successors(Some(content), |prefix| shorter(prefix).map(|end| &content[..end]))
            .find_map(|prefix| self.get(Key::of(prefix).0))
    }

    /// The keys that `newer` lacks, and the entries that it adds or changes.
    pub(super) fn changes_to(&self, newer: &Self) -> (Vec<u64>, Self) {
        if self.digest == newer.digest {
            return Default::default();
        } else if self.keys.is_empty() {
            return (Vec::new(), newer.clone());
        }
        let removed = self.keys.iter().copied().filter(|&key| newer.get(key).is_none());
        let set = newer.entries().filter(|&(key, source)| self.get(key) != Some(source));
        (removed.collect(), Self::new(set))
    }

    pub(super) fn changed(&self, removed: &[u64], set: &Self) -> Self {
        let stays = |key: &u64| removed.binary_search(key).is_err() && set.get(*key).is_none();
        let kept = self.entries().filter(|(key, _)| stays(key));
        Self::new(merged(kept, set.entries(), |a, b| a.0 < b.0))
    }
}
