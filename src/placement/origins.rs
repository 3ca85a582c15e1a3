//! Contents with several origins. Each router uses the nearest.

use super::Problem;
use super::problem::Content;
use crate::model::{Origin, RouterId};

impl Problem {
    /// The origin that a router's misses go to.
    #[inline]
    pub(super) fn origin_for(&self, content: usize, router: RouterId) -> Origin {
        let about = &self.contents[content];
        let nearest = || self.routes.nearest_origin(router, &about.several_origins);
        let nearest = self.has_several_origins(content).then(nearest).flatten();
        nearest.unwrap_or((about.origin, about.origin_cost))
    }

    #[inline]
    pub(super) fn has_several_origins(&self, content: usize) -> bool {
        !self.is_split && !self.contents[content].several_origins.is_empty()
    }

    /// In a problem that is split: whether a router belongs to this part of a content.
    pub(super) fn is_in_part(&self, content: usize, router: RouterId) -> bool {
        let about = &self.contents[content];
        let nearest = self.routes.nearest_origin(router, &about.several_origins);
        nearest.is_none_or(|(origin, _)| origin == about.origin)
    }

    /// The same problem for algorithms that work on the tree of one origin, unless it is that
    /// already. A content becomes one part for each origin, with the routers that use it. No path
    /// leaves its part, so under on-path forwarding nothing is lost. Also returns each part's content.
    pub(super) fn split_by_origin(&self) -> Option<(Self, Vec<usize>)> {
        (0..self.contents.len()).find(|&content| self.has_several_origins(content))?;
        let mut parts = Vec::new();
        for (content, about) in self.contents.iter().enumerate() {
            let only =
                about.several_origins.is_empty().then_some((about.origin, about.origin_cost));
            for origin in about.several_origins.iter().copied().chain(only) {
                let is_in = |router| self.origin_for(content, router) == origin;
                let rows: Vec<_> = self.requests(content).filter(|row| is_in(row.0)).collect();
                parts.push((rows.iter().fold(0.0, |sum, row| sum + row.1), content, origin, rows));
            }
        }
        parts.sort_by(|a, b| b.0.total_cmp(&a.0));

        let mut split = Self { is_split: true, ..self.without_contents() };
        let mut wholes = Vec::new();
        for (requests, content, origin, rows) in parts {
            let own = |holders: &Vec<RouterId>| {
                holders.iter().copied().filter(|&r| self.origin_for(content, r) == origin).collect()
            };
            split.pinned.extend(self.pinned.get(content).map(own));
            split.previous_holders.extend(self.previous_holders.get(content).map(own));
            let start = split.counts.len();
            split.requesters.extend(rows.iter().map(|row| row.0));
            split.counts.extend(rows.iter().map(|row| row.1));
            split.contents.push(Content {
                origin: origin.0,
                origin_cost: origin.1,
                requests,
                uncached_cost: rows.iter().map(|row| row.1 * self.miss_cost(content, row.0)).sum(),
                rows: start..split.counts.len(),
                ..self.contents[content].clone()
            });
            wholes.push(content);
        }
        Some((split, wholes))
    }

    /// The holders of each content, from those of its parts.
    pub(super) fn join_parts(
        &self,
        wholes: &[usize],
        parts: &[Vec<RouterId>],
    ) -> Vec<Vec<RouterId>> {
        let mut holders = vec![Vec::new(); self.contents.len()];
        for (&content, held) in wholes.iter().zip(parts) {
            holders[content].extend(held);
            holders[content].sort_unstable();
            holders[content].dedup();
        }
        holders
    }
}
