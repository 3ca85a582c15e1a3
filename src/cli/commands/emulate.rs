//! `emulate`: a fleet of emulated routers for a running daemon.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use rand::distr::weighted::WeightedIndex;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tracing::{info, warn};

use super::credentials::file_of;
use crate::agent::{Fleet, FleetOptions, Measurement};
use crate::cli::args::{DemandArgs, Network, NetworkArgs, choice};
use crate::cli::output::{Column, Format, Rows};
use crate::cli::process::stop_signal;
use crate::cli::remote;
use crate::cli::remote::Remote;
use crate::cli::request_log::RequestLog;
use crate::model::{Demand, Metric, RouterId, Timestamp};
use crate::placement::require_memory;
use crate::wire::Credentials;

const COLUMNS: &[Column] = &[
    ("epoch", "epoch"),
    ("mean cost", "mean_cost"),
    ("no caches", "uncached_cost"),
    ("hit ratio", "hit_ratio"),
];

/// The most requests that are drawn to measure a table whose routers fill themselves.
const MAX_SAMPLES: u64 = 1_000_000;

/// How long a fleet may take to connect, and how much longer for each of its routers.
const JOIN_TIMEOUT: Duration = Duration::from_secs(30);
const JOIN_TIME_EACH: Duration = Duration::from_millis(20);

/// Run emulated routers against a daemon: report a file once, then follow the table
///
/// The requests of a log are served in order, so routers cache them and report their outcomes.
/// Counts are only reported. For each table that all routers have fetched, it prints what the
/// file's requests would cost then. A daemon that has no topology learns the links from
/// the routers, and one that has no catalog is given this one.
#[derive(clap::Args)]
#[command(after_help = "Example:
  icn-manager emulate --topology links.csv --routers routers.csv --catalog catalog.csv \\
      --demand demand.csv")]
pub(crate) struct Args {
    #[command(flatten)]
    remote: Remote,

    /// A folder with each router's token, as `credentials issue` writes them
    #[arg(long, value_name = "DIR")]
    tokens: Option<PathBuf>,

    /// Serve the log this many times faster than its own clock [default: as fast as possible]
    #[arg(long, value_name = "N", requires = "requests", value_parser = speed)]
    speed: Option<f64>,

    /// How the printed cost is measured
    #[arg(long, default_value_t, value_parser = choice::<Metric>(Metric::NAMES))]
    metric: Metric,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demand: DemandArgs,
}

fn speed(text: &str) -> Result<f64, String> {
    let speed = text.parse().ok().filter(|speed: &f64| speed.is_finite() && *speed > 0.0);
    speed.ok_or_else(|| "give a number above 0, such as 60 for an hour in a minute".into())
}

