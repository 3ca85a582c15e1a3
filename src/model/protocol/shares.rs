//! How one router divides its requests for a content, where the nearest holder is not to get all.

use std::sync::Arc;

use crate::model::{Key, RouterId};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Share {
    pub(crate) content: Key,
    /// There is none for the origin.
    pub(crate) holder: Option<RouterId>,
    pub(crate) share: f32,
}

/// Sorted by content. The shares of one content add up to one.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Shares(Arc<[Share]>);

impl Shares {
    /// The most shares of one router. They travel in one message, of about half a megabyte.
    pub(crate) const MAX: usize = 1 << 15;

    pub(crate) fn all(&self) -> &[Share] {
        &self.0
    }

    pub(crate) fn of(&self, content: Key) -> &[Share] {
        let from_first = &self.0[self.0.partition_point(|share| share.content.0 < content.0)..];
        &from_first[..from_first.iter().take_while(|share| share.content == content).count()]
    }

    /// The share that a number from 0 to 1 falls into, if the content has any.
    pub(crate) fn pick(&self, content: Key, mut number: f32) -> Option<Share> {
        let shares = self.of(content);
        let picked = shares.iter().find(|share| {
            number -= share.share;
            number < 0.0
        });
        picked.or(shares.last()).copied()
    }

    /// Gives each holder a new id. A content is left out if one of its holders gets none.
    pub(crate) fn renumbered(&self, id: impl Fn(Key, RouterId) -> Option<RouterId>) -> Self {
        let renumber = |share: &Share| match share.holder {
            Some(holder) => Some(Share { holder: Some(id(share.content, holder)?), ..*share }),
            None => Some(*share),
        };
        let contents = self.0.chunk_by(|a, b| a.content == b.content);
        let kept = contents.filter_map(|all| all.iter().map(renumber).collect::<Option<Vec<_>>>());
        kept.flatten().collect()
    }
}

impl FromIterator<Share> for Shares {
    fn from_iter<I: IntoIterator<Item = Share>>(shares: I) -> Self {
        let mut shares = Vec::from_iter(shares);
        shares.sort_by_key(|share| (share.content.0, share.holder));
        shares.dedup_by(|next, first| {
            let is_same = (next.content, next.holder) == (first.content, first.holder);
            first.share += if is_same { next.share } else { 0.0 };
            is_same
        });
        if shares.is_empty() { Self::default() } else { Self(shares.into()) }
    }
}
