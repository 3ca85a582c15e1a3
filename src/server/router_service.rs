//! The gRPC service for routers.

use std::time::Duration;

use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};
use tracing::{debug, warn};

use super::Config;
use super::core::Handle;
use super::follow::{self, Responses};
use crate::manager::Receipt;
use crate::model::Registration;
use crate::wire::served::router_service_server::RouterService;
use crate::wire::{ReportUpload, v1};

/// The longest wait for a message that a client has to send before it gets an answer.
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Routers {
    core: Handle,
    intervals: v1::RegisterResponse,
    shutdown: CancellationToken,
}

impl Routers {
    pub(super) fn new(core: Handle, config: &Config, shutdown: CancellationToken) -> Self {
        let intervals = v1::RegisterResponse {
            heartbeat_interval_ms: config.manager.heartbeat_interval().as_millis() as u64,
            report_interval_ms: config.report_interval.as_millis() as u64,
        };
        Self { core, intervals, shutdown }
    }
}

/// The next message of an upload. A cancelled upload reads as one that ended, so `last` decides.
pub(super) async fn expect<T>(stream: &mut Streaming<T>, what: &str) -> Result<T, Status> {
    let late =
        |_| Status::deadline_exceeded(format!("{what} did not come in time; nothing has changed"));
    let missing =
        || Status::cancelled(format!("the stream ended before {what}; nothing has changed"));
    timeout(MESSAGE_TIMEOUT, stream.message()).await.map_err(late)??.ok_or_else(missing)
}

#[tonic::async_trait]
impl RouterService for Routers {
    async fn register(
        &self,
        request: Request<v1::RegisterRequest>,
    ) -> Result<Response<v1::RegisterResponse>, Status> {
        let registration = Registration::from(request.into_inner());
        let (router, capacity) = (registration.router.clone(), registration.capacity);
        let registered =
            self.core.call(move |core, now| core.manager.register(registration, now)).await?;
        registered.inspect_err(|refusal| warn!(%refusal, "refused a registration"))?;
        debug!(router, capacity, "registered");
        Ok(Response::new(self.intervals))
    }

    async fn report(
        &self,
        request: Request<Streaming<v1::ReportRequest>>,
    ) -> Result<Response<v1::ReportResponse>, Status> {
        let (mut chunks, mut upload) = (request.into_inner(), ReportUpload::default());
        let report = loop {
            if let Some(report) =
                upload.push(expect(&mut chunks, "the chunk marked `last`").await?)?
            {
                break report;
            }
        };
        let router = report.router.clone();
        let receipt = self.core.call(move |core, now| core.manager.report(report, now)).await?;
        let receipt = receipt.inspect_err(|refusal| warn!(%refusal, "refused a report"))?;
        if let Receipt::CountedAfterGap(missing) = receipt {
            warn!(
                router,
                missing, "this store lacks earlier reports of a router; accepting the gap"
            );
        }
        Ok(Response::new(v1::ReportResponse { duplicate: receipt == Receipt::Duplicate }))
    }

    type FollowStream = Responses;

    async fn follow(
        &self,
        request: Request<Streaming<v1::FollowRequest>>,
    ) -> Result<Response<Responses>, Status> {
        let mut requests = request.into_inner();
        let Some(v1::follow_request::Message::Hello(hello)) =
            expect(&mut requests, "its hello").await?.message
        else {
            return Err(Status::invalid_argument(
                "the first message of the stream must be a hello",
            ));
        };
        follow::open(self.core.clone(), hello, requests, self.shutdown.clone())
            .await
            .map(Response::new)
    }
}
