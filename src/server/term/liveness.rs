//! Offers the list of unreachable routers to every stream, as often as the fleet's size allows.
//!
//! When thousands of routers fall silent or come back, the list changes thousands of times. Each
//! version for each stream would cost the cube of the fleet, so a long list waits for its turn.

use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::manager::Manager;
use crate::wire::{Encoded, liveness_message};

/// What the lists may take, over all streams.
const BYTES_PER_SECOND: f64 = 20e6;

/// A message of any length costs about as much as so many more bytes.
const MESSAGE_BYTES: usize = 2000;

/// A list that takes no longer than this to send goes out as soon as it has changed.
const SHORT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Liveness {
    pub(super) list: watch::Sender<Encoded>,
    /// The manager's number for the list that was last looked at, and when that was.
    looked: Option<(u64, Instant)>,
    /// That list until it is published, and since when routers have had an outdated one.
    waiting: Option<(Encoded, Instant)>,
    published: Option<Instant>,
}

impl Liveness {
    /// Call this after every commit.
    pub(super) fn publish(&mut self, manager: &Manager, streams: usize, now: Instant) {
        let cost = |bytes: usize| {
            Duration::from_secs_f64((streams * (bytes + MESSAGE_BYTES)) as f64 / BYTES_PER_SECOND)
        };
        let number = manager.liveness();
        if self.looked.is_none_or(|(known, at)| known != number && now >= at + cost(0)) {
            self.looked = Some((number, now));
            let list = liveness_message(manager.unreachable());
            let since = self.waiting.take().map_or(now, |(_, since)| since);
            self.waiting = (list != *self.list.borrow()).then_some((list, since));
        }
        // A long list also waits to see whether it lasts.
        let is_due = |(list, since): &mut (Encoded, Instant)| {
            let cost = cost(list.message().len());
            self.published.is_none_or(|at| now >= at + cost && now + SHORT >= *since + cost)
        };
        if let Some((list, _)) = self.waiting.take_if(is_due) {
            self.published = Some(now);
            self.list.send_replace(list);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manager::Order;
    use crate::manager::tests::Rig;

    #[test]
    fn a_large_fleet_hears_only_the_latest_of_many_quick_changes() {
        let (mut rig, start) = (Rig::planned(), Instant::now());
        let mut liveness = Liveness::default();
        let mut heard = liveness.list.subscribe();
        let mut after = |order: Option<Order>, ms| {
            if let Some(order) = order {
                rig.manager.steer(order, "a test", rig.now).unwrap();
            }
            liveness.publish(&rig.manager, 10_000, start + Duration::from_millis(ms));
            heard.has_changed().unwrap().then(|| heard.borrow_and_update().clone())
        };
        let list = |names: &[&str]| Some(liveness_message(names.iter().copied()));
        assert_eq!(after(None, 0), list(&[]));
        assert_eq!(after(Some(Order::Drain("a".into())), 100), None);
        assert_eq!(after(Some(Order::Drain("b".into())), 200), None);
        assert_eq!(after(None, 1100), list(&["a", "b"]));
        assert_eq!(after(Some(Order::Undrain("a".into())), 9000), list(&["b"]));
    }
}
