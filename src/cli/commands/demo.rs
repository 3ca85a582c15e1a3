//! `demo`: the whole system in one process, over real gRPC and a real store.

use std::net::SocketAddr;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::emulate::start_fleet;
use super::recompute::recompute;
use crate::agent::{Fleet, FleetOptions, Measurement, Testbed};
use crate::cli::args::{LogArgs, Network, NetworkArgs, PlanningArgs, choice};
use crate::cli::output::{Column, Format, Rows, percent, print, printable, thousands};
use crate::cli::process::stop_signal;
use crate::cli::remote;
use crate::cli::remote::{Operator, Remote};
use crate::cli::request_log::RequestLog;
use crate::formats::{Input, read_capacities, read_catalog, read_demand, read_topology};
use crate::manager;
use crate::manager::Epoch;
use crate::model::{Metric, Timestamp, Version, Weight};
use crate::placement::Algorithm;
use crate::router::NewsDelay;
use crate::server::{Config, Server};

const COLUMNS: &[Column] = &[
    ("epoch", "epoch"),
    ("requests", "requests"),
    ("model", "predicted_cost"),
    ("measured", "mean_cost"),
    ("hit ratio", "hit_ratio"),
    ("added", "added"),
    ("removed", "removed"),
    ("routers in sync", "routers_in_sync"),
];

/// The requests of the built-in example in each second.
const EXAMPLE_RATE: u32 = 50;

/// How long the routers get to fetch a table and say so.
const SYNC_TIMEOUT: Duration = Duration::from_secs(120);

/// Run the daemon and its routers on an example network, or on your own files
///
/// The requests are cut into equal parts. Each part is forwarded by the table that was planned
/// from the parts before it, and is then reported for the next epoch. Under `adaptive` the first
/// table comes after 15 seconds of the log, as it does on a new network.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  icn-manager demo
  icn-manager demo --plane nginx --stay
  icn-manager demo --topology links.csv --capacity 20 --catalog catalog.csv --requests log.csv")]
#[command(mut_arg("topology", |arg| arg.required(false).requires_all(["catalog", "requests"])))]
#[command(mut_arg("catalog", |arg| arg.required(false).requires("topology")))]
#[command(mut_arg("routers", |arg| arg.requires("topology")))]
#[command(mut_arg("capacity", |arg| arg.requires("topology")))]
#[command(mut_arg("requests", |arg| arg.requires("topology")))]
pub(crate) struct Args {
    /// The algorithm. A paper's acronym will do too
    #[arg(long, default_value_t = Algorithm::Adaptive, value_parser = choice::<Algorithm>(Algorithm::NAMES))]
    algorithm: Algorithm,

    /// How many epochs to run
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..))]
    epochs: u32,

    /// For `adaptive` on emulated routers: how long, by the log's clock, it takes until other routers
    /// know what one has kept
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = humantime::parse_duration)]
    directory_delay: Duration,

    /// What the routers are
    #[arg(long, value_enum, default_value_t)]
    plane: Plane,

    /// Keep the daemon and the routers up afterwards, with the dashboard, until Ctrl-C
    #[arg(long)]
    stay: bool,

    #[command(flatten)]
    logs: LogArgs,

    #[command(flatten)]
    network: Option<NetworkArgs>,

    #[command(flatten)]
    planning: PlanningArgs,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Plane {
    /// Real clients of the daemon that move no bytes
    #[default]
    Emulated,
    /// A real nginx from PATH for each router, with its agent
    Nginx,
}

enum Routers {
    Emulated(Fleet),
    Nginx(Box<Testbed>),
}

