//! The gRPC service for operators. Whoever reaches it is at least a viewer.

use std::ops::Bound;
use std::sync::Arc;

use tokio::sync::{Mutex, oneshot};
use tokio::task::spawn_blocking;
use tonic::{Code, Request, Response, Status, Streaming};

use super::listing::{Parts, fallible_stream, number_before, page, replica_chunks, stream};
use super::{orders, uploads};
use crate::manager;
use crate::manager::{Network, Order, Reach, Refusal, Trigger, Unserved, Variation};
use crate::model::{Placement, Timestamp, UnknownChoice};
use crate::server::access::Caller;
use crate::server::daemon::Daemon;
use crate::server::term::{Core, Restore, stopping};
use crate::wire::v1::operator_service_server::OperatorService;
use crate::wire::{FILE_CHUNK_BYTES, Malformed, v1};

type Reply<T> = Result<Response<T>, Status>;

pub(crate) struct OperatorApi {
    pub(crate) daemon: Arc<Daemon>,
    /// Is held while outages are worked out, which can take as long as many plans.
    pub(crate) outages: Arc<Mutex<()>>,
}

/// Requires the admin role. Returns the caller's name for the audit log, and the request's message.
fn admin<T>(request: Request<T>, what: &str) -> Result<(String, T), Status> {
    Ok((Caller::of(&request)?.as_admin(what)?, request.into_inner()))
}

impl OperatorApi {
    async fn call<R: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Core, Timestamp) -> R + Send + 'static,
    ) -> Result<R, Status> {
        self.daemon.term()?.core.call(call).await
    }

    async fn steer(&self, request: Request<impl Into<Order>>, what: &str) -> Result<bool, Status> {
        let (by, order) = admin(request.map(Into::into), what)?;
        Ok(self.call(move |core, now| core.manager.steer(order, &by, now)).await??)
    }

    async fn placement(&self, epoch: Option<u64>) -> Result<Placement, Status> {
        Ok(self.call(move |core, _| core.archive(epoch)).await??.placement)
    }

    async fn try_network(&self, network: Network, by: String) -> Result<v1::ApplyResponse, Status> {
        let (changes, variation) =
            self.call(move |core, _| core.manager.preview(&network)).await??;
        let mut response =
            v1::ApplyResponse { changed: !changes.is_empty(), changes, ..Default::default() };
        if let Variation::Network(topology, _) = &variation {
            response.warnings.extend(topology.disconnection_warning());
        }
        let request = manager::Request { dry_run: true, ..Trigger::Change.into() };
        match self.daemon.term()?.epochs.run(request, variation, by).await {
            Ok(epoch) => {
                response.warnings.extend(epoch.unserved().warning());
                response.preview = Some((&epoch).into());
            }
            Err(status) if status.code() == Code::FailedPrecondition => {
                response
                    .warnings
                    .push(format!("no epoch can be planned for it: {}", status.message()));
            }
            Err(status) => return Err(status),
        }
        Ok(response)
    }
}

#[tonic::async_trait]
impl OperatorService for OperatorApi {
    async fn get_status(&self, _: Request<v1::GetStatusRequest>) -> Reply<v1::GetStatusResponse> {
        Ok(Response::new(self.daemon.status().await?.into()))
    }

    async fn list_routers(
        &self,
        request: Request<v1::ListRoutersRequest>,
    ) -> Reply<v1::ListRoutersResponse> {
        let v1::ListRoutersRequest { page_size, page_token } = request.into_inner();
        let list = move |core: &mut Core, _| {
            page(core.manager.routers_after(&page_token).map(v1::Router::from), page_size, |r| {
                r.name.clone()
            })
        };
        let (routers, next_page_token) = self.call(list).await?;
        Ok(Response::new(v1::ListRoutersResponse { routers, next_page_token }))
    }

