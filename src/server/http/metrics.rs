//! The manager's Prometheus metrics. No label holds a name, so their number does not grow.

use crate::formats::Exposition;
use crate::manager::{Hold, Status};
use crate::server::daemon::Daemon;

pub(crate) async fn page(daemon: &Daemon) -> String {
    let mut page = Exposition::new("icn_manager", daemon.clock.started_at());
    let counters = &daemon.counters;
    let flag = |is_so: bool| f64::from(u8::from(is_so));
    page.gauge("leader", "Whether this manager leads", flag(daemon.leads()));
    page.gauge("store_up", "Whether it can use its store", flag(daemon.has_store()));
    page.counter("terms", "Times that it began to lead", counters.terms.get());
    page.gauge(
        "clock_offset_seconds",
        "How far the system clock has jumped since the start",
        daemon.clock.offset(),
    );
    page.gauge(
        "epoch_period_seconds",
        "The time between scheduled epochs",
        daemon.config.manager.period.as_secs_f64(),
    );
    let epochs = [
        ("stored", &counters.epochs_stored),
        ("failed", &counters.epochs_failed),
        ("held", &counters.epochs_held),
    ];
    page.counters(
        "epochs",
        "Epochs that it has run",
        "result",
        epochs.map(|(word, n)| (word, n.get())),
    );
    let reports = [
        ("counted", &counters.reports_counted),
        ("duplicate", &counters.reports_repeated),
        ("refused", &counters.reports_refused),
    ];
    page.counters(
        "reports",
        "Reports that it has received",
        "result",
        reports.map(|(word, n)| (word, n.get())),
    );
    page.counters(
        "updates",
        "Updates sent to routers",
        "kind",
        [("snapshot", counters.snapshots.get()), ("delta", counters.deltas.get())],
    );
    let sent = [
        ("update", &counters.update_bytes),
        ("directory", &counters.directory_bytes),
        ("liveness", &counters.liveness_bytes),
    ];
    page.counters(
        "stream_bytes",
        "Bytes sent on routers' streams",
        "kind",
        sent.map(|(word, bytes)| (word, bytes.get())),
    );
    page.counter(
        "access_refusals",
        "Callers refused for their credential or role",
        daemon.access.refusals.count.get(),
    );
    page.histogram(
        "commit_duration_seconds",
        "The time to make a batch of changes durable",
        &counters.commit_seconds,
    );
    if let Some(expiry) = daemon.access.expiry() {
        page.gauge(
            "certificate_expiry_timestamp_seconds",
            "When its certificate expires",
            expiry.0 as f64 / 1000.0,
        );
    }
    if let Some(expiry) = daemon.access.first_caller_expiry() {
        page.gauge(
            "credential_expiry_timestamp_seconds",
            "When the first of the routers' and operators' credentials expires",
            expiry.0 as f64 / 1000.0,
        );
    }
    page.gauge(
        "etcd_compaction_failing",
        "Whether its last attempt to compact etcd failed",
        flag(daemon.cluster.as_ref().is_some_and(|cluster| cluster.warning().is_some())),
    );
    // A hung store must not take the metrics that tell of it along.
    if let Ok(Ok(status)) =
        tokio::time::timeout(std::time::Duration::from_secs(5), daemon.status()).await
    {
        page.gauge("paused", "Whether the schedule is paused", flag(status.paused));
        let held_for = status.hold.as_ref().map(Hold::reason);
        page.gauges(
            "planning_held",
            "Whether no epoch takes effect until an operator acts",
            "reason",
            Hold::REASONS.map(|reason| (reason, u64::from(held_for == Some(reason)))),
        );
        add_measured(&mut page, &status);
        add_network(&mut page, &status);
    }
    page.finish()
}

