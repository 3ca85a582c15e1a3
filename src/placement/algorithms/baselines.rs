//! The baselines of the auction paper, in which every router decides alone.

use std::collections::HashMap;

use rand::RngExt;
use rayon::prelude::*;

use crate::placement::machinery::{
    ChangeCost, Draft, FILLED_QUICKLY, PartialPlacement, Task, fill_quickly,
};

/// One router's draws between two looks at the clock. Fewer are quicker than any other way to fill
/// it.
const DRAWS_PER_LOOK: usize = 256;

/// `most-popular`: each router holds what its own users ask for most, for as long as it fits.
pub(crate) fn most_popular(task: &Task) -> Draft {
    let problem = task.problem;
    // A tie goes by name: a router that decides alone does not know what the others see.
    let mut by_name: Vec<_> = (0..problem.contents.len()).collect();
    by_name.par_sort_unstable_by_key(|&content| &problem.contents[content].name);
    // By bytes too, what a replica saves per unit of space goes by its plain requests.
    let mut requests = vec![Vec::new(); problem.routers().len()];
    for content in by_name {
        for (router, count) in problem.unweighted_requests(content) {
            requests[router.index()].push((count, content));
        }
    }
    requests.par_iter_mut().for_each(|own| own.sort_by(|a, b| f64::total_cmp(&b.0, &a.0)));
    let mut partial = PartialPlacement::within(problem, problem.equal_shares());
    for (router, requests) in problem.routers().ids().zip(requests) {
        for (_, content) in requests {
            partial.try_add(router, content);
        }
    }
    Draft::new(partial.into_holders())
}

/// `random`: each router draws from all requested contents, each as likely as another.
pub(crate) fn random(task: &Task) -> Draft {
    let problem = task.problem;
    let contents = problem.requested();
    let smallest = problem.contents.iter().map(|content| content.size).min().unwrap_or(1);
    let mut partial = PartialPlacement::within(problem, problem.equal_shares());
    let mut rng = task.rng();
    for router in problem.routers().ids() {
        // A Fisher-Yates shuffle that stores only the positions it has touched.
        let mut moved = HashMap::new();
        for drawn in 0..contents {
            if partial.free(router) < smallest {
                break;
            }
            if (drawn + 1).is_multiple_of(DRAWS_PER_LOOK) && task.should_stop() {
                fill_quickly(task, &ChangeCost::default(), &mut partial);
                return Draft::new(partial.into_holders()).note_if(true, FILLED_QUICKLY);
            }
            let position = rng.random_range(drawn as u64..contents as u64) as usize;
            let stand_in = moved.remove(&drawn).unwrap_or(drawn);
            let content = if position == drawn {
                stand_in
            } else {
                moved.insert(position, stand_in).unwrap_or(position)
            };
            partial.try_add(router, content);
        }
    }
    Draft::new(partial.into_holders())
}
