//! `simulate`: replay requests under several strategies.

mod assumptions;
mod results;
mod setting;
mod verdict;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use tracing::warn;

use self::results::FIGURES;
use self::setting::Setting;
use self::verdict::verdict;
use super::generate::WorkloadArgs;
use crate::cli::args::{LogArgs, NetworkArgs, PlanningArgs, choice, warn_of};
use crate::cli::output::{Format, print, printable, save};
use crate::cli::progress::{bar, with_progress};
use crate::cli::sweep::{Parameter, Sweep, interval};
use crate::formats::read_moves;
use crate::manager::Settings;
use crate::model::DailyWindow;
use crate::placement::Algorithm;
use crate::simulation::{Figures, ReplacementChoice, Replay, Scenario, Strategy, Workload};

/// A scenario, and its requests unless they are the logs'.
type Run = (Scenario, Option<Workload>);

const EPOCH: Duration = Duration::from_secs(3600);

/// Progress is counted in thousandths of a run.
const STEPS: u64 = 1000;

/// Replay requests, and compare managed caching with what routers do alone
///
/// A log is enough. Without a topology or a catalog it assumes what it lacks, says so, and ends with
/// what managing would save.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  icn-manager simulate --requests access.log
  icn-manager simulate --topology links.csv --routers routers.csv --catalog catalog.csv \\
      --requests log.csv --strategy lce,certified
  icn-manager simulate --topology links.csv --capacity 10 --catalog catalog.csv --workload drift \\
      --sweep capacity=10,20,40 --seeds 5 --chart cost.svg")]
#[command(mut_arg("requests", |arg| arg.required_unless_present("workload").conflicts_with("workload")))]
#[command(mut_arg("topology", |arg| arg.required(false).required_unless_present("requests")))]
#[command(mut_arg("catalog", |arg| arg.required(false).required_unless_present("requests")))]
pub(crate) struct Args {
    /// Algorithms, or: none, lce, lcd, prob, prob-cache, cl4m, edge, hash-routing, nearest-lce,
    /// nearest-lcd, greedy-path. Some take a setting, as in prob:0.2, dominating-set:2 or split:degree
    #[arg(
        long,
        value_name = "S,S",
        value_delimiter = ',',
        default_value = "none,lce,nearest-lcd,certified,adaptive"
    )]
    strategy: Vec<Strategy>,

    /// Requests that are served but not measured [default: 0, but a tenth on an assumed network]
    #[arg(long, value_name = "N")]
    warmup: Option<u64>,

    /// The time between epochs, by the clock of the requests [default: 1h, but less for a short log
    /// on an assumed network]
    #[arg(long, value_name = "TIME", value_parser = interval)]
    epoch: Option<Duration>,

    /// How fast the forecast forgets [default: the daemon's]
    #[arg(long, value_name = "TIME", value_parser = interval)]
    half_life: Option<Duration>,

    /// For `adaptive`: how long it takes until other routers know what one has kept
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = humantime::parse_duration)]
    directory_delay: Duration,

    /// The time over which a link's load is averaged, for its peak and its 95th percentile
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = interval)]
    load_interval: Duration,

    /// Fetch replicas only in this part of each day, in UTC, as in 02:00-06:00
    #[arg(long, value_name = "FROM-TO")]
    fill_window: Option<DailyWindow>,

    /// What a full cache drops [default: lru, but lfu for `split`]
    #[arg(long, value_parser = choice::<ReplacementChoice>(ReplacementChoice::NAMES))]
    replacement: Option<ReplacementChoice>,

    /// For `--replacement ttl`: how long a content stays after its last use
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = interval)]
    ttl: Duration,

    /// The links over time, as CSV: time,a,b[,latency_ms]. Each time lists all its links
    #[arg(long, value_name = "FILE")]
    moves: Option<PathBuf>,

    /// Try several values of capacity, budget, epoch, half-life, ttl, probability, radius,
    /// fill-weight, noise-margin, balance, alpha or contents
    #[arg(long, value_name = "NAME=V,V")]
    sweep: Option<Sweep>,

    /// Repeat with this many seeds, and give 95% confidence intervals
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: u64,

    /// Draw a chart here, as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,

    /// What the chart shows
    #[arg(long, value_name = "FIGURE", default_value = "total_cost", value_parser = FIGURES.map(|figure| figure.1))]
    chart_of: String,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    logs: LogArgs,

    #[command(flatten)]
    workload: WorkloadArgs,

    #[command(flatten)]
    planning: PlanningArgs,
}

impl Args {
    pub(crate) fn run(mut self, format: Format) -> Result<()> {
        let setting = with_progress(|| "reading the input".into(), || Setting::read(&mut self))?;
        self.planning.check_fills(&setting.network);
        let runs = self.runs(&setting)?;
        if !setting.assumptions.is_empty() {
            narrate(format, &format!("Assumed:\n- {}\n", setting.assumptions.join("\n- ")))?;
        }
        let results = self.replay_all(&runs, &setting)?;
        if let left_out @ 1.. = results[0][0].left_out {
            warn!(
                "{left_out} requests have no catalog entry or no path to their origin, and enter no figure"
            );
        }

        let rows = self.rows(&results);
        format.list(&rows, &self.columns())?;
        if let Some(path) = &self.chart {
            save(path, |file| self.chart(&rows).write_svg(file))?;
        }
        if !setting.assumptions.is_empty() {
            let of_values = rows.chunks(self.strategy.len());
            let sentences: Vec<_> = of_values.filter_map(|rows| verdict(&self, rows)).collect();
            narrate(format, &format!("\n{}", sentences.join("\n")))?;
        }
        Ok(())
    }