    async fn list_epochs(
        &self,
        request: Request<v1::ListEpochsRequest>,
    ) -> Reply<v1::ListEpochsResponse> {
        let v1::ListEpochsRequest { page_size, page_token } = request.into_inner();
        let before = number_before(&page_token)?;
        let list = move |core: &mut Core, _| {
            let older =
                core.manager.state().history.iter().rev().filter(|epoch| epoch.number < before);
            page(older.map(v1::Epoch::from), page_size, |epoch| epoch.number.to_string())
        };
        let (epochs, next_page_token) = self.call(list).await?;
        Ok(Response::new(v1::ListEpochsResponse { epochs, next_page_token }))
    }

    async fn list_actions(
        &self,
        request: Request<v1::ListActionsRequest>,
    ) -> Reply<v1::ListActionsResponse> {
        let v1::ListActionsRequest { page_size, page_token } = request.into_inner();
        let before = number_before(&page_token)?;
        let list = move |core: &mut Core, _| {
            let older =
                core.manager.state().actions.iter().rev().filter(|action| action.number < before);
            page(older.map(v1::Action::from), page_size, |action| action.number.to_string())
        };
        let (actions, next_page_token) = self.call(list).await?;
        Ok(Response::new(v1::ListActionsResponse { actions, next_page_token }))
    }

    async fn list_pins(
        &self,
        request: Request<v1::ListPinsRequest>,
    ) -> Reply<v1::ListPinsResponse> {
        let v1::ListPinsRequest { page_size, page_token } = request.into_inner();
        // No router's name has a control character.
        let (router, content) = page_token.split_once('\n').unwrap_or_default();
        let after = (Bound::Excluded((router.into(), content.into())), Bound::Unbounded);
        let list = move |core: &mut Core, _| {
            let pins = core.manager.state().steering.pins.range::<manager::Pin, _>(after);
            page(pins.map(v1::Replica::from), page_size, |pin| {
                format!("{}\n{}", pin.router, pin.content)
            })
        };
        let (pins, next_page_token) = self.call(list).await?;
        Ok(Response::new(v1::ListPinsResponse { pins, next_page_token }))
    }

    type GetTableStream = Parts<v1::GetTableResponse>;

    async fn get_table(
        &self,
        request: Request<v1::GetTableRequest>,
    ) -> Reply<Self::GetTableStream> {
        let v1::GetTableRequest { epoch, router } = request.into_inner();
        let placement = self.placement(epoch).await?;
        if !router.is_empty() {
            placement.routers().require(&router).map_err(Refusal::UnknownRouter)?;
        }
        Ok(stream(move |send| {
            let wanted =
                placement.replicas().filter(|(holder, _)| router.is_empty() || *holder == router);
            replica_chunks(wanted).try_for_each(|replicas| send(v1::GetTableResponse { replicas }))
        }))
    }

    type DiffTablesStream = Parts<v1::DiffTablesResponse>;

    async fn diff_tables(
        &self,
        request: Request<v1::DiffTablesRequest>,
    ) -> Reply<Self::DiffTablesStream> {
        let v1::DiffTablesRequest { from_epoch, to_epoch } = request.into_inner();
        let from = self.placement(Some(from_epoch)).await?;
        let to = self.placement(to_epoch).await?;
        Ok(stream(move |send| {
            let only_in = |one, other| {
                let mut replicas: Vec<_> = Placement::beyond(one, other).collect();
                replicas.sort_unstable();
                replica_chunks(replicas)
            };
            only_in(&to, &from).try_for_each(|added| {
                send(v1::DiffTablesResponse { added, removed: Vec::new() })
            })?;
            only_in(&from, &to)
                .try_for_each(|removed| send(v1::DiffTablesResponse { added: Vec::new(), removed }))
        }))
    }

