//! Finds the packet that answers an Interest, by the rules of a Content Store.

use std::sync::Arc;

use super::Store;
use super::file::Slot;
use super::object::{Index, Object, Part};
use crate::agent::planes::nfd::codec::name::VERSION;
use crate::agent::planes::nfd::codec::{Interest, Name};
use crate::agent::recent::lock;
use crate::model::Timestamp;

/// The search under a prefix for something fresh ends after this many objects, or packets of one.
const MAX_SEARCHED: usize = 64;

/// How MustBeFresh is judged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// By the packet's own FreshnessPeriod.
    Strict,
    /// The producer has failed, so an answer to discovery is as fresh as the version that it names.
    LastResort,
}

/// A packet that has yet to be read.
#[derive(Debug, Clone)]
pub(crate) struct Found {
    pub(crate) object: Arc<Object>,
    pub(crate) part: Part,
    pub(super) slot: Slot,
}

impl Found {
    pub(crate) fn fresh_until(&self) -> Timestamp {
        self.slot.fresh_until
    }

    fn at(object: &Arc<Object>, index: &Index, part: Part) -> Option<Self> {
        Some(Self { object: object.clone(), part, slot: *index.slots.get(&part)? })
    }
}

impl Store {
    /// The packet must still be checked against an implicit digest, or a whole name of discovery.
    pub(crate) fn find(&self, interest: &Interest, freshness: Freshness) -> Option<Found> {
        let now = Timestamp::wall();
        let is_usable = |slot: &Slot| !interest.must_be_fresh || now < slot.fresh_until;
        let wanted = interest.data_prefix();
        if let Some(unversioned) = wanted.discovers() {
            return self.discovery(&unversioned, freshness, is_usable);
        }
        let exact = self.packet(&wanted).filter(|found| is_usable(&found.slot));
        if exact.is_some() || !interest.can_be_prefix || wanted != interest.name {
            return exact;
        }
        let objects = self.index();
        let under =
            objects.range(wanted.0.clone()..).take_while(|(name, _)| name.starts_with(&wanted.0));
        under.take(MAX_SEARCHED).find_map(|(_, object)| {
            let index = lock(&object.index);
            let (&part, _) = index
                .slots
                .range(Part::Whole..)
                .take(MAX_SEARCHED)
                .find(|(_, slot)| is_usable(slot))?;
            Found::at(object, &index, part)
        })
    }

    /// The packet with this name, however old.
    pub(crate) fn packet(&self, name: &Name) -> Option<Found> {
        let (object, segment) = name.object()?;
        let object = self.get(&object)?;
        Found::at(&object, &lock(&object.index), segment.map_or(Part::Whole, Part::Segment))
    }

    /// The answer that names the highest version.
    fn discovery(
        &self,
        unversioned: &Name,
        freshness: Freshness,
        is_usable: impl Fn(&Slot) -> bool,
    ) -> Option<Found> {
        let versions =
            unversioned.with(&[VERSION as u8]).0..unversioned.with(&[VERSION as u8 + 1]).0;
        let objects = self.index();
        let held = objects.range(versions).rev().take(MAX_SEARCHED).map(|(_, object)| object);
        let found = held
            .filter(|object| object.name.parent() == *unversioned)
            .find_map(|object| Found::at(object, &lock(&object.index), Part::Discovery))?;
        let first =
            lock(&found.object.index).slots.range(Part::Whole..).next().map(|(_, slot)| *slot);
        let is_version_usable =
            freshness == Freshness::LastResort && first.is_some_and(|slot| is_usable(&slot));
        (is_usable(&found.slot) || is_version_usable).then_some(found)
    }
}
