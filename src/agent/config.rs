//! The agent's configuration: a TOML file, and a few flags that let routers share one.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use serde::Deserialize;

use super::ClientConfig;
use super::node::Space;
use super::planes::{CommonConfig, PlaneConfig, nginx, sections_in};
use crate::formats::{Amount, KeyRules, List, Rate, Setting, both, given, read_toml};
use crate::model::{Link, check_router_name};
use crate::wire::{Credentials, DEFAULT_ADDRESS};

const PATHS: &[&str] = &[
    "data_dir",
    "ca",
    "token_file",
    "certificate",
    "key",
    "nginx.socket",
    "nginx.outcome_log",
    "nginx.cache_dir",
    "nginx.ca",
    "nfd.socket",
    "nfd.trust_anchor",
];

#[derive(Debug, Clone)]
pub(crate) struct AgentConfig {
    pub(super) client: ClientConfig,
    pub(super) space: Space,
    pub(super) data_dir: PathBuf,
    /// The limit on all fetches together, in bytes a second.
    pub(super) max_fetch_rate: u64,
    pub(super) http: Option<SocketAddr>,
    pub(super) plane: PlaneConfig,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Raw {
    router: Option<String>,
    manager: Option<String>,
    capacity: Setting<Amount>,
    unit: Setting<ByteSize>,
    data_dir: Option<PathBuf>,
    max_fetch_rate: Setting<ByteSize>,
    max_load: Setting<Rate>,
    zone: Option<String>,
    http: Setting<SocketAddr>,
    ca: Option<PathBuf>,
    token_file: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    #[serde(default)]
    peers: Vec<RawPeer>,
    #[serde(default)]
    links: Vec<RawLink>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawPeer {
    router: String,
    address: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawLink {
    router: String,
    latency_ms: Setting<f64>,
    max_load: Setting<Rate>,
}

impl AgentConfig {
    /// `flags` are pairs of a key and its value.
    pub(crate) fn load(
        path: &Path,
        flags: impl IntoIterator<Item = (&'static str, String)>,
    ) -> Result<Self> {
        let mut layers = config::Config::builder().add_source(read_toml(path, PATHS)?);
        for (key, value) in flags {
            layers = layers.set_override(key, value)?;
        }
        let resolve = || {
            let file = layers.build()?;
            Raw::read(&file)?.resolve(&file)
        };
        resolve().with_context(|| path.display().to_string())
    }

    /// How an agent with this file names contents. The file may be one that routers share, and its
    /// certificates may be on another machine.
    pub(crate) fn key_rules(path: &Path) -> Result<KeyRules> {
        let origins = read_toml(path, &[])?.get::<Vec<nginx::RawOrigin>>("nginx.origins");
        let rules = || nginx::key_rules(&origins.context("its [[nginx.origins]] cannot be read")?);
        rules().with_context(|| path.display().to_string())
    }

    /// Whether a file is meant for an agent rather than for the daemon.
    pub(crate) fn is_in(path: &Path) -> bool {
        read_toml(path, &[]).is_ok_and(|file| !sections_in(&file).is_empty())
    }

    /// Checks the managers' addresses and the files that it names too.
    pub(crate) fn check(&self) -> Result<()> {
        self.client.check()?;
        self.plane.check()
    }

    pub(crate) fn router(&self) -> &str {
        &self.client.registration.router
    }

    /// What nginx must include in its `http` block. It also makes the folders without which nginx
    /// could not start before the agent.
    pub(crate) fn nginx_include(&self) -> Result<String> {
        match &self.plane {
            PlaneConfig::Nginx(config) => {
                // The configuration may be meant for another machine.
                drop(config.make_folders());
                Ok(nginx::include(config))
            }
            _ => bail!("this configuration has no [nginx] section"),
        }
    }
}

impl Raw {
    /// Reads every key but the planes' sections.
    fn read(file: &config::Config) -> Result<Self> {
        let mut keys = config::Source::collect(file)?;
        keys.retain(|key, _| !PlaneConfig::SECTIONS.contains(&key.as_str()));
        Ok(config::Value::new(None, keys).try_deserialize()?)
    }

    fn resolve(self, file: &config::Config) -> Result<AgentConfig> {
        let router =
            self.router.context("the router has no name: set `router`, or give --router")?;
        let capacity: Amount = given(self.capacity)
            .context("say what the router can hold: set `capacity`, or give --capacity")?;
        let unit = given(self.unit).unwrap_or(ByteSize::mib(1)).as_u64();
        ensure!(unit > 0, "unit must be at least 1 byte");
        let capacity = capacity.units() / if capacity.is_in_bytes() { unit } else { 1 };
        let max_fetch_rate = fetch_rate(self.max_fetch_rate)?;
        let identity = both("`certificate` and `key`", self.certificate, self.key)?;

        let managers = self.manager.unwrap_or_else(|| DEFAULT_ADDRESS.to_string());
        let mut client = ClientConfig::new("", &router, capacity);
        client.managers = List::Text(managers).into();
        client.credentials = Credentials { ca: self.ca, token_file: self.token_file, identity };
        let in_units = |rate: Setting<Rate>| rate?.0.in_units(Some(unit));
        for link in self.links {
            let latency_ms = given(link.latency_ms).unwrap_or(Link::ASSUMED_LATENCY_MS);
            let max_load = in_units(link.max_load);
            client
                .registration
                .links
                .push(Link { max_load, ..Link::new(&router, link.router, latency_ms) });
        }
        client.registration.profile.max_load = in_units(self.max_load);
        client.registration.profile.zone = self.zone.map(Into::into);
        client.registration.check()?;

        let peers = peer_addresses(self.peers, &router)?;
        let data_dir = std::path::absolute(self.data_dir.unwrap_or_else(|| "icn-agent".into()))?;
        let credentials = &client.credentials;
        let common =
            CommonConfig { router: &router, peers, data_dir: &data_dir, capacity, credentials };
        let plane = PlaneConfig::read(file, common)?;
        Ok(AgentConfig {
            client,
            space: Space { capacity, unit },
            data_dir,
            max_fetch_rate,
            http: given(self.http),
            plane,
        })
    }
}

/// The limit on fetches in bytes a second, or its default.
fn fetch_rate(setting: Setting<ByteSize>) -> Result<u64> {
    let rate = given(setting).unwrap_or(ByteSize::mib(10)).as_u64();
    ensure!(rate >= 1000, "max_fetch_rate must be at least 1 kB, which stands for 1 kB a second");
    Ok(rate)
}

/// The address of each peer. The entry for `router` itself is skipped, so that all routers can
/// share one list.
fn peer_addresses(peers: Vec<RawPeer>, router: &str) -> Result<BTreeMap<String, String>> {
    let mut addresses = BTreeMap::new();
    let mut named = BTreeSet::new();
    for peer in peers {
        check_router_name(&peer.router)?;
        ensure!(named.insert(peer.router.clone()), "peer {:?} is listed twice", peer.router);
        if peer.router != router {
            addresses.insert(peer.router, peer.address);
        }
    }
    Ok(addresses)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(text: &str) -> Result<AgentConfig, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("agent.toml");
        std::fs::write(&path, text).unwrap();
        AgentConfig::load(&path, [("router", "a".into())]).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn the_example_files_load() {
        for text in [
            include_str!("../../deploy/agent-nginx.toml"),
            include_str!("../../deploy/agent-nfd.toml"),
        ] {
            assert_eq!(load(text).unwrap().space.unit, 1 << 20);
        }
    }

    #[test]
    fn a_capacity_in_bytes_is_the_whole_units_that_fit() {
        let text = "capacity = '4GB'\n[[nginx.origins]]\nprefix = '/'\nurl = 'http://o'";
        assert_eq!(load(text).unwrap().space.capacity, 4_000_000_000 >> 20);
    }

    #[test]
    fn what_is_wrong_is_named() {
        let nginx = |rest: &str| {
            format!("capacity = 1\n{rest}\n[[nginx.origins]]\nprefix = '/'\nurl = 'http://o'")
        };
        let files = [
            ("capacity = 1".to_owned(), "either an [nginx] or an [nfd]"),
            ("[nfd]\nprefixes = ['/a']".into(), "give --capacity"),
            (nginx("unit = '1 parsec'"), "1 parsec"),
            (nginx("capcity = 2"), "unknown field `capcity`"),
            (nginx("[[peers]]\nrouter = 'b'\naddress = 'b:80; evil'"), "is no host and port"),
            (nginx("data_dir = '/a$b'"), "nginx cannot be given"),
            (nginx("[[nginx.origins]]\nprefix = '/v'\nurl = 'http://o/path'"), "no path"),
            (nginx("[[nginx.origins]]\nprefix = '/v{'\nurl = 'http://o'"), "prefix \"/v{\""),
            ("capacity = 1\n[nfd]\nprefixes = '/a'".into(), "`prefixes`"),
            (
                "capacity = 1\n[nfd]\nprefixes = ['/a']\nholder_timeout = 2".into(),
                "`holder_timeout`",
            ),
            ("capacity = 1\n[nfd]\nprefixes = ['/']".into(), "would include /localhost"),
        ];
        for (text, cause) in files {
            let error = load(&text).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
