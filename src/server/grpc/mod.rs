//! The gRPC server: its services, who may reach each, and its health.

mod follow;
mod framing;
mod listing;
mod operator_service;
mod orders;
mod router_service;
mod tolls;
mod updates;
mod uploads;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use self::framing::RouterServer;
use self::operator_service::OperatorApi;
use super::access::{ANYONE, OPERATORS, ROUTERS};
use super::daemon::Daemon;
use super::listener::accept;
use crate::formats::Role;
use crate::wire::DESCRIPTORS;
use crate::wire::served::router_service_server;
use crate::wire::v1::operator_service_server;
use crate::wire::v1::operator_service_server::OperatorServiceServer;

/// Enough for a proxy that carries many routers on one connection.
const STREAMS_PER_CONNECTION: u32 = 1024;

/// The largest request to the health and reflection services. It is small because these calls
/// need not count against any caller's limits.
const QUERY_BYTES: usize = 1024;

pub(super) async fn serve(
    listener: TcpListener,
    daemon: Arc<Daemon>,
    shutdown: CancellationToken,
) -> Result<()> {
    let only = |roles: &'static [Role]| {
        let daemon = daemon.clone();
        move |request| daemon.access.intercept(request, roles)
    };
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (health, health_service) = tonic_health::server::health_reporter();
    report_health(&health, health_of(&daemon)).await;
    let connections = accept(listener, daemon.access.clone(), b"h2", daemon.config.max_connections);
    let access = daemon.access.clone();
    let server = Server::builder()
        .http2_keepalive_interval(Some(Duration::from_secs(30)))
        .http2_keepalive_timeout(Some(Duration::from_secs(60)))
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .add_service(InterceptedService::new(
            health_service.max_decoding_message_size(QUERY_BYTES),
            move |request| Ok(access.admit_connection(request)),
        ))
        .add_service(InterceptedService::new(
            reflection().build_v1()?.max_decoding_message_size(QUERY_BYTES),
            only(ANYONE),
        ))
        .add_service(InterceptedService::new(
            reflection().build_v1alpha()?.max_decoding_message_size(QUERY_BYTES),
            only(ANYONE),
        ))
        .add_service(InterceptedService::new(RouterServer::new(daemon.clone()), only(ROUTERS)))
        .add_service(OperatorServiceServer::with_interceptor(
            OperatorApi { daemon: daemon.clone(), outages: Arc::default() },
            only(OPERATORS),
        ))
        .serve_with_incoming_shutdown(
            ReceiverStream::new(connections).map(Ok::<_, Infallible>),
            shutdown.cancelled(),
        );
    tokio::select! {
        ended = server => ended.context("the gRPC server failed"),
        never = keep_health(health, &daemon, &shutdown) => match never {},
    }
}

/// Whether the process is well, and whether it leads.
fn health_of(daemon: &Daemon) -> (bool, bool) {
    (!daemon.clock.has_just_jumped() && daemon.has_store(), daemon.leads())
}

/// Clients find the leader by the health of a service.
async fn report_health(health: &HealthReporter, (is_well, leads): (bool, bool)) {
    for (service, is_up) in [
        ("", is_well),
        (router_service_server::SERVICE_NAME, leads),
        (operator_service_server::SERVICE_NAME, leads),
    ] {
        health
            .set_service_status(
                service,
                if is_up { ServingStatus::Serving } else { ServingStatus::NotServing },
            )
            .await;
    }
}

async fn keep_health(
    mut health: HealthReporter,
    daemon: &Daemon,
    shutdown: &CancellationToken,
) -> Infallible {
    let mut leader_state = daemon.leader_state.subscribe();
    let mut reported = None;
    while !shutdown.is_cancelled() {
        let now = health_of(daemon);
        if reported.replace(now) != Some(now) {
            report_health(&health, now).await;
        }
        let change = tokio::time::timeout(Duration::from_secs(1), leader_state.changed());
        shutdown.run_until_cancelled(change).await;
    }
    // This ends the calls of the routers that wait for this manager to lead.
    health.clear_service_status(router_service_server::SERVICE_NAME).await;
    std::future::pending().await
}
