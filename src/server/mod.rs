//! The runtime around the manager: its thread, the planner's thread, timers and gRPC.

mod config;
mod core;
mod epochs;
mod follow;
mod operator_service;
mod publication;
mod router_service;

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use prost::Message;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tracing::{info, warn};

pub(crate) use self::config::{Config, DEFAULT_ADDRESS, LogFormat};
use self::core::{Clock, Core};
use self::operator_service::Operators;
use self::router_service::Routers;
use crate::formats::{read_catalog, read_topology};
use crate::manager::{Manager, Network};
use crate::store::{Sled, Store};
use crate::wire::served::router_service_server::RouterServiceServer;
use crate::wire::v1::operator_service_server::OperatorServiceServer;
use crate::wire::{DESCRIPTORS, v1};

/// How long open calls get to finish at shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(3);

/// A running daemon.
pub(crate) struct Daemon {
    address: SocketAddr,
    shutdown: CancellationToken,
    server: JoinHandle<Result<(), tonic::transport::Error>>,
    core: core::Thread,
}

impl Daemon {
    /// Opens the store, applies `network` to it, and serves.
    pub(crate) async fn start(config: &Config, network: Network) -> Result<Self> {
        let listener = TcpListener::bind(config.listen).await;
        let listener = listener.with_context(|| format!("cannot listen on {}", config.listen))?;
        let address = listener.local_addr()?;

        let folder = config.data_dir.display();
        let opened = Sled::open(&config.data_dir).and_then(|sled| Store::open(Box::new(sled)));
        let (store, state) =
            opened.with_context(|| format!("cannot open the data folder {folder}"))?;
        let clock = Clock::start();
        let mut manager = Manager::new(config.manager.clone(), state, clock.now());
        apply_at_start(&mut manager, network, &clock)?;

        let shutdown = CancellationToken::new();
        let (handle, core) = Core::spawn(manager, store, clock, shutdown.clone())
            .with_context(|| format!("cannot write to the data folder {folder}"))?;
        let epochs = epochs::spawn(handle.clone(), config, shutdown.clone());

        let (health, health_service) = tonic_health::server::health_reporter();
        health.set_serving::<RouterServiceServer<Routers>>().await;
        health.set_serving::<OperatorServiceServer<Operators>>().await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let server = Server::builder()
            .http2_keepalive_interval(Some(Duration::from_secs(30)))
            .add_service(health_service)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?)
            .add_service(RouterServiceServer::new(Routers::new(
                handle.clone(),
                config,
                shutdown.clone(),
            )))
            .add_service(OperatorServiceServer::new(Operators { core: handle, epochs }))
            .serve_with_incoming_shutdown(
                TcpIncoming::from(listener).with_nodelay(Some(true)),
                shutdown.clone().cancelled_owned(),
            );
        info!(%address, data_dir = %folder, "listening");
        Ok(Self { address, shutdown, server: tokio::spawn(server), core })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop` completes or the store fails, then shuts down in order.
    pub(crate) async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let failed = tokio::select! {
            () = stop => None,
            () = self.shutdown.cancelled() => None,
            ended = &mut self.server => Some(ended),
        };
        info!("shutting down");
        self.shutdown.cancel();
        if failed.is_none() && tokio::time::timeout(SHUTDOWN_GRACE, &mut self.server).await.is_err()
        {
            self.server.abort();
        }
        self.core.stop().await?;
        if let Some(ended) = failed {
            ended?.context("the gRPC server failed")?;
        }
        Ok(())
    }
}

fn apply_at_start(manager: &mut Manager, network: Network, clock: &Clock) -> Result<()> {
    manager.apply(network.clone(), clock.now()).map_err(|refusal| anyhow!(refusal))?;
    let state = manager.state();
    let kept = [
        ("topology", network.topology.is_some_and(|file| file != state.configured_topology())),
        ("catalog", network.catalog.is_some_and(|file| file != state.catalog())),
    ];
    for (what, _) in kept.into_iter().filter(|(_, kept)| *kept) {
        warn!(
            "the {what} file has not changed since it was last loaded, so the {what} that was applied later stays"
        );
    }
    manager.network_warnings().iter().for_each(|warning| warn!("{warning}"));
    let epoch = state.history.back().map_or(0, |epoch| epoch.number);
    info!(generation = state.generation, epoch, routers = state.members.len(), "store opened");
    Ok(())
}

/// Reads the topology and the catalog that a configuration names.
pub(crate) fn read_network(config: &Config) -> Result<Network> {
    let topology = config
        .topology
        .as_deref()
        .map(|path: &Path| read_topology(&path.into(), config.manager.metric))
        .transpose()?;
    let catalog = config
        .catalog
        .as_deref()
        .map(|path: &Path| read_catalog(&path.into(), None))
        .transpose()?;
    Ok(Network {
        topology_file: topology.as_ref().map(|topology| fingerprint(&v1::Topology::from(topology))),
        catalog_file: catalog.as_ref().map(|catalog| fingerprint(&v1::Catalog::from(catalog))),
        topology: topology.map(Into::into),
        catalog: catalog.map(Into::into),
    })
}

/// Of what a file means, so that saving it in another form is no change.
fn fingerprint(message: &impl Message) -> u64 {
    let bytes = message.encode_to_vec();
    (bytes.len() as u64) << 32 | u64::from(crc32fast::hash(&bytes))
}
