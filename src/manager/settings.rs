//! What an operator can tune in the manager's behaviour, and why each default is what it is.

use std::time::Duration;

use super::Guards;
use crate::model::{DailyWindow, Metric, Weight};
use crate::placement::{Limits, Options};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    /// The time between scheduled epochs.
    pub(crate) period: Duration,
    /// How long the network must be quiet after a change before an early epoch runs.
    pub(crate) debounce: Duration,
    /// The number of epochs whose record and table are kept.
    pub(crate) history: usize,
    pub(crate) unreachable_after: Duration,
    pub(crate) down_after: Duration,
    pub(crate) half_life: Duration,
    /// The most (router, content) pairs that the forecast keeps.
    pub(crate) max_demand_entries: usize,
    /// How many times the next busiest router's requests one or two routers may report and be believed.
    pub(crate) max_weight: f64,
    pub(crate) guards: Guards,
    pub(crate) max_routers: usize,
    /// The most links that one router may announce.
    pub(crate) max_neighbours: usize,
    /// What one router may upload, in counts a second.
    pub(crate) max_report_rate: u64,
    pub(crate) metric: Metric,
    pub(crate) weight: Weight,
    pub(crate) limits: Limits,
    /// If there is one, plans give routers something to fetch only within it.
    pub(crate) fill_window: Option<DailyWindow>,
    pub(crate) planning: Options,
    /// Whether routers fetch what a reactive plan expects them to hold.
    pub(crate) prefetch: bool,
    /// A floor for the generation, for when the clock would give too low a one.
    pub(crate) generation: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            period: Duration::from_secs(5 * 60),
            // Long enough for a fleet that starts together to cause one epoch.
            debounce: Duration::from_secs(5),
            // Four hours at the default period.
            history: 48,
            // Three missed heartbeats.
            unreachable_after: Duration::from_secs(15),
            // Longer than a reboot, which should move nothing.
            down_after: Duration::from_secs(5 * 60),
            // Shorter follows drift better, and longer suits sparse demand: see docs/benchmarks.md.
            half_life: Duration::from_secs(3 * 3600),
            // About 150 MB.
            max_demand_entries: 2_000_000,
            max_weight: 20.0,
            guards: Guards::default(),
            // With their connections and their distances in hops, the manager then takes about 2 GiB.
            max_routers: 20_000,
            max_neighbours: 1000,
            // About a tenth of what the manager can take in.
            max_report_rate: 100_000,
            metric: Metric::default(),
            weight: Weight::default(),
            limits: Limits::default(),
            fill_window: None,
            planning: Options::default(),
            prefetch: false,
            generation: 0,
        }
    }
}

impl Settings {
    /// How long after the first request a new network has its first table: one report interval, and
    /// the debounce. A replay plans `adaptive` then too, since the directory needs a table.
    pub(crate) const FIRST_TABLE_AFTER: Duration = Duration::from_secs(15);

    pub(crate) fn heartbeat_interval(&self) -> Duration {
        self.unreachable_after / 3
    }
}
