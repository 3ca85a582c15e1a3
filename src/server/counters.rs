//! What the daemon counts about itself since it started.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

pub(super) struct Counters {
    pub(super) reports_counted: Counter,
    pub(super) reports_repeated: Counter,
    pub(super) reports_refused: Counter,
    pub(super) epochs_stored: Counter,
    pub(super) epochs_failed: Counter,
    pub(super) epochs_held: Counter,
    pub(super) snapshots: Counter,
    pub(super) deltas: Counter,
    /// What has been sent on routers' streams.
    pub(super) update_bytes: Counter,
    pub(super) directory_bytes: Counter,
    pub(super) liveness_bytes: Counter,
    pub(super) terms: Counter,
    pub(super) commit_seconds: Histogram,
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            reports_counted: Counter::default(),
            reports_repeated: Counter::default(),
            reports_refused: Counter::default(),
            epochs_stored: Counter::default(),
            epochs_failed: Counter::default(),
            epochs_held: Counter::default(),
            snapshots: Counter::default(),
            deltas: Counter::default(),
            update_bytes: Counter::default(),
            directory_bytes: Counter::default(),
            liveness_bytes: Counter::default(),
            terms: Counter::default(),
            commit_seconds: Histogram::new(exponential_buckets(0.001, 4.0, 8)),
        }
    }
}
