//! `plan`: one placement, offline.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::cli::args::{DemandArgs, Network, NetworkArgs, PlanningArgs, choice};
use crate::cli::figures::Figures;
use crate::cli::loads::{outage_rows, print_outages};
use crate::cli::output::{Format, print, save};
use crate::cli::progress::with_progress;
use crate::cli::sweep::interval;
use crate::formats::{read_placement, write_assignment, write_replicas};
use crate::model::Placement;
use crate::placement::{
    Algorithm, Control, Loss, Options, Plan, Problem, ProblemBuilder, plan_with, require_memory,
};

/// Plan one placement from files, with no daemon
#[derive(clap::Args)]
#[command(after_help = "Example:
  icn-manager plan --topology links.csv --routers routers.csv --catalog catalog.csv \\
      --demand demand.csv --out table.csv")]
pub(crate) struct Args {
    /// The algorithm. A paper's acronym will do too
    #[arg(long, default_value_t, value_parser = choice::<Algorithm>(Algorithm::NAMES))]
    algorithm: Algorithm,

    /// Write the placement here, as CSV: router,content
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Write here who sends what share to whom, as CSV: router,content,holder,share. It lacks the
    /// requests that all go to the nearest holder. An empty holder is the origin
    #[arg(long, value_name = "FILE")]
    out_assignment: Option<PathBuf>,

    /// The time that the demand covers, which makes loads of its counts [default: 1s, or what logs span]
    #[arg(long, value_name = "TIME", value_parser = interval)]
    period: Option<Duration>,

    /// Also show what the loss of each zone, router and link would cost, or of one: a name, or A,B
    #[arg(long, value_name = "WHAT", num_args = 0..=1, default_missing_value = "")]
    outages: Option<String>,

    /// What the routers hold now, in the same form. `certified` then changes only what pays
    #[arg(long, value_name = "FILE")]
    previous: Option<PathBuf>,

    /// Replicas that the placement must have, in the same form
    #[arg(long, value_name = "FILE")]
    pins: Option<PathBuf>,

    /// Also prove a lower bound, as `certified` always does
    #[arg(long)]
    bound: bool,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demand: DemandArgs,

    #[command(flatten)]
    planning: PlanningArgs,
}

impl Args {
    pub(crate) fn run(self, format: Format) -> Result<()> {
        let options = Options { bound: self.bound, ..self.planning.options(self.algorithm)? };
        self.out.iter().chain(&self.out_assignment).try_for_each(|out| self.check_out(out))?;
        ensure!(
            self.out.is_none() || self.out != self.out_assignment,
            "--out and --out-assignment are one file"
        );
        let mut network = self.network.read(self.planning.metric, self.planning.budget)?;
        require_memory(&network.routes, 0)?;
        let previous = match self.previous.as_deref() {
            Some(path) => Some(Arc::new(read_placement(&path.into(), network.routes.routers())?)),
            None => None,
        };
        if previous.is_some() {
            self.planning.check_fills(&network);
        }

        let started = Instant::now();
        let (demand, span) =
            with_progress(|| "reading the demand".into(), || self.demand.read(&mut network))?;
        let head = json!({ "reading_seconds": started.elapsed().as_secs_f64() });
        let mut builder = self.builder(&network, previous.clone())?;
        let heeds_load = network.has_limits() || options.balance > 0.0;
        let span =
            span.filter(|_| heeds_load).and_then(|span| Duration::try_from_secs_f64(span).ok());
        if let Some(period) = self.period.or(span) {
            builder = builder.period(period);
        }
        let problem = builder.build(&demand)?;
        drop(demand);
        let losses = |only: &String| problem.losses(Some(&**only).filter(|only| !only.is_empty()));
        let losses = self.outages.as_ref().map(losses).transpose()?;

        let plan = plan_with_progress(&problem, &options)?;
        if let Some(path) = &self.out {
            save(path, |file| write_replicas(file, plan.placement.replicas()))?;
        }
        if let Some(path) = &self.out_assignment {
            save(path, |file| write_assignment(file, plan.shares()))?;
        }

        let figures = self.figures(&plan, &problem, previous.as_deref());
        let (mut record, lines) = (figures.record(head), figures.lines());
        let Some(losses) = losses else { return format.record(&record, &lines) };
        let outages =
            with_progress(|| "working out outages".into(), || outages(&problem, &plan, losses))?;
        match format {
            Format::Json => {
                record["outages"] = outages.into();
                return format.record(&record, &lines);
            }
            Format::Table => {
                format.record(&record, &lines).and_then(|()| print(|out| writeln!(out)))?
            }
            Format::Csv => {}
        }
        print_outages(format, &outages)
    }

