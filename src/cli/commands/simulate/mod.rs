//! `simulate`: replay requests under several strategies.

mod assumptions;
mod setting;
mod verdict;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use serde_json::{Value, json};
use tracing::warn;

use self::setting::Setting;
use self::verdict::verdict;
use super::generate::WorkloadArgs;
use crate::cli::args::{LogArgs, NetworkArgs, PlanningArgs, choice, warn_of};
use crate::cli::figures::link_name;
use crate::cli::output::{Column, Format, print, printable, save};
use crate::cli::progress::{bar, with_progress};
use crate::cli::sweep::{Parameter, Sweep, interval};
use crate::formats::{Chart, Mark, read_moves};
use crate::manager::Settings;
use crate::placement::Algorithm;
use crate::simulation::{
    Estimate, Figures, ReplacementChoice, Replay, Scenario, Strategy, Workload,
};

/// A figure's heading, its key, and the function that reads it from a run's results.
type Figure = (&'static str, &'static str, fn(&Figures) -> f64);

const FIGURES: [Figure; 13] = [
    ("cost", "mean_cost", |figures| figures.mean_cost),
    ("fills", "fill_cost", |figures| figures.fill_cost),
    ("with fills", "total_cost", |figures| figures.mean_cost + figures.fill_cost),
    ("latency ms", "latency_ms", |figures| figures.latency_ms),
    ("hit ratio", "hit_ratio", |figures| figures.hit_ratio),
    ("fairness", "fairness", |figures| figures.fairness),
    ("utility", "cache_utility", |figures| figures.cache_utility),
    ("origin", "origin_load", |figures| figures.origin_load),
    ("busiest link", "busiest_link_load", |figures| {
        figures.busiest_link.as_ref().map_or(0.0, |link| link.load)
    }),
    ("byte hit ratio", "byte_hit_ratio", |figures| figures.byte_hit_ratio),
    ("detours", "detour_ratio", |figures| figures.detours),
    ("writes", "writes_per_request", |figures| figures.writes),
    ("control bytes", "control_bytes_per_request", |figures| figures.control_bytes),
];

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
    /// fill-weight, noise-margin, alpha or contents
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

    /// One row for each value of the sweep and each strategy, averaged over the seeds.
    fn rows(&self, results: &[Vec<Figures>]) -> Vec<Value> {
        let mut rows = Vec::new();
        for (value, runs) in results.chunks(self.seeds as usize).enumerate() {
            for (n, strategy) in self.strategy.iter().enumerate() {
                let by_seed: Vec<_> = runs.iter().map(|run| &run[n]).collect();
                rows.push(self.record(strategy, value, &by_seed));
            }
        }
        rows
    }

    fn columns(&self) -> Vec<Column> {
        let mut columns = vec![("strategy", "strategy")];
        if let Some(sweep) = &self.sweep {
            columns.push((sweep.parameter.name(), sweep.parameter.name()));
        }
        for (heading, key, _) in FIGURES {
            columns.push((heading, key));
            if key == "total_cost" && self.seeds > 1 {
                columns.push(("+/-", "total_cost_ci95"));
            }
        }
        columns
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

    fn record(&self, strategy: &Strategy, value: usize, seeds: &[&Figures]) -> Value {
        let mut record = json!({ "strategy": strategy.name() });
        if let Some(Sweep { parameter, values }) = &self.sweep {
            let number = serde_json::from_str::<serde_json::Number>(&values[value]);
            record[parameter.name()] =
                number.map_or_else(|_| values[value].clone().into(), Value::Number);
        }
        for (_, key, figure) in FIGURES {
            let estimate = Estimate::of(seeds.iter().map(|figures| figure(figures)));
            record[key] = estimate.mean.into();
            if let Some(margin) = estimate.margin {
                record[format!("{key}_ci95")] = margin.into();
            }
        }
        record["busiest_link"] = seeds[0].busiest_link.as_ref().map(link_name).into();
        record["requests"] = seeds[0].requests.into();
        record["requests_left_out"] = seeds[0].left_out.into();
        record
    }

    fn chart(&self, rows: &[Value]) -> Chart {
        let key = self.chart_of.as_str();
        let mark = |row: &Value| Mark {
            value: row[key].as_f64().unwrap_or(0.0),
            margin: row[format!("{key}_ci95")].as_f64(),
        };
        let series = self.strategy.iter().enumerate().map(|(n, strategy)| {
            (strategy.name(), rows.iter().skip(n).step_by(self.strategy.len()).map(mark).collect())
        });
        let (unit, per) = (self.planning.metric.unit(), self.planning.weight().unit());
        let title = match key {
            "total_cost" => {
                format!("Cost with fills, in {unit} per {per}")
            }
            _ if key.ends_with("cost") => {
                format!("{key}, in {unit} per {per}")
            }
            _ => key.to_owned(),
        };
        let axis =
            self.sweep.as_ref().map(|sweep| (sweep.parameter.to_string(), sweep.values.clone()));
        Chart { title, axis, series: series.collect() }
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
