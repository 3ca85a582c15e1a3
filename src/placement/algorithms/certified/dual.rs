//! A proof of how low one content's costs and prices could go, under nearest forwarding.
//!
//! Each router that requests the content has a bid (its dual variable): a cost per request, at most
//! that of going to the origin. A replica earns what it would save against those bids. The sum of
//! the bids, less whatever any replica earns beyond its price, is a lower bound for any bids at
//! all. The holders that local search found suggest good bids, and subgradient steps on the few
//! routers that nearly earn their price improve them.

use super::prices::Prices;
use crate::model::{RouterId, SMALL_NETWORK};
use crate::placement::machinery::kernel::{Column, LANES, greater, lesser};
use crate::placement::machinery::{Distances, Service, Task, kernel};

/// What is known about one content at fixed prices.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Proof {
    /// No choice of holders has a lower sum of request costs and prices.
    pub(super) bound: f64,
    /// That sum for the present holders. It is unknown until work at these prices has begun.
    pub(super) value: Option<f64>,
    /// The length of the next step, as a share of the one that would close the gap. Zero until
    /// there are bids.
    step: f32,
}

impl Proof {
    pub(super) fn is_within(&self, tolerance: f64) -> bool {
        self.value.is_some_and(|value| value - self.bound <= tolerance * value.abs())
    }
}

/// How hard to work on each proof that is not yet within `tolerance` of its value.
#[derive(Debug, Clone, Copy)]
pub(super) struct RefineLimits {
    pub(super) rounds: usize,
    pub(super) steps: usize,
    pub(super) tolerance: f64,
}

/// The most distances that are copied for the steps on one content. A small network never has more.
const MAX_MATRIX: usize = SMALL_NETWORK * SMALL_NETWORK;

const BISECTIONS: usize = 6;

/// The share of the last direction in the next, which damps the zigzag of subgradients.
const MOMENTUM: f32 = 0.7;

/// The search for the level of one holder's bids, with what it would earn at each.
#[derive(Debug, Clone, Copy, Default)]
struct Level {
    low: f32,
    high: f32,
    trial: f32,
    earned_low: f32,
    earned_high: f32,
    earned: f32,
}

/// Scratch space for one thread.
#[derive(Default)]
pub(super) struct Prover {
    service: Service,
    /// By router.
    prices: Vec<f32>,
    surpluses: Vec<f32>,
    /// The routers that the steps look at, with their prices and their distances by column.
    shortlist: Vec<u32>,
    columns: Vec<Column>,
    matrix: Vec<f32>,
    /// By row, padded to whole vectors.
    counts: Vec<f32>,
    misses: Vec<f32>,
    bids: Vec<f32>,
    served: Vec<f32>,
    direction: Vec<f32>,
    levels: Vec<Level>,
}

impl Prover {
    pub(super) fn load(&mut self, task: &Task, prices: &Prices, content: usize, held: &[RouterId]) {
        let distances = task.distances();
        self.prices.resize(distances.width(), 0.0);
        self.surpluses.resize(distances.width(), 0.0);
        self.levels.resize(distances.width(), Level::default());
        prices.write_prices(content, held, &mut self.prices);
        self.service.load(task.problem, distances, content, held);
    }

    /// Starts a proof at new prices. It keeps the old bids if subgradient steps improved them and
    /// there are more than one vector of them. Otherwise it derives new bids from the holders.
    fn begin(&mut self, proof: &mut Proof, bids: &mut [f32]) {
        let prices =
            self.service.holders.iter().map(|holder| f64::from(self.prices[holder.index()]));
        proof.value = Some(self.service.cost() + prices.sum::<f64>());
        if proof.step == 0.0 || bids.len() <= LANES {
            self.suggest_bids();
            bids.copy_from_slice(&self.bids);
            proof.step = 0.0;
        } else {
            proof.step = 0.5;
        }
    }

    /// If the holders are the best, each earns exactly its price, from bids between the distance
    /// to it and to the next server. A high bid reaches many routers, so this raises each holder's
    /// lowest bids, to one level that it finds by bisection.
    fn suggest_bids(&mut self) {
        let Self { service, prices, bids, levels, .. } = self;
        let highest = service.misses.iter().copied().fold(0.0, greater);
        let rows = || service.servers.iter().zip(&service.counts);
        let holders = || service.holders.iter().map(|holder| holder.index());
        for holder in holders() {
            levels[holder] = Level { trial: highest, high: highest, ..Level::default() };
        }
        for round in 0..BISECTIONS {
            for (servers, count) in rows() {
                if let Some(level) = servers.holder().map(|holder| &mut levels[holder.index()]) {
                    level.earned += count * (servers.bid(level.trial) - servers.first());
                }
            }
            for holder in holders() {
                let level = &mut levels[holder];
                let earned = std::mem::take(&mut level.earned);
                if round == 0 || earned > prices[holder] {
                    level.high = level.trial;
                    level.earned_high = earned;
                } else {
                    level.low = level.trial;
                    level.earned_low = earned;
                }
                level.trial = 0.5 * (level.low + level.high);
            }
        }
        bids.clear();
        bids.extend(service.servers.iter().map(|servers| {
            let Some(holder) = servers.holder() else { return servers.first() };
            let Level { low, high, earned_low, earned_high, .. } = levels[holder.index()];
            let share = lesser(
                greater((prices[holder.index()] - earned_low) / (earned_high - earned_low), 0.0),
                1.0,
            );
            servers.bid(low) + share * (servers.bid(high) - servers.bid(low))
        }));
    }

