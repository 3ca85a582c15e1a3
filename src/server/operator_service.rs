//! The gRPC service for operators.

use std::pin::Pin;

use prost::Message;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_stream::Stream;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};
use tracing::info;

use super::core::{Core, Handle};
use super::epochs::Epochs;
use super::router_service::expect;
use crate::manager::{self, Network, Refusal, Trigger};
use crate::model::{Placement, UnknownChoice};
use crate::wire::v1::operator_service_server::OperatorService;
use crate::wire::{Malformed, catalog_from, chunks, topology_from, v1};

const MAX_PAGE: usize = 1000;

/// Room for a catalog that names several million contents one by one.
const MAX_APPLY_BYTES: usize = 256 << 20;

type Reply<T> = Result<Response<T>, Status>;

pub(super) struct Operators {
    pub(super) core: Handle,
    pub(super) epochs: Epochs,
}

#[tonic::async_trait]
impl OperatorService for Operators {
    async fn get_status(&self, _: Request<v1::GetStatusRequest>) -> Reply<v1::GetStatusResponse> {
        Ok(Response::new(self.core.call(|core, _| core.manager.status()).await?.into()))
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
        let (routers, next_page_token) = self.core.call(list).await?;
        Ok(Response::new(v1::ListRoutersResponse { routers, next_page_token }))
    }

    async fn list_epochs(
        &self,
        request: Request<v1::ListEpochsRequest>,
    ) -> Reply<v1::ListEpochsResponse> {
        let v1::ListEpochsRequest { page_size, page_token } = request.into_inner();
        let before = match page_token.as_str() {
            "" => u64::MAX,
            token => token
                .parse()
                .map_err(|_| Malformed("the page token is not from this list".into()))?,
        };
        let list = move |core: &mut Core, _| {
            let older =
                core.manager.state().history.iter().rev().filter(|epoch| epoch.number < before);
            page(older.map(v1::Epoch::from), page_size, |epoch| epoch.number.to_string())
        };
        let (epochs, next_page_token) = self.core.call(list).await?;
        Ok(Response::new(v1::ListEpochsResponse { epochs, next_page_token }))
    }

    type GetTableStream = Pin<Box<dyn Stream<Item = Result<v1::GetTableResponse, Status>> + Send>>;

    async fn get_table(
        &self,
        request: Request<v1::GetTableRequest>,
    ) -> Reply<Self::GetTableStream> {
        let v1::GetTableRequest { epoch, router } = request.into_inner();
        let placement = self.core.call(move |core, _| placement_of(core, epoch)).await??;
        if !router.is_empty() {
            placement
                .routers()
                .require(&router)
                .map_err(|error| Status::not_found(error.to_string()))?;
        }
        let (sender, receiver) = mpsc::channel(1);
        spawn_blocking(move || {
            let wanted =
                placement.replicas().filter(|(holder, _)| router.is_empty() || *holder == router);
            let replicas = wanted.map(|(router, content)| v1::Replica {
                router: router.into(),
                content: content.into(),
            });
            chunks(replicas).try_for_each(|replicas| {
                sender.blocking_send(Ok(v1::GetTableResponse { replicas })).ok()
            })
        });
        Ok(Response::new(Box::pin(ReceiverStream::new(receiver))))
    }

    async fn recompute(
        &self,
        request: Request<v1::RecomputeRequest>,
    ) -> Reply<v1::RecomputeResponse> {
        let v1::RecomputeRequest { algorithm, dry_run } = request.into_inner();
        let algorithm = (!algorithm.is_empty()).then(|| algorithm.parse()).transpose();
        let algorithm = algorithm.map_err(|error: UnknownChoice| Malformed(error.to_string()))?;
        let epoch = self
            .epochs
            .run(manager::Request { trigger: Trigger::Operator, algorithm, dry_run })
            .await?;
        Ok(Response::new(v1::RecomputeResponse { epoch: Some((&epoch).into()) }))
    }

    async fn apply(
        &self,
        request: Request<Streaming<v1::ApplyRequest>>,
    ) -> Reply<v1::ApplyResponse> {
        let network = receive_network(request.into_inner()).await?;
        let apply = move |core: &mut Core, now| {
            let changed = core.manager.apply(network, now)?;
            let mut warnings = core.manager.network_warnings();
            warnings.extend(core.manager.announcement_warning());
            Ok::<_, Refusal>(v1::ApplyResponse { changed, warnings })
        };
        let response = self.core.call(apply).await??;
        info!(changed = response.changed, "an operator applied a topology or catalog");
        Ok(Response::new(response))
    }
}

/// The first page of a list, and the token for the rest.
fn page<T>(
    mut items: impl Iterator<Item = T>,
    size: u32,
    token: impl Fn(&T) -> String,
) -> (Vec<T>, String) {
    let size = if size == 0 { MAX_PAGE } else { MAX_PAGE.min(size as usize) };
    let page: Vec<_> = items.by_ref().take(size).collect();
    let token = items.next().and(page.last()).map(token).unwrap_or_default();
    (page, token)
}

fn placement_of(core: &mut Core, epoch: Option<u64>) -> Result<Placement, Status> {
    let state = core.manager.state();
    let table = &state.deployment.as_ref().ok_or(Refusal::NoTable)?.table;
    match epoch.map(|number| state.epoch(number)).transpose()? {
        Some(epoch) if epoch.table_epoch != table.version.epoch => (core
            .store
            .placement(epoch.table_epoch))
        .map_err(|error| Status::data_loss(format!("the store cannot give that table: {error}"))),
        _ => Ok(table.placement().clone()),
    }
}

async fn receive_network(mut chunks: Streaming<v1::ApplyRequest>) -> Result<Network, Status> {
    let (mut whole, mut bytes) = (v1::ApplyRequest::default(), 0);
    while !whole.last {
        let chunk = expect(&mut chunks, "the chunk marked `last`").await?.encode_to_vec();
        bytes += chunk.len() + 1;
        if bytes > MAX_APPLY_BYTES {
            return Err(Malformed(format!(
                "the change is larger than {} MiB",
                MAX_APPLY_BYTES >> 20
            ))
            .into());
        }
        // Merging protobuf messages appends their lists.
        whole.merge(&*chunk).map_err(|error| Malformed(error.to_string()))?;
    }
    if whole.topology.is_none() && whole.catalog.is_none() {
        return Err(Malformed("the change has neither a topology nor a catalog".into()).into());
    }
    Ok(Network {
        topology: whole.topology.map(topology_from).transpose()?.map(Into::into),
        catalog: whole
            .catalog
            .map(|catalog| catalog_from(catalog.entries))
            .transpose()?
            .map(Into::into),
        ..Network::default()
    })
}
