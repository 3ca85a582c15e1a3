//! `greedy`: add the replica with the best gain per unit of size until the caches are full.

use std::collections::BinaryHeap;

use rayon::prelude::*;

use crate::model::RouterId;
use crate::placement::machinery::kernel::{best_above, subtract};
use crate::placement::machinery::{
    ChangeCost, Draft, FILLED_QUICKLY, PartialPlacement, Ranked, Savings, Task, fill_quickly,
};

/// The most contents whose first offers are worked out side by side.
const MAX_BATCH: usize = 1 << 14;

pub(crate) fn run(task: &Task) -> Draft {
    let mut partial = PartialPlacement::within(task.problem, task.problem.capacities.clone());
    let finished = complete(task, &ChangeCost::default(), &mut partial);
    Draft::new(partial.into_holders()).note_if(!finished, FILLED_QUICKLY)
}

/// Fills the free space with replicas that save more than `change_cost` charges for them, and says
/// whether there was time for that. If there was not, a quick estimate has filled the rest.
///
/// A replica only lowers the gain of further ones, so an offer once made stays an upper bound, and
/// a content is looked at again only when its old offer is the best of all.
pub(super) fn complete(
    task: &Task,
    change_cost: &ChangeCost,
    partial: &mut PartialPlacement,
) -> bool {
    complete_from(task, change_cost, partial, 0..task.problem.contents.len())
}

/// Like [`complete`], with only these contents.
pub(super) fn complete_from(
    task: &Task,
    change_cost: &ChangeCost,
    partial: &mut PartialPlacement,
    candidates: impl Iterator<Item = usize>,
) -> bool {
    let contents = &task.problem.contents;
    let upper_bound = |content: usize| {
        Ranked(contents[content].uncached_cost / contents[content].size as f64, content)
    };
    let mut unseen: Vec<_> = candidates.map(upper_bound).filter(|offer| offer.0 > 0.0).collect();
    unseen.sort_unstable();
    let mut offers = BinaryHeap::new();
    let mut finder =
        OfferFinder { savings: Savings::for_growing_holders(task), charges: Vec::new() };
    let mut full_penalty = vec![f32::INFINITY; task.width()];
    let smallest = contents.iter().map(|content| content.size).min().unwrap_or(1);
    let mark_if_full = |partial: &PartialPlacement, full_penalty: &mut [f32], router: RouterId| {
        full_penalty[router.index()] =
            if partial.free(router) < smallest { f32::INFINITY } else { 0.0 };
    };
    for router in task.problem.routers().ids() {
        mark_if_full(partial, &mut full_penalty, router);
    }

    while !partial.is_full() {
        if task.should_stop() {
            fill_quickly(task, change_cost, partial);
            return false;
        }
        if unseen.last() > offers.peek() {
            let batch = unseen
                .split_off(unseen.len().saturating_sub((offers.len() / 4).clamp(16, MAX_BATCH)));
            let offer = |finder: &mut OfferFinder, &Ranked(_, content): &Ranked<usize>| {
                if task.should_stop() {
                    return Some(upper_bound(content));
                }
                finder
                    .offer(task, change_cost, partial, &full_penalty, content)
                    .map(|(offer, _)| offer)
            };
            let batch = batch.par_iter().with_min_len(task.min_contents_per_job());
            offers.extend(
                batch
                    .map_init(OfferFinder::default, offer)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .flatten(),
            );
            continue;
        }
        let Some(Ranked(_, content)) = offers.pop() else { break };
        if let Some((offer, router)) =
            finder.offer(task, change_cost, partial, &full_penalty, content)
        {
            if Some(&offer) >= offers.peek().max(unseen.last()) {
                partial.try_add(router, content);
                mark_if_full(partial, &mut full_penalty, router);
            }
            offers.push(offer);
        }
    }
    true
}

/// Finds a content's offer: the gain of its best next replica. Each thread needs its own.
#[derive(Default)]
struct OfferFinder {
    savings: Savings,
    charges: Vec<f32>,
}

impl OfferFinder {
    /// The best net gain per unit of size for one more replica, and where. `full_penalty` is infinite at
    /// routers that are known to be full.
    fn offer(
        &mut self,
        task: &Task,
        change_cost: &ChangeCost,
        partial: &PartialPlacement,
        full_penalty: &[f32],
        content: usize,
    ) -> Option<(Ranked<usize>, RouterId)> {
        let gains = self.savings.gains(task, content, partial.holders(content));
        subtract(gains, 1.0, full_penalty);
        if !change_cost.is_free() {
            self.charges.resize(gains.len(), 0.0);
            change_cost.write_charges(task, content, &mut self.charges);
            subtract(gains, 1.0, &self.charges);
        }
        let (mut best, mut gain) = best_above(gains, 0.0)?;
        if !partial.fits(RouterId::at(best), content) {
            let open = |&(router, gain): &(usize, &f32)| {
                *gain > 0.0 && partial.fits(RouterId::at(router), content)
            };
            let ranked = gains
                .iter()
                .enumerate()
                .filter(open)
                .map(|(router, &gain)| Ranked(gain.into(), router));
            (best, gain) = ranked.max().map(|Ranked(gain, router)| (router, gain as f32))?;
        }
        let size = task.problem.contents[content].size as f64;
        Some((Ranked(f64::from(gain) / size, content), RouterId::at(best)))
    }
}
