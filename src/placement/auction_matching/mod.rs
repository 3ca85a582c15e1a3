//! `auction-matching` (CPAT): an auction decides how many replicas each content gets, deferred
//! acceptance places them, and swaps trade mean cost against fairness.

mod auction;
mod matching;
mod swaps;

use super::greedy;
use super::layout::Layout;
use super::task::{Draft, Task};

pub(super) fn run(task: &Task) -> Draft {
    let problem = task.problem;
    let shares = problem.equal_shares();
    let replicas = auction::replica_counts(problem, &shares);
    let mut layout = Layout::within(problem, shares.clone());
    let finished = matching::defer_acceptance(task, &replicas, &mut layout)
        // The matching strands a slot when every content that is still short already sits there.
        && greedy::complete(task, &mut layout)
        && swaps::improve(task, &shares, &mut layout);
    Draft::new(layout.into_holders())
        .note_if(!finished, "the time limit ended planning before all swaps were tried")
}
