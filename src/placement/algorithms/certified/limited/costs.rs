//! What a request costs at each possible holder, with the prices on its way.

use super::paths::Paths;
use crate::model::{Forwarding, RouterId};
use crate::placement::Problem;
use crate::placement::machinery::Task;

/// Tables for all pairs of routers, by requester and then by server.
pub(super) struct Tolls {
    routers: usize,
    distances: Vec<f32>,
    /// The sum of the links' prices.
    links: Vec<f32>,
    /// By router: its price as a holder.
    holders: Vec<f32>,
}

impl Tolls {
    pub(super) fn new(problem: &Problem) -> Self {
        let routers = problem.routers().len();
        let mut distances = vec![0.0; routers * routers];
        for (router, row) in problem.routers().ids().zip(distances.chunks_mut(routers)) {
            problem.routes.distances(router).update(row, |own, distance| *own = distance as f32);
        }
        Self {
            routers,
            distances,
            links: vec![0.0; routers * routers],
            holders: vec![0.0; routers],
        }
    }

    /// `prices` is by resource.
    pub(super) fn set(&mut self, paths: &Paths, prices: &[f64]) {
        for (root, steps) in paths.trees().iter().enumerate() {
            for step in steps {
                let above = self.links[step.parent as usize * self.routers + root];
                self.links[step.router as usize * self.routers + root] =
                    above + prices[step.arc as usize] as f32;
            }
            self.holders[root] = prices[paths.holder_resource(RouterId::at(root))] as f32;
        }
    }

    pub(super) fn between(&self, router: RouterId, server: RouterId) -> f32 {
        self.links[router.index() * self.routers + server.index()]
    }
}

/// One content's costs. The lists are reused for the next.
#[derive(Default)]
pub(super) struct Costs {
    /// These two are by row.
    pub(super) counts: Vec<f32>,
    pub(super) misses: Vec<f32>,
    /// By row and then by holder.
    matrix: Vec<f32>,
    routers: usize,
}

impl Costs {
    /// Loads the counts and the costs at the origin, and returns the sum of their products.
    pub(super) fn load_misses(&mut self, problem: &Problem, tolls: &Tolls, content: usize) -> f64 {
        let about = &problem.contents[content];
        self.counts.clear();
        self.misses.clear();
        let mut total = 0.0;
        for (router, count) in problem.requests(content) {
            let toll = f64::from(tolls.between(router, problem.origin_for(content, router).0));
            let miss = problem.miss_cost(content, router) + toll * about.answer_size / about.weight;
            self.counts.push(count as f32);
            self.misses.push(miss as f32);
            total += count * miss;
        }
        total
    }

    /// On the path, a request is let choose among the holders on its way. That costs no more than
    /// taking the first, so it may guide a search and prove a bound.
    pub(super) fn load_holders(&mut self, task: &Task, tolls: &Tolls, content: usize) {
        let (problem, routers) = (task.problem, tolls.routers);
        let about = &problem.contents[content];
        let units = (about.answer_size / about.weight) as f32;
        self.routers = routers;
        self.matrix.clear();
        for (router, _) in problem.requests(content) {
            let [distances, links] = [&tolls.distances, &tolls.links]
                .map(|all| &all[router.index() * routers..][..routers]);
            let cost = |((distance, links), holder): ((&f32, &f32), &f32)| {
                distance + units * (links + holder)
            };
            let start = self.matrix.len();
            if task.forwarding == Forwarding::Nearest {
                self.matrix.extend(distances.iter().zip(links).zip(&tolls.holders).map(cost));
                continue;
            }
            self.matrix.resize(start + routers, f32::INFINITY);
            for hop in problem.routes.path(router, about.origin).map(RouterId::index) {
                self.matrix[start + hop] =
                    cost(((&distances[hop], &links[hop]), &tolls.holders[hop]));
            }
        }
    }

    #[inline]
    pub(super) fn row(&self, row: usize) -> &[f32] {
        &self.matrix[row * self.routers..][..self.routers]
    }

    /// A row's least cost, the position among the holders of the one that has it, and the next cost.
    pub(super) fn two_cheapest(
        &self,
        row: usize,
        holders: &[RouterId],
    ) -> (f32, Option<usize>, f32) {
        let (costs, mut best) = (self.row(row), (self.misses[row], None, self.misses[row]));
        for (position, cost) in holders.iter().map(|holder| costs[holder.index()]).enumerate() {
            best = if cost < best.0 {
                (cost, Some(position), best.0)
            } else {
                (best.0, best.1, best.2.min(cost))
            };
        }
        best
    }
}
