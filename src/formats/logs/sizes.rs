//! The sizes of contents, from what logs say was sent.

use indexmap::IndexMap;

use super::downloads::Step;
use super::entry::{Answer, Entry};
use crate::model::{Catalog, MAX_UNITS};

/// What is known of a size. A later kind beats an earlier one, and a larger size a smaller.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Size {
    Unknown,
    /// The ranges of one download, added up. They may overlap, or leave gaps.
    Summed(u64),
    /// The last byte that was sent.
    Seen(u64),
    Stated(u64),
}

impl Size {
    fn bytes(self) -> Option<u64> {
        match self {
            Self::Unknown | Self::Summed(0) => None,
            Self::Summed(bytes) | Self::Seen(bytes) | Self::Stated(bytes) => {
                Some(bytes.clamp(1, MAX_UNITS))
            }
        }
    }
}

/// Every content that was requested, in order of first request.
#[derive(Default)]
pub(crate) struct Sizes(IndexMap<Box<str>, Size, foldhash::fast::RandomState>);

impl Sizes {
    pub(super) fn note(&mut self, entry: &Entry, step: &Step) {
        let size = match (entry.size, entry.answer, entry.bytes_sent) {
            (Some(size), ..) => Size::Stated(size),
            (_, Answer::NotModified, _) | (_, _, None) => Size::Unknown,
            (_, Answer::Whole | Answer::Unknown, Some(sent)) => Size::Seen(sent),
            (_, Answer::Part(Some(start)), Some(sent)) => Size::Seen(start.saturating_add(sent)),
            (_, Answer::Part(None) | Answer::Tail, _) => Size::Summed(step.bytes_sent),
        };
        match self.0.get_mut(&*entry.name) {
            Some(known) => *known = size.max(*known),
            None => drop(self.0.insert(entry.name.as_str().into(), size)),
        }
    }

    /// In bytes.
    pub(crate) fn of(&self, content: &str) -> Option<u64> {
        self.0.get(content)?.bytes()
    }

    pub(crate) fn known(&self) -> impl Iterator<Item = u64> {
        self.0.values().filter_map(|size| size.bytes())
    }

    /// How many sizes are only sums of ranges.
    pub(super) fn summed(&self) -> u64 {
        self.0.values().filter(|size| matches!(size, Size::Summed(1..))).count() as u64
    }

    pub(crate) fn median(&self) -> Option<u64> {
        let mut known: Vec<_> = self.known().collect();
        let middle = known.len() / 2;
        (!known.is_empty()).then(|| *known.select_nth_unstable(middle).1)
    }

    /// Gives each content its size. One for which neither the logs nor the catalog has any gets
    /// the median.
    pub(crate) fn apply_to(&self, catalog: &mut Catalog) {
        let (given, median) = (catalog.clone(), self.median());
        for (content, size) in &self.0 {
            if let Some(source) = given.lookup(content)
                && let Some(bytes) = size.bytes().or(median.filter(|_| source.size == 1))
            {
                catalog.set_content(content, source.clone().with_size(bytes));
            }
        }
    }
}
