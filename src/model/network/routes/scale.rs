//! Chooses the tick in which a network's paths are summed.
//!
//! A tick is a power of ten and sums are whole numbers, so that 0.1 + 0.2 ties with 0.3 and a
//! distance is the same in both directions. The coarser the tick, the narrower the table's cells.

use super::adjacency::Adjacency;
use super::table::{Cell, Table};
use crate::model::{Metric, RouterId, Topology};

/// Lengths count to this many decimals.
const DECIMALS: i32 = 9;

/// Up to this many routers, a cell may take eight bytes. In a larger network, lengths lose as many
/// decimals as it takes for four bytes to do.
pub(crate) const SMALL_NETWORK: usize = 2048;

/// With ticks this coarse, even the longest link is one tick.
const FEWEST_DECIMALS: i32 = -6;

/// The most searches that are spent on finding out whether a narrower cell would do.
const MAX_SEARCHES: usize = 12;

/// The links of a network, in ticks.
pub(super) struct Scale {
    pub(super) adjacency: Adjacency,
    pub(super) ticks_per_unit: f64,
    /// No shortest path has more ticks.
    pub(super) longest: u64,
}

impl Scale {
    pub(super) fn of(topology: &Topology, metric: Metric) -> Self {
        let length = |latency_ms| match metric {
            Metric::Hops => 1.0,
            Metric::Latency => latency_ms,
        };
        let parts = topology.components();
        let with_decimals = |decimals| {
            let ticks_per_unit = power_of_ten(decimals);
            let ticks = |latency_ms| (length(latency_ms) * ticks_per_unit).round() as u64;
            let adjacency = Adjacency::new(topology, ticks);
            Self { longest: longest_path(&adjacency, &parts), adjacency, ticks_per_unit }
        };
        let is_small = topology.routers().len() <= SMALL_NETWORK;
        let limit = if is_small { i64::NONE.ticks() } else { i32::NONE.ticks() };

        let lengths = topology.edges().map(|(_, _, latency_ms)| length(latency_ms));
        let mut decimals = lengths.map(decimals_of).max().unwrap_or(0);
        let mut scale = with_decimals(decimals);
        while scale.longest >= limit && decimals > FEWEST_DECIMALS {
            decimals -= 1 + (scale.longest / limit).ilog10() as i32;
            scale = with_decimals(decimals);
        }
        scale
    }
}

/// `powi` need not be exact, nor the same on every platform.
fn power_of_ten(exponent: i32) -> f64 {
    let power = 10u64.pow(exponent.unsigned_abs()) as f64;
    if exponent < 0 { 1.0 / power } else { power }
}

/// The decimals that it takes to write a length.
fn decimals_of(length: f64) -> i32 {
    let finest = (length * power_of_ten(DECIMALS)).round() as u64;
    let is_enough =
        |&decimals: &i32| finest.is_multiple_of(10u64.pow((DECIMALS - decimals) as u32));
    (0..DECIMALS).find(is_enough).unwrap_or(DECIMALS)
}

/// An upper bound on the diameter of every part. It is tightened only while that could lead to a
/// narrower cell.
fn longest_path(adjacency: &Adjacency, parts: &[Vec<RouterId>]) -> u64 {
    // By router: the least and the most that its distance to the farthest router can be.
    let mut bounds = vec![(0, u64::MAX); adjacency.routers()];
    let (mut found, mut possible) = (0, u64::MAX);
    for round in 0..MAX_SEARCHES {
        // A central router tightens the bounds, and an outlying one finds a long path.
        let source = |part: &Vec<RouterId>| match round % 2 {
            0 => part.iter().copied().min_by_key(|router| bounds[router.index()].0),
            _ => part.iter().copied().max_by_key(|router| bounds[router.index()].1),
        };
        let nearest = adjacency.search(&Vec::from_iter(parts.iter().filter_map(source))).nearest;
        for part in parts {
            let farthest = part.iter().map(|router| nearest[router.index()].0).max().unwrap_or(0);
            found = farthest.max(found);
            for router in part {
                let (ticks, (least, most)) =
                    (nearest[router.index()].0, &mut bounds[router.index()]);
                *least = ticks.max(farthest - ticks).max(*least);
                *most = farthest.saturating_add(ticks).min(*most);
            }
        }
        possible = bounds.iter().map(|&(_, most)| most).max().unwrap_or(0);
        if Table::cell_bytes(found) == Table::cell_bytes(possible) {
            break;
        }
    }
    possible
}
