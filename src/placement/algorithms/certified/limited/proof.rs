//! The lower bound under limits on load.
//!
//! Prices on links and holders only lengthen the distances. So the argument of `../bound.rs` holds
//! for the longer ones, once the worth of all limits on load is subtracted as well.

use rayon::prelude::*;

use super::costs::{Costs, Tolls};
use crate::model::RouterId;
use crate::placement::algorithms::certified::prices::Prices;
use crate::placement::machinery::Task;
use crate::placement::machinery::kernel::{any_below, greater};

const STEPS: usize = 100;

/// The share of the last direction in the next.
const MOMENTUM: f32 = 0.3;

/// Covers costs having been summed in single precision, along a path of up to 2,048 links.
const ROUNDING: f64 = 2e-4;

/// The least that all requests and replicas cost at these prices. The space must have no slopes, and
/// `holders` should be good at the prices.
pub(super) fn prove(task: &Task, tolls: &Tolls, space: &Prices, holders: &[Vec<RouterId>]) -> f64 {
    let bound = |prover: &mut Prover, (content, held): (usize, &Vec<RouterId>)| {
        prover.bound(task, tolls, space, content, held)
    };
    let contents = holders.par_iter().enumerate().with_min_len(16);
    let least: Vec<_> = contents.map_init(Prover::default, bound).collect();
    (1.0 - ROUNDING) * least.iter().sum::<f64>()
}

/// Scratch space for one thread.
#[derive(Default)]
struct Prover {
    costs: Costs,
    prices: Vec<f32>,
    /// The routers that could earn their price, and their costs by row.
    columns: Vec<(f32, Vec<f32>)>,
    bids: Vec<f32>,
    direction: Vec<f32>,
    served: Vec<f32>,
}

impl Prover {
    /// No holders of this content have a lower sum of costs and prices.
    fn bound(
        &mut self,
        task: &Task,
        tolls: &Tolls,
        space: &Prices,
        content: usize,
        held: &[RouterId],
    ) -> f64 {
        if task.should_stop() {
            return 0.0;
        }
        let uncached = self.costs.load_misses(task.problem, tolls, content);
        self.prices.resize(task.width(), 0.0);
        space.write_prices(content, held, &mut self.prices);
        if !any_below(&self.prices[..], (1.001 * uncached) as f32) {
            return uncached;
        }
        self.costs.load_holders(task, tolls, content);
        self.list_columns();
        if self.columns.is_empty() {
            return uncached;
        }
        let target = self.suggest_bids(held).min(uncached);
        self.direction.clear();
        self.direction.resize(self.bids.len(), 0.0);
        let (mut best, mut length) = (0.0f64, 1.5);
        for _ in 0..STEPS {
            let bound = self.bound_of_bids();
            length = (length * if bound > best { 1.1f64 } else { 0.9 }).min(2.0);
            best = best.max(bound);
            if target - best <= 1e-4 * target || !self.move_bids(length * (target - bound)) {
                break;
            }
        }
        best
    }

    fn list_columns(&mut self) {
        let Self { costs, prices, columns, served: gains, .. } = self;
        gains.clear();
        gains.resize(prices.len(), 0.0);
        let rows = 0..costs.counts.len();
        for row in rows.clone() {
            for (gain, &cost) in gains.iter_mut().zip(costs.row(row)) {
                *gain += costs.counts[row] * greater(costs.misses[row] - cost, 0.0);
            }
        }
        columns.clear();
        for (router, (&gain, &price)) in gains.iter().zip(&*prices).enumerate() {
            if gain > 0.0 && gain * 1.001 > price {
                columns.push((price, rows.clone().map(|row| costs.row(row)[router]).collect()));
            }
        }
    }

    /// Each holder's requests bid so far towards their next server that it earns just its price.
    /// Returns what these holders cost.
    fn suggest_bids(&mut self, held: &[RouterId]) -> f64 {
        let Self { costs, prices, bids, .. } = self;
        let rows: Vec<_> =
            (0..costs.counts.len()).map(|row| costs.two_cheapest(row, held)).collect();
        let mut value: f64 = held.iter().map(|holder| f64::from(prices[holder.index()])).sum();
        let mut savings = vec![0.0; held.len()];
        for (&(first, holder, second), count) in rows.iter().zip(&costs.counts) {
            value += f64::from(count * first);
            holder.into_iter().for_each(|holder| savings[holder] += count * (second - first));
        }
        bids.clear();
        bids.extend(rows.iter().map(|&(first, holder, second)| match holder {
            Some(at) if savings[at] > 0.0 => {
                first + (second - first) * (prices[held[at].index()] / savings[at]).min(1.0)
            }
            _ => first,
        }));
        value
    }

    /// The bids' sum, less what any replica would earn beyond its price. It notes in `served` how
    /// many such replicas each row would use.
    fn bound_of_bids(&mut self) -> f64 {
        let Self { costs, columns, bids, served, .. } = self;
        served.clear();
        served.resize(bids.len(), 0.0);
        let weighted = |count: &f32, value: f32| f64::from(*count) * f64::from(value);
        let mut bound: f64 =
            costs.counts.iter().zip(&*bids).map(|(count, &bid)| weighted(count, bid)).sum();
        for (price, column) in columns {
            let rows = costs.counts.iter().zip(&*bids).zip(&*column);
            let earned: f64 =
                rows.map(|((count, bid), cost)| weighted(count, greater(bid - cost, 0.0))).sum();
            if earned > f64::from(*price) {
                bound -= earned - f64::from(*price);
                for ((served, bid), cost) in served.iter_mut().zip(&*bids).zip(&*column) {
                    *served += f32::from(bid > cost);
                }
            }
        }
        bound
    }

    /// A subgradient step that would raise the bound by `gain`. Says whether any bid can move.
    fn move_bids(&mut self, gain: f64) -> bool {
        let Self { costs, bids, direction, served, .. } = self;
        let mut norm = 0.0;
        for (row, direction) in direction.iter_mut().enumerate() {
            let is_capped = bids[row] >= costs.misses[row] && served[row] == 0.0;
            let slope = if is_capped { 0.0 } else { 1.0 - served[row] };
            *direction = (1.0 - MOMENTUM) * slope + MOMENTUM * *direction;
            norm += f64::from(costs.counts[row] * slope * slope);
        }
        let length = (gain / norm).min(1e12) as f32;
        for ((bid, direction), miss) in bids.iter_mut().zip(&*direction).zip(&costs.misses) {
            *bid = (*bid + length * direction).clamp(0.0, *miss);
        }
        norm > 0.0
    }
}
