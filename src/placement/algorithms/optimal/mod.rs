//! `optimal` (OPT): Algorithm 1 of "Design and Evaluation of the Optimal Cache Allocation for
//! Content-Centric Networking". It finds the best `k` holders of each content on its origin's
//! shortest-path tree, for every `k`, and then shares the budget among the contents.

mod knapsack;
mod median;

use rayon::prelude::*;

use self::knapsack::{Curve, Shares};
use self::median::Medians;
use super::greedy;
use crate::model::Forwarding;
use crate::placement::PlanError;
use crate::placement::machinery::{
    ChangeCost, Draft, FILLED_QUICKLY, PartialPlacement, Task, fit_to_limits,
};

/// Tests start shorter, so that cases small enough for brute force make curves grow.
const FIRST_LENGTH: usize = if cfg!(test) { 1 } else { 64 };

pub(crate) fn run(task: &Task) -> Result<Draft, PlanError> {
    let problem = task.problem;
    let mut pins = PartialPlacement::within(problem, problem.capacities.clone());
    // Half of the time is for the curves, since finding the holders solves the trees once more.
    let Some(shares) = share_budget(&task.part(0.5))? else {
        let finished = greedy::complete(task, &ChangeCost::default(), &mut pins);
        return Ok(Draft::new(pins.into_holders())
            .note_if(true, "not exact: the time limit was too short, so this is a greedy plan")
            .note_if(!finished, FILLED_QUICKLY));
    };
    let holders = (shares.replicas.par_iter().enumerate())
        .map(|(content, &replicas)| match replicas {
            0 => Ok(Some(Vec::new())),
            _ if task.should_stop() => Ok(None),
            _ => {
                Ok(Medians::solve(task, content, replicas)?.map(|solved| solved.holders(replicas)))
            }
        })
        .collect::<Result<Vec<_>, PlanError>>()?;
    let is_solved = holders.iter().all(Option::is_some);
    let holders: Vec<_> = holders.into_iter().map(Option::unwrap_or_default).collect();

    // A full router keeps the replicas that save most, and the freed budget is spent anew.
    let (mut partial, fitted) = fit_to_limits(task, &ChangeCost::default(), pins, &holders);
    let finished =
        (fitted && is_solved) || greedy::complete(task, &ChangeCost::default(), &mut partial);
    let holders = partial.into_holders();
    let on_path = task.forwarding == Forwarding::OnPath;
    let uncached: f64 = problem.contents.iter().map(|content| content.uncached_cost).sum();
    let lower_bound = (uncached - shares.benefit_bound).max(0.0) / problem.total_requests;
    let draft = Draft { lower_bound: on_path.then_some(lower_bound), ..Draft::new(holders) };
    Ok(draft
        .note_if(!finished, FILLED_QUICKLY)
        .note_if(!fitted, "not exact: replicas that did not fit moved to the next best router")
        .note_if(!shares.exact, "not exact: the last units of the budget were shared greedily")
        .note_if(!on_path, "not exact: the placement is the best for on-path forwarding"))
}

/// A curve costs time in proportion to its length, and most contents get few replicas. So curves
/// start short, and grow until the knapsack's price shows that no longer one could matter. There
/// are no shares if the time runs out first.
fn share_budget(task: &Task) -> Result<Option<Shares>, PlanError> {
    let problem = task.problem;
    let budget = task.problem.total_capacity();
    let routers = problem.routers().len() as u64;
    let mut curves: Vec<_> =
        problem.contents.iter().map(|c| Curve { size: c.size, benefits: vec![0.0] }).collect();
    // For each content, the most replicas that its curve covers, and that it should cover.
    let mut lengths: Vec<_> = curves.iter().map(|_| (0, FIRST_LENGTH)).collect();
    loop {
        (&mut curves, &lengths).into_par_iter().enumerate().try_for_each(
            |(content, (curve, &(has, needs)))| {
                if needs > has
                    && problem.contents[content].requests > 0.0
                    && !task.should_stop()
                    && let Some(solved) = Medians::solve(task, content, needs)?
                {
                    curve.benefits = solved.benefits();
                }
                Ok::<_, PlanError>(())
            },
        )?;
        if task.should_stop() {
            return Ok(None);
        }
        let shares =
            knapsack::solve(&curves, budget - budget % problem.size_unit(), &|| task.should_stop());
        for (content, (has, needs)) in lengths.iter_mut().enumerate() {
            let about = &problem.contents[content];
            let possible = (budget / about.size).min(routers) as usize;
            let relevant = shares.most_replicas(content, &curves[content], about.uncached_cost);
            *has = *needs;
            *needs = relevant.min(possible).clamp(*needs, 8 * *needs);
            if curves[content].benefits.last() >= Some(&about.uncached_cost) {
                *needs = *has;
            }
        }
        if lengths.iter().all(|(has, needs)| has == needs) {
            return Ok(Some(shares));
        }
    }
}
