//! What the parts of this plane share.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use foldhash::{HashMap, HashSet};
use http::Response;
use tokio::sync::watch;
use tracing::info;

use super::cache::{Cache, InnerClient};
use super::config::{Config, Resource};
use super::flights::Flights;
use super::http::body::Body;
use super::http::{Slicing, Ticket, UsualEncodings};
use super::parked::Parked;
use super::purges::history::PurgeHistory;
use super::purges::unsent::UnsentWrites;
use super::upstream::{OriginClient, Peers, authorities};
use crate::agent::node::Node;
use crate::agent::peer_secrets::PeerSecrets;
use crate::agent::recent::Recent;
use crate::model::{Key, Name};

/// How long an answer that could not be stored keeps requests for its name from waiting for each other.
const UNSTORABLE_FOR: Duration = Duration::from_secs(120);

/// How long other facts about an object are believed.
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

/// Answers that were not stored may linger in memory, in this part of the capacity.
const LINGERING_SHARE: u64 = 32;

pub(crate) struct Nginx {
    pub(super) config: Config,
    pub(super) fingerprint: String,
    pub(super) slicing: Slicing,
    pub(super) node: Arc<Node>,

    pub(super) cache: Cache,
    pub(super) inner: InnerClient,
    /// Whether nginx answers, and has the configuration that this agent would print.
    pub(super) is_nginx_ready: watch::Sender<bool>,
    /// When an nginx with the configuration of release 0.1 last asked.
    pub(super) outdated_nginx_seen: Mutex<Option<Instant>>,

    /// In the order of the configuration.
    pub(super) origins: Vec<OriginClient>,
    pub(super) peers: Peers,
    pub(super) secrets: Arc<PeerSecrets>,

    pub(super) flights: Arc<Flights>,
    pub(super) parked: Arc<Parked>,
    /// Answers that nginx has been asked to come and store.
    pub(super) handovers: Mutex<HashMap<u64, Response<Body>>>,
    /// The keys of the stale copies that are being revalidated in the background.
    pub(super) refreshing: Mutex<HashSet<String>>,

    pub(super) purges: PurgeHistory,
    pub(super) unsent_writes: UnsentWrites,

    /// Objects whose last answer could not be stored, and whether that answer was a success.
    pub(super) unstorable: Recent<Key, bool>,
    pub(super) unsliceable: Recent<Key, ()>,
    /// The version of each sliced object, as of a ticket.
    pub(super) versions: Recent<Key, (u64, Ticket)>,
    /// The lengths of large objects whose origin states none.
    pub(super) lengths: Recent<Key, u64>,
    /// What an operator asked to prefetch, which may have a signature that its name lacks.
    pub(super) prefetched: Recent<Name, Resource>,
    pub(super) users_encodings: Mutex<UsualEncodings>,
}

impl Nginx {
    pub(super) fn new(config: Config, node: Arc<Node>) -> Result<Self> {
        let (folder, slicing) = (&node.data_dir, Slicing(config.slice_size));
        remove_released_replicas(folder);
        let cache =
            config.make_folders().and_then(|()| Cache::open(&config.cache_dir, folder, slicing));
        let cache = cache.with_context(|| {
            format!(
                "cannot use {}, which needs mode 770 and a group that the agent is in",
                config.cache_dir.display()
            )
        })?;
        let tls = authorities(config.ca.as_deref()).context("nginx.ca")?;
        let origins = config.origins.list.iter().map(|origin| OriginClient::new(origin, &tls));
        Ok(Self {
            fingerprint: config.fingerprint(),
            slicing,
            cache,
            inner: InnerClient(config.inner_socket.clone()),
            is_nginx_ready: watch::Sender::default(),
            outdated_nginx_seen: Mutex::default(),
            origins: origins.collect::<Result<_>>()?,
            peers: Peers::new(&config)?,
            secrets: PeerSecrets::open(folder)?.into(),
            flights: Flights::new(node.space.bytes(node.space.capacity) / LINGERING_SHARE).into(),
            parked: Arc::default(),
            handovers: Mutex::default(),
            refreshing: Mutex::default(),
            purges: PurgeHistory::open(folder)?,
            unsent_writes: UnsentWrites::open(folder)?,
            unstorable: Recent::new(UNSTORABLE_FOR),
            unsliceable: Recent::new(REMEMBERED_FOR),
            versions: Recent::new(REMEMBERED_FOR),
            lengths: Recent::new(REMEMBERED_FOR),
            prefetched: Recent::new(REMEMBERED_FOR),
            users_encodings: Mutex::default(),
            config,
            node,
        })
    }
}

/// Release 0.1 kept replicas itself. They lack most of their headers, and may be pages that their
/// origin refuses to users, so none is taken over.
fn remove_released_replicas(data_dir: &Path) {
    if std::fs::remove_dir_all(data_dir.join("replicas")).is_ok() {
        info!("removed the replicas of an earlier release; the table's share is fetched anew");
        drop(["labels", "incoming"].map(|part| std::fs::remove_dir_all(data_dir.join(part))));
    }
}
