//! `heuristic` (HDC): Algorithm 2 of "Design and Evaluation of the Optimal Cache Allocation for
//! Content-Centric Networking". A content with `c` replicas sits on the `c` most central routers.

use std::collections::BinaryHeap;

use rayon::prelude::*;

use crate::model::RouterId;
use crate::placement::Problem;
use crate::placement::machinery::{Draft, PartialPlacement, Ranked, Task};

pub(crate) fn run(task: &Task) -> Draft {
    let problem = task.problem;
    let mut ranking = task.options.centrality.rank(problem.routes.topology());
    ranking.retain(|router| problem.capacities[router.index()] > 0);
    let increments = mean_increments(problem, &ranking);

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
    while let Some(Ranked(_, content)) = bids.pop().filter(|_| !partial.is_full()) {
        // Step 5, except that a full router passes the replica down the ranking.
        let open = &ranking[next_rank[content]..];
        if let Some(skipped) = open.iter().position(|&router| partial.try_add(router, content)) {
            displaced |= open[..skipped].iter().any(|&router| problem.can_hold(router, content));
            next_rank[content] += skipped + 1;
            bids.extend(bid(content, partial.holders(content).len()));
        }
    }
    Draft::new(partial.into_holders())
        .note_if(displaced, "replicas that did not fit went to the next most central router")
}

/// Steps 2 and 3: what each further router in the ranking saves, when every router asks once and
/// every router is as likely as another to be the origin.
fn mean_increments(problem: &Problem, ranking: &[RouterId]) -> Vec<f64> {
    let origin_cost = problem.contents.iter().map(|c| c.origin_cost * c.requests).sum::<f64>()
        / problem.total_requests;
    let roots: Vec<_> = problem.routers().ids().collect();
    let by_root: Vec<_> =
        roots.par_iter().map(|&root| increments(problem, root, origin_cost, ranking)).collect();
    let mean =
        |rank| by_root.iter().map(|row: &Vec<f64>| row[rank]).sum::<f64>() / roots.len() as f64;
    (0..ranking.len()).map(mean).collect()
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
