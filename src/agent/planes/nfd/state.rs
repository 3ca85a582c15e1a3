//! What the parts of the NDN plane share.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use tokio::sync::{mpsc, watch};
use tracing::warn;

use super::codec::{Data, Name};
use super::config::Config;
use super::fetch::hints::Hints;
use super::forwarder::key::CommandSigner;
use super::forwarder::session::Session;
use super::keeper::passing::{self, Passing};
use super::peers::neighbours::Neighbours;
use super::purges::history::Purges;
use super::relay::memory::Memory;
use super::store::{Found, Store, is_shortage};
use super::trust::Trust;
use crate::agent::node::Node;
use crate::agent::peer_secrets::PeerSecrets;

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
    pub(super) signer: Arc<CommandSigner>,
    /// The current connection.
    pub(super) relay: watch::Sender<Option<Arc<Relay>>>,
    pub(super) passing: mpsc::Sender<Passing>,
    /// The other end of that, until the keeper takes it.
    pub(super) to_keep: Mutex<Option<mpsc::Receiver<Passing>>>,
}

/// The plane with one connection to NFD.
pub(super) struct Relay {
    pub(super) nfd: Arc<Nfd>,
    pub(super) session: Session,
    pub(super) neighbours: Mutex<Neighbours>,
    pub(super) memory: Memory,
}

impl Nfd {
    pub(super) fn new(config: Config, node: Arc<Node>) -> Result<Self> {
        let (folder, trust) = (&node.data_dir, Trust::load(config.trust_anchor.as_deref())?);
        let (passing, to_keep) = mpsc::channel(passing::QUEUE);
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
}
