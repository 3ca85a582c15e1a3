//! `auction-matching` (CPAT): an auction decides how many replicas each content gets, deferred
//! acceptance places them, and swaps trade mean cost against fairness.

mod auction;
mod matching;

use super::greedy;
use crate::placement::machinery::{
    ChangeCost, Draft, Exchange, FILLED_QUICKLY, PartialPlacement, Task,
};

pub(crate) fn run(task: &Task) -> Draft {
    let mut partial = PartialPlacement::within(task.problem, task.problem.equal_shares());
    let replicas = auction::replica_counts(task.problem, &partial.space().each);
    let change_cost = ChangeCost::default();
    let is_matched = matching::defer_acceptance(task, &replicas, &mut partial);
    // The matching leaves a slot empty if its router already holds every content that needs more
    // replicas. Greedy steps fill those slots.
    let is_filled = greedy::complete(task, &change_cost, &mut partial) && is_matched;
    let is_swapped =
        is_filled && !task.should_stop() && try_swaps(task, &change_cost, &mut partial);
    Draft::new(partial.into_holders()).note_if(!is_filled, FILLED_QUICKLY).note_if(
        is_filled && !is_swapped,
        "the time limit ended planning before all swaps were tried",
    )
}

/// Tries the requested number of swaps, and says whether there was time for all.
fn try_swaps<'a>(
    task: &Task<'a>,
    change_cost: &ChangeCost,
    partial: &mut PartialPlacement<'a>,
) -> bool {
    let fairness_weight = task.options.fairness_weight.unwrap_or(1.0);
    let mut exchange = Exchange::new(task, change_cost, partial, fairness_weight);
    for _ in 0..task.options.swaps {
        exchange.try_swap();
        if task.should_stop() {
            return false;
        }
    }
    true
}
