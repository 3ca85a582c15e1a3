//! Estimates what routers come to hold when they cache passing content by themselves, so that such
//! plans can be scored like any other. Each router holds the contents for which the most requests
//! arrive at it.

use super::change_cost::ChangeCost;
use super::partial::PartialPlacement;
use super::quick::fill_on_path;
use super::task::{Draft, Task};
use crate::model::{Policy, RouterId};
use crate::placement::footprint::require_bytes;
use crate::placement::{PlanError, Problem};

/// With one origin, the first sweep over the routers is final. With several, two routers can each
/// absorb requests on their way to the other, so the sweeps may never settle.
const MAX_SWEEPS: usize = 6;

/// In a long catalog, contents beyond this many times the network's capacity are too unpopular to
/// be held anywhere.
const DEPTH: u64 = 8;

/// The plan in which routers fill themselves under these policies, with what they come to hold.
pub(crate) fn steady_state(task: &Task, policies: Vec<Policy>) -> Result<Draft, PlanError> {
    let problem = task.problem;
    let mut caches = Caches::empty(problem, &policies);
    let sweeps = if caches.send_all_requests(task)? { caches.settle(task) } else { Err(0) };
    let mut partial = caches.into_placement();
    // Before the first sweep has ended, some routers have had no turn.
    if sweeps == Err(0) {
        fill_on_path(task, &ChangeCost::default(), &mut partial, |router, content| {
            policies[router.index()].admission_from(problem.contents[content].origin) > 0.0
        });
    }
    Ok(Draft::reactive(partial.into_holders(), policies).note_if(
        sweeps.is_err(),
        "the time limit left a rougher estimate of what the routers come to hold",
    ))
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
struct Caches<'a, 'p> {
    problem: &'a Problem,
    policies: &'p [Policy],
    partial: PartialPlacement<'a>,
    /// By router and content: the requests that arrive without having met a holder.
    /// Each list is sorted by content.
    flows: Vec<Vec<(usize, f64)>>,
    flow_count: usize,
}

impl<'a, 'p> Caches<'a, 'p> {
    fn empty(problem: &'a Problem, policies: &'p [Policy]) -> Self {
        let quotas = policies.iter().map(|policy| policy.quota).collect();
        Self {
            problem,
            policies,
            partial: PartialPlacement::within(problem, quotas),
            flows: vec![Vec::new(); policies.len()],
            flow_count: 0,
        }
    }

    fn into_placement(self) -> PartialPlacement<'a> {
        self.partial
    }

    /// Sweeps over the routers until nothing changes. If the time runs out, the error has the number
    /// of whole sweeps.
    fn settle(&mut self, task: &Task) -> Result<(), usize> {
        let routers = outermost_first(self.problem);
        for sweep in 0..MAX_SWEEPS {
            let mut changed = false;
            for &router in &routers {
                if task.should_stop() {
                    return Err(sweep);
                }
                changed |= self.refill(router);
            }
            if !changed {
                break;
            }
        }
        Ok(())
    }

    /// Says whether there was time for all.
    fn send_all_requests(&mut self, task: &Task) -> Result<bool, PlanError> {
        let problem = self.problem;
        let (mut units, mut next_check) = (0u64, 0);
        for content in 0..problem.requested() {
            units = units.saturating_add(problem.contents[content].size);
            if units / DEPTH > problem.total_capacity() && content > 100_000 {
                break;
            }
            if task.should_stop() {
                return Ok(false);
            }
            for (router, count) in problem.unweighted_requests(content) {
                self.send(content, router, count);
            }
            // Long paths make far more flows than there are rows of demand, so no estimate foresees
            // this. The lists may all double before the next check.
            if self.flow_count > next_check {
                let bytes = 2 * self.flow_count * size_of::<(usize, f64)>();
                require_bytes(&problem.routes, bytes as u64)?;
                next_check = 2 * self.flow_count;
            }
        }
        Ok(true)
    }

    /// Adds requests to the flows on the path from a router to the first holder. A negative count
    /// takes them away.
    fn send(&mut self, content: usize, from: RouterId, count: f64) {
        let problem = self.problem;
        let origin = problem.contents[content].origin;
        for hop in problem.routes.tree(origin).path(from) {
            let policy = &self.policies[hop.index()];
            if policy.quota > 0 && policy.admission_from(origin) > 0.0 {
                let flows = &mut self.flows[hop.index()];
                // Contents are first sent in order, so most belong at the end.
                let position = match flows.last() {
                    Some(last) if last.0 == content => Ok(flows.len() - 1),
                    Some(last) if last.0 < content => Err(flows.len()),
                    _ => flows.binary_search_by_key(&content, |flow| flow.0),
                };
                match position {
                    Ok(known) => flows[known].1 += count,
                    Err(new) => {
                        flows.insert(new, (content, count));
                        self.flow_count += 1;
                    }
                }
            }
            if self.partial.holds(hop, content) {
                break;
            }
        }
    }

    /// Lets a router hold the contents with the greatest flows, and says whether that changed it.
    fn refill(&mut self, router: RouterId) -> bool {
        let mut arriving = self.flows[router.index()].clone();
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
