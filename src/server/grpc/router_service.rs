//! The gRPC service for routers.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};
use tracing::{debug, warn};

use super::orders;
use crate::manager::{Part, Receipt, Refusal};
use crate::model::{Registration, Report, ReportNumber, check_router_name};
use crate::server::access::Caller;
use crate::server::access::{Slot, Slots};
use crate::server::daemon::Daemon;
use crate::server::term::{CoreHandle, stopping};
use crate::server::throttle::Throttle;
use crate::wire::served::router_service_server::RouterService;
use crate::wire::{ReportChunk, ReportUpload, v1};

/// The longest wait for a message that a client has to send before it gets an answer.
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(30);
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(120);

/// At most `LARGE_UPLOADS` routers may upload a report of over `LARGE_BYTES` at once, one each.
const LARGE_UPLOADS: usize = 8;
const LARGE_BYTES: usize = 2 << 20;

/// Of the reports of over `SMALL_BYTES`, only `BULK_BYTES` are with the core at once. So a small
/// report never waits for more than those.
const SMALL_BYTES: usize = 32 << 10;
const BULK_BYTES: usize = 2 * Part::BYTES;

/// The most report numbers of a registration that are looked at.
const MAX_ISSUED: usize = 32;

pub(crate) struct RouterApi {
    daemon: Arc<Daemon>,
    large_uploads: Slots,
    bulk: Arc<Semaphore>,
    /// Keeps routers from flooding the log.
    warnings: Throttle,
}

impl RouterApi {
    pub(crate) fn new(daemon: Arc<Daemon>) -> Self {
        Self {
            daemon,
            large_uploads: Slots::new(1, LARGE_UPLOADS),
            bulk: Semaphore::new(BULK_BYTES).into(),
            warnings: Throttle::default(),
        }
    }

    async fn receive(
        &self,
        caller: &Caller,
        mut chunks: Streaming<ReportChunk>,
    ) -> Result<(Report, Option<Slot>), Status> {
        let mut upload = ReportUpload::default();
        let mut slot = None;
        let mut chunk = next_message(&mut chunks, "the chunk marked `last`").await?;
        caller.speaks_for(&chunk.router)?;
        let router = chunk.router.clone();
        loop {
            let report = upload.push(chunk)?;
            if upload.bytes() > LARGE_BYTES && slot.is_none() {
                let busy = || {
                    Status::resource_exhausted(
                        "too many large reports are on their way: try again shortly",
                    )
                };
                slot = Some(self.large_uploads.take(&router).ok_or_else(busy)?);
            }
            match report {
                Some(report) => return Ok((report, slot)),
                None => chunk = next_message(&mut chunks, "the chunk marked `last`").await?,
            }
        }
    }

    async fn count(
        &self,
        caller: &Caller,
        chunks: Streaming<ReportChunk>,
    ) -> Result<Receipt, Status> {
        let term = self.daemon.term()?;
        let late = |_| {
            Status::deadline_exceeded("the report took too long to arrive; nothing has changed")
        };
        let (report, slot) =
            timeout(UPLOAD_TIMEOUT, self.receive(caller, chunks)).await.map_err(late)??;
        let router = report.router.clone();
        // The slots are held until the report is processed, even if the client cancels its call.
        let held = (slot, caller.clone());
        let counted = if report.counts.footprint() <= SMALL_BYTES {
            term.core.call(move |core, now| (core.manager.report(report, now), held)).await?.0
        } else {
            let count = count_in_parts(term.core.clone(), self.bulk.clone(), report);
            tokio::spawn(async move { (count.await, held) }).await.map_err(|_| stopping())?.0?
        };
        let receipt = counted.map_err(|refusal| self.refused("report", refusal))?;
        match receipt {
            Receipt::CountedAfterGap(missing) if self.warnings.allows(&format!("gap {router}")) => {
                warn!(
                    router,
                    missing, "this store lacks earlier reports of a router; accepting the gap"
                )
            }
            Receipt::NumberReused => self.note_going_back(&router),
            _ => {}
        }
        Ok(receipt)
    }

    fn note_going_back(&self, router: &str) {
        if self.warnings.allows(&format!("back {router}")) {
            warn!(
                router,
                "a router's report numbers went back: it was restored from a snapshot or cloned, or another \
                 process uses its name"
            );
        }
    }

