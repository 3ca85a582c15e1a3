//! `heuristic` (HDC): Algorithm 2 of "Design and Evaluation of the Optimal Cache Allocation for
//! Content-Centric Networking". A content with `c` replicas sits on the `c` most central routers.

use std::collections::BinaryHeap;

use rayon::prelude::*;

use crate::model::{Centrality, RouterId};
use crate::placement::Problem;
use crate::placement::machinery::{
    ChangeCost, Draft, FILLED_QUICKLY, PartialPlacement, Ranked, Task, fill_quickly,
};

/// The origins whose increments are worked out side by side, and held in memory at once.
const ROOTS_AT_ONCE: usize = 32;

pub(crate) fn run(task: &Task) -> Draft {
    let problem = task.problem;
    let (centralities, note) = task.centralities();
    let mut ranking = Centrality::rank(&centralities);
    ranking.retain(|router| problem.capacities[router.index()] > 0);
    let (increments, is_sampled) = mean_increments(&task.part(0.7), &ranking);

    // Step 4: each unit of the budget goes to the content whose next replica is worth most.
    let bid = |content: usize, replicas: usize| {
        let increment = increments.get(replicas)?;
        let about = &problem.contents[content];
        Some(Ranked(increment * about.requests / about.size as f64, content))
    };
    let mut bids: BinaryHeap<_> = (0..problem.requested()).filter_map(|c| bid(c, 0)).collect();
    let mut partial = PartialPlacement::within(problem, problem.capacities.clone());
    let mut next_rank = vec![0; problem.contents.len()];
    let mut displaced = false;
    // The routers before this rank are full.
    let mut first_open = 0;
    let mut is_cut_short = false;
    while let Some(Ranked(_, content)) = bids.pop().filter(|_| !partial.is_full()) {
        if task.should_stop() {
            fill_quickly(task, &ChangeCost::default(), &mut partial);
            is_cut_short = true;
            break;
        }
        // Step 5, except that a full router passes the replica down the ranking.
        first_open += ranking[first_open..].iter().take_while(|&&r| partial.free(r) == 0).count();
        let mut ranks = next_rank[content].max(first_open)..ranking.len();
        if let Some(rank) = ranks.find(|&rank| partial.try_add(ranking[rank], content)) {
            let skipped = &ranking[next_rank[content]..rank];
            displaced =
                displaced || skipped.iter().any(|&router| problem.can_hold(router, content));
            next_rank[content] = rank + 1;
            bids.extend(bid(content, partial.holders(content).len()));
        }
    }
    Draft { notes: Vec::from_iter(note), ..Draft::new(partial.into_holders()) }
        .note_if(is_cut_short, FILLED_QUICKLY)
        .note_if(
            is_sampled && !is_cut_short,
            "the time limit let only some routers count as origins",
        )
        .note_if(displaced, "replicas that did not fit went to the next most central router")
}

/// Steps 2 and 3: what each further router in the ranking saves, when every router asks once and
/// every router is as likely as another to be the origin. Also says whether the time ran out
/// before all had been the origin.
fn mean_increments(task: &Task, ranking: &[RouterId]) -> (Vec<f64>, bool) {
    let problem = task.problem;
    let origin_cost = problem.contents.iter().map(|c| c.origin_cost * c.requests).sum::<f64>()
        / problem.total_requests;
    let roots: Vec<_> = problem.routers().ids().collect();
    let (mut sums, mut counted) = (vec![0.0; ranking.len()], 0);
    for roots in roots.chunks(ROOTS_AT_ONCE) {
        let of_root = |&root| increments(problem, root, origin_cost, ranking);
        for row in roots.par_iter().map(of_root).collect::<Vec<_>>() {
            sums.iter_mut().zip(row).for_each(|(sum, increment)| *sum += increment);
        }
        counted += roots.len();
        if task.should_stop() {
            break;
        }
    }
    (sums.iter().map(|sum| sum / counted as f64).collect(), counted < roots.len())
}

fn increments(
    problem: &Problem,
    root: RouterId,
    origin_cost: f64,
    ranking: &[RouterId],
) -> Vec<f64> {
    let tree = problem.routes.transient_tree(root);
    let depth = problem.routes.distances(root);
    // The requests that pass each router without having met a holder.
    let mut flow = vec![0.0; problem.routers().len()];
    for router in tree.order().into_iter().rev() {
        flow[router.index()] += 1.0;
        if let Some(parent) = tree.parent(router) {
            flow[parent.index()] += flow[router.index()];
        }
    }
    let mut holds = vec![false; problem.routers().len()];
    let add = |&router: &RouterId| {
        let absorbed = flow[router.index()];
        if absorbed == 0.0 {
            return 0.0;
        }
        let mut server_depth = -origin_cost;
        for above in tree.path(router).skip(1) {
            if holds[above.index()] {
                server_depth = depth.get(above);
                break;
            }
            flow[above.index()] -= absorbed;
        }
        holds[router.index()] = true;
        absorbed * (depth.get(router) - server_depth)
    };
    ranking.iter().map(add).collect()
}
