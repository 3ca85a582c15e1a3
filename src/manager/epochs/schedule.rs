//! When the next epoch is due.

use std::time::Duration;

use crate::manager::{Settings, Trigger};
use crate::model::{DailyWindow, Timestamp};

/// A network that never falls quiet gets its early epoch after this many debounce intervals.
const MAX_DEBOUNCES: u32 = 6;

pub(crate) struct Schedule {
    period: Duration,
    debounce: Duration,
    fill_window: Option<DailyWindow>,
    scheduled: Timestamp,
    /// The times of the first and the latest change that no epoch has planned for yet.
    changes: Option<(Timestamp, Timestamp)>,
    awaiting_demand: bool,
    pub(crate) planning: bool,
}

impl Schedule {
    pub(crate) fn new(settings: &Settings, last_epoch: Option<Timestamp>, now: Timestamp) -> Self {
        let Settings { period, debounce, fill_window, .. } = *settings;
        // An epoch that fell due during a restart waits until the routers can be back.
        let earliest = now + period.min(settings.unreachable_after * 2);
        let scheduled =
            next_epoch(last_epoch.unwrap_or(now).min(now), period, fill_window).max(earliest);
        Self {
            period,
            debounce,
            fill_window,
            scheduled,
            changes: None,
            awaiting_demand: false,
            planning: false,
        }
    }

    pub(crate) fn changed(&mut self, now: Timestamp) {
        self.changes = Some((self.changes.map_or(now, |(first, _)| first), now));
    }

    /// A first epoch that fails for want of demand is tried again as soon as there is some.
    pub(super) fn await_demand(&mut self) {
        self.awaiting_demand = true;
    }

    pub(crate) fn demand_arrived(&mut self, now: Timestamp) {
        if std::mem::take(&mut self.awaiting_demand) {
            self.changed(now);
        }
    }

    /// An epoch was stored. If nothing else has changed meanwhile, new demand waits for the schedule.
    pub(super) fn succeeded(&mut self, is_current: bool) {
        self.awaiting_demand = false;
        if is_current {
            self.changes = None;
        }
    }

    /// Starts a new period when an epoch begins. That epoch covers all pending changes.
    pub(crate) fn restart(&mut self, now: Timestamp) {
        self.scheduled = next_epoch(now, self.period, self.fill_window);
        self.changes = None;
        self.awaiting_demand = false;
    }

    pub(crate) fn next(&self) -> (Timestamp, Trigger) {
        let quiet = |(first, last)| {
            Timestamp::min(last + self.debounce, first + self.debounce * MAX_DEBOUNCES)
        };
        match self.changes.map(quiet) {
            Some(early) if early < self.scheduled => (early, Trigger::Change),
            _ => (self.scheduled, Trigger::Schedule),
        }
    }
}

/// An epoch also runs when the window for fills opens, or a short one could be missed.
fn next_epoch(last: Timestamp, period: Duration, fill_window: Option<DailyWindow>) -> Timestamp {
    fill_window.map(|window| window.next_start(last)).into_iter().fold(last + period, Ord::min)
}
