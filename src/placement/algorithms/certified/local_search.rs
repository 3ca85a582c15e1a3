//! One content's best holders at given prices, under nearest forwarding. That is uncapacitated
//! facility location, and adding, dropping and moving replicas solves it closely.

use super::prices::Prices;
use crate::model::RouterId;
use crate::placement::machinery::kernel::{any_below, best_above, subtract};
use crate::placement::machinery::{Distances, Service, Task};

/// Enough for the number of replicas to double from one to any number of routers.
const MAX_ROUNDS: usize = 16;

#[derive(Clone, Copy)]
struct Move {
    leaving: Option<RouterId>,
    coming: Option<RouterId>,
    profit: f32,
}

/// Scratch space for one thread.
#[derive(Default)]
pub(super) struct LocalSearch {
    service: Service,
    prices: Vec<f32>,
    /// By router: the profit of adding a replica there, and of moving one there.
    additions: Vec<f32>,
    relocations: Vec<f32>,
    /// The rows that each holder serves, as linked lists: the first by router, the next by row.
    first_row: Vec<u32>,
    next_row: Vec<u32>,
    moves: Vec<Move>,
}

impl LocalSearch {
    /// Better holders than `held`, sorted, if it finds any. With `dropped`, it first gives up that
    /// holder's replica, to get out of a local optimum.
    pub(super) fn improve(
        &mut self,
        task: &Task,
        prices: &Prices,
        content: usize,
        held: &[RouterId],
        dropped: Option<RouterId>,
    ) -> Option<Vec<RouterId>> {
        let distances = task.distances();
        for list in [&mut self.prices, &mut self.additions, &mut self.relocations] {
            list.resize(distances.width(), 0.0);
        }
        self.first_row.resize(distances.width(), u32::MAX);
        prices.write_prices(content, held, &mut self.prices);
        self.service.load(task.problem, distances, content, held);

        let before = self.value();
        let noise = 1e-6 * before.abs() as f32;
        let mut profit = 0.0;
        if let Some(holder) = dropped.filter(|holder| self.prices[holder.index()].is_finite()) {
            profit += self.profit(distances, Some(holder), None);
            self.service.remove(distances, holder);
            let price = std::mem::replace(&mut self.prices[holder.index()], f32::INFINITY);
            profit += self.descend(task, noise, true);
            self.prices[holder.index()] = price;
        }
        profit += self.descend(task, noise, false);
        (profit > noise).then(|| {
            let mut holders = self.service.holders.clone();
            holders.sort_unstable();
            holders
        })
    }

    fn value(&self) -> f64 {
        self.service.cost()
            + self
                .service
                .holders
                .iter()
                .map(|h| f64::from(self.prices[h.index()].abs()))
                .sum::<f64>()
    }

    fn profit(
        &self,
        distances: &Distances,
        leaving: Option<RouterId>,
        coming: Option<RouterId>,
    ) -> f32 {
        let price =
            |router: Option<RouterId>| router.map_or(0.0, |router| self.prices[router.index()]);
        self.service.saving(distances, leaving, coming) + price(leaving) - price(coming)
    }

    /// Makes the moves that profit by more than `noise`, and returns their profit. Each round lists
    /// many moves, and checks each again after those made before it.
    fn descend(&mut self, task: &Task, noise: f32, thorough: bool) -> f32 {
        let distances = task.distances();
        let mut total = 0.0;
        for _ in 0..MAX_ROUNDS {
            self.list_moves(distances, noise);
            self.moves.sort_by(|a, b| b.profit.total_cmp(&a.profit));
            let replicas = self.service.holders.len();
            let before = total;
            for i in 0..self.moves.len() {
                let Move { leaving, coming, .. } = self.moves[i];
                let is_possible = leaving.is_none_or(|r| self.service.holds(r))
                    && coming.is_none_or(|r| !self.service.holds(r));
                let profit =
                    if is_possible { self.profit(distances, leaving, coming) } else { 0.0 };
                if profit > noise {
                    total += profit;
                    if let Some(router) = coming {
                        self.service.add(distances, router);
                    }
                    if let Some(router) = leaving {
                        self.service.remove(distances, router);
                    }
                }
            }
            // Prices move between visits, so further rounds pay only while the count changes much.
            let change = self.service.holders.len().abs_diff(replicas);
            let is_settled = change * 4 <= replicas || (replicas == 0 && !self.could_use_another());
            if total == before || (!thorough && is_settled) || task.should_stop() {
                break;
            }
        }
        total
    }

    fn could_use_another(&self) -> bool {
        any_below(&self.prices, self.service.cost() as f32)
    }

    /// Lists the best move for each holder, and the best additions.
    fn list_moves(&mut self, distances: &Distances, noise: f32) {
        let Self { service, prices, additions, moves, .. } = self;
        moves.clear();
        service.gains(distances, additions);
        subtract(additions, 1.0, prices);
        for holder in &service.holders {
            additions[holder.index()] = f32::NEG_INFINITY;
        }

        self.link_rows_by_holder();
        self.list_drops_and_relocations(distances, noise);
        self.list_additions(noise);
    }

    /// Builds the linked list of the rows that each holder serves.
    fn link_rows_by_holder(&mut self) {
        let Self { service, first_row, next_row, .. } = self;
        next_row.clear();
        for (row, servers) in service.servers.iter().enumerate() {
            let first = servers
                .holder()
                .map(|holder| std::mem::replace(&mut first_row[holder.index()], row as u32));
            next_row.push(first.unwrap_or(u32::MAX));
        }
    }

    /// Lists, for each holder, the profitable ways to give up its replica. It empties the linked lists.
    fn list_drops_and_relocations(&mut self, distances: &Distances, noise: f32) {
        let Self { service, prices, additions, relocations, first_row, next_row, moves } = self;
        for i in 0..service.holders.len() {
            let holder = service.holders[i];
            let first = std::mem::replace(&mut first_row[holder.index()], u32::MAX);
            let rows =
                std::iter::successors(Some(first), |&row| next_row.get(row as usize).copied());
            let rows = rows.take_while(|&row| row != u32::MAX).map(|row| row as usize);
            let lost = |row: usize| {
                service.counts[row] * (service.servers[row].second() - service.servers[row].first())
            };
            let dropping = prices[holder.index()] - rows.clone().map(lost).sum::<f32>();
            // A replica elsewhere wins back part of what this holder's own requests would lose.
            relocations.copy_from_slice(additions);
            service.add_gains(
                distances,
                rows,
                |_, s| (s.second(), s.second() - s.first()),
                relocations,
            );
            let leaving = Some(holder);
            if let Some((to, profit)) = best_above(relocations, (noise - dropping).max(0.0)) {
                moves.push(Move {
                    leaving,
                    coming: Some(RouterId::at(to)),
                    profit: profit + dropping,
                });
            }
            if dropping > noise {
                moves.push(Move { leaving, coming: None, profit: dropping });
            }
        }
    }

    /// Lists the most profitable new replicas: at most one more than twice the present number.
    fn list_additions(&mut self, noise: f32) {
        let Self { service, additions, moves, .. } = self;
        for _ in 0..=2 * service.holders.len() {
            let Some((at, profit)) = best_above(additions, noise) else { break };
            moves.push(Move { leaving: None, coming: Some(RouterId::at(at)), profit });
            additions[at] = f32::NEG_INFINITY;
        }
    }
}
