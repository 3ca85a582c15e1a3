//! What a simulation compares.

use std::str::FromStr;

use super::greedy_path::DEFAULT_HALF_LIFE;
use super::reactive::Rule;
use crate::model::{Replacement, UnknownChoice, with_replacements};
use crate::placement::{Algorithm, Options, Split};

/// A reactive rule or an algorithm, perhaps with its one setting, as in `prob:0.2`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Strategy {
    pub(super) kind: Kind,
    setting: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Reactive(Rule),
    Managed(Algorithm),
}

impl Strategy {
    pub(crate) fn name(&self) -> String {
        let name = match self.kind {
            Kind::Reactive(rule) => rule.name(),
            Kind::Managed(algorithm) => algorithm.name(),
        };
        self.setting.as_ref().map_or(name.into(), |setting| format!("{name}:{setting}"))
    }

    pub(crate) fn is_managed(&self) -> bool {
        matches!(self.kind, Kind::Managed(_))
    }

    /// The number that a reactive rule takes: a half-life for `greedy-path`, else a probability.
    pub(super) fn reactive_setting(&self, default_probability: f64) -> Result<f64, String> {
        match self.kind {
            Kind::Reactive(Rule::GreedyPath) => self.half_life(),
            _ => self.probability(default_probability),
        }
    }

    fn half_life(&self) -> Result<f64, String> {
        let Some(text) = &self.setting else { return Ok(DEFAULT_HALF_LIFE) };
        text.parse().ok().filter(|half_life| (0.01..=1e6).contains(half_life)).ok_or_else(|| {
            format!("a half-life of {text} is impossible: give 0.01 to 1000000 requests per held content")
        })
    }

    /// The chance of storing under `prob`.
    fn probability(&self, default: f64) -> Result<f64, String> {
        let given = self.setting.as_deref().map_or(Some(default), |text| text.parse().ok());
        let shown = || self.setting.clone().unwrap_or(default.to_string());
        given
            .filter(|p| (0.0..=1.0).contains(p))
            .ok_or_else(|| format!("a probability of {} is impossible: give 0 to 1", shown()))
    }

    pub(super) fn options(
        &self,
        algorithm: Algorithm,
        common: &Options,
    ) -> Result<Options, String> {
        let mut options = Options { algorithm, ..common.clone() };
        let explain = |error: UnknownChoice| error.to_string();
        match (algorithm, self.setting.as_deref()) {
            (_, None) => {}
            (Algorithm::DominatingSet, Some(radius)) => {
                options.radius = radius.parse::<crate::placement::Radius>()?.0
            }
            (Algorithm::Split, Some(word)) if word.parse::<Split>().is_ok() => {
                options.split = word.parse().map_err(explain)?
            }
            (Algorithm::Split | Algorithm::Heuristic, Some(word)) => {
                (options.split, options.centrality) =
                    (Split::Centrality, word.parse().map_err(explain)?);
            }
            _ => return Err(format!("{algorithm} takes no setting")),
        }
        Ok(options)
    }
}

impl FromStr for Strategy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, setting) = text
            .split_once(':')
            .map_or((text, None), |(name, setting)| (name, Some(setting.trim().to_owned())));
        let kind =
            name.parse().map(Kind::Reactive).or_else(|_| name.parse().map(Kind::Managed)).map_err(
                |_| {
                    format!(
                        "unknown strategy {name:?}: choose from {}",
                        [Rule::NAMES, Algorithm::NAMES].concat().join(", ")
                    )
                },
            )?;
        let strategy = Self { kind, setting };
        match kind {
            Kind::Managed(algorithm) => {
                strategy.options(algorithm, &Options::default()).map(|_| strategy)
            }
            Kind::Reactive(Rule::Prob | Rule::GreedyPath) => {
                strategy.reactive_setting(0.0).map(|_| strategy)
            }
            Kind::Reactive(rule) if strategy.setting.is_some() => {
                Err(format!("{rule} takes no setting"))
            }
            Kind::Reactive(_) => Ok(strategy),
        }
    }
}

/// A replacement policy, or LRU with a lifetime after each use.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ReplacementChoice {
    By(Replacement),
    Ttl,
}

impl FromStr for ReplacementChoice {
    type Err = UnknownChoice;

    fn from_str(word: &str) -> Result<Self, UnknownChoice> {
        if word.eq_ignore_ascii_case("ttl") {
            return Ok(Self::Ttl);
        }
        word.parse().map(Self::By).map_err(|error| UnknownChoice { choices: Self::NAMES, ..error })
    }
}

macro_rules! names_and_ttl {
    ($($(#[$doc:meta])* $variant:ident => $name:literal, $module:ident;)+) => {
        &[$($name,)+ "ttl"]
    };
}

impl ReplacementChoice {
    pub(crate) const NAMES: &[&str] = with_replacements!(names_and_ttl);
}