impl Args {
    pub(crate) async fn run(mut self, format: Format) -> Result<()> {
        let (network, log) = self.read_input()?;
        if network.is_in_bytes {
            self.planning.prefer_bytes();
            self.planning.check_fills(&network);
        }
        let (requests, parts) = (log.len(), self.epochs as usize + 1);
        ensure!(
            requests >= parts,
            "the log has {requests} requests, too few for {} epochs",
            self.epochs
        );

        let folder = tempfile::Builder::new().prefix("icn-demo-").tempdir()?;
        let config = self.daemon_config(folder.path())?;
        let (topology, catalog) =
            (Some(network.routes.topology().clone()), Some(network.catalog.clone()));
        let daemon =
            Server::start(&config, manager::Network { topology, catalog, ..Default::default() })
                .await?;
        let remote = Remote::at(format!("http://{}", daemon.address));
        let dashboard = daemon.http;
        let (stop, stopped) = oneshot::channel::<()>();
        let daemon = tokio::spawn(daemon.run_until(async { drop(stopped.await) }));

        let shown = tokio::select! {
            () = stop_signal()? => Ok(()),
            shown = self.show(&remote, &network, &log, folder.path(), dashboard, format) => shown,
        };
        drop(stop);
        daemon.await??;
        shown
    }

    /// The user's network and requests, or else the built-in example.
    fn read_input(&self) -> Result<(Network, RequestLog)> {
        let Some(files) = &self.network else { return example(self.planning.metric) };
        let mut network = files.read(self.planning.metric, self.planning.budget)?;
        let log = self.logs.read(&mut network, RequestLog::read)?;
        Ok((network, log))
    }

    fn daemon_config(&self, folder: &Path) -> Result<Config> {
        let mut config = Config {
            listen: ([127, 0, 0, 1], 0).into(),
            http: self.stay.then(|| ([127, 0, 0, 1], 0).into()),
            data_dir: folder.join("manager"),
            // The log's clock paces the news, and runs far faster than the daemon's.
            news_interval: Duration::ZERO,
            ..Config::default()
        };
        config.manager = manager::Settings {
            // The demo calls for its epochs itself, once all routers have joined and reported.
            debounce: Duration::from_secs(60),
            // The log's time does not pass here, and the clock must not tip a tie.
            half_life: Duration::MAX,
            metric: self.planning.metric,
            weight: self.planning.weight(),
            max_report_rate: u64::MAX,
            guards: manager::Guards::OFF,
            limits: self.planning.limits(),
            planning: self.planning.options(self.algorithm)?,
            ..config.manager
        };
        Ok(config)
    }

    async fn start_routers(
        &self,
        remote: &Remote,
        network: &Network,
        folder: &Path,
    ) -> Result<Routers> {
        match self.plane {
            Plane::Emulated => {
                let is_adaptive = self.algorithm == Algorithm::Adaptive;
                let options =
                    FleetOptions { is_adaptive, holds_news: true, announces_links: false };
                Ok(Routers::Emulated(start_fleet(remote, None, network, options).await?))
            }
            Plane::Nginx => {
                let testbed = Testbed::start(
                    &remote.addresses[0],
                    network.routes.clone(),
                    network.catalog.clone(),
                    &network.capacities,
                    folder,
                );
                Ok(Routers::Nginx(testbed.await?.into()))
            }
        }
    }

    /// Starts the routers, runs the epochs and prints the results. With a dashboard, it then waits
    /// until it is dropped.
    async fn show(
        &self,
        remote: &Remote,
        network: &Network,
        log: &RequestLog,
        folder: &Path,
        dashboard: Option<SocketAddr>,
        format: Format,
    ) -> Result<()> {
        let fleet = self.start_routers(remote, network, folder).await?;
        let mut operator = remote.connect().await?;
        let (address, unit) = (&remote.addresses[0], self.planning.metric.unit());
        let routers = network.routes.routers().len();
        let kind = match self.plane {
            Plane::Emulated => "emulated",
            Plane::Nginx => "nginx",
        };
        let weighing = match self.planning.weight() {
            Weight::Requests => "",
            Weight::Bytes => " The model's are per unit of size instead.",
        };
        narrate(
            format,
            &format!(
                "{routers} {kind} routers follow the manager at {address}.\n\
                 Costs are {unit} per request.{weighing} Epoch 0 has no table yet.\n"
            ),
        )?;

        let (last_part, left_out) = self.run_epochs(&mut operator, &fleet, log, format).await?;
        print_summary(&last_part, left_out, unit, format)?;
        if let Some(dashboard) = dashboard {
            print_addresses(dashboard, address, &fleet, format)?;
            std::future::pending::<()>().await;
        }
        Ok(())
    }

