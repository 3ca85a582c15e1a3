//! Arguments that several commands share.

mod logs;
mod network;

use std::ffi::OsStr;
use std::marker::PhantomData;
use std::str::FromStr;

use anyhow::Result;
use clap::builder::{PossibleValue, TypedValueParser};

use crate::formats::Amount;
use crate::model::{Centrality, Forwarding, Metric, UnknownChoice, Weight};
use crate::placement::{Algorithm, Limits, Options, Radius, Split};

pub(super) use self::logs::{DemandArgs, LogArgs, LogFormatArgs, warn_of};
pub(super) use self::network::{Network, NetworkArgs};

/// The settings of the algorithms.
#[derive(clap::Args)]
#[command(next_help_heading = "Planning")]
pub(super) struct PlanningArgs {
    /// Which holder serves a request [default: the algorithm's own]
    #[arg(long, value_parser = choice::<Forwarding>(Forwarding::NAMES))]
    forwarding: Option<Forwarding>,

    /// How distance is measured
    #[arg(long, default_value_t, value_parser = choice::<Metric>(Metric::NAMES))]
    pub(super) metric: Metric,

    /// What a request counts as. With `bytes` it is its size, and costs are per unit of size requested
    /// [default: requests, but bytes where `simulate` or `demo` takes sizes from a log]
    #[arg(long, value_parser = choice::<Weight>(Weight::NAMES))]
    weight: Option<Weight>,

    /// One total capacity for the algorithm to share out. Capacities, if given, are ceilings
    #[arg(long, value_name = "N", value_parser = budget)]
    pub(super) budget: Option<Amount>,

    /// `certified` stops once it has proven mean_cost / lower_bound - 1 to be at most this
    #[arg(long, value_name = "G", default_value_t = Options::default().gap)]
    gap: f64,

    /// Lower the busiest link's load: one percent off it is worth this many percent of cost
    #[arg(long, value_name = "B", default_value_t = Options::default().balance)]
    pub(super) balance: f64,

    /// The most units that routers may have to fetch in one epoch, in all
    #[arg(long, value_name = "N")]
    max_fill: Option<Amount>,

    /// The same for each router
    #[arg(long, value_name = "N")]
    max_fill_per_router: Option<Amount>,

    /// How much fetching a unit over some distance weighs against a request over that distance
    #[arg(long, value_name = "W", default_value_t = Options::default().fill_weight)]
    fill_weight: f64,

    /// By how many standard deviations of sampling noise a change must beat a held replica
    #[arg(long, value_name = "Z", default_value_t = Options::default().noise_margin)]
    noise_margin: f64,

    /// Stop with the best placement so far after this long, as in 10s
    #[arg(long, value_name = "TIME")]
    time_limit: Option<humantime::Duration>,

    /// Seeds every random choice
    #[arg(long, value_name = "N", default_value_t = Options::default().seed)]
    seed: u64,

    /// How `heuristic` ranks routers, and what `--split centrality` goes by
    #[arg(long, default_value_t, value_parser = choice::<Centrality>(Centrality::NAMES))]
    centrality: Centrality,

    /// The weight of mean cost against fairness
    #[arg(long, value_name = "W", default_value_t = Options::default().cost_weight)]
    cost_weight: f64,

    /// The weight of fairness against mean cost [default: 0, but 1 for `auction-matching`]
    #[arg(long, value_name = "W")]
    fairness_weight: Option<f64>,

    /// How many swaps `auction-matching` tries
    #[arg(long, value_name = "N", default_value_t = Options::default().swaps)]
    swaps: u64,

    /// For `partition`: the least that a replica must save
    #[arg(long, value_name = "COST", default_value_t = Options::default().caching_cost)]
    caching_cost: f64,

    /// For `dominating-set`: the most hops to a cache, or `auto` for the best cache utility
    #[arg(long, value_name = "M", default_value = "3")]
    radius: Radius,

    /// How `split` divides the budget
    #[arg(long, default_value_t, value_parser = choice::<Split>(Split::NAMES))]
    split: Split,
}

fn budget(text: &str) -> Result<Amount, &'static str> {
    text.parse().and_then(|amount: Amount| {
        (amount.units() > 0).then_some(amount).ok_or("a budget must be above 0")
    })
}

impl PlanningArgs {
    pub(super) fn weight(&self) -> Weight {
        self.weight.unwrap_or_default()
    }

    /// A fill costs its size. So where sizes are bytes, only bytes can be weighed against fills.
    pub(super) fn prefer_bytes(&mut self) {
        self.weight.get_or_insert(Weight::Bytes);
    }

    /// Warns if each byte of a fill would count as much as a whole request.
    pub(super) fn check_fills(&self, network: &Network) {
        let is_default = self.fill_weight == Options::default().fill_weight;
        if network.is_in_bytes && self.weight() == Weight::Requests && is_default {
            tracing::warn!(
                "each byte that is fetched counts as much as a request: give --weight bytes, or a \
                 --fill-weight of about 1 over the contents' size"
            );
        }
    }

    pub(super) fn options(&self, algorithm: Algorithm) -> Result<Options> {
        let options = Options {
            algorithm,
            forwarding: self.forwarding,
            seed: self.seed,
            time_limit: self.time_limit.map(Into::into),
            gap: self.gap,
            balance: self.balance,
            fill_weight: self.fill_weight,
            noise_margin: self.noise_margin,
            centrality: self.centrality,
            cost_weight: self.cost_weight,
            fairness_weight: self.fairness_weight,
            swaps: self.swaps,
            caching_cost: self.caching_cost,
            radius: self.radius.0,
            split: self.split,
            ..Options::default()
        };
        options.check().map_err(anyhow::Error::msg)?;
        Ok(options)
    }

    pub(super) fn limits(&self) -> Limits {
        Limits {
            budget: self.budget.map(Amount::units),
            max_fill: self.max_fill.map(Amount::units),
            max_fill_per_router: self.max_fill_per_router.map(Amount::units),
        }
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