    async fn locate(&self, request: Request<v1::LocateRequest>) -> Reply<v1::LocateResponse> {
        let v1::LocateRequest { content, page_size, page_token } = request.into_inner();
        let query = self.call(move |core, _| core.manager.locate(&content)).await??;
        let location = spawn_blocking(|| query.answer()).await.map_err(|_| stopping())??;
        let later = location.routers.into_iter().filter(|row| *row.router > *page_token);
        let (routers, next_page_token) =
            page(later.map(v1::Whereabouts::from), page_size, |row| row.router.clone());
        let size = v1::Size::from(("", location.source.size)).units;
        Ok(Response::new(v1::LocateResponse {
            epoch: location.epoch,
            origin: location.source.origin,
            other_origins: location.source.other_origins.into_iter().map(|it| it.0).collect(),
            size,
            routers,
            next_page_token,
        }))
    }

    type ListOutagesStream = Parts<v1::ListOutagesResponse>;

    async fn list_outages(
        &self,
        request: Request<v1::ListOutagesRequest>,
    ) -> Reply<Self::ListOutagesStream> {
        let only = Some(request.into_inner().only).filter(|only| !only.is_empty());
        let busy = |_| Status::resource_exhausted("outages are being worked out for another call");
        let turn = self.outages.clone().try_lock_owned().map_err(busy)?;
        let query = self.call(|core, now| core.manager.outages(now)).await??;
        Ok(fallible_stream(move |send| {
            let _turn = turn;
            match query.prepare(only.as_deref()) {
                Ok(outages) => {
                    outages.iter().try_for_each(|it| send(it.map(Into::into).map_err(Into::into)))
                }
                Err(refusal) => send(Err(refusal.into())),
            }
        }))
    }

    async fn recompute(
        &self,
        request: Request<v1::RecomputeRequest>,
    ) -> Reply<v1::RecomputeResponse> {
        let (by, v1::RecomputeRequest { algorithm, dry_run }) = admin(request, "recompute")?;
        let algorithm = (!algorithm.is_empty()).then(|| algorithm.parse()).transpose();
        let algorithm = algorithm.map_err(|error: UnknownChoice| Malformed(error.to_string()))?;
        let request = manager::Request { trigger: Trigger::Operator, algorithm, dry_run };
        let epoch = self.daemon.term()?.epochs.run(request, Variation::None, by).await?;
        Ok(Response::new(v1::RecomputeResponse { epoch: Some((&epoch).into()) }))
    }

    async fn rollback(&self, request: Request<v1::RollbackRequest>) -> Reply<v1::RollbackResponse> {
        let ((by, v1::RollbackRequest { epoch }), term) =
            (admin(request, "rollback")?, self.daemon.term()?);
        let recall = move |core: &mut Core, _| {
            let record = core.manager.state().epoch(epoch)?.clone();
            Ok::<_, Status>(Variation::Rollback(record.into(), core.archive(Some(epoch))?))
        };
        let request = manager::Request::from(Trigger::Rollback);
        let variation = term.core.call(recall).await??;
        // Tried first, because even an epoch that fails closes the window of demand.
        term.epochs
            .run(manager::Request { dry_run: true, ..request }, variation.clone(), by.clone())
            .await?;
        let epoch = term.epochs.run(request, variation, by).await?;
        Ok(Response::new(v1::RollbackResponse { epoch: Some((&epoch).into()) }))
    }

    async fn apply(
        &self,
        request: Request<Streaming<v1::ApplyRequest>>,
    ) -> Reply<v1::ApplyResponse> {
        let (by, chunks) = admin(request, "apply")?;
        let (network, dry_run) = uploads::network(chunks).await?;
        if dry_run {
            return self.try_network(network, by).await.map(Response::new);
        }
        let apply = move |core: &mut Core, now| {
            let changes = core.manager.apply(network, now)?;
            if !changes.is_empty() {
                core.manager.log(&by, format!("applied a network: {}", changes.join("; ")), now);
            }
            let mut warnings = core.manager.network_warnings();
            warnings.extend(core.manager.announcement_warning());
            let changed = !changes.is_empty();
            let response = v1::ApplyResponse { changed, warnings, changes, preview: None };
            Ok::<_, Refusal>((response, core.manager.state().snapshot()))
        };
        let (mut response, state) = self.call(apply).await??;
        let unserved = spawn_blocking(move || {
            Unserved::find(&state.ledger, &Reach::new(&state.topology(), &state.catalog()), None)
        });
        response.warnings.extend(unserved.await.map_err(|_| stopping())?.warning());
        Ok(Response::new(response))
    }