    /// The requests before the first epoch, and after each.
    fn parts(&self, log: &RequestLog) -> Vec<Range<usize>> {
        let epochs = self.epochs as usize;
        let mut ends: Vec<_> =
            (0..=epochs + 1).map(|part| log.len() * part / (epochs + 1)).collect();
        if self.algorithm == Algorithm::Adaptive {
            let first =
                ends[1].min(log.count_before(manager::Settings::FIRST_TABLE_AFTER.as_secs_f64()));
            for (part, end) in ends[1..].iter_mut().enumerate() {
                *end = first + (log.len() - first) * part / epochs;
            }
        }
        ends.windows(2).map(|ends| ends[0]..ends[1]).collect()
    }

    /// Replays the log in parts, with an epoch between each two, and prints a row for each part.
    /// Returns the measurement of the last part, and the requests that all parts left out.
    async fn run_epochs(
        &self,
        operator: &mut Operator,
        fleet: &Routers,
        log: &RequestLog,
        format: Format,
    ) -> Result<(Measurement, f64)> {
        let mut output = Rows::new(format, COLUMNS);
        let mut json_rows = Vec::new();
        let mut measured = Measurement::default();
        let mut left_out = 0.0;
        let mut news = NewsDelay::new(self.directory_delay);
        for (part, requests) in self.parts(log).into_iter().enumerate() {
            let mut epoch = None;
            let mut in_sync = None;
            if part > 0 {
                let planned = recompute(operator, Default::default()).await?;
                in_sync = Some(synchronise(operator, fleet, &planned).await?);
                epoch = Some(planned);
            }
            measured = replay(log, requests, fleet, &mut news).await?;
            left_out += measured.left_out;
            let row = record(epoch.as_ref(), &measured, in_sync);
            if format == Format::Json {
                json_rows.push(row);
            } else {
                output.print(&row)?;
            }
        }
        if format == Format::Json {
            format.list(&json_rows, COLUMNS)?;
        }
        Ok((measured, left_out))
    }
}

/// Sends a part of the log, and waits until the manager has the counts.
async fn replay(
    log: &RequestLog,
    requests: Range<usize>,
    fleet: &Routers,
    news: &mut NewsDelay,
) -> Result<Measurement> {
    let mut measured = Measurement::default();
    for (time, router, content) in log.requests(requests) {
        match fleet {
            Routers::Emulated(fleet) => {
                news.advance(time, || fleet.gather_news());
                while let Some(round) = news.next_due(time) {
                    if !round.is_empty() {
                        timeout(SYNC_TIMEOUT, fleet.exchange_news(round))
                            .await
                            .context("the routers did not all get their peers' news")?;
                    }
                }
                fleet.serve(router, content, Timestamp::from_seconds(time), &mut measured);
            }
            Routers::Nginx(testbed) => testbed.request(router, content, &mut measured).await?,
        }
    }
    match fleet {
        Routers::Emulated(fleet) => fleet.flush().await,
        Routers::Nginx(testbed) => testbed.flush().await,
    }
    Ok(measured)
}

/// Prints a line of explanation, unless the output is JSON or CSV.
fn narrate(format: Format, text: &str) -> Result<()> {
    if format == Format::Table { print(|out| writeln!(out, "{text}")) } else { Ok(()) }
}

