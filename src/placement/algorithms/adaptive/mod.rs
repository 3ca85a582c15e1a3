//! `adaptive`: the epoch's part of adaptive caching. Routers fill their space themselves, so the
//! plan takes only the space in which a steady replica saves more than they would.
//!
//! A planned replica is known to every router and not only to a neighbourhood, is fetched ahead of
//! demand, and is never evicted. A router that cannot adapt gets its share of a `certified` plan.

mod steady;

use self::steady::place_steady;
use super::certified;
use crate::model::{AdaptivePolicy, Forwarding, Policy, RouterId};
use crate::placement::machinery::{Draft, PartialPlacement, Task, keep_previous};
use crate::placement::{Adaptation, Problem, split_units};

pub(super) fn run(task: &Task) -> Draft {
    let problem = task.problem;
    let adaptation =
        problem.adaptation.as_deref().filter(|known| known.prices.iter().any(Option::is_some));
    let Some(adaptation) = adaptation else { return certified::run(task) };
    if task.forwarding == Forwarding::OnPath {
        return certified::run(task).note_if(
            true,
            "routers adapt only under nearest forwarding, so this is the plan of certified",
        );
    }

    let mut routers = problem.capacities.iter().zip(&adaptation.prices);
    let has_fixed_router = routers.any(|(&capacity, price)| capacity > 0 && price.is_none());
    let needs_full_plan = !adaptation.is_serving || has_fixed_router || problem.budget.is_some();
    let share = if adaptation.is_serving { 0.6 } else { 1.0 };
    let full = if needs_full_plan { certified::run(&task.part(share)) } else { Draft::default() };
    let quotas = quotas(problem, adaptation, &full.holders);
    let policies = Some(policies(problem, adaptation, &quotas));
    if !adaptation.is_serving {
        return Draft { policies, ..full };
    }

    let holders = place_steady(task, adaptation, &quotas, &full.holders);
    let held = with_present_copies(task, quotas, &holders);
    let sharing = task.heeds_load().then(|| certified::share_out(task, held.clone()));
    Draft { policies, scored_holders: Some(held), sharing, ..Draft::new(holders) }
  .note_if(true, "the table has the steady replicas; the figures also count the passing copies that routers hold now")
  .note_if(task.should_stop(), "the time limit ended planning early")
}

/// Each router's capacity. Under a budget, what the full plan gives it, and for an adaptive router
/// also an equal part of what that leaves.
fn quotas(problem: &Problem, adaptation: &Adaptation, full: &[Vec<RouterId>]) -> Vec<u64> {
    if problem.budget.is_none() {
        return problem.capacities.clone();
    }
    let mut used = vec![0; problem.capacities.len()];
    for (holders, content) in full.iter().zip(&problem.contents) {
        for holder in holders {
            used[holder.index()] += content.size;
        }
    }
    let weights: Vec<_> =
        adaptation.prices.iter().map(|price| f64::from(price.is_some())).collect();
    let ceilings: Vec<_> =
        problem.capacities.iter().zip(&used).map(|(capacity, used)| capacity - used).collect();
    let rest =
        split_units(problem.total_capacity() - used.iter().sum::<u64>(), &weights, &ceilings);
    used.iter().zip(rest).map(|(used, rest)| used + rest).collect()
}

fn policies(problem: &Problem, adaptation: &Adaptation, quotas: &[u64]) -> Vec<Policy> {
    let mut shielded = vec![Vec::new(); quotas.len()];
    for origin in
        problem.catalog.origins().into_iter().filter_map(|name| problem.routers().find(name))
    {
        let tree = problem.routes.transient_tree(origin);
        // Down from the origin, as far as the first cache on each branch.
        let mut open = vec![origin];
        while let Some(router) = open.pop() {
            if quotas[router.index()] > 0 && adaptation.prices[router.index()].is_some() {
                shielded[router.index()].push(origin);
            } else {
                let neighbours = problem.routes.topology().neighbours(router).map(|(id, _)| id);
                open.extend(neighbours.filter(|&below| tree.parent(below) == Some(router)));
            }
        }
    }
    let policy = |((&quota, price), shielded_origins): ((&u64, &Option<f64>), _)| {
        let adaptive = price.map(|_| AdaptivePolicy { shielded_origins, weight: problem.weight });
        Policy { quota, adaptive, ..Policy::default() }
    };
    quotas.iter().zip(&adaptation.prices).zip(shielded).map(policy).collect()
}

/// The plan, and as many of the present copies as still fit beside it.
fn with_present_copies(
    task: &Task,
    quotas: Vec<u64>,
    planned: &[Vec<RouterId>],
) -> Vec<Vec<RouterId>> {
    let mut partial = PartialPlacement::within(task.problem, quotas);
    for (content, holders) in planned.iter().enumerate() {
        for &holder in holders {
            partial.try_add(holder, content);
        }
    }
    keep_previous(task, &mut partial);
    partial.into_holders()
}