/// The outcomes that routers have reported.
fn add_measured(page: &mut Exposition, status: &Status) {
    let (total, hour) = (&status.measured_total, &status.measured);
    let places = [("local", total.local), ("peer", total.peer), ("origin", total.origin)];
    page.counters(
        "served_requests",
        "Measured: requests by where they were served",
        "by",
        places.map(|(place, served)| (place, served.requests)),
    );
    page.counters(
        "served_bytes",
        "Measured: bytes by where they were served",
        "by",
        places.map(|(place, served)| (place, served.bytes)),
    );
    page.counter(
        "failed_detours",
        "Measured: requests first sent to a holder in vain",
        total.failed_detours,
    );
    page.counter(
        "sent_to_origins",
        "Measured: all requests that routers sent to origins",
        total.sent_to_origins,
    );
    page.counter(
        "request_distance",
        "Measured: the distance that requests travelled, in the unit of the metric",
        total.distance.round() as u64,
    );
    page.counter(
        "requests_with_distance",
        "Measured: requests whose distance is known",
        total.requests_with_distance,
    );
    let figures = [
        ("measured_hit_ratio", "Measured: the share of hits in the last hour", hour.hit_ratio()),
        (
            "measured_byte_hit_ratio",
            "Measured: the share of bytes from hits in the last hour",
            hour.byte_hit_ratio(),
        ),
        ("measured_cost", "Measured: the distance per request in the last hour", hour.mean_cost()),
    ];
    for (name, help, value) in figures {
        value.into_iter().for_each(|value| page.gauge(name, help, value));
    }
}

/// What only the leader knows.
fn add_network(page: &mut Exposition, status: &Status) {
    let up = status.registered - status.unreachable - status.down;
    page.gauges(
        "routers",
        "Registered routers",
        "state",
        [("up", up), ("unreachable", status.unreachable), ("down", status.down)],
    );
    page.counter("requests", "Requests that routers have reported", status.requests_total);
    let counts = [
        ("routers_connected", "Routers that have a stream", status.connected),
        ("routers_in_sync", "Connected routers that hold the current table", status.in_sync),
        ("routers_drained", "Routers that an operator has drained", status.drained),
        ("routers_missing", "Routers that are silent and not drained", status.missing),
        (
            "routers_went_back",
            "Routers that were lately found restored or cloned",
            status.went_back,
        ),
        ("pins", "Pinned replicas", status.pins),
        ("demand_entries", "Pairs of router and content in the forecast", status.demand_entries),
        ("replicas_assigned", "Replicas that routers say they should hold", status.fill.assigned),
        ("replicas_held", "Replicas that routers have fetched", status.fill.held),
        ("warnings", "Warnings that the status command shows", status.warnings.len() as u64),
    ];
    counts.into_iter().for_each(|(name, help, count)| page.gauge(name, help, count as f64));
    page.gauge(
        "unserved_demand_ratio",
        "The share of the forecast that no plan can serve",
        status.unserved,
    );
    let Some(epoch) = &status.epoch else { return };
    let figures = [
        ("epoch", "The number of the last epoch", Some(epoch.number as f64)),
        ("last_epoch_timestamp_seconds", "When it began", Some(epoch.started.0 as f64 / 1000.0)),
        (
            "planning_duration_seconds",
            "How long it took to plan",
            Some(epoch.planning.as_secs_f64()),
        ),
        ("replicas_added", "Replicas that it added", Some(epoch.added as f64)),
        (
            "predicted_hit_ratio",
            "Model: its share of hits, on the forecast",
            Some(epoch.predicted.hit_ratio),
        ),
        (
            "predicted_cost",
            "Model: its mean cost on the forecast, in the unit of the metric",
            Some(epoch.predicted.mean_cost),
        ),
        (
            "uncached_cost",
            "Model: the mean cost of the forecast with no caches",
            Some(epoch.predicted.uncached_cost),
        ),
        (
            "cost_lower_bound",
            "Model: a mean cost that no placement can beat on the forecast",
            epoch.lower_bound,
        ),
        (
            "realised_cost",
            "Model: the mean cost of the table before it, on the requests that followed",
            status.realised.map(|score| score.mean_cost),
        ),
    ];
    for (name, help, value) in figures {
        value.into_iter().for_each(|value| page.gauge(name, help, value));
    }
}
