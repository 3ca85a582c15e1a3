//! The `[nfd]` section.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::codec::Name;
use crate::formats::{Interval, Setting, given};

#[derive(Debug, Clone)]
pub(crate) struct Config {
    pub(super) socket: PathBuf,
    pub(super) prefixes: Vec<Name>,
    /// The remote URI of the face to each neighbouring router.
    pub(super) neighbours: BTreeMap<String, String>,
    pub(super) holder_timeout: Duration,
    pub(super) tune_forwarder: bool,
    pub(super) trust_anchor: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RawConfig {
    socket: Option<PathBuf>,
    prefixes: Vec<String>,
    holder_timeout: Interval,
    tune_forwarder: Setting<bool>,
    trust_anchor: Option<PathBuf>,
}

impl RawConfig {
    pub(crate) fn resolve(self, neighbours: BTreeMap<String, String>) -> Result<Config> {
        let prefix = |uri: &String| {
            let name = Name::from_uri(uri)
                .with_context(|| format!("nfd.prefixes: {uri:?} is no NDN name"))?;
            for scope in ["localhost", "localhop"] {
                let scoped = Name::of(&[scope]);
                let overlaps = name.is_prefix_of(&scoped) || scoped.is_prefix_of(&name);
                ensure!(
                    !overlaps,
                    "nfd.prefixes: {uri:?} would include /{scope}, which is NFD's own"
                );
            }
            Ok(name)
        };
        ensure!(!self.prefixes.is_empty(), "nfd.prefixes is empty");
        for (router, uri) in &neighbours {
            ensure!(
                uri.contains("://"),
                "peer {router:?}: {uri:?} is no face's URI, such as udp4://10.0.0.2:6363"
            );
        }
        Ok(Config {
            socket: self.socket.unwrap_or_else(|| "/run/nfd/nfd.sock".into()),
            prefixes: self.prefixes.iter().map(prefix).collect::<Result<_>>()?,
            neighbours,
            holder_timeout: given(self.holder_timeout).unwrap_or(Duration::from_millis(200)),
            tune_forwarder: given(self.tune_forwarder).unwrap_or(false),
            trust_anchor: self.trust_anchor,
        })
    }
}
