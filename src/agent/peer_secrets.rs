//! How one router proves to another that it is no user.
//!
//! The manager gives a secret to each router that it lets register. A proof is an HMAC under that
//! secret, so the secret itself never crosses a link between routers.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use ring::hmac;
use tokio::task::spawn_blocking;
use tracing::warn;

use super::node::Node;
use super::recent::lock;
use super::records;
use crate::wire::stored;

const FILE: &str = "peer-secret";

/// Routers do not all get a new secret at once, so the one before stays good for this long.
const OVERLAP: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
struct Keys {
    current: Option<(Vec<u8>, hmac::Key)>,
    previous: Option<(hmac::Key, Instant)>,
}

#[derive(Debug)]
pub(crate) struct PeerSecrets {
    folder: PathBuf,
    keys: Mutex<Keys>,
}

fn keyed(secret: Vec<u8>) -> (Vec<u8>, hmac::Key) {
    let key = hmac::Key::new(hmac::HMAC_SHA256, &secret);
    (secret, key)
}

impl PeerSecrets {
    /// Starts with the secret that a folder keeps, so that peers can be used without the manager.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let kept = records::load::<stored::PeerSecret>(folder, FILE)?;
        let keys = Keys { current: kept.map(|record| keyed(record.secret)), previous: None };
        Ok(Self { folder: folder.into(), keys: keys.into() })
    }

    /// Takes each secret that a manager gives.
    pub(crate) async fn follow(self: &Arc<Self>, node: &Node) {
        let mut secrets = node.client.state.orders.peer_secret.subscribe();
        secrets.mark_changed();
        while secrets.changed().await.is_ok() {
            let (this, secret) = (self.clone(), secrets.borrow_and_update().clone());
            drop(spawn_blocking(move || this.adopt(secret)).await);
        }
    }

    /// Takes a secret, and saves it if it is new.
    pub(crate) fn adopt(&self, secret: Vec<u8>) {
        let mut keys = lock(&self.keys);
        if secret.is_empty() || keys.current.as_ref().is_some_and(|(known, _)| *known == secret) {
            return;
        }
        let replaced = keys.current.replace(keyed(secret.clone()));
        keys.previous = replaced.map(|(_, key)| (key, Instant::now()));
        drop(keys);
        if let Err(cause) = records::store(&self.folder, FILE, &stored::PeerSecret { secret }) {
            warn!(%cause, "the secret for peers cannot be saved, and would not survive a restart");
        }
    }

    fn valid_keys(&self) -> Vec<hmac::Key> {
        let keys = lock(&self.keys);
        let previous = keys.previous.iter().filter(|(_, since)| since.elapsed() < OVERLAP);
        (keys.current.iter().map(|(_, key)| key))
            .chain(previous.map(|(key, _)| key))
            .cloned()
            .collect()
    }

    pub(crate) fn is_known(&self) -> bool {
        lock(&self.keys).current.is_some()
    }

    /// One for each secret that is good, so two at most.
    pub(crate) fn proofs(&self, text: &[u8]) -> Vec<hmac::Tag> {
        self.valid_keys().iter().map(|key| hmac::sign(key, text)).collect()
    }

    pub(crate) fn is_proven(&self, text: &[u8], proofs: impl Iterator<Item: AsRef<[u8]>>) -> bool {
        let keys = self.valid_keys();
        proofs
            .take(2)
            .any(|proof| keys.iter().any(|key| hmac::verify(key, text, proof.as_ref()).is_ok()))
    }
}
