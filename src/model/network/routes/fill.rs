//! Works out all rows of a table, many at a time.
//!
//! Each router has one label for every source of a batch, and takes the best of its neighbours'
//! labels in vector instructions (Bellman-Ford). The sources lie close together, so their paths
//! mostly run the same way, and a few sweeps outward and back settle them all.

use rayon::prelude::*;

use super::adjacency::Adjacency;
use super::table::{Cell, Rows};
use crate::model::RouterId;

/// The most sources in a batch.
const LANES: usize = 64;

/// Fewer sources than this are quicker with a search each.
const MIN_BATCH: usize = 4;

/// Fills the rows that are missing, until `stop` says so.
pub(super) fn fill<T: Cell>(
    rows: &Rows<T>,
    adjacency: &Adjacency,
    stop: &(dyn Fn() -> bool + Sync),
) {
    let ids = (0..adjacency.routers()).map(RouterId::at);
    let missing = ids.map(|router| rows.known(router).is_none()).collect();
    batches(adjacency, missing).into_par_iter().for_each(|mut sources| {
        // Another caller may be filling the same table.
        sources.retain(|&source| rows.known(source).is_none());
        if stop() {
            return;
        }
        if sources.len() < MIN_BATCH {
            for source in sources {
                rows.get(source, adjacency);
            }
            return;
        }
        let labels = settle::<T>(adjacency, &sources);
        let mut found: Vec<_> = sources.iter().map(|_| rows.blank()).collect();
        // In blocks that stay in the processor's first cache.
        for (block, labels) in labels.chunks(LANES).enumerate() {
            for (lane, row) in found.iter_mut().enumerate().take(LANES) {
                for (cell, label) in row[block * LANES..].iter_mut().zip(labels) {
                    *cell = label[lane];
                }
            }
        }
        sources.into_iter().zip(found).for_each(|(source, row)| rows.set(source, row));
    });
}

/// Groups the missing routers. Those of a group are connected, and few hops from its first.
fn batches(adjacency: &Adjacency, mut missing: Vec<bool>) -> Vec<Vec<RouterId>> {
    let mut batches = Vec::new();
    // By router: the last search that came to it.
    let mut seen_from = vec![usize::MAX; missing.len()];
    for first in 0..missing.len() {
        if !missing[first] {
            continue;
        }
        let mut batch = Vec::new();
        let mut queue = vec![RouterId::at(first)];
        seen_from[first] = first;
        for next in 0..missing.len() {
            let Some(&here) = queue.get(next).filter(|_| batch.len() < LANES) else { break };
            if std::mem::take(&mut missing[here.index()]) {
                batch.push(here);
            }
            for hop in adjacency.hops(here) {
                if std::mem::replace(&mut seen_from[hop.to.index()], first) != first {
                    queue.push(hop.to);
                }
            }
        }
        batches.push(batch);
    }
    batches
}

/// By router: its distance from each of the sources.
fn settle<T: Cell>(adjacency: &Adjacency, sources: &[RouterId]) -> Vec<[T; LANES]> {
    let mut labels = vec![[T::NONE; LANES]; adjacency.routers()];
    for (lane, source) in sources.iter().enumerate() {
        labels[source.index()][lane] = T::from_ticks(0);
    }
    let mut order = adjacency.search(&sources[..1]).order;
    let mut is_stale = vec![true; labels.len()];
    // Each sweep settles at least one more hop of every path.
    for _ in 0..order.len() {
        let mut has_changed = false;
        for &router in &order {
            if !std::mem::take(&mut is_stale[router.index()]) {
                continue;
            }
            let mut best = labels[router.index()];
            for hop in adjacency.hops(router) {
                let (theirs, length) = (&labels[hop.to.index()], T::from_ticks(hop.ticks));
                for lane in 0..LANES {
                    best[lane] = best[lane].min(theirs[lane].plus(length));
                }
            }
            if best != labels[router.index()] {
                labels[router.index()] = best;
                has_changed = true;
                adjacency.hops(router).iter().for_each(|hop| is_stale[hop.to.index()] = true);
            }
        }
        if !has_changed {
            break;
        }
        order.reverse();
    }
    labels
}
