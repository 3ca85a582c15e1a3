//! `serve`: the daemon.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use crate::cli::args::choice;
use crate::cli::output::{Format, print};
use crate::cli::process::{Logging, environment, stop_signal};
use crate::model::{Forwarding, Metric, Weight};
use crate::placement::Algorithm;
use crate::server::{Config, Server, read_network};

/// Run the daemon
#[derive(clap::Args)]
#[command(after_help = "Example:
  icn-manager serve --topology links.csv --catalog catalog.csv --epoch 5m

Flags override ICN_* environment variables, which override the file.")]
pub(crate) struct Args {
    /// A TOML file with these settings and more
    #[arg(long, value_name = "FILE", env = "ICN_CONFIG")]
    config: Option<PathBuf>,

    /// The IP address and port for gRPC [default: 127.0.0.1:7450]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,

    /// The IP address and port for the dashboard, metrics and health routes [default: none]
    #[arg(long, value_name = "IP:PORT")]
    http: Option<SocketAddr>,

    /// Turn TLS and authentication on, with the folder that `credentials init` made
    #[arg(long, value_name = "DIR")]
    credentials: Option<String>,

    /// Listen beyond loopback even without TLS or authentication
    #[arg(long)]
    insecure: bool,

    /// Keep the store in this etcd cluster, and share it with other managers
    #[arg(long, value_name = "URL[,URL]")]
    etcd: Option<String>,

    /// The folder for the store [default: icn-data]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<String>,

    /// Links, as CSV (a,b[,latency_ms][,max_load]) or in any format that `topology` reads. Routers may announce more
    #[arg(long, value_name = "FILE")]
    topology: Option<String>,

    /// Where contents come from, as CSV: content,origin[,origin_cost][,size][,min_replicas]
    #[arg(long, value_name = "FILE")]
    catalog: Option<String>,

    /// The size of a unit, as in 1MiB. The bandwidths in the topology are then limits
    #[arg(long, value_name = "SIZE")]
    unit: Option<String>,

    /// The time between scheduled epochs [default: 5m]
    #[arg(long, value_name = "TIME")]
    epoch: Option<humantime::Duration>,

    /// The algorithm [default: adaptive]
    #[arg(long, value_parser = choice::<Algorithm>(Algorithm::NAMES))]
    algorithm: Option<Algorithm>,

    /// Which holder serves a request [default: the algorithm's own]
    #[arg(long, value_parser = choice::<Forwarding>(Forwarding::NAMES))]
    forwarding: Option<Forwarding>,

    /// How distance is measured [default: hops]
    #[arg(long, value_parser = choice::<Metric>(Metric::NAMES))]
    metric: Option<Metric>,

    /// Whether to minimise the distance of requests, or their size times distance [default: requests]
    #[arg(long, value_parser = choice::<Weight>(Weight::NAMES))]
    weight: Option<Weight>,

    /// Lower the busiest link's load: one percent off it is worth this many percent of cost [default: 0]
    #[arg(long, value_name = "B")]
    balance: Option<f64>,

    /// Have routers fetch replicas only in this part of each day, in UTC, as in 02:00-06:00
    #[arg(long, value_name = "FROM-TO")]
    fill_window: Option<String>,

    /// Start at least this generation, if routers hold a later one than the clock would give
    #[arg(long, value_name = "N")]
    generation: Option<u64>,
}

impl Args {
    pub(crate) async fn run(self, format: Format, flags: Logging) -> Result<()> {
        let config = self.config().context("bad configuration")?;
        let logging = Logging {
            log_format: flags.log_format.or(config.log_format),
            log_level: flags.log_level.or(config.log_level.clone()),
        };
        logging.start("info")?;
        let stop = stop_signal()?;
        let daemon = Server::start(&config, read_network(&config)?).await?;
        if format == Format::Json {
            print(|out| {
                writeln!(out, "{}", json!({ "listen": daemon.address, "http": daemon.http }))
            })?;
        }
        daemon.run_until(stop).await
    }

    fn config(self) -> Result<Config> {
        fn text(value: Option<impl ToString>) -> Option<String> {
            value.map(|value| value.to_string())
        }
        let flags = [
            ("listen", text(self.listen)),
            ("http", text(self.http)),
            ("credentials", self.credentials),
            ("insecure", text(self.insecure.then_some(true))),
            ("etcd.endpoints", self.etcd),
            ("data_dir", self.data_dir),
            ("topology", self.topology),
            ("catalog", self.catalog),
            ("unit", self.unit),
            ("planner.balance", text(self.balance)),
            ("planner.fill_window", self.fill_window),
            ("generation", text(self.generation)),
            ("epoch.period", text(self.epoch)),
            ("planner.algorithm", text(self.algorithm)),
            ("planner.forwarding", text(self.forwarding)),
            ("planner.metric", text(self.metric)),
            ("planner.weight", text(self.weight)),
        ];
        Config::load(
            self.config.as_deref(),
            environment(),
            flags.into_iter().filter_map(|(key, value)| Some((key, value?))),
        )
    }
}
