//! Estimates what routers come to hold when they cache passing content by themselves, so that such
//! plans can be scored like any other. Each router holds the contents for which the most requests
//! arrive at it.

use std::collections::BTreeMap;

use super::partial::PartialPlacement;
use super::task::Task;
use crate::model::{Policy, RouterId};
use crate::placement::Problem;

/// With one origin, the first sweep over the routers is final. With several, two routers can each
/// absorb requests on their way to the other, so the sweeps may never settle.
const MAX_SWEEPS: usize = 6;

/// In a long catalog, contents beyond this many times the network's capacity are too unpopular to
/// be held anywhere.
const DEPTH: u64 = 8;

/// The holders of each content once the routers have filled themselves under these policies.
pub(crate) fn steady_state(task: &Task, policies: &[Policy]) -> Vec<Vec<RouterId>> {
    let mut caches = Caches::empty(task.problem, policies);
    caches.send_all_requests();
    let routers = outermost_first(task.problem);
    for sweep in 0..MAX_SWEEPS {
        if sweep > 0 && task.should_stop() {
            break;
        }
        let mut changed = false;
        for &router in &routers {
            changed |= caches.refill(router);
        }
        if !changed {
            break;
        }
    }
    caches.partial.into_holders()
}

/// The routers by their summed distance from all origins, the farthest first.
fn outermost_first(problem: &Problem) -> Vec<RouterId> {
    let mut depth = vec![0.0; problem.routers().len()];
    for name in problem.catalog.origins() {
        let Some(origin) = problem.routers().find(name) else { continue };
        problem
            .routes
            .distances(origin)
            .update(&mut depth, |sum, distance| *sum += distance.min(1e12));
    }
    let mut routers: Vec<_> = problem.routers().ids().collect();
    routers.sort_by(|a, b| f64::total_cmp(&depth[b.index()], &depth[a.index()]));
    routers
}

/// What the routers hold, and the requests that each of them sees as a result.
struct Caches<'a> {
    problem: &'a Problem,
    policies: &'a [Policy],
    partial: PartialPlacement<'a>,
    /// By router and content: the requests that arrive without having met a holder.
    flows: Vec<BTreeMap<usize, f64>>,
}

impl<'a> Caches<'a> {
    fn empty(problem: &'a Problem, policies: &'a [Policy]) -> Self {
        let quotas = policies.iter().map(|policy| policy.quota).collect();
        Self {
            problem,
            policies,
            partial: PartialPlacement::within(problem, quotas),
            flows: vec![BTreeMap::new(); policies.len()],
        }
    }

    fn send_all_requests(&mut self) {
        let problem = self.problem;
        let mut units = 0u64;
        for content in 0..problem.requested() {
            units = units.saturating_add(problem.contents[content].size);
            if units / DEPTH > problem.total_capacity() && content > 100_000 {
                break;
            }
            for (router, count) in problem.unweighted_requests(content) {
                self.send(content, router, count);
            }
        }
    }

    /// Adds requests to the flows on the path from a router to the first holder. A negative count
    /// takes them away.
    fn send(&mut self, content: usize, from: RouterId, count: f64) {
        let problem = self.problem;
        let origin = problem.contents[content].origin;
        for hop in problem.routes.tree(origin).path(from) {
            let policy = &self.policies[hop.index()];
            if policy.quota > 0 && policy.admission_from(origin) > 0.0 {
                *self.flows[hop.index()].entry(content).or_default() += count;
            }
            if self.partial.holds(hop, content) {
                break;
            }
        }
    }

    /// Lets a router hold the contents with the greatest flows, and says whether that changed it.
    fn refill(&mut self, router: RouterId) -> bool {
        let mut arriving: Vec<_> =
            self.flows[router.index()].iter().map(|(&content, &flow)| (content, flow)).collect();
        arriving.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut was_held = Vec::with_capacity(arriving.len());
        for &(content, _) in &arriving {
            was_held.push(self.partial.remove(router, content));
        }

        let mut changed = false;
        for ((content, flow), was_held) in arriving.into_iter().zip(was_held) {
            let holds = flow > 1e-9 && self.partial.try_add(router, content);
            if holds != was_held {
                changed = true;
                let origin = self.problem.contents[content].origin;
                if let Some(parent) = self.problem.routes.tree(origin).parent(router) {
                    self.send(content, parent, if holds { -flow } else { flow });
                }
            }
        }
        changed
    }
}
