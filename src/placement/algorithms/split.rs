//! `split`: the baselines of the allocation paper. The budget is divided by the topology alone,
//! and every router fills its quota with whatever passes.

use crate::model::{Centrality, Policy, Replacement};
use crate::placement::machinery::{Draft, Task, steady_state};
use crate::placement::{PlanError, Split};

pub(crate) fn run(task: &Task) -> Result<Draft, PlanError> {
    let problem = task.problem;
    let options = task.options;
    let (weights, note) = options.split.weights(task);
    let replacement = options.replacement.unwrap_or(Replacement::Lfu);
    let policy = |quota| Policy { quota, admission: 1.0, replacement, ..Policy::default() };
    let policies: Vec<_> = problem.shares(&weights).into_iter().map(policy).collect();
    let mut draft = steady_state(task, policies)?;
    draft.notes.extend(note);
    Ok(draft)
}

impl Split {
    /// Each router's weight, and a note if the time limit changed them.
    fn weights(self, task: &Task) -> (Vec<f64>, Option<String>) {
        let degrees = Centrality::Degree.of(task.problem.routes.topology());
        let mean = degrees.iter().sum::<f64>() / degrees.len() as f64;
        let among = |chosen: &dyn Fn(f64) -> bool| {
            degrees.iter().map(|&d| f64::from(u8::from(chosen(d)))).collect()
        };
        let (weights, note): (Vec<f64>, _) = match self {
            Self::Equal => (among(&|_| true), None),
            Self::Centrality => task.centralities(),
            Self::Core => (among(&|degree| degree > mean), None),
            Self::Edge => (among(&|degree| degree <= mean), None),
        };
        // In a ring or a full mesh no router stands out.
        (if weights.iter().all(|&weight| weight == 0.0) { among(&|_| true) } else { weights }, note)
    }
}
