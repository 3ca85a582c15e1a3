//! The first placement: deferred acceptance, in which contents propose to routers.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::model::RouterId;
use crate::placement::machinery::{PartialPlacement, Ranked, Task};

/// Places up to `replicas[c]` copies of each content, and says whether there was time to finish.
pub(super) fn defer_acceptance(
    task: &Task,
    replicas: &[usize],
    partial: &mut PartialPlacement,
) -> bool {
    let problem = task.problem;
    let size = |content: usize| problem.contents[content].size;
    // Each router's contents, the least preferred on top.
    let mut accepted: Vec<BinaryHeap<Reverse<Ranked<usize>>>> =
        problem.routers().ids().map(|_| BinaryHeap::new()).collect();
    let mut proposals_made = vec![0; replicas.len()];
    let mut waiting: VecDeque<_> = (0..replicas.len()).filter(|&c| replicas[c] > 0).collect();

    while let Some(content) = waiting.pop_front() {
        if partial.holders(content).len() >= replicas[content] {
            continue;
        }
        if task.should_stop() {
            return false;
        }
        // Lists are worked out again when needed: stored, they would be contents times routers.
        let uncached = problem.contents[content].uncached_cost;
        for (cost, router) in preferences(task, content).into_iter().skip(proposals_made[content]) {
            if partial.holders(content).len() >= replicas[content] {
                break;
            }
            proposals_made[content] += 1;
            if partial.holds(router, content) {
                continue;
            }
            // Equations (23) and (24) come down to the saving that the one replica brings.
            let offer = Ranked((uncached - cost) / size(content) as f64, content);
            let held = &mut accepted[router.index()];
            let mut room = partial.free(router);
            let mut outbid = Vec::new();
            while room < size(content) && held.peek().is_some_and(|least| least.0 < offer) {
                let Some(least) = held.pop() else { break };
                room += size(least.0.1);
                outbid.push(least);
            }
            if room < size(content) {
                held.extend(outbid);
                continue;
            }
            for Reverse(Ranked(_, loser)) in outbid {
                partial.remove(router, loser);
                waiting.push_back(loser);
            }
            partial.try_add(router, content);
            held.push(Reverse(offer));
        }
    }
    true
}

/// Equations (21) and (22): routers by what a content's requests would cost if that one served
/// them all.
fn preferences(task: &Task, content: usize) -> Vec<(f64, RouterId)> {
    let problem = task.problem;
    let mut costs = vec![0.0; problem.routers().len()];
    for (router, count) in problem.requests(content) {
        problem
            .routes
            .distances(router)
            .update(&mut costs, |cost, distance| *cost += count * distance);
    }
    let mut routers: Vec<_> = costs.into_iter().zip(problem.routers().ids()).collect();
    routers.retain(|&(_, router)| problem.can_hold(router, content));
    routers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    routers
}
