//! The daemon's configuration: defaults, then a TOML file, then the environment, then flags.

mod raw;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use config::Environment;

use self::raw::{PATHS, RawConfig};
use super::KeyFiles;
use crate::formats::read_toml;
use crate::manager::{Guards, Settings};
use crate::model::choices;
use crate::store::EtcdConfig;

/// No interval needs to be longer, and sums of such intervals cannot overflow.
const MAX_INTERVAL: Duration = Duration::from_secs(10 * 366 * 24 * 3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

choices!(LogFormat, "log format", { Text => "text", Json => "json" });

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Config {
    pub(crate) listen: SocketAddr,
    pub(crate) http: Option<SocketAddr>,
    /// Names by which the dashboard may be reached without TLS, beside `localhost` and addresses.
    pub(crate) http_hosts: Vec<String>,
    pub(crate) insecure: bool,
    pub(crate) keys: KeyFiles,
    pub(crate) max_connections: usize,
    /// In place of `data_dir`.
    pub(crate) etcd: Option<EtcdConfig>,
    pub(crate) advertise: Option<String>,
    pub(crate) data_dir: PathBuf,
    pub(crate) topology: Option<PathBuf>,
    pub(crate) catalog: Option<PathBuf>,
    /// The bytes in a unit, which makes limits of the topology's bandwidths.
    pub(crate) unit: Option<u64>,
    pub(crate) manager: Settings,
    /// When an epoch's planning is given up on.
    pub(crate) epoch_timeout: Duration,
    pub(crate) report_interval: Duration,
    /// The least time between two messages of news to one router. No key sets it.
    pub(crate) news_interval: Duration,
    pub(crate) log_format: Option<LogFormat>,
    pub(crate) log_level: Option<String>,
}

impl Default for Config {
    fn default() -> Self {
        RawConfig::default().resolve().expect("the defaults agree with each other")
    }
}

impl Config {
    /// `flags` are pairs of a key and its value.
    pub(crate) fn load(
        file: Option<&Path>,
        environment: impl Iterator<Item = (String, String)>,
        flags: impl IntoIterator<Item = (&'static str, String)>,
    ) -> Result<Self> {
        let mut layers = config::Config::builder();
        if let Some(path) = file {
            layers = layers.add_source(file_layer(path)?);
        }
        layers = layers
            .add_source(environment_layer(environment).context("the ICN_ environment variables")?);
        for (key, value) in flags {
            layers = layers.set_override(key, value)?;
        }
        let config = layers.build()?.try_deserialize::<RawConfig>()?.resolve()?;
        config.check()?;
        Ok(config)
    }

    /// Says which protection is missing, if the daemon listens beyond loopback without all of it.
    pub(crate) fn exposure(&self) -> Option<String> {
        let open = self
            .http
            .into_iter()
            .chain([self.listen])
            .rfind(|address| !address.ip().to_canonical().is_loopback())?;
        let lacking = match (self.keys.identity.is_some(), self.keys.authenticates()) {
            (true, true) => return None,
            (true, false) => "no authentication",
            (false, true) => "no TLS",
            (false, false) => "neither TLS nor authentication",
        };
        Some(format!("{open} is beyond loopback, and has {lacking}"))
    }

    fn check(&self) -> Result<()> {
        self.check_security()?;
        if let Some(etcd) = &self.etcd {
            etcd.check().map_err(anyhow::Error::msg)?;
        }
        self.check_intervals()?;
        self.check_counts()?;
        self.check_planning()
    }

    fn check_security(&self) -> Result<()> {
        if let Some(exposed) = self.exposure().filter(|_| !self.insecure) {
            bail!(
                "{exposed}: run `icn-manager credentials init DIR` and give --credentials DIR, or accept the risk with --insecure"
            );
        }
        ensure!(
            self.keys.client_ca.is_none() || self.keys.identity.is_some(),
            "auth.client_ca needs tls.certificate and tls.key"
        );
        Ok(())
    }

    fn check_intervals(&self) -> Result<()> {
        let manager = &self.manager;
        let intervals = [
            ("epoch.period", manager.period, 100),
            ("epoch.debounce", manager.debounce, 0),
            ("epoch.timeout", self.epoch_timeout, 1),
            ("routers.report_interval", self.report_interval, 10),
            // The manager looks at its deadlines ten times a second.
            ("routers.unreachable_after", manager.unreachable_after, 1000),
            (
                "routers.down_after",
                manager.down_after,
                manager.unreachable_after.as_millis() as u64,
            ),
            ("demand.half_life", manager.half_life, 1),
        ];
        for (key, value, least_ms) in intervals {
            let least = Duration::from_millis(least_ms);
            let [shown, lowest] = [value, least].map(humantime::format_duration);
            ensure!(
                (least..=MAX_INTERVAL).contains(&value),
                "{key} is {shown}: it must be from {lowest} to 10 years"
            );
        }
        Ok(())
    }

    fn check_counts(&self) -> Result<()> {
        let manager = &self.manager;
        let counts = [
            ("epoch.history", manager.history as u64),
            ("demand.max_entries", manager.max_demand_entries as u64),
            ("planner.budget", manager.limits.budget.unwrap_or(1)),
            ("limits.routers", manager.max_routers as u64),
            ("limits.report_rate", manager.max_report_rate),
            ("limits.connections", self.max_connections as u64),
        ];
        for (key, count) in counts {
            ensure!(count > 0, "{key} must be at least 1");
        }
        Ok(())
    }

    fn check_planning(&self) -> Result<()> {
        let manager = &self.manager;
        ensure!(
            manager.max_weight == 0.0 || manager.max_weight >= 1.0,
            "demand.max_weight must be at least 1, or 0 for no limit"
        );
        let Guards { max_silent, max_removed, max_left_out } = manager.guards;
        for (key, share) in [
            ("max_silent", max_silent),
            ("max_removed", max_removed),
            ("max_left_out", max_left_out),
        ] {
            ensure!(
                (0.0..=1.0).contains(&share),
                "guards.{key} is {share}: it must be a share from 0 to 1"
            );
        }
        ensure!(
            manager.planning.time_limit < Some(self.epoch_timeout),
            "planner.time_limit must be shorter than epoch.timeout"
        );
        manager.planning.check().map_err(|cause| anyhow!("planner: {cause}"))
    }
}

/// Each layer is checked alone, so that an error names where it comes from.
fn checked(layer: config::Config) -> Result<config::Config> {
    layer.clone().try_deserialize::<RawConfig>()?;
    Ok(layer)
}

fn file_layer(path: &Path) -> Result<config::Config> {
    checked(read_toml(path, &PATHS)?).with_context(|| path.display().to_string())
}

fn environment_layer(variables: impl Iterator<Item = (String, String)>) -> Result<config::Config> {
    // These belong to the command line. Kubernetes also sets ICN_MANAGER_PORT and the like.
    let is_ours = |name: &str| {
        !["ICN_CONFIG", "ICN_MANAGER", "ICN_AGENT"].iter().any(|other| name.starts_with(other))
    };
    let variables = variables.filter(|(name, _)| is_ours(name)).collect();
    let source = Environment::with_prefix("ICN")
        .prefix_separator("_")
        .separator("__")
        .source(Some(variables));
    checked(config::Config::builder().add_source(source).build()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(
        file: &str,
        environment: &[(&str, &str)],
        flags: &[(&'static str, &str)],
    ) -> Result<Config, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("icn.toml");
        std::fs::write(&path, file).unwrap();
        let environment = environment.iter().map(|&(name, value)| (name.into(), value.into()));
        let flags = flags.iter().map(|&(key, value)| (key, value.into()));
        Config::load(Some(&path), environment, flags).map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn flags_beat_the_environment_and_that_beats_the_file() {
        let file = "topology = 'links.csv'\n[epoch]\nperiod = '1m'\ndebounce = '1s'\nhistory = 3";
        let environment =
            [("ICN_EPOCH__PERIOD", "2m"), ("ICN_EPOCH__DEBOUNCE", "2s"), ("ICN_MANAGER", "x")];
        let config = load(file, &environment, &[("epoch.period", "3m")]).unwrap();
        let Settings { period, debounce, history, .. } = config.manager;
        assert_eq!((period.as_secs(), debounce.as_secs(), history), (180, 2, 3));
        assert!(config.topology.unwrap().is_absolute(), "it lies beside the file");
    }

    #[test]
    fn the_example_file_states_the_defaults() {
        let config = load(include_str!("../../../examples/manager.toml"), &[], &[]).unwrap();
        let Config { data_dir, topology, catalog, .. } = config.clone();
        assert_eq!(config, Config { data_dir, topology, catalog, ..Config::default() });
        assert!(config.listen.ip().is_loopback());
    }

    #[test]
    fn a_wrong_key_or_value_is_refused_by_name() {
        let files = [
            ("[epoch]\nperiodd = '1m'", "unknown field `periodd`"),
            ("[epoch]\nhistory = 2.6", "epoch.history"),
            ("[epoch]\nhistory = true", "epoch.history"),
            ("[epoch]\nperiod = 300", "unit needed"),
            ("epoch = '5m'", "such as epoch.period"),
            ("[epoch]\nperiod = '0s'", "epoch.period is 0s"),
            ("[routers]\ndown_after = '2s'", "it must be from 15s"),
            ("[planner]\nalgorithm = 'best'", "choose one of"),
            ("[planner]\nfairness_weight = -1", "the fairness weight is -1"),
            ("[guards]\nmax_silent = 30", "guards.max_silent is 30: it must be a share"),
            ("listen = ", "icn.toml"),
            ("listen = '0.0.0.0:1'", "neither TLS nor authentication"),
            ("http = '[::]:1'\n[auth]\nfile = 'a'", "[::]:1 is beyond loopback, and has no TLS"),
            ("[tls]\nkey = 'k'", "go together"),
            ("[etcd]\nendpoints = []", "etcd.endpoints is empty"),
            ("[etcd]\nendpoints = 'a:1'\nlease = '2500ms'", "whole seconds"),
        ];
        for (file, cause) in files {
            let error = load(file, &[], &[]).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
        let error = load("", &[("ICN_LISTN", "x")], &[]).unwrap_err();
        assert!(error.contains("environment") && error.contains("listn"), "{error}");
    }
}
