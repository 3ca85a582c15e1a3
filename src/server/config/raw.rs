//! The keys of the configuration, and the default of each.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;

use super::{Config, LogFormat};
use crate::formats::{Interval, List, Parsed, Setting, Unit, both, given};
use crate::manager::{Guards, Settings};
use crate::model::{
    Centrality, DailyWindow, Forwarding, Metric, NEWS_INTERVAL, Replacement, Weight,
};
use crate::placement::{Algorithm, Limits, Options, Radius, Split};
use crate::server::KeyFiles;
use crate::store::EtcdConfig;
use crate::wire::{Credentials, DEFAULT_ADDRESS};

/// Keys that hold a path. In a file, they are relative to its folder.
pub(super) const PATHS: [&str; 12] = [
    "data_dir",
    "topology",
    "catalog",
    "credentials",
    "tls.certificate",
    "tls.key",
    "auth.client_ca",
    "auth.file",
    "etcd.ca",
    "etcd.certificate",
    "etcd.key",
    "etcd.password_file",
];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RawConfig {
    listen: Setting<SocketAddr>,
    http: Setting<SocketAddr>,
    http_hosts: Option<List>,
    insecure: Setting<bool>,
    credentials: Option<PathBuf>,
    data_dir: Option<PathBuf>,
    topology: Option<PathBuf>,
    catalog: Option<PathBuf>,
    unit: Setting<Unit>,
    generation: Setting<u64>,
    epoch: RawEpoch,
    routers: RawRouters,
    demand: RawDemand,
    guards: RawGuards,
    planner: RawPlanner,
    limits: RawLimits,
    tls: RawTls,
    auth: RawAuth,
    etcd: RawEtcd,
    log: RawLog,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as limits.routers")]
struct RawLimits {
    routers: Setting<usize>,
    neighbours: Setting<usize>,
    report_rate: Setting<u64>,
    connections: Setting<u32>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as tls.certificate")]
struct RawTls {
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as auth.file")]
struct RawAuth {
    file: Option<PathBuf>,
    client_ca: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as etcd.endpoints")]
struct RawEtcd {
    endpoints: Option<List>,
    prefix: Option<String>,
    lease: Interval,
    advertise: Option<String>,
    compact: Setting<bool>,
    ca: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    user: Option<String>,
    password_file: Option<PathBuf>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as epoch.period")]
struct RawEpoch {
    period: Interval,
    debounce: Interval,
    timeout: Interval,
    history: Setting<usize>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as routers.down_after")]
struct RawRouters {
    report_interval: Interval,
    unreachable_after: Interval,
    down_after: Interval,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as demand.half_life")]
struct RawDemand {
    half_life: Interval,
    max_entries: Setting<usize>,
    max_weight: Setting<f64>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as guards.max_silent")]
struct RawGuards {
    max_silent: Setting<f64>,
    max_removed: Setting<f64>,
    max_left_out: Setting<f64>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a section, such as planner.algorithm")]
struct RawPlanner {
    algorithm: Setting<Algorithm>,
    forwarding: Setting<Forwarding>,
    metric: Setting<Metric>,
    weight: Setting<Weight>,
    budget: Setting<u64>,
    max_fill: Setting<u64>,
    max_fill_per_router: Setting<u64>,
    fill_window: Setting<DailyWindow>,
    balance: Setting<f64>,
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

impl RawEtcd {
    fn resolve(self) -> Result<Option<EtcdConfig>> {
        let Some(endpoints) = self.endpoints else { return Ok(None) };
        let identity = both("etcd.certificate and etcd.key", self.certificate, self.key)?;
        let prefix = self.prefix.as_deref().unwrap_or("/icn-manager");
        Ok(Some(EtcdConfig {
            endpoints: endpoints.into(),
            prefix: format!("{}/", prefix.trim_end_matches('/')),
            // This keeps a takeover within 5 s.
            lease: given(self.lease).unwrap_or(Duration::from_secs(3)),
            credentials: Credentials { ca: self.ca, identity, token_file: None },
            user: both("etcd.user and etcd.password_file", self.user, self.password_file)?,
            compact: given(self.compact).unwrap_or(true),
        }))
    }
}

impl RawPlanner {
    fn options(self, epoch_timeout: Duration) -> Options {
        let defaults = Options::default();
        Options {
            algorithm: given(self.algorithm).unwrap_or(Algorithm::Adaptive),
            forwarding: given(self.forwarding),
            seed: given(self.seed).unwrap_or(defaults.seed),
            time_limit: given(self.time_limit)
                .or(Some(Duration::from_secs(60).min(epoch_timeout / 2))),
            gap: given(self.gap).unwrap_or(defaults.gap),
            bound: given(self.bound).unwrap_or(defaults.bound),
            fill_weight: given(self.fill_weight).unwrap_or(defaults.fill_weight),
            noise_margin: given(self.noise_margin).unwrap_or(defaults.noise_margin),
            balance: given(self.balance).unwrap_or(defaults.balance),
            centrality: given(self.centrality).unwrap_or(defaults.centrality),
            cost_weight: given(self.cost_weight).unwrap_or(defaults.cost_weight),
            fairness_weight: given(self.fairness_weight),
            swaps: given(self.swaps).unwrap_or(defaults.swaps),
            caching_cost: given(self.caching_cost).unwrap_or(defaults.caching_cost),
            radius: self.radius.map_or(defaults.radius, |Parsed(Radius(hops))| hops),
            split: given(self.split).unwrap_or(defaults.split),
            replacement: given(self.replacement),
        }
    }
}

impl RawConfig {
    /// Fills in the default of every key that is not given.
    pub(super) fn resolve(self) -> Result<Config> {
        let keys = self.key_files()?;
        let epoch_timeout =
            given(self.epoch.timeout.clone()).unwrap_or(Duration::from_secs(10 * 60));
        let manager = self.manager_settings(epoch_timeout);
        // A router may connect again before its old connection is known to be dead.
        let default_connections = manager.max_routers.min(1 << 24) as u32 * 2 + 100;
        // Several reports to an epoch, so that little of its demand arrives too late for it.
        let default_report_interval = Duration::from_secs(10).min(manager.period / 4);
        Ok(Config {
            listen: given(self.listen).unwrap_or(DEFAULT_ADDRESS),
            http: given(self.http),
            http_hosts: self.http_hosts.map(Into::into).unwrap_or_default(),
            insecure: given(self.insecure).unwrap_or(false),
            keys,
            max_connections: given(self.limits.connections).unwrap_or(default_connections) as usize,
            advertise: self.etcd.advertise.clone(),
            etcd: self.etcd.resolve()?,
            data_dir: self.data_dir.unwrap_or_else(|| "icn-data".into()),
            topology: self.topology,
            catalog: self.catalog,
            unit: given(self.unit).map(|Unit(bytes)| bytes),
            manager,
            epoch_timeout,
            report_interval: given(self.routers.report_interval).unwrap_or(default_report_interval),
            news_interval: NEWS_INTERVAL,
            log_format: given(self.log.format),
            log_level: self.log.level,
        })
    }

    /// A file that is named under `tls` or `auth` takes the place of the one in `credentials`.
    fn key_files(&self) -> Result<KeyFiles> {
        let Self { tls, auth, .. } = self;
        let folder = self.credentials.as_deref().map(KeyFiles::in_folder).unwrap_or_default();
        let identity =
            both("tls.certificate and tls.key", tls.certificate.clone(), tls.key.clone())?;
        Ok(KeyFiles {
            identity: identity.or(folder.identity),
            client_ca: auth.client_ca.clone().or(folder.client_ca),
            access: auth.file.clone().or(folder.access),
        })
    }

    fn manager_settings(&self, epoch_timeout: Duration) -> Settings {
        let epoch = self.epoch.clone();
        let routers = self.routers.clone();
        let demand = self.demand.clone();
        let guards = self.guards.clone();
        let planner = self.planner.clone();
        let limits = self.limits.clone();
        let defaults = Settings::default();
        Settings {
            period: given(epoch.period).unwrap_or(defaults.period),
            debounce: given(epoch.debounce).unwrap_or(defaults.debounce),
            history: given(epoch.history).unwrap_or(defaults.history),
            unreachable_after: given(routers.unreachable_after)
                .unwrap_or(defaults.unreachable_after),
            down_after: given(routers.down_after).unwrap_or(defaults.down_after),
            half_life: given(demand.half_life).unwrap_or(defaults.half_life),
            max_demand_entries: given(demand.max_entries).unwrap_or(defaults.max_demand_entries),
            max_weight: given(demand.max_weight).unwrap_or(defaults.max_weight),
            guards: Guards {
                max_silent: given(guards.max_silent).unwrap_or(defaults.guards.max_silent),
                max_removed: given(guards.max_removed).unwrap_or(defaults.guards.max_removed),
                max_left_out: given(guards.max_left_out).unwrap_or(defaults.guards.max_left_out),
            },
            max_routers: given(limits.routers).unwrap_or(defaults.max_routers),
            max_neighbours: given(limits.neighbours).unwrap_or(defaults.max_neighbours),
            max_report_rate: given(limits.report_rate).unwrap_or(defaults.max_report_rate),
            metric: given(planner.metric).unwrap_or(defaults.metric),
            weight: given(planner.weight).unwrap_or(defaults.weight),
            limits: Limits {
                budget: given(planner.budget),
                max_fill: given(planner.max_fill),
                max_fill_per_router: given(planner.max_fill_per_router),
            },
            fill_window: given(planner.fill_window),
            planning: self.planner.clone().options(epoch_timeout),
            prefetch: given(planner.prefetch).unwrap_or(defaults.prefetch),
            generation: given(self.generation.clone()).unwrap_or(defaults.generation),
        }
    }
}
