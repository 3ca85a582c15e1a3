//! What makes loads of a forecast: the rate of requests, and the time that fills may take.

use std::time::Duration;

use super::job::Job;
use crate::manager::Manager;
use crate::model::Timestamp;
use crate::placement::ProblemBuilder;

/// A report covers several seconds, so a shorter window would overstate the rate.
const SHORTEST_WINDOW: Duration = Duration::from_secs(60);

/// An epoch plans for the highest rate of late: that of the window which it closes, or else that of
/// the epoch before, which fades as the forecast does.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pace {
    window: Duration,
    earlier_rate: f64,
}

impl Manager {
    /// Call this before the window is closed.
    pub(super) fn pace(&self, now: Timestamp) -> Pace {
        let period = self.settings.period;
        let first_window = now.since(self.presences.started).min(period);
        let window = self.state.ledger.closed_at().map_or(first_window, |at| now.since(at));
        let earlier_rate = self.state.history.back().and_then(|epoch| {
            let half_lives = now.since(epoch.started).div_duration_f64(self.settings.half_life);
            Some(epoch.request_rate? * 0.5f64.powf(half_lives))
        });
        Pace {
            window: window.max(SHORTEST_WINDOW.min(period)),
            earlier_rate: earlier_rate.unwrap_or(0.0),
        }
    }
}

impl Job {
    pub(super) fn heeds_load(&self) -> bool {
        self.topology.has_max_loads()
            || self.settings.planning.balance > 0.0
            || self.profiles.iter().any(|(_, profile)| profile.max_load.is_some())
    }

    /// The requests a second to plan for, if load matters.
    pub(super) fn request_rate(&self) -> Option<f64> {
        self.heeds_load().then(|| {
            let counts = self.ledger.by_router().flat_map(|(_, contents)| contents);
            let last_window: f64 = counts.map(|(_, counts)| counts.closed as f64).sum();
            let is_known = !self.has_window && self.pace.earlier_rate > 0.0;
            let recent = if is_known { 0.0 } else { last_window / self.pace.window.as_secs_f64() };
            recent.max(self.pace.earlier_rate)
        })
    }

    /// Fills have until the next epoch, or until their window closes.
    pub(super) fn at_rate(&self, builder: ProblemBuilder, rate: Option<f64>) -> ProblemBuilder {
        let period = rate.and_then(|rate| {
            let requests: f64 = self.ledger.totals().iter().map(|total| total.0).sum();
            Duration::try_from_secs_f64(requests / rate).ok().filter(|period| !period.is_zero())
        });
        let Some(period) = period else { return builder };
        let left = self.settings.fill_window.and_then(|window| window.time_left(self.started));
        builder.period(period).fill_time(left.into_iter().fold(self.settings.period, Ord::min))
    }
}
