//! The daemon's configuration: defaults, then a TOML file, then the environment, then flags.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use config::Environment;
use serde::Deserialize;

use crate::formats::{Interval, Parsed, Setting, given, read_toml};
use crate::manager::Settings;
use crate::model::{Centrality, Forwarding, Metric, Replacement, choices};
use crate::placement::{Algorithm, Limits, Options, Radius, Split};

pub(crate) const DEFAULT_ADDRESS: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 7450);

/// Keys that hold a path. In a file, they are relative to its folder.
const PATHS: [&str; 3] = ["data_dir", "topology", "catalog"];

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
    pub(crate) data_dir: PathBuf,
    pub(crate) topology: Option<PathBuf>,
    pub(crate) catalog: Option<PathBuf>,
    pub(crate) manager: Settings,
    /// When an epoch's planning is given up on.
    pub(crate) epoch_timeout: Duration,
    pub(crate) report_interval: Duration,
    pub(crate) log_format: Option<LogFormat>,
    pub(crate) log_level: Option<String>,
}

impl Default for Config {
    fn default() -> Self {
        Raw::default().resolve()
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
        let config = layers.build()?.try_deserialize::<Raw>()?.resolve();
        config.check()?;
        Ok(config)
    }

    fn check(&self) -> Result<()> {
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
        ensure!(manager.history > 0, "epoch.history must be at least 1");
        ensure!(manager.max_demand_entries > 0, "demand.max_entries must be at least 1");
        ensure!(manager.limits.budget != Some(0), "planner.budget must be at least 1");
        ensure!(
            manager.planning.time_limit < Some(self.epoch_timeout),
            "planner.time_limit must be shorter than epoch.timeout"
        );
        manager.planning.check().map_err(|cause| anyhow!("planner: {cause}"))
    }
}

/// Each layer is checked alone, so that an error names where it comes from.
fn checked(layer: config::Config) -> Result<config::Config> {
    layer.clone().try_deserialize::<Raw>()?;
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

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Raw {
    listen: Setting<SocketAddr>,
    data_dir: Option<PathBuf>,
    topology: Option<PathBuf>,
    catalog: Option<PathBuf>,
    generation: Setting<u64>,
    epoch: RawEpoch,
    routers: RawRouters,
    demand: RawDemand,
    planner: RawPlanner,
    log: RawLog,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as epoch.period")]
struct RawEpoch {
    period: Interval,
    debounce: Interval,
    timeout: Interval,
    history: Setting<usize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as routers.down_after")]
struct RawRouters {
    report_interval: Interval,
    unreachable_after: Interval,
    down_after: Interval,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as demand.half_life")]
struct RawDemand {
    half_life: Interval,
    max_entries: Setting<usize>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as planner.algorithm")]
struct RawPlanner {
    algorithm: Setting<Algorithm>,
    forwarding: Setting<Forwarding>,
    metric: Setting<Metric>,
    budget: Setting<u64>,
    max_fill: Setting<u64>,
    max_fill_per_router: Setting<u64>,
    gap: Setting<f64>,
    bound: Setting<bool>,
    fill_weight: Setting<f64>,
    noise_margin: Setting<f64>,
    seed: Setting<u64>,
    time_limit: Interval,
    centrality: Setting<Centrality>,
    cost_weight: Setting<f64>,
    fairness_weight: Setting<f64>,
    swaps: Setting<u64>,
    caching_cost: Setting<f64>,
    radius: Setting<Radius>,
    split: Setting<Split>,
    replacement: Setting<Replacement>,
    prefetch: Setting<bool>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as log.level")]
struct RawLog {
    format: Setting<LogFormat>,
    level: Option<String>,
}

impl Raw {
    fn resolve(self) -> Config {
        let Self { epoch, routers, demand, planner, log, .. } = self;
        let (settings, options) = (Settings::default(), Options::default());
        let period = given(epoch.period).unwrap_or(settings.period);
        let epoch_timeout = given(epoch.timeout).unwrap_or(Duration::from_secs(10 * 60));
        let planning = Options {
            algorithm: given(planner.algorithm).unwrap_or(options.algorithm),
            forwarding: given(planner.forwarding),
            seed: given(planner.seed).unwrap_or(options.seed),
            time_limit: given(planner.time_limit)
                .or(Some(Duration::from_secs(60).min(epoch_timeout / 2))),
            gap: given(planner.gap).unwrap_or(options.gap),
            bound: given(planner.bound).unwrap_or(options.bound),
            fill_weight: given(planner.fill_weight).unwrap_or(options.fill_weight),
            noise_margin: given(planner.noise_margin).unwrap_or(options.noise_margin),
            centrality: given(planner.centrality).unwrap_or(options.centrality),
            cost_weight: given(planner.cost_weight).unwrap_or(options.cost_weight),
            fairness_weight: given(planner.fairness_weight),
            swaps: given(planner.swaps).unwrap_or(options.swaps),
            caching_cost: given(planner.caching_cost).unwrap_or(options.caching_cost),
            radius: planner.radius.map_or(options.radius, |Parsed(Radius(hops))| hops),
            split: given(planner.split).unwrap_or(options.split),
            replacement: given(planner.replacement),
        };
        Config {
            listen: given(self.listen).unwrap_or(DEFAULT_ADDRESS),
            data_dir: self.data_dir.unwrap_or_else(|| "icn-data".into()),
            topology: self.topology,
            catalog: self.catalog,
            manager: Settings {
                period,
                debounce: given(epoch.debounce).unwrap_or(settings.debounce),
                history: given(epoch.history).unwrap_or(settings.history),
                unreachable_after: given(routers.unreachable_after)
                    .unwrap_or(settings.unreachable_after),
                down_after: given(routers.down_after).unwrap_or(settings.down_after),
                half_life: given(demand.half_life).unwrap_or(settings.half_life),
                max_demand_entries: given(demand.max_entries)
                    .unwrap_or(settings.max_demand_entries),
                metric: given(planner.metric).unwrap_or(settings.metric),
                limits: Limits {
                    budget: given(planner.budget),
                    max_fill: given(planner.max_fill),
                    max_fill_per_router: given(planner.max_fill_per_router),
                },
                planning,
                prefetch: given(planner.prefetch).unwrap_or(settings.prefetch),
                generation: given(self.generation).unwrap_or(settings.generation),
            },
            epoch_timeout,
            // Several reports to an epoch, so that little of its demand arrives too late for it.
            report_interval: given(routers.report_interval)
                .unwrap_or(Duration::from_secs(10).min(period / 4)),
            log_format: given(log.format),
            log_level: log.level,
        }
    }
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
        let config = load(include_str!("../../examples/manager.toml"), &[], &[]).unwrap();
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
            ("listen = ", "icn.toml"),
        ];
        for (file, cause) in files {
            let error = load(file, &[], &[]).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
        let error = load("", &[("ICN_LISTN", "x")], &[]).unwrap_err();
        assert!(error.contains("environment") && error.contains("listn"), "{error}");
    }
}
