//! What the parts of the NDN plane share, and the connections to NFD, one after another.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::codec::{Data, Name};
use super::config::Config;
use super::fetch::Hints;
use super::forwarder::key::CommandSigner;
use super::forwarder::management::CAPTURE;
use super::forwarder::session::Session;
use super::forwarder::watcher::Watcher;
use super::keeper::{self, Passing};
use super::peers::{self, Neighbours};
use super::purges::Purges;
use super::relay::Relay;
use super::store::{Found, Store, is_shortage};
use super::trust::Trust;
use crate::agent::node::Node;
use crate::agent::peer_secrets::PeerSecrets;

const RECONNECT_AFTER: Duration = Duration::from_secs(1);

/// The manager is told that NFD is down once it has been away for this long.
const DOWN_AFTER: Duration = Duration::from_secs(2);

pub(crate) struct Nfd {
    pub(super) config: Config,
    pub(super) node: Arc<Node>,
    pub(super) store: Store,
    /// Whether the store has taken back what was on disk.
    pub(super) is_recovered: watch::Sender<bool>,
    pub(super) trust: Trust,
    pub(super) purges: Purges,
    pub(super) hints: Hints,
    pub(super) secrets: Arc<PeerSecrets>,
    signer: Arc<CommandSigner>,
    /// The current connection.
    pub(super) relay: watch::Sender<Option<Arc<Relay>>>,
    pub(super) passing: mpsc::Sender<Passing>,
    /// The other end of that, until the keeper takes it.
    pub(super) to_keep: Mutex<Option<mpsc::Receiver<Passing>>>,
}

impl Nfd {
    pub(super) fn new(config: Config, node: Arc<Node>) -> Result<Self> {
        let (folder, trust) = (&node.data_dir, Trust::load(config.trust_anchor.as_deref())?);
        let (passing, to_keep) = mpsc::channel(keeper::QUEUE);
        Ok(Self {
            store: Store::open(folder, trust.anchor_digest())?,
            is_recovered: watch::Sender::default(),
            trust,
            purges: Purges::open(folder)?,
            hints: Hints::default(),
            secrets: PeerSecrets::open(folder)?.into(),
            signer: CommandSigner::open(folder)?.into(),
            relay: watch::Sender::default(),
            passing,
            to_keep: Some(to_keep).into(),
            config,
            node,
        })
    }

    pub(super) fn manages(&self, name: &Name) -> bool {
        self.config.prefixes.iter().any(|prefix| prefix.is_prefix_of(name))
    }

    pub(super) fn connection(&self) -> Option<Arc<Relay>> {
        self.relay.borrow().clone()
    }

    /// The same, once there is one.
    pub(super) async fn next_connection(&self) -> Arc<Relay> {
        loop {
            drop(self.relay.subscribe().wait_for(Option::is_some).await);
            if let Some(relay) = self.connection() {
                return relay;
            }
        }
    }

    /// Reads a stored packet. An object that turns out to be damaged is dropped.
    pub(super) async fn read(&self, found: &Found) -> Option<Data> {
        match self.store.read(found).await {
            Ok(data) => data,
            Err(cause) if is_shortage(&cause) => None,
            Err(cause) => {
                warn!(content = ?found.object.content, %cause, "dropping an object that cannot be read");
                self.store.remove(&found.object.name);
                self.node.copy_changed(found.object.content.clone()).await;
                None
            }
        }
    }

    pub(super) async fn keep_connected(self: &Arc<Self>, stop: &CancellationToken) {
        let mut lost_at = Instant::now();
        while let Err(error) = self.connect(stop).await {
            let problem = format!("no connection to NFD: {error:#}");
            if self.relay.send_replace(None).is_some() || stop.is_cancelled() {
                warn!("{problem}");
                lost_at = Instant::now();
            } else if lost_at.elapsed() >= DOWN_AFTER {
                self.node.set_health(true, Some(&problem));
            }
            self.node.metrics.plane_is_up.set(0);
            if stop.run_until_cancelled(sleep(RECONNECT_AFTER)).await.is_none() {
                break;
            }
        }
        self.relay.send_replace(None);
    }

    /// Runs one connection to NFD. It returns `Ok` only when it is told to stop.
    async fn connect(self: &Arc<Self>, stop: &CancellationToken) -> Result<()> {
        let opening = Session::open(&self.config.socket, self.signer.clone());
        let Some(opened) = stop.run_until_cancelled(opening).await else { return Ok(()) };
        let (session, interests) = opened?;
        let relay = Arc::new(Relay::new(self.clone(), session, Neighbours::default()));
        let ended = tokio::select! {
            ended = self.manage(&relay, stop) => ended,
            () = relay.answer_all(interests) => Err(anyhow!("it has closed the connection")),
        };
        relay.session.face.close();
        ended
    }

    /// Brings Interests to the agent until `stop`, and then restores NFD's settings.
    async fn manage(&self, relay: &Arc<Relay>, stop: &CancellationToken) -> Result<()> {
        let session = &relay.session;
        let mut watcher = Watcher::start(session, &self.config, &self.node).await?;
        session.register(&peers::prefix(), CAPTURE).await?;
        info!(face = session.own, "connected to NFD");
        self.relay.send_replace(Some(relay.clone()));
        self.node.metrics.plane_is_up.set(1);
        let ended = tokio::select! {
            ended = watcher.watch() => ended,
            () = session.follow_face_events(|| session.reread.notify_one()) => Ok(()),
            () = relay.find_neighbours() => Ok(()),
            () = stop.cancelled() => Ok(()),
        };
        ended.and(watcher.finish().await.context("its settings could not be restored"))
    }
}