    /// Makes the runs in parallel under one progress bar. Each gives the figures of every strategy.
    fn replay_all(&self, runs: &[Run], setting: &Setting) -> Result<Vec<Vec<Figures>>> {
        let done = AtomicU64::new(0);
        let describe =
            || bar(done.load(Ordering::Relaxed) as f64 / (STEPS * runs.len() as u64) as f64);
        let replay = |(number, run): (usize, &Run)| {
            let mut shown = 0;
            let show = |share: f64| {
                let steps = ((share * STEPS as f64) as u64).max(shown);
                done.fetch_add(steps - std::mem::replace(&mut shown, steps), Ordering::Relaxed);
            };
            match run {
                (scenario, Some(workload)) => self.replay_workload(scenario, *workload, show),
                (scenario, None) => self.replay_logs(scenario, setting, number == 0, show),
            }
        };
        with_progress(describe, || runs.par_iter().enumerate().map(replay).collect())
    }

    /// The scenario that the flags describe, before a sweep or a seed changes it.
    fn base_scenario(&self, Setting { network, .. }: &Setting) -> Result<Scenario> {
        let (metric, limits) = (self.planning.metric, self.planning.limits());
        let defaults = Settings::default();
        let period = self.epoch.unwrap_or(EPOCH);
        let half_life = self.half_life.unwrap_or(defaults.half_life);
        let settings = Settings {
            period,
            half_life,
            metric,
            weight: self.planning.weight(),
            limits,
            fill_window: self.fill_window,
            planning: self.planning.options(Algorithm::default())?,
            ..defaults
        };
        let moves = self
            .moves
            .as_deref()
            .map(|path| read_moves(&path.into(), network.routes.routers()))
            .transpose()?;
        Ok(Scenario {
            moves: moves
                .into_iter()
                .flatten()
                .map(|(time, links)| (time, Arc::new(links)))
                .collect(),
            warmup: self.warmup.unwrap_or(0),
            directory_delay: self.directory_delay,
            load_interval: self.load_interval,
            profiles: network.profiles.clone(),
            replacement: self.replacement,
            lifetime: self.ttl.as_secs_f64(),
            ..Scenario::new(
                network.routes.clone(),
                network.catalog.clone(),
                network.capacities.clone(),
                settings,
            )
        })
    }

    /// The runs to make: one for each value of the sweep and each seed.
    fn runs(&self, setting: &Setting) -> Result<Vec<Run>> {
        let base = self.base_scenario(setting)?;
        let mut runs = Vec::new();
        for value in 0..self.sweep.as_ref().map_or(1, |sweep| sweep.values.len()) {
            let (mut scenario, mut workload) = (base.clone(), self.workload.workload());
            if let Some(Sweep { parameter, values }) = &self.sweep {
                let set = parameter.set(&values[value], &mut scenario, workload.as_mut());
                set.with_context(|| format!("cannot sweep {parameter} over {:?}", values[value]))?;
                let is_used = *parameter != Parameter::Ttl
                    || self.replacement == Some(ReplacementChoice::Ttl);
                ensure!(is_used, "a sweep of ttl needs --replacement ttl");
            }
            for seed in 0..self.seeds {
                scenario.manager.planning.seed = base.manager.planning.seed.wrapping_add(seed);
                runs.push((scenario.clone(), workload));
            }
        }
        Ok(runs)
    }

    fn replay_workload(
        &self,
        scenario: &Scenario,
        workload: Workload,
        mut show: impl FnMut(f64),
    ) -> Result<Vec<Figures>> {
        let mut replay = Replay::new(scenario, &self.strategy).map_err(anyhow::Error::msg)?;
        let mut played = 0u64;
        let push = |time, router, content: &str| {
            played += 1;
            if played.is_multiple_of(4096) {
                show(played as f64 / workload.requests as f64);
            }
            replay.push(time, router, content)
        };
        let routers = Vec::from_iter(scenario.routes.routers().ids());
        let seed = scenario.manager.planning.seed;
        workload.run(&routers, &scenario.catalog, seed, push).map_err(anyhow::Error::msg)?;
        replay.finish().map_err(anyhow::Error::msg)
    }

    fn replay_logs(
        &self,
        scenario: &Scenario,
        setting: &Setting,
        is_first: bool,
        mut show: impl FnMut(f64),
    ) -> Result<Vec<Figures>> {
        let mut requests = setting.logs.open(setting.routing.clone())?.in_order();
        let mut scenario = scenario.clone();
        if !setting.is_surveyed {
            requests.complete(&mut scenario.catalog);
        }
        let mut replay = Replay::new(&scenario, &self.strategy).map_err(anyhow::Error::msg)?;
        let mut played = 0u64;
        while let Some(request) = requests.next()? {
            replay
                .push(request.time, request.router, request.content)
                .map_err(anyhow::Error::msg)?;
            played += 1;
            if played.is_multiple_of(4096) {
                show(requests.progress());
            }
        }
        if is_first && !setting.is_surveyed {
            warn_of(&requests, &setting.network);
        }
        replay.finish().map_err(anyhow::Error::msg)
    }
}

/// Prints text for people. It goes to standard error where the results are JSON or CSV.
fn narrate(format: Format, text: &str) -> Result<()> {
    let text = text.split('\n').map(printable).collect::<Vec<_>>().join("\n");
    if format == Format::Table {
        return print(|out| writeln!(out, "{text}"));
    }
    eprintln!("{}", text.trim());
    Ok(())
}
