//! A running agent: its client, its fetcher and its data plane.

use std::fs::File;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::allowance::Throttle;
use super::config::AgentConfig;
use super::fetcher::Fetcher;
use super::node::Node;
use super::{ClientConfig, RouterClient, found_links};
use crate::formats::lock_folder;
use crate::model::Version;

/// How long the last report, and the forwarder's clean-up, may take at shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(3);

pub(crate) struct Agent {
    pub(super) node: Arc<Node>,
    /// The last version for which every fetch has been tried.
    pub(super) settled: watch::Receiver<Option<Version>>,
    pub(crate) http: Option<SocketAddr>,
    stop: CancellationToken,
    plane: JoinHandle<()>,
    tasks: JoinSet<()>,
    _lock: File,
}

impl Agent {
    pub(crate) async fn start(config: &AgentConfig) -> Result<Self> {
        let folder = &config.data_dir;
        let context = || format!("cannot open the data folder {}", folder.display());
        let lock = lock_folder(folder).with_context(context)?;
        let lock = lock.context("it is in use by another process").with_context(context)?;
        config.client.check()?;
        let mut client = ClientConfig {
            found_links: found_links::load(folder, config.router())?,
            ..config.client.clone()
        };
        client.registration.adaptive = true;
        let client = RouterClient::resume(client, folder).with_context(context)?;
        let (events, event_receiver) = mpsc::channel(1024);
        let node = Arc::new(Node {
            data_dir: folder.clone(),
            client,
            space: config.space,
            metrics: Default::default(),
            events,
        });

        let mut tasks = JoinSet::new();
        let http = match config.http {
            Some(address) => Some(serve_http(address, &node, &mut tasks).await?),
            None => None,
        };

        let stop = CancellationToken::new();
        let (settled_sender, settled) = watch::channel(None);
        let throttle = Throttle::new(config.max_fetch_rate);
        let plane = config.plane.open(node.clone())?;
        let fetcher = Fetcher::new(node.clone(), plane.clone(), throttle);
        tasks.spawn(fetcher.run(event_receiver, settled_sender));
        let plane = tokio::spawn(plane.serve(stop.clone())?);
        Ok(Self { node, settled, http, stop, plane, tasks, _lock: lock })
    }

    /// Runs until `stop` completes. It fails if one of its parts ends, which none should.
    pub(crate) async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let ended = tokio::select! {
            () = stop => None,
            ended = &mut self.plane => Some(ended),
            ended = self.tasks.join_next() => ended,
        };
        self.stop.cancel();
        if !self.plane.is_finished() {
            drop(timeout(SHUTDOWN_GRACE, &mut self.plane).await);
        }
        let client = &self.node.client;
        if client.connection_error().is_none() {
            drop(timeout(SHUTDOWN_GRACE, client.flush()).await);
        }
        client.save_counts().await;
        match ended {
            None => Ok(()),
            Some(ended) => Err(anyhow::anyhow!("a part of the agent ended: {ended:?}")),
        }
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

/// Serves metrics and health in one of `tasks`, and returns the address that it listens on.
async fn serve_http(
    address: SocketAddr,
    node: &Arc<Node>,
    tasks: &mut JoinSet<()>,
) -> Result<SocketAddr> {
    let listener =
        TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    let bound = listener.local_addr()?;
    let routes = super::http::routes(node.clone());
    tasks.spawn(async { drop(axum::serve(listener, routes).await) });
    Ok(bound)
}