    async fn set_pin(&self, request: Request<v1::SetPinRequest>) -> Reply<v1::SetPinResponse> {
        Ok(Response::new(v1::SetPinResponse {
            changed: self.steer(request, "pin or unpin").await?,
        }))
    }

    async fn set_drained(
        &self,
        request: Request<v1::SetDrainedRequest>,
    ) -> Reply<v1::SetDrainedResponse> {
        Ok(Response::new(v1::SetDrainedResponse {
            changed: self.steer(request, "drain or undrain").await?,
        }))
    }

    async fn forget_router(
        &self,
        request: Request<v1::ForgetRouterRequest>,
    ) -> Reply<v1::ForgetRouterResponse> {
        let (by, v1::ForgetRouterRequest { router }) = admin(request, "forget")?;
        let forget = move |core: &mut Core, now| {
            let warnings = core.manager.forget(&router, &by, now)?;
            if let Some(stream) = core.streams.remove(&*router) {
                stream.forgotten.cancel();
            }
            Ok::<_, Refusal>(warnings)
        };
        Ok(Response::new(v1::ForgetRouterResponse { warnings: self.call(forget).await?? }))
    }

    async fn set_paused(
        &self,
        request: Request<v1::SetPausedRequest>,
    ) -> Reply<v1::SetPausedResponse> {
        Ok(Response::new(v1::SetPausedResponse {
            changed: self.steer(request, "pause or resume").await?,
        }))
    }

    async fn purge(&self, request: Request<v1::PurgeRequest>) -> Reply<v1::PurgeResponse> {
        let (by, request) = admin(request, "purge")?;
        orders::purge(&self.daemon.term()?.core, request, by).await.map(Response::new)
    }

    type PrefetchStream = orders::PrefetchStream;

    async fn prefetch(&self, request: Request<v1::PrefetchRequest>) -> Reply<Self::PrefetchStream> {
        let (by, request) = admin(request, "prefetch")?;
        orders::prefetch(self.daemon.term()?, request, by).await.map(Response::new)
    }

    type BackupStream = Parts<v1::BackupResponse>;

    async fn backup(&self, request: Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        admin(request, "backup")?;
        let file = match &self.daemon.cluster {
            // Nobody can lead on an etcd that is full, but it can still be read.
            Some(cluster) if !self.daemon.has_store() => {
                let read = cluster.backup().await;
                read.map_err(|cause| {
                    Status::unavailable(format!("the store cannot be read: {cause}"))
                })?
            }
            _ => self.call(|core, _| core.backup()).await??,
        };
        Ok(stream(move |send| {
            file.chunks(FILE_CHUNK_BYTES)
                .try_for_each(|chunk| send(v1::BackupResponse { chunk: chunk.into() }))
        }))
    }

    async fn restore(
        &self,
        request: Request<Streaming<v1::RestoreRequest>>,
    ) -> Reply<v1::RestoreResponse> {
        let (by, chunks) = admin(request, "restore")?;
        let (backup, replace) = uploads::backup(chunks).await?;
        // Asked first, so that a refusal does not end the term.
        self.call(move |core, _| core.manager.state().check_replaceable(replace)).await??;
        let (done, result) = oneshot::channel();
        let restores = self.daemon.term()?.restores.clone();
        restores.send(Restore { backup, by, replace, done }).await.map_err(|_| stopping())?;
        result.await.map_err(|_| stopping())??;
        Ok(Response::new(self.call(|core, _| core.manager.state().into()).await?))
    }
}
