//! Which changes of one content's replicas would pay, if prices stayed as they are.

use super::costs::{Costs, Tolls};
use crate::model::RouterId;
use crate::placement::machinery::Task;
use crate::placement::machinery::kernel::{any_below, best_above, greater, lesser, subtract};

#[derive(Clone, Copy)]
pub(super) struct Move {
    pub(super) leaving: Option<RouterId>,
    pub(super) coming: Option<RouterId>,
    profit: f32,
}

impl Move {
    pub(super) fn adding(coming: Option<RouterId>) -> Self {
        Self { leaving: None, coming, profit: 0.0 }
    }

    /// The holders after it, sorted.
    pub(super) fn applied_to(self, held: &[RouterId]) -> Vec<RouterId> {
        let kept = held.iter().copied().filter(|&holder| Some(holder) != self.leaving);
        let mut holders: Vec<_> = kept.chain(self.coming).collect();
        holders.sort_unstable();
        holders
    }
}

/// The lists are reused for the next content.
#[derive(Default)]
pub(super) struct Appraisal {
    pub(super) costs: Costs,
    /// These two are by router.
    pub(super) prices: Vec<f32>,
    additions: Vec<f32>,
    /// By holder and then by router: what a replica there wins back of the loss of that holder.
    relocations: Vec<f32>,
    pub(super) moves: Vec<Move>,
}

impl Appraisal {
    /// Takes up a content, whose replicas' prices `write_prices` gives. Returns what its requests
    /// cost at the origin, and whether it has or could earn a replica. Only then can moves be listed.
    pub(super) fn load(
        &mut self,
        task: &Task,
        tolls: &Tolls,
        (content, held): (usize, &[RouterId]),
        write_prices: impl FnOnce(&mut [f32]),
    ) -> (f64, bool) {
        let uncached = self.costs.load_misses(task.problem, tolls, content);
        self.prices.resize(task.width(), 0.0);
        write_prices(&mut self.prices);
        self.prices[task.problem.routers().len()..].fill(f32::INFINITY);
        let has_prospects = !held.is_empty() || any_below(&self.prices, uncached as f32);
        if has_prospects {
            self.costs.load_holders(task, tolls, content);
        }
        (uncached, has_prospects)
    }

    /// Lists the best additions, and the best move of each holder. The most profitable come first.
    pub(super) fn list_moves(&mut self, held: &[RouterId], pinned: &[RouterId], noise: f32) {
        let Self { costs, prices, additions, relocations, moves, .. } = self;
        let width = prices.len();
        additions.clear();
        additions.resize(width, 0.0);
        relocations.clear();
        relocations.resize(held.len() * width, 0.0);
        let mut drops: Vec<_> = held.iter().map(|holder| prices[holder.index()]).collect();
        for (row, &count) in costs.counts.iter().enumerate() {
            let (first, holder, second) = costs.two_cheapest(row, held);
            for (gain, &cost) in additions.iter_mut().zip(costs.row(row)) {
                *gain += count * greater(first - cost, 0.0);
            }
            if let Some(holder) = holder {
                drops[holder] -= count * (second - first);
                for (gain, &cost) in relocations[holder * width..].iter_mut().zip(costs.row(row)) {
                    *gain += count * lesser(greater(second - cost, 0.0), second - first);
                }
            }
        }
        subtract(additions, 1.0, prices);
        held.iter().for_each(|holder| additions[holder.index()] = f32::NEG_INFINITY);

        moves.clear();
        for ((&holder, dropping), regained) in
            held.iter().zip(drops).zip(relocations.chunks_mut(width))
        {
            if pinned.contains(&holder) {
                continue;
            }
            let leaving = Some(holder);
            regained.iter_mut().zip(&*additions).for_each(|(regained, added)| *regained += added);
            if let Some((to, profit)) = best_above(regained, (noise - dropping).max(0.0)) {
                moves.push(Move {
                    leaving,
                    coming: Some(RouterId::at(to)),
                    profit: profit + dropping,
                });
            }
            moves.extend((dropping > noise).then_some(Move {
                leaving,
                coming: None,
                profit: dropping,
            }));
        }
        for _ in 0..2 + held.len() / 4 {
            let Some((at, profit)) = best_above(additions, noise) else { break };
            moves.push(Move { leaving: None, coming: Some(RouterId::at(at)), profit });
            additions[at] = f32::NEG_INFINITY;
        }
        moves.sort_by(|a, b| b.profit.total_cmp(&a.profit));
    }
}