fn print_summary(last_part: &Measurement, left_out: f64, unit: &str, format: Format) -> Result<()> {
    if let Some(cost) = last_part.mean_cost()
        && let Some(uncached) = last_part.uncached_cost()
        && uncached > 0.0
    {
        let saving = percent(1.0 - cost / uncached);
        let text = format!(
            "\nIn the last epoch a request cost {cost:.2} {unit}, {saving} less than the {uncached:.2} with no caches."
        );
        narrate(format, &text)?;
    }
    if left_out > 0.0 {
        let count = thousands(left_out as u64);
        narrate(
            format,
            &format!("{count} requests had no catalog entry or no path to their origin."),
        )?;
    }
    Ok(())
}

/// Says where the dashboard, the manager and any real routers can be reached.
fn print_addresses(
    dashboard: SocketAddr,
    manager: &str,
    fleet: &Routers,
    format: Format,
) -> Result<()> {
    let text = format!(
        "\nThe dashboard is at http://{dashboard}/ until Ctrl-C.\nTry also: icn-manager status --manager {manager}"
    );
    if format == Format::Table {
        narrate(format, &text)?;
    } else {
        eprintln!("{text}");
    }
    if let Routers::Nginx(testbed) = fleet {
        for (router, url) in testbed.urls() {
            eprintln!("  {} is at {url}", printable(router));
        }
    }
    Ok(())
}

/// Waits until the routers have fetched an epoch's table, and returns how many the daemon counts.
async fn synchronise(operator: &mut Operator, fleet: &Routers, epoch: &Epoch) -> Result<u64> {
    let wait = async {
        let generation = remote::status(operator).await?.generation;
        let before = Some(Version { generation, epoch: epoch.table_epoch - 1 });
        match fleet {
            Routers::Emulated(fleet) => _ = fleet.filled_after(before).await,
            Routers::Nginx(testbed) => testbed.filled_after(before).await,
        }
        loop {
            let status = remote::status(operator).await?;
            if status.routers_in_sync == status.routers_registered {
                return Ok(status.routers_in_sync);
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(SYNC_TIMEOUT, wait).await.context("the routers did not all take the table")?
}

fn record(epoch: Option<&Epoch>, measured: &Measurement, in_sync: Option<u64>) -> Value {
    json!({
        "epoch": epoch.map_or(0, |epoch| epoch.number),
        "requests": measured.requests as u64,
        "requests_left_out": measured.left_out as u64,
        "predicted_cost": epoch.map(|epoch| epoch.predicted.mean_cost),
        "mean_cost": measured.mean_cost(),
        "uncached_cost": measured.uncached_cost(),
        "hit_ratio": measured.hit_ratio(),
        "added": epoch.map(|epoch| epoch.added),
        "removed": epoch.map(|epoch| epoch.removed),
        "routers_in_sync": in_sync,
    })
}

/// The network in `examples/network`, with its demand as single requests in a fixed random order.
fn example(metric: Metric) -> Result<(Network, RequestLog)> {
    macro_rules! file {
        ($name:literal) => {
            &Input::Bytes(
                $name,
                include_bytes!(concat!("../../../examples/network/", $name))[..].into(),
            )
        };
    }
    let topology = read_topology(file!("links.csv"), metric, None)?;
    let routers = topology.routers().clone();
    let demand = read_demand(file!("demand.csv"), &routers)?;
    let mut requests = Vec::new();
    for (router, content, count) in demand.iter() {
        let router = routers.require(router)?;
        for _ in 0..count as u64 {
            requests.push((router, content));
        }
    }
    requests.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
    let mut log = RequestLog::default();
    for ((router, content), number) in requests.into_iter().zip(0..) {
        log.push(f64::from(number / EXAMPLE_RATE), router, content);
    }
    let capacities = read_capacities(file!("routers.csv"), &routers, None)?;
    let catalog = read_catalog(file!("catalog.csv"), Some(&routers))?;
    let network = Network::new(topology, metric, catalog, capacities);
    Ok((network, log))
}
