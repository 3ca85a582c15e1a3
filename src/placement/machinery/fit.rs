//! Cuts a proposed placement down to one that breaks no rule.

use rayon::prelude::*;

use super::change_cost::ChangeCost;
use super::partial::PartialPlacement;
use super::savings::Savings;
use super::task::{Ranked, Task};
use crate::model::RouterId;

/// Adds each proposed replica that fits to `partial`, in order of what it saves per unit of size.
/// Also says whether all of them fitted. Each list of holders must be sorted.
pub(crate) fn fit_to_limits<'a>(
    task: &Task<'a>,
    change_cost: &ChangeCost,
    mut partial: PartialPlacement<'a>,
    proposed: &[Vec<RouterId>],
) -> (PartialPlacement<'a>, bool) {
    let problem = task.problem;
    // The order matters only if something does not fit.
    let mut whole = partial.clone();
    let mut add = |content, holder| whole.try_add(holder, content) || whole.holds(holder, content);
    if proposed.iter().enumerate().all(|(content, held)| held.iter().all(|&h| add(content, h))) {
        return (whole, true);
    }

    let rank = |savings: &mut Savings, (content, holders): (usize, &Vec<RouterId>)| {
        let size = problem.contents[content].size as f64;
        let savings = savings.of_holders(task, content, holders).into_iter().zip(holders);
        let rank = |(saving, &holder): (super::savings::Saving, &RouterId)| {
            Ranked(
                (saving.total - change_cost.charge(task, content, holder)) / size,
                (content as u32, holder),
            )
        };
        savings.map(rank).collect::<Vec<_>>()
    };
    let proposed = proposed.par_iter().enumerate().with_min_len(task.min_contents_per_job());
    let mut replicas: Vec<_> = proposed.map_init(Savings::default, rank).flatten_iter().collect();
    replicas.par_sort_unstable_by(|a, b| b.cmp(a));

    let mut fitted = true;
    for Ranked(_, (content, holder)) in replicas {
        let content = content as usize;
        fitted &= partial.try_add(holder, content) || partial.holds(holder, content);
    }
    (partial, fitted)
}

/// Adds the previous replicas that still fit, since dropping them would gain nothing.
pub(crate) fn keep_previous(task: &Task, partial: &mut PartialPlacement) {
    for content in 0..task.problem.contents.len() {
        for &holder in task.problem.previous_holders(content) {
            partial.try_add(holder, content);
        }
    }
}
