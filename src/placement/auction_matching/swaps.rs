//! Algorithm 2: two contents exchange routers whenever that lowers the objective (19).

use rand::seq::IndexedRandom;

use crate::model::RouterId;
use crate::placement::layout::Layout;
use crate::placement::score::jain;
use crate::placement::task::Task;

/// The total cost and each router's hits.
#[derive(Clone)]
struct Totals {
    cost: f64,
    hits: Vec<f64>,
}

impl Totals {
    /// Adds a content's part, or with a `sign` of minus one takes it out.
    fn count(&mut self, task: &Task, layout: &Layout, content: usize, sign: f64) {
        let hit = |holder: RouterId, count| self.hits[holder.index()] += sign * count;
        self.cost +=
            sign * task.problem.serve(content, layout.holders(content), task.forwarding, hit);
    }

    fn objective(&self, task: &Task, shares: &[u64]) -> f64 {
        let caches = self.hits.iter().zip(shares).filter(|(_, share)| **share > 0);
        task.options.cost_weight * self.cost / task.problem.total_requests
            - task.options.fairness_weight.unwrap_or(1.0) * jain(caches.map(|(hits, _)| *hits))
    }
}

/// Tries the configured number of random swaps, and says whether there was time for them all.
pub(super) fn improve(task: &Task, shares: &[u64], layout: &mut Layout) -> bool {
    let contents = 0..task.problem.contents.len();
    let mut totals = Totals { cost: 0.0, hits: vec![0.0; shares.len()] };
    contents.clone().for_each(|content| totals.count(task, layout, content, 1.0));
    let placed: Vec<_> = contents.filter(|&content| !layout.holders(content).is_empty()).collect();

    let mut rng = task.rng();
    let mut draw = |layout: &Layout| {
        let &content = placed.choose(&mut rng)?;
        Some((content, *layout.holders(content).choose(&mut rng)?))
    };
    for _ in 0..task.options.swaps {
        if task.should_stop() {
            return false;
        }
        let (Some((a, at_a)), Some((b, at_b))) = (draw(layout), draw(layout)) else { break };
        if layout.holds(at_b, a) || layout.holds(at_a, b) {
            continue;
        }
        let mut trial = totals.clone();
        [a, b].into_iter().for_each(|content| trial.count(task, layout, content, -1.0));
        layout.remove(at_a, a);
        layout.remove(at_b, b);
        if layout.try_add(at_b, a) && layout.try_add(at_a, b) {
            [a, b].into_iter().for_each(|content| trial.count(task, layout, content, 1.0));
            if trial.objective(task, shares) < totals.objective(task, shares) - 1e-12 {
                totals = trial;
                continue;
            }
        }
        layout.remove(at_b, a);
        layout.remove(at_a, b);
        layout.try_add(at_a, a);
        layout.try_add(at_b, b);
    }
    true
}
