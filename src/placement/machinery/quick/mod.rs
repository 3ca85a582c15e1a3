//! Fills the space that an algorithm has left when its time runs out. That takes about as long as
//! scoring the plan, so it does not look at the clock.

mod nearest;
mod on_path;
#[cfg(test)]
mod tests;

pub(super) use self::on_path::fill_on_path;
use super::{ChangeCost, PartialPlacement, Task};
use crate::model::Forwarding;

/// The note of a plan that was completed by [`fill_quickly`].
pub(crate) const FILLED_QUICKLY: &str =
    "the time limit ended planning early, and a quick estimate filled the rest of the caches";

/// Adds replicas that are likely to save more than `change_cost` charges for them, the best first.
pub(crate) fn fill_quickly(task: &Task, change_cost: &ChangeCost, partial: &mut PartialPlacement) {
    if partial.is_full() || task.control.is_cancelled() {
        return;
    }
    match task.forwarding {
        Forwarding::Nearest => nearest::fill_nearest(task, change_cost, partial),
        Forwarding::OnPath => fill_on_path(task, change_cost, partial, |_, _| true),
    }
}