    /// The bound that these bids prove, with room for every rounding error in single precision.
    /// It leaves each router's earnings less its price in `surpluses`.
    fn bound(&mut self, distances: &Distances, bids: &[f32]) -> f64 {
        self.surpluses.fill(0.0);
        self.service.add_gains(
            distances,
            0..bids.len(),
            |row, _| (bids[row], bids[row]),
            &mut self.surpluses,
        );
        let slack = |terms: usize| 1.0 + (terms + 16) as f32 * f32::EPSILON / 2.0;
        kernel::subtract(&mut self.surpluses, slack(bids.len()), &self.prices);
        let excess = kernel::positive_sum(&self.surpluses);
        let sum: f64 = self
            .service
            .counts
            .iter()
            .zip(bids)
            .map(|(&count, &bid)| f64::from(count) * f64::from(bid))
            .sum();
        sum - f64::from(excess * slack(distances.width() / LANES))
    }

    /// Takes rounds of steps, each on the routers that are then nearest to earning their price.
    pub(super) fn refine(
        &mut self,
        task: &Task,
        proof: &mut Proof,
        bids: &mut [f32],
        limits: RefineLimits,
    ) {
        let distances = task.distances();
        if proof.value.is_none() {
            self.begin(proof, bids);
        }
        for round in 0..=limits.rounds {
            // Routers outside the last shortlist may lower this bound. The next shortlist then
            // includes them.
            proof.bound = proof.bound.max(self.bound(distances, bids));
            if round == limits.rounds || proof.is_within(limits.tolerance) || task.should_stop() {
                break;
            }
            if proof.step == 0.0 {
                proof.step = 1.5;
            }
            let has_shortlist = self.shortlist(distances);
            self.take_subgradient_steps(task, has_shortlist, proof, bids, limits);
        }
    }

    /// Without a shortlist, each step looks at all routers.
    fn take_subgradient_steps(
        &mut self,
        task: &Task,
        has_shortlist: bool,
        proof: &mut Proof,
        start: &mut [f32],
        RefineLimits { steps, tolerance, .. }: RefineLimits,
    ) {
        let Self { service, columns, matrix, counts, misses, bids, served, direction, .. } = self;
        for (list, values) in [
            (&mut *counts, &*service.counts),
            (misses, &*service.misses),
            (bids, start),
            (served, &[]),
            (direction, &[]),
        ] {
            list.clear();
            list.extend(values);
            list.resize(start.len().next_multiple_of(LANES), 0.0);
        }
        let target = proof.value.unwrap_or_default() as f32;
        let mut best = f32::NEG_INFINITY;
        let mut near_price = 0;
        for step in 0..=steps {
            // Every other step looks only at the routers that were close to their price.
            let sees_all = step % 2 == 0;
            let seen = if sees_all { &mut columns[..] } else { &mut columns[..near_price] };
            let excess = if has_shortlist {
                kernel::earnings(matrix, seen, counts, bids, served)
            } else if task.should_stop() {
                break;
            } else {
                service.earnings(task.distances(), &self.prices, bids, &mut self.surpluses, served)
            };
            let (sum, norm) = kernel::update_direction(
                counts,
                bids,
                misses,
                served,
                direction,
                if step == 0 { 0.0 } else { MOMENTUM },
            );
            let gap = greater(target - (sum - excess), 0.0);
            if sees_all {
                let is_better = sum - excess > best;
                proof.step = (proof.step * if is_better { 1.1 } else { 0.6 }).clamp(1e-3, 2.0);
                if is_better {
                    best = sum - excess;
                    start.copy_from_slice(&bids[..start.len()]);
                }
                if gap <= 0.5 * tolerance as f32 * target.abs() {
                    break;
                }
                near_price = move_near_price_to_front(columns);
            }
            if norm > 0.0 {
                // Polyak's rule, with the holders' own value as the target.
                kernel::move_bids(
                    bids,
                    lesser(proof.step * (1.0 - MOMENTUM) * gap / norm, 1e12),
                    direction,
                    misses,
                );
            }
        }
    }

    /// Gathers the routers that are nearest to earning their price, unless their distances to the
    /// requesters would take too much memory. Says whether it did.
    fn shortlist(&mut self, distances: &Distances) -> bool {
        let Self { service, prices, surpluses, shortlist, columns, matrix, .. } = self;
        let typical_price =
            service.holders.iter().map(|h| prices[h.index()].abs()).fold(0.0, greater);
        let most = 24 + 14 * service.holders.len();
        kernel::top(surpluses, -0.8 * typical_price - 1e-20, most as u32, shortlist);
        let padded = service.routers.len().next_multiple_of(LANES);
        columns.clear();
        if shortlist.len() * padded > MAX_MATRIX {
            return false;
        }
        matrix.resize(matrix.len().max(shortlist.len() * padded), 0.0);
        for (router, start) in shortlist.iter().copied().map(RouterId).zip((0..).step_by(padded)) {
            columns.push(Column { start, price: prices[router.index()], surplus: 0.0 });
            let column = &mut matrix[start..][..service.routers.len()];
            distances.visit_each(router, &service.routers, |row, distance| column[row] = distance);
        }
        true
    }
}

/// Moves the columns that earn nearly their price, or more, to the front, and counts them.
#[inline]
fn move_near_price_to_front(columns: &mut [Column]) -> usize {
    let mut count = 0;
    for i in 0..columns.len() {
        // This is written without a branch, because the outcome is hard to predict.
        let is_near_price = columns[i].surplus > -0.1 * columns[i].price.abs();
        columns.swap(count, if is_near_price { i } else { count });
        count += usize::from(is_near_price);
    }
    count
}
