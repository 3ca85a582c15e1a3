//! Greedy steps for nearest forwarding, in which each content considers one router at a time, and
//! the saving of a content with many replicas is estimated.

use std::collections::BinaryHeap;

use crate::model::{Centrality, RouterId};
use crate::placement::machinery::{ChangeCost, PartialPlacement, Ranked, Task};

/// Up to this many requesters times holders, a saving is worked out exactly.
const MAX_EXACT: usize = 512;

/// The `k + 1`th replica shortens the way by about this share of the way to the first, over `k`.
/// It lies between what holds in a plane and in a network with hubs.
const SHORTENING: f64 = 0.12;

/// How many routers with room a content chooses among, once its requesters have none.
const STRANGERS: usize = 64;

pub(super) fn fill_nearest(task: &Task, change_cost: &ChangeCost, partial: &mut PartialPlacement) {
    let problem = task.problem;
    let degrees = Centrality::Degree.of(problem.routes.topology());
    let mut finder = Finder {
        task,
        change_cost,
        reach: degrees.into_iter().map(|degree| degree.sqrt() as f32).collect(),
        smallest: problem.contents.iter().map(|content| content.size).min().unwrap_or(1),
        open: problem.routers().ids().collect(),
        cursor: 0,
    };
    let mut seekers: Vec<Option<Seeker>> = (0..problem.requested()).map(|_| None).collect();
    // A content is first looked at when all that it could save is the best offer.
    let at_most = |content: usize| {
        let about = &problem.contents[content];
        Ranked(about.uncached_cost / about.size as f64, (content, None))
    };
    let mut offers: BinaryHeap<_> = (0..seekers.len()).map(at_most).collect();
    // Each turn is a content's first, or uses up a router's room for it.
    while let Some(Ranked(_, (content, router))) = offers.pop().filter(|_| !partial.is_full()) {
        let seeker = seekers[content].get_or_insert_with(|| finder.seeker(partial, content));
        if router.is_some_and(|router| partial.try_add(router, content)) {
            seeker.distant_requests -= seeker.offered_requests;
        }
        if let Some((gain, router)) = finder.offer(partial, content, seeker) {
            let size = problem.contents[content].size as f64;
            offers.push(Ranked(gain / size, (content, Some(router))));
        }
    }
}

/// Where one content's search for holders stands.
struct Seeker {
    /// The demand rows of the requesters that are still to be tried, the most promising last.
    untried: Vec<u32>,
    /// The requests at routers that do not hold it, and at the router of its present offer.
    distant_requests: f64,
    offered_requests: f64,
    /// The mean cost of a request with one replica, once there is one.
    first_cost: Option<f64>,
}

struct Finder<'t, 'a> {
    task: &'t Task<'a>,
    change_cost: &'t ChangeCost,
    /// By router: grows with the number of others that a replica there is close to.
    reach: Vec<f32>,
    smallest: u64,
    /// The routers that are not known to be full, and where among them the last look ended.
    open: Vec<RouterId>,
    cursor: usize,
}

impl Finder<'_, '_> {
    fn seeker(&self, partial: &PartialPlacement, content: usize) -> Seeker {
        let problem = self.task.problem;
        let (mut untried, mut distant_requests) = (Vec::new(), 0.0);
        for (row, (router, count)) in (0u32..).zip(problem.requests(content)) {
            if !partial.holds(router, content) {
                distant_requests += count;
                if partial.free(router) >= self.smallest {
                    untried.push(((count as f32 * self.reach[router.index()]).to_bits(), row));
                }
            }
        }
        untried.sort_unstable();
        let untried = untried.iter().map(|&(_, row)| row).collect();
        Seeker { untried, distant_requests, offered_requests: 0.0, first_cost: None }
    }

    /// A router for the content's next replica, if one gains anything, and the gain.
    fn offer(
        &mut self,
        partial: &PartialPlacement,
        content: usize,
        seeker: &mut Seeker,
    ) -> Option<(f64, RouterId)> {
        let problem = self.task.problem;
        let first_row = problem.contents[content].rows.start;
        let rows = std::iter::from_fn(|| seeker.untried.pop()).map(|row| first_row + row as usize);
        let mut requesters = rows.map(|row| (problem.requesters[row], problem.counts[row]));
        let (router, requests) = requesters
            .find(|&(router, _)| partial.fits(router, content))
            .or_else(|| Some((self.stranger(partial, content)?, 0.0)))?;
        seeker.offered_requests = requests;
        let gain = self.saving(content, partial.holders(content), router, seeker)
            - self.change_cost.charge(self.task, content, router);
        (gain > 0.0).then_some((gain, router))
    }

    /// Of some routers with room, the nearest to one of the content's requesters.
    fn stranger(&mut self, partial: &PartialPlacement, content: usize) -> Option<RouterId> {
        let problem = self.task.problem;
        let turn = partial.holders(content).len() % problem.requests(content).len().max(1);
        let rows = problem.contents[content].rows.clone();
        let distances = problem.routes.distances(*problem.requesters[rows].get(turn)?);
        let (mut best, mut seen) = (None, 0);
        for _ in 0..self.open.len() {
            self.cursor %= self.open.len();
            let router = self.open[self.cursor];
            if partial.free(router) < self.smallest {
                self.open.swap_remove(self.cursor);
                continue;
            }
            if partial.fits(router, content) {
                best = best.max(Some(Ranked(-distances.get(router), router)));
            }
            (self.cursor, seen) = (self.cursor + 1, seen + 1);
            if seen == STRANGERS {
                break;
            }
        }
        best.map(|Ranked(_, router)| router)
    }

    fn saving(
        &self,
        content: usize,
        holders: &[RouterId],
        router: RouterId,
        seeker: &mut Seeker,
    ) -> f64 {
        let Task { problem, forwarding, .. } = *self.task;
        if problem.requests(content).len() * holders.len() <= MAX_EXACT {
            let (distances, mut saving) = (problem.routes.distances(router), 0.0);
            problem.visit_servers(content, holders, forwarding, |requester, count, _, cost| {
                saving += count * (cost - distances.get(requester)).max(0.0);
            });
            return saving;
        }
        let first_cost = *seeker.first_cost.get_or_insert_with(|| {
            problem.serve(content, &holders[..1], forwarding, |_, _| ())
                / problem.contents[content].requests
        });
        // The router's own requests save their whole way, which shrinks as replicas spread.
        let replicas = holders.len() as f64;
        let own = seeker.offered_requests / replicas.sqrt().sqrt();
        first_cost * (own + SHORTENING * seeker.distant_requests / replicas)
    }
}
