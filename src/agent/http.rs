//! The agent's own HTTP routes: Prometheus metrics, and health.

use std::sync::Arc;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::get;
use http::StatusCode;
use prometheus_client::metrics::counter::Counter;

use super::node::Node;
use crate::formats::Exposition;
use crate::model::Timestamp;

pub(super) fn routes(node: Arc<Node>) -> axum::Router {
    let started_at = Timestamp::wall();
    axum::Router::new()
        .route("/metrics", get(move |node| metrics(node, started_at)))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .with_state(node)
}

/// Readiness depends only on the forwarder, because a router without its manager still serves.
async fn ready(State(node): State<Arc<Node>>) -> impl IntoResponse {
    match node.metrics.plane_is_up.get() {
        0 => (StatusCode::SERVICE_UNAVAILABLE, "the agent has no connection to its forwarder\n"),
        _ => (StatusCode::OK, "ok\n"),
    }
}

async fn metrics(State(node): State<Arc<Node>>, started_at: Timestamp) -> impl IntoResponse {
    let (own, client) = (&node.metrics, &node.client);
    let fill = *client.state.fill.borrow();
    let mut page = Exposition::new("icn_agent", started_at);
    let requests =
        ["replica", "holder", "origin"].into_iter().zip(own.requests.iter().map(Counter::get));
    page.counters("requests", "Requests, by where they were sent", "to", requests);
    let results = ["stored", "larger", "unholdable", "failed"];
    page.counters(
        "fetches",
        "Fetches of replicas",
        "result",
        results.into_iter().zip(own.fetches.iter().map(Counter::get)),
    );
    page.counter("fetched_bytes", "Bytes fetched for replicas", own.fetched_bytes.get());
    page.gauge("replicas_assigned", "Replicas that the table assigns", fill.assigned as f64);
    page.gauge("replicas_held", "Assigned replicas that are whole", fill.held as f64);
    page.gauge(
        "capacity_units",
        "What the router can hold",
        client.state.registration.capacity as f64,
    );
    page.gauge("used_units", "What it holds or is fetching", own.used_units.get() as f64);
    page.gauge(
        "table_epoch",
        "The epoch of its table",
        client.version().unwrap_or_default().epoch as f64,
    );
    page.gauge(
        "manager_connected",
        "Whether it follows a manager",
        u8::from(client.connection_error().is_none()).into(),
    );
    page.gauge(
        "forwarder_connected",
        "Whether its forwarder answers",
        own.plane_is_up.get() as f64,
    );
    page.gauge(
        "forwarder_problem",
        "Whether there is something to mend, which `routers` and the log name",
        u8::from(client.state.orders.health.borrow().problem.is_some()).into(),
    );
    page.gauge(
        "peers_passed_over",
        "Peers that get no requests, because they failed or hung",
        own.peers_passed_over.get() as f64,
    );
    page.gauge(
        "neighbours",
        "Neighbouring routers that it has found through NFD",
        own.neighbours.get() as f64,
    );
    page.counter(
        "forwarder_mends",
        "Changes to NFD's routes and settings that bring it Interests",
        own.forwarder_mends.get(),
    );
    page.counter(
        "requests_shed",
        "Other routers' requests that were declined, for this one's max_load",
        own.requests_shed.get(),
    );
    page.counter(
        "packets_distrusted",
        "Data packets that were not stored, for their signatures",
        own.packets_distrusted.get(),
    );
    ([(http::header::CONTENT_TYPE, Exposition::CONTENT_TYPE)], page.finish())
}
