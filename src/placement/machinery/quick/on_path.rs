//! Greedy steps for on-path forwarding, in which each router considers only the few contents that
//! would save most if nothing else were cached.

use std::collections::BinaryHeap;

use foldhash::HashMap;

use crate::model::RouterId;
use crate::placement::machinery::{ChangeCost, PartialPlacement, Ranked, Task};

/// A router considers this many contents for each that it has room for, and some more. Many lose
/// their requests to the routers below.
const CANDIDATES_PER_SLOT: usize = 4;
const SPARE_CANDIDATES: usize = 12;

/// Each of the two stages follows paths to this many routers for each row of demand, and some more.
/// Only long paths use that up. The less requested contents are then offered to their requesters
/// alone, and a replica takes no account of those more than `SHORT_SIGHT` hops above it.
const STEPS_PER_ROW: usize = 8;
const SPARE_STEPS: usize = 1 << 22;
const SHORT_SIGHT: usize = 16;

/// A content, and the requests for it that would reach a router if no other held it.
#[derive(Clone, Copy)]
struct Candidate {
    content: u32,
    requests: f32,
    /// What it would then save per unit of size.
    density: f32,
}

/// Fills the free space, with contents that `admits` allows at each router.
pub(in crate::placement::machinery) fn fill_on_path(
    task: &Task,
    change_cost: &ChangeCost,
    partial: &mut PartialPlacement,
    admits: impl Fn(RouterId, usize) -> bool,
) {
    let problem = task.problem;
    let mut offers = Vec::new();
    // For each offer: the requests that no replica below its router has taken.
    let mut arriving = HashMap::default();
    for (router, candidates) in problem.routers().ids().zip(candidates(task, partial, admits)) {
        for Candidate { content, requests, density } in candidates {
            offers.push(Ranked(density.into(), (content, router)));
            arriving.insert((content, router), requests);
        }
    }
    let mut offers = BinaryHeap::from(offers);
    let mut steps_left = steps(task);
    // A replica only lowers the gain of others, so an offer is made again only after one was added.
    while let Some(Ranked(promised, offer)) = offers.pop().filter(|_| !partial.is_full()) {
        let (id, router) = offer;
        let (content, about) = (id as usize, &problem.contents[id as usize]);
        if !partial.fits(router, content) {
            continue;
        }
        let requests = arriving[&offer];
        let depths = problem.routes.distances(about.origin);
        let sight = steps_left.max(SHORT_SIGHT);
        let above = problem.routes.tree(about.origin).path(router).skip(1).take(sight);
        let server = above.clone().find(|&hop| {
            steps_left = steps_left.saturating_sub(1);
            partial.holds(hop, content)
        });
        let way = depths.get(router) - server.map_or(-about.origin_cost, |hop| depths.get(hop));
        let gain = f64::from(requests) * way - change_cost.charge(task, content, router);
        let density = gain / about.size as f64;
        if density <= 0.0 {
            continue;
        }
        if density < promised && offers.peek().is_some_and(|next| density < next.0) {
            offers.push(Ranked(density, offer));
        } else if partial.try_add(router, content) {
            for hop in above.take_while(|&hop| Some(hop) != server) {
                arriving.entry((id, hop)).and_modify(|left| *left -= requests);
            }
        }
    }
}

fn steps(task: &Task) -> usize {
    STEPS_PER_ROW * task.problem.counts.len() + SPARE_STEPS
}

/// Each router's most promising contents.
fn candidates(
    task: &Task,
    partial: &PartialPlacement,
    admits: impl Fn(RouterId, usize) -> bool,
) -> Vec<Vec<Candidate>> {
    let problem = task.problem;
    let routers = problem.routers().len();
    let smallest = problem.contents.iter().map(|content| content.size).min().unwrap_or(1);
    // Under a budget any router could take it all, but few take many times their share.
    let ample = (partial.space().total / routers as u64 + smallest).saturating_mul(8);
    let wanted = |router| {
        let slots = (partial.free(router).min(ample) / smallest) as usize;
        slots.saturating_mul(CANDIDATES_PER_SLOT) + SPARE_CANDIDATES
    };
    let mut kept = vec![Vec::<Candidate>::new(); routers];
    // By router: the density that a further candidate must beat.
    let mut floors = vec![0.0; routers];
    let mut flows = vec![0.0; routers];
    // By router: the last content whose requests have reached it.
    let mut seen_for = vec![usize::MAX; routers];
    // The routers that a content's requests reach, each after its next hop.
    let mut reached = Vec::new();
    let mut steps_left = steps(task);
    for (content, about) in problem.contents.iter().enumerate().take(problem.requested()) {
        let tree = problem.routes.tree(about.origin);
        let depths = problem.routes.distances(about.origin);
        let follows_paths = steps_left > 0;
        for (requester, count) in problem.requests(content) {
            flows[requester.index()] += count;
            let known = reached.len();
            let path = tree.path(requester).take(if follows_paths { routers } else { 1 });
            reached.extend(path.take_while(|hop| {
                std::mem::replace(&mut seen_for[hop.index()], content) != content
            }));
            reached[known..].reverse();
        }
        steps_left = steps_left.saturating_sub(reached.len());
        for router in reached.drain(..).rev() {
            let requests = std::mem::take(&mut flows[router.index()]);
            if partial.holds(router, content) {
                continue;
            }
            if let Some(parent) = tree.parent(router).filter(|_| follows_paths) {
                flows[parent.index()] += requests;
            }
            let saving = requests * (depths.get(router) + about.origin_cost);
            let density = (saving / about.size as f64) as f32;
            if density > floors[router.index()]
                && partial.fits(router, content)
                && admits(router, content)
            {
                let (own, wanted) = (&mut kept[router.index()], wanted(router));
                own.push(Candidate { content: content as u32, requests: requests as f32, density });
                if own.len() / 2 >= wanted {
                    own.select_nth_unstable_by(wanted, |a, b| b.density.total_cmp(&a.density));
                    floors[router.index()] = own[wanted].density;
                    own.truncate(wanted);
                }
            }
        }
    }
    kept
}