impl Args {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let mut network = self.network.read(self.metric, None)?;
        let (log, demand) = if self.demand.logs.requests.is_empty() {
            (RequestLog::default(), self.demand.read(&mut network)?.0)
        } else {
            let log = self.demand.logs.read(&mut network, RequestLog::read)?;
            let demand = log.demand(network.routes.routers())?;
            (log, demand)
        };
        if let Some((router, content, count)) =
            demand.iter().find(|(.., count)| count.fract() != 0.0)
        {
            bail!("a router reports whole requests, but {router:?} has {count} for {content:?}");
        }
        require_memory(&network.routes, 0)?;
        network.routes.fill();
        tokio::select! {
            () = stop_signal()? => Ok(()),
            failed = self.emulate(&network, &log, &demand, format) => failed,
        }
    }

    /// Serves a log's requests in order, at `--speed` or else as fast as it can.
    async fn serve_log(&self, fleet: &Fleet, log: &RequestLog) {
        let started = tokio::time::Instant::now();
        let mut measured = Measurement::default();
        for (time, router, content) in log.requests(0..log.len()) {
            if let Some(speed) = self.speed {
                let wait = Duration::try_from_secs_f64(time / speed)
                    .unwrap_or(Duration::MAX)
                    .saturating_sub(started.elapsed());
                if !wait.is_zero() {
                    tokio::time::sleep(wait).await;
                }
            }
            tokio::task::consume_budget().await;
            fleet.serve(router, content, Timestamp::from_seconds(time), &mut measured);
        }
    }

    async fn emulate(
        &self,
        network: &Network,
        log: &RequestLog,
        demand: &Demand,
        format: Format,
    ) -> Result<()> {
        let mut operator = self.remote.connect_with_retries().await?;
        let status = remote::status(&mut operator).await?;
        if status.catalog_entries == 0 {
            remote::apply(&mut operator, None, Some(&network.catalog), false).await?;
            info!("the daemon had no catalog, and now has this one");
        }
        let fleet = start_fleet(
            &self.remote,
            self.tokens.as_deref(),
            network,
            FleetOptions {
                announces_links: status.topology_routers == 0,
                is_adaptive: true,
                holds_news: false,
            },
        )
        .await?;

        let routers = network.routes.routers();
        let rows = || {
            demand
                .iter()
                .filter_map(|(router, content, n)| Some((routers.find(router)?, content, n)))
        };
        if self.demand.logs.requests.is_empty() {
            for (router, content, count) in rows() {
                fleet.count(router, content, count as u64);
            }
        } else {
            self.serve_log(&fleet, log).await;
            if remote::status(&mut operator).await?.epoch.is_none() {
                warn!(
                    "the log ended before the first table, so each router cached alone; --speed slows it"
                );
            }
        }
        fleet.flush().await;
        let requests = rows().map(|(.., count)| count).sum::<f64>() as u64;
        info!(routers = routers.len(), requests, "reported; following the table until stopped");

        let mut output = Rows::new(format, COLUMNS);
        let mut seen = None;
        loop {
            seen = fleet.filled_after(seen).await;
            if !fleet.shares_the_tables_catalog() {
                warn!(
                    "the daemon plans with another catalog than this one, so its costs will differ"
                );
            }
            let measured = if fleet.is_reactive() {
                measure_by_sampling(&fleet, &Vec::from_iter(rows()), requests.min(MAX_SAMPLES))?
            } else {
                measure_exactly(&fleet, rows())
            };
            output.print(&json!({
                "epoch": seen.map(|version| version.epoch),
                "mean_cost": measured.mean_cost(),
                "uncached_cost": measured.uncached_cost(),
                "hit_ratio": measured.hit_ratio(),
            }))?;
        }
    }
}

/// A router, a content, and the number of requests for it there.
type DemandRow<'a> = (RouterId, &'a str, f64);

/// What all the requests would cost with what the routers hold now.
fn measure_exactly<'a>(fleet: &Fleet, rows: impl Iterator<Item = DemandRow<'a>>) -> Measurement {
    let mut measured = Measurement::default();
    for (router, content, count) in rows {
        fleet.probe(router, content, count, &mut measured);
    }
    measured
}

/// Forwards single requests in random order: `samples` to fill the caches, then as many to measure.
fn measure_by_sampling(fleet: &Fleet, rows: &[DemandRow], samples: u64) -> Result<Measurement> {
    let by_count = WeightedIndex::new(rows.iter().map(|&(.., count)| count))?;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut forward_samples = || {
        let mut measured = Measurement::default();
        for _ in 0..samples {
            let (router, content, _) = rows[rng.sample(&by_count)];
            fleet.forward(router, content, Timestamp(0), &mut measured);
        }
        measured
    };
    let _warm_up = forward_samples();
    Ok(forward_samples())
}

/// Starts the routers, and waits until all have registered.
pub(super) async fn start_fleet(
    remote: &Remote,
    tokens: Option<&Path>,
    network: &Network,
    options: FleetOptions,
) -> Result<Fleet> {
    let (routes, catalog) = (network.routes.clone(), network.catalog.clone());
    let fleet = Fleet::start(
        &remote.addresses,
        |router| match tokens {
            Some(folder) => Credentials {
                ca: remote.credentials().ca,
                token_file: Some(file_of(folder, router, "token")),
                identity: None,
            },
            None => remote.credentials(),
        },
        routes,
        catalog,
        (&network.capacities, &network.profiles),
        options,
    )?;
    let joined = tokio::time::timeout(
        JOIN_TIMEOUT + JOIN_TIME_EACH * network.capacities.len() as u32,
        fleet.connected(),
    )
    .await;
    ensure!(
        joined == Ok(true),
        "not every router could join: {}",
        fleet.first_connection_error().unwrap_or_default()
    );
    Ok(fleet)
}
