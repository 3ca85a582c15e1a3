//! Arguments that several commands share.

use std::ffi::OsStr;
use std::marker::PhantomData;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::builder::{PossibleValue, TypedValueParser};
use tracing::warn;

use crate::formats::{Requests, read_capacities, read_catalog, read_demand, read_topology};
use crate::model::{
    Catalog, Centrality, Demand, Forwarding, Metric, Routers, Routes, UnknownChoice,
};
use crate::placement::{Algorithm, Options};

/// The files that describe a network.
#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub(super) struct NetworkArgs {
    /// Links, as CSV: a,b[,latency_ms]
    #[arg(long, value_name = "FILE")]
    topology: PathBuf,

    /// What each router can hold, as CSV: router,capacity
    #[arg(long, value_name = "FILE")]
    routers: Option<PathBuf>,

    /// What every router can hold, in place of --routers
    #[arg(long, value_name = "N", conflicts_with = "routers")]
    capacity: Option<u64>,

    /// Where contents come from, as CSV: content,origin[,origin_cost][,size]
    #[arg(long, value_name = "FILE")]
    catalog: PathBuf,
}

pub(super) struct Network {
    pub(super) routes: Arc<Routes>,
    pub(super) catalog: Arc<Catalog>,
    /// By router id.
    pub(super) capacities: Option<Vec<u64>>,
}

impl NetworkArgs {
    pub(super) fn read(&self, metric: Metric) -> Result<Network> {
        let topology = read_topology(&self.topology.as_path().into())?;
        topology.disconnection_warning().inspect(|warning| warn!("{warning}"));
        let routers = topology.routers();
        let listed = self.routers.as_deref().map(|path| read_capacities(&path.into(), routers));
        Ok(Network {
            capacities: listed
                .transpose()?
                .or(self.capacity.map(|units| vec![units; routers.len()])),
            catalog: read_catalog(&self.catalog.as_path().into(), Some(routers))?.into(),
            routes: Routes::new(topology.into(), metric).into(),
        })
    }
}

impl Network {
    pub(super) fn require_capacities(&self) -> Result<&[u64]> {
        self.capacities
            .as_deref()
            .context("say what the routers can hold, with --routers FILE or --capacity N")
    }
}

/// Demand, as counts or as a log.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
#[command(next_help_heading = "Demand")]
pub(super) struct DemandArgs {
    /// Request counts, as CSV: router,content,count
    #[arg(long, value_name = "FILE")]
    demand: Option<PathBuf>,

    /// A request log to count, as CSV: time,router,content
    #[arg(long, value_name = "FILE")]
    requests: Option<PathBuf>,
}

impl DemandArgs {
    pub(super) fn read(&self, routers: &Routers) -> Result<Demand> {
        Ok(match (self.demand.as_deref(), self.requests.as_deref()) {
            (Some(counts), _) => read_demand(&counts.into(), routers)?,
            (None, Some(log)) => Requests::open(&log.into(), routers)?.into_demand()?,
            (None, None) => Demand::new(),
        })
    }
}

/// The algorithm and its settings.
#[derive(clap::Args)]
#[command(next_help_heading = "Planning")]
pub(super) struct PlanningArgs {
    /// The algorithm. A paper's acronym will do too
    #[arg(long, default_value_t, value_parser = choice::<Algorithm>(Algorithm::NAMES))]
    algorithm: Algorithm,

    /// Which holder serves a request [default: the algorithm's own]
    #[arg(long, value_parser = choice::<Forwarding>(Forwarding::NAMES))]
    forwarding: Option<Forwarding>,

    /// How distance is measured
    #[arg(long, default_value_t, value_parser = choice::<Metric>(Metric::NAMES))]
    pub(super) metric: Metric,

    /// One total capacity for the algorithm to share out. Capacities, if given, are ceilings
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) budget: Option<u64>,

    /// Stop with the best placement so far after this long, as in 10s
    #[arg(long, value_name = "TIME")]
    time_limit: Option<humantime::Duration>,

    /// Seeds every random choice
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,

    /// How `heuristic` ranks routers
    #[arg(long, default_value_t, value_parser = choice::<Centrality>(Centrality::NAMES))]
    centrality: Centrality,

    /// The weight of mean cost against fairness
    #[arg(long, value_name = "W", default_value_t = Options::default().cost_weight)]
    cost_weight: f64,

    /// The weight of fairness against mean cost [default: 1 for `auction-matching`]
    #[arg(long, value_name = "W")]
    fairness_weight: Option<f64>,

    /// How many swaps `auction-matching` tries
    #[arg(long, value_name = "N", default_value_t = Options::default().swaps)]
    swaps: u64,
}

impl PlanningArgs {
    pub(super) fn options(&self) -> Result<Options> {
        let Self {
            algorithm,
            forwarding,
            seed,
            centrality,
            cost_weight,
            fairness_weight,
            swaps,
            ..
        } = *self;
        let time_limit = self.time_limit.map(Into::into);
        let options = Options {
            algorithm,
            forwarding,
            seed,
            time_limit,
            centrality,
            cost_weight,
            fairness_weight,
            swaps,
        };
        options.check().map_err(anyhow::Error::msg)?;
        Ok(options)
    }
}

/// Parses one of the model's choices. Help lists the names; aliases are accepted too.
pub(super) fn choice<T>(names: &'static [&'static str]) -> Choice<T> {
    Choice(names, PhantomData)
}

#[derive(Clone)]
pub(super) struct Choice<T>(&'static [&'static str], PhantomData<T>);

impl<T: FromStr<Err = UnknownChoice> + Clone + Send + Sync + 'static> TypedValueParser
    for Choice<T>
{
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        (|word: &str| word.parse::<T>()).parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.0.iter().map(PossibleValue::new)))
    }
}
