//! The settings of a plan.

use std::time::Duration;

use super::Algorithm;
use crate::model::{Centrality, Forwarding, Replacement, choices};

/// How to plan. Start from [`Options::new`] or the default, and set the fields that matter.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The algorithm to run.
    pub algorithm: Algorithm,
    /// The forwarding to plan and score for, if not the algorithm's own.
    pub forwarding: Option<Forwarding>,
    /// Seeds every random choice.
    pub seed: u64,
    /// How long planning may take. An algorithm that is not done by then returns its best so far,
    /// and a quick estimate fills the rest of the caches.
    pub time_limit: Option<Duration>,
    /// `certified` stops once it has proven `mean_cost / lower_bound - 1` to be at most this.
    pub gap: f64,
    /// Whether to prove a lower bound for a plan whose algorithm gives none, or a weaker one.
    pub bound: bool,
    /// For `certified` with a previous placement: how much the distance that a new replica
    /// travels, times its size, weighs against the distance of one request.
    pub fill_weight: f64,
    /// For `certified` with a previous placement: by how many standard deviations of sampling
    /// noise a change must beat a replica that is already there.
    pub noise_margin: f64,
    /// For `certified` and `adaptive`: the percent of cost that one percent less on the busiest link
    /// is worth. So the cost rises by at most this share.
    pub balance: f64,
    /// How `heuristic` ranks routers, and what [`Split::Centrality`] goes by.
    pub centrality: Centrality,
    /// The weight of mean cost in `cost_weight * mean_cost - fairness_weight * fairness`.
    pub cost_weight: f64,
    /// The weight of fairness in that objective. If none is given, `auction-matching` takes 1 and
    /// `certified` 0.
    pub fairness_weight: Option<f64>,
    /// How many swaps `auction-matching` tries.
    pub swaps: u64,
    /// For `partition`: the least that a replica must save, the paper's lambda.
    pub caching_cost: f64,
    /// For `dominating-set`: the paper's `m`. With none, it is chosen by cache utility.
    pub radius: Option<u32>,
    /// How `split` divides the budget.
    pub split: Split,
    /// For routers that keep what passes, if not the algorithm's own choice.
    pub replacement: Option<Replacement>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::default(),
            forwarding: None,
            seed: 1,
            time_limit: None,
            gap: 0.0025,
            bound: false,
            fill_weight: 1.0,
            noise_margin: 1.0,
            balance: 0.0,
            centrality: Centrality::default(),
            cost_weight: 1.0,
            fairness_weight: None,
            // The paper's objective has settled after 1,500 swaps, at its own small size.
            swaps: 20_000,
            caching_cost: 0.0,
            // The best in the paper's own simulations.
            radius: Some(3),
            split: Split::default(),
            replacement: None,
        }
    }
}

impl Options {
    /// The default settings for an algorithm.
    pub fn new(algorithm: Algorithm) -> Self {
        Self { algorithm, ..Self::default() }
    }

    pub(crate) fn forwarding(&self) -> Forwarding {
        self.forwarding.unwrap_or(self.algorithm.default_forwarding())
    }

    /// Says which setting is impossible, if any.
    pub(crate) fn check(&self) -> Result<(), String> {
        if self.radius == Some(0) {
            return Err("the radius is 0: it must be at least 1".into());
        }
        let weights = [
            ("the gap", self.gap),
            ("the caching cost", self.caching_cost),
            ("the fill weight", self.fill_weight),
            ("the noise margin", self.noise_margin),
            ("the balance", self.balance),
            ("the cost weight", self.cost_weight),
            ("the fairness weight", self.fairness_weight.unwrap_or_default()),
        ];
        match weights.into_iter().find(|(_, value)| !(0.0..=1e9).contains(value)) {
            Some((what, value)) => Err(format!("{what} is {value}: it must be from 0 to 1e9")),
            None => Ok(()),
        }
    }
}

/// How `split` divides the budget among routers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Split {
    /// Equally among all.
    #[default]
    Equal,
    /// In proportion to the centrality that the options name.
    Centrality,
    /// Equally among the routers with more links than the mean.
    Core,
    /// Equally among the others.
    Edge,
}

choices!(Split, "split", { Equal => "equal" | "hm", Centrality => "centrality", Core => "core", Edge => "edge" });

/// [`Options::radius`] as it is written: a number, or `auto`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Radius(pub(crate) Option<u32>);

impl std::str::FromStr for Radius {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(hops @ 1..) => Ok(Self(Some(hops))),
            _ if text == "auto" => Ok(Self(None)),
            _ => Err(format!(
                "a radius of {text:?} is impossible: give a number of hops from 1, or auto"
            )),
        }
    }
}
