//! What an agent counts about itself since it started.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;

use super::allowance::Failure;

/// Where a request was sent.
#[derive(Debug, Clone, Copy)]
pub(super) enum Sent {
    Replica,
    Holder,
    Origin,
}

#[derive(Debug, Default)]
pub(super) struct Metrics {
    /// Indexed by [`Sent`].
    pub(super) requests: [Counter; 3],
    pub(super) requests_shed: Counter,
    pub(super) fetches: [Counter; 4],
    pub(super) fetched_bytes: Counter,
    pub(super) used_units: Gauge,
    pub(super) plane_is_up: Gauge,
    pub(super) peers_passed_over: Gauge,
    pub(super) neighbours: Gauge,
    pub(super) forwarder_mends: Counter,
    pub(super) packets_distrusted: Counter,
}

impl Metrics {
    pub(super) fn sent(&self, to: Sent) {
        self.requests[to as usize].inc();
    }

    pub(super) fn served_from_copies(&self, requests: u64) {
        self.requests[Sent::Replica as usize].inc_by(requests);
    }

    pub(super) fn fetched(&self, failure: Option<&Failure>) {
        let result = match failure {
            None => 0,
            Some(Failure::Larger(_)) => 1,
            Some(Failure::Unholdable(_)) => 2,
            Some(Failure::Failed(_)) => 3,
        };
        self.fetches[result].inc();
    }
}
