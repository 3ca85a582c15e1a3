//! `plan`: one placement, offline.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use super::args::{DemandArgs, NetworkArgs, PlanningArgs};
use super::figures::Figures;
use super::output::Format;
use crate::formats::write_replicas;
use crate::placement::{Problem, plan};

/// Plan one placement from files, with no daemon
#[derive(clap::Args)]
#[command(after_help = "Example:
  icn-manager plan --topology links.csv --routers routers.csv --catalog catalog.csv \\
      --demand demand.csv --out table.csv")]
pub(super) struct Args {
    /// Write the placement here, as CSV: router,content
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demand: DemandArgs,

    #[command(flatten)]
    planning: PlanningArgs,
}

impl Args {
    pub(super) fn run(self, format: Format) -> Result<()> {
        let options = self.planning.options()?;
        let problem = self.problem()?;
        let plan = plan(&problem, &options)?;
        if let Some(path) = &self.out {
            let written =
                File::create(path).and_then(|file| write_replicas(file, plan.placement.replicas()));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }

        let figures = Figures {
            algorithm: plan.algorithm.name(),
            forwarding: plan.forwarding,
            metric: self.planning.metric,
            seed: plan.seed,
            score: plan.score,
            lower_bound: plan.lower_bound,
            replicas: plan.placement.replica_count() as u64,
            requests: problem.total_requests(),
            left_out: problem.left_out(),
            planning: plan.elapsed,
            notes: &plan.notes,
        };
        format.record(&figures.record(json!({})), &figures.lines())
    }

    fn problem(&self) -> Result<Problem> {
        let network = self.network.read(self.planning.metric)?;
        let routers = network.routes.routers();
        let mut builder = Problem::on(network.routes.clone(), network.catalog.clone());
        if let Some(budget) = self.planning.budget {
            builder = builder.budget(budget);
        }
        if self.planning.budget.is_none() || network.capacities.is_some() {
            for (router, &units) in routers.names().zip(network.require_capacities()?) {
                builder = builder.capacity(router, units);
            }
        }
        Ok(builder.build(&self.demand.read(routers)?)?)
    }
}
