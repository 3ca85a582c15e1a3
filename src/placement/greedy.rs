//! `greedy`: add the replica with the best gain per unit of size until the caches are full.

use std::collections::BinaryHeap;

use super::layout::Layout;
use super::task::{Draft, Ranked, Task};

pub(super) fn run(task: &Task) -> Draft {
    let mut layout = Layout::empty(task.problem);
    let finished = complete(task, &mut layout);
    Draft::new(layout.into_holders())
        .note_if(!finished, "the time limit ended planning before the caches were full")
}

/// Fills a layout's free space, and says whether there was time to finish.
///
/// A replica only lowers the gain of further ones, so a gain once computed stays an upper bound,
/// and a content is looked at again only when that bound is the best of all.
pub(super) fn complete(task: &Task, layout: &mut Layout) -> bool {
    let problem = task.problem;
    let per_unit =
        |content: usize, gain| Ranked(gain / problem.contents[content].size as f64, content);
    let mut bounds: BinaryHeap<_> = (0..problem.contents.len())
        .map(|content| per_unit(content, problem.contents[content].uncached_cost))
        .collect();
    let mut gains = vec![0.0; problem.routers().len()];
    while let Some(Ranked(_, content)) = bounds.pop().filter(|_| !layout.is_full()) {
        if task.should_stop() {
            return false;
        }
        layout.gains(content, task.forwarding, &mut gains);
        if let Some((router, gain)) = layout.best_router(content, &gains) {
            let offer = per_unit(content, gain);
            if bounds.peek().is_none_or(|rival| offer >= *rival) {
                layout.try_add(router, content);
            }
            bounds.push(offer);
        }
    }
    true
}