    fn refused(&self, what: &str, refusal: Refusal) -> Status {
        if self.warnings.allows(&refusal.to_string()) {
            warn!(%refusal, "refused a {what}");
        } else {
            debug!(%refusal, "refused a {what}");
        }
        refusal.into()
    }
}

/// Checks all of a report, and then has the core count one part after another.
async fn count_in_parts(
    core: CoreHandle,
    bulk: Arc<Semaphore>,
    report: Report,
) -> Result<Result<Receipt, Refusal>, Status> {
    let split = tokio::task::spawn_blocking(|| report.check().map(|()| Part::split(report)));
    let parts = match split.await.map_err(|_| stopping())? {
        Ok(parts) => parts,
        Err(fault) => return Ok(Err(Refusal::Invalid(fault))),
    };
    let mut receipt = Ok(Receipt::Duplicate);
    for (report, part) in parts {
        let _turn = bulk.acquire_many(report.counts.footprint().min(BULK_BYTES) as u32).await;
        receipt = core.call(move |core, now| core.manager.report_part(report, part, now)).await?;
        if receipt.is_err() {
            break;
        }
    }
    Ok(receipt)
}

/// The next message of an upload. A cancelled upload looks like one that ended, so the end of the
/// stream is an error here: only a chunk marked `last` completes an upload.
pub(crate) async fn next_message<T>(stream: &mut Streaming<T>, what: &str) -> Result<T, Status> {
    let late =
        |_| Status::deadline_exceeded(format!("{what} did not come in time; nothing has changed"));
    let missing =
        || Status::cancelled(format!("the stream ended before {what}; nothing has changed"));
    timeout(MESSAGE_TIMEOUT, stream.message()).await.map_err(late)??.ok_or_else(missing)
}

#[tonic::async_trait]
impl RouterService for RouterApi {
    async fn register(
        &self,
        request: Request<v1::RegisterRequest>,
    ) -> Result<Response<v1::RegisterResponse>, Status> {
        let caller = Caller::of(&request)?;
        let mut request = request.into_inner();
        caller.speaks_for(&request.router)?;
        let term = self.daemon.term()?;
        let config = &self.daemon.config;
        // Each link gets a copy of the name, so both are bounded first. One too many is refused.
        check_router_name(&request.router).map_err(Refusal::from)?;
        request.neighbours.truncate(config.manager.max_neighbours.saturating_add(1));
        let router = request.router.clone();
        let capacity = request.capacity;
        let issued: Vec<ReportNumber> =
            request.issued.iter().rev().take(MAX_ISSUED).map(|&number| number.into()).collect();
        let registration = Registration::from(request);
        let register = term.core.call(move |core, now| {
            let router = registration.router.clone();
            core.manager.register(registration, now)?;
            Ok(core.manager.check_issued(&router, &issued, now))
        });
        if register.await?.map_err(|refusal| self.refused("registration", refusal))? {
            self.note_going_back(&router);
        }
        debug!(router, capacity, "registered");
        Ok(Response::new(v1::RegisterResponse {
            heartbeat_interval_ms: config.manager.heartbeat_interval().as_millis() as u64,
            report_interval_ms: config.report_interval.as_millis() as u64,
            peer_secret: term.peer_secret.into(),
        }))
    }

    async fn report(
        &self,
        request: Request<Streaming<ReportChunk>>,
    ) -> Result<Response<v1::ReportResponse>, Status> {
        let receipt = self.count(&Caller::of(&request)?, request.into_inner()).await;
        let counters = &self.daemon.counters;
        match receipt {
            Ok(Receipt::Duplicate | Receipt::NumberReused) => counters.reports_repeated.inc(),
            Ok(_) => counters.reports_counted.inc(),
            Err(_) => counters.reports_refused.inc(),
        };
        let receipt = receipt?;
        let number_reused = receipt == Receipt::NumberReused;
        let duplicate = number_reused || receipt == Receipt::Duplicate;
        Ok(Response::new(v1::ReportResponse { duplicate, number_reused }))
    }

    async fn invalidate(
        &self,
        request: Request<v1::InvalidateRequest>,
    ) -> Result<Response<v1::InvalidateResponse>, Status> {
        let caller = Caller::of(&request)?;
        let request = request.into_inner();
        caller.speaks_for(&request.router)?;
        orders::invalidate(&self.daemon.term()?.core, request).await?;
        Ok(Response::new(v1::InvalidateResponse {}))
    }
}