    fn figures<'a>(
        &self,
        plan: &'a Plan,
        problem: &Problem,
        previous: Option<&Placement>,
    ) -> Figures<'a> {
        let count = |ours: &Placement, theirs: &Placement| ours.beyond(theirs).count() as u64;
        Figures {
            algorithm: plan.algorithm.name(),
            forwarding: plan.forwarding,
            metric: self.planning.metric,
            weight: self.planning.weight(),
            seed: plan.seed,
            score: plan.score,
            lower_bound: plan.lower_bound,
            fill_cost: plan.fill_cost,
            busiest_link: plan.busiest_link.as_ref(),
            loads: plan.loads.as_ref(),
            unprotected: plan.unprotected,
            replicas: plan.placement.replica_count() as u64,
            changes: previous
                .map(|before| (count(&plan.placement, before), count(before, &plan.placement))),
            requests: problem.total_requests(),
            left_out: problem.left_out(),
            planning: plan.elapsed,
            notes: &plan.notes,
        }
    }

    /// Checks before planning that an output's folder exists, and that the file is not an input.
    /// Only the previous placement may be replaced, by the new one.
    fn check_out(&self, out: &Path) -> Result<()> {
        let previous = self.previous.iter().filter(|_| self.out.as_deref() != Some(out));
        let has_folder = std::path::absolute(out)?.parent().is_some_and(|folder| folder.is_dir());
        ensure!(has_folder, "cannot write {}: there is no such folder", out.display());
        let mut inputs =
            self.network.files().chain(self.demand.files()).chain(&self.pins).chain(previous);
        let is_input = out
            .canonicalize()
            .is_ok_and(|out| inputs.any(|input| input.canonicalize().is_ok_and(|i| i == out)));
        let flag = if self.out.as_deref() == Some(out) { "--out" } else { "--out-assignment" };
        ensure!(!is_input, "{flag} would overwrite {}, which is an input", out.display());
        Ok(())
    }

    fn builder(
        &self,
        network: &Network,
        previous: Option<Arc<Placement>>,
    ) -> Result<ProblemBuilder> {
        let routers = network.routes.routers();
        let mut builder = Problem::on(network.routes.clone(), network.catalog.clone())
            .weight(self.planning.weight())
            .limits(self.planning.limits());
        for ((router, &units), profile) in
            routers.names().zip(&network.capacities).zip(&network.profiles)
        {
            builder = builder.capacity(router, units).profile(router, profile);
        }
        if let Some(previous) = previous {
            builder = builder.previous(previous);
        }
        if let Some(path) = self.pins.as_deref() {
            for (router, content) in read_placement(&path.into(), routers)?.replicas() {
                builder = builder.pin(router, content);
            }
        }
        Ok(builder)
    }
}

fn outages(problem: &Problem, plan: &Plan, losses: Vec<Loss>) -> Result<Vec<Value>> {
    let outages = problem.outages(losses, (&plan.placement, &plan.policies), plan.forwarding);
    Ok(outage_rows(outages.map(|outage| outage.map(Into::into)).collect::<Result<_, _>>()?))
}

/// Plans while a progress line shows the stage and the gap that is proven so far.
fn plan_with_progress(problem: &Problem, options: &Options) -> Result<Plan> {
    let control = Control::default();
    let describe = || match control.progress() {
        None => format!("planning with {}", options.algorithm),
        Some(progress) => {
            let gap = progress.gap.map(|gap| format!(", within {:.2}% so far", gap * 100.0));
            format!("{}{}", progress.stage, gap.unwrap_or_default())
        }
    };
    Ok(with_progress(describe, || plan_with(problem, options, &control))?)
}
