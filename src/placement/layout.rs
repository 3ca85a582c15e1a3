//! A placement under construction, which knows what still fits.

use super::Problem;
use crate::model::{Forwarding, RouterId};

#[derive(Debug, Clone)]
pub(super) struct Layout<'a> {
    problem: &'a Problem,
    /// By content id; each list is sorted.
    holders: Vec<Vec<RouterId>>,
    free: Vec<u64>,
    free_in_total: u64,
}

impl<'a> Layout<'a> {
    pub(super) fn empty(problem: &'a Problem) -> Self {
        Self::within(problem, problem.capacities.clone())
    }

    /// An empty layout in which each router may use only its share.
    pub(super) fn within(problem: &'a Problem, shares: Vec<u64>) -> Self {
        let holders = vec![Vec::new(); problem.contents.len()];
        Self { problem, holders, free: shares, free_in_total: problem.total_capacity() }
    }

    pub(super) fn holders(&self, content: usize) -> &[RouterId] {
        &self.holders[content]
    }

    pub(super) fn holds(&self, router: RouterId, content: usize) -> bool {
        self.holders[content].binary_search(&router).is_ok()
    }

    pub(super) fn free(&self, router: RouterId) -> u64 {
        self.free[router.index()].min(self.free_in_total)
    }

    pub(super) fn is_full(&self) -> bool {
        self.free_in_total == 0
    }

    /// Whether the router lacks the content, has room for it and could fetch it.
    pub(super) fn fits(&self, router: RouterId, content: usize) -> bool {
        self.problem.contents[content].size <= self.free(router)
            && !self.holds(router, content)
            && self.problem.can_hold(router, content)
    }

    /// Adds a replica if it fits, and says whether it did.
    pub(super) fn try_add(&mut self, router: RouterId, content: usize) -> bool {
        let fits = self.fits(router, content);
        if fits {
            let holders = &mut self.holders[content];
            holders.insert(holders.partition_point(|&holder| holder < router), router);
            let size = self.problem.contents[content].size;
            self.free[router.index()] -= size;
            self.free_in_total -= size;
        }
        fits
    }

    pub(super) fn remove(&mut self, router: RouterId, content: usize) {
        if let Ok(position) = self.holders[content].binary_search(&router) {
            self.holders[content].remove(position);
            let size = self.problem.contents[content].size;
            self.free[router.index()] += size;
            self.free_in_total += size;
        }
    }

    /// Writes, for each router, what one more replica of a content there would save.
    pub(super) fn gains(&self, content: usize, forwarding: Forwarding, gains: &mut [f64]) {
        let problem = self.problem;
        gains.fill(0.0);
        for (router, count) in problem.requests(content) {
            let (_, cost) = problem.server(content, router, &self.holders[content], forwarding);
            if cost <= 0.0 {
                continue;
            }
            let distances = problem.routes.distances(router);
            match forwarding {
                Forwarding::Nearest => {
                    for (gain, distance) in gains.iter_mut().zip(distances) {
                        *gain += count * (cost - distance).max(0.0);
                    }
                }
                Forwarding::OnPath => {
                    for hop in problem.routes.tree(problem.contents[content].origin).path(router) {
                        gains[hop.index()] += count * (cost - distances[hop.index()]).max(0.0);
                    }
                }
            }
        }
    }

    /// Among the routers where a content fits, the one at which it saves most, if it saves any.
    pub(super) fn best_router(&self, content: usize, gains: &[f64]) -> Option<(RouterId, f64)> {
        let mut best = None;
        let mut most = 0.0;
        for (router, &gain) in self.problem.routers().ids().zip(gains) {
            if gain > most && self.fits(router, content) {
                (best, most) = (Some((router, gain)), gain);
            }
        }
        best
    }

    pub(super) fn into_holders(self) -> Vec<Vec<RouterId>> {
        self.holders
    }
}
