//! `--sweep`: one parameter of a simulation, and the values to try.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};

use crate::formats::Amount;
use crate::model::{MAX_UNITS, choices};
use crate::simulation::{Scenario, Workload};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Parameter {
    Capacity,
    Budget,
    Epoch,
    HalfLife,
    Ttl,
    Probability,
    Radius,
    FillWeight,
    NoiseMargin,
    Balance,
    Alpha,
    Contents,
}

choices!(Parameter, "parameter", {
    Capacity => "capacity",
    Budget => "budget",
    Epoch => "epoch",
    HalfLife => "half-life",
    Ttl => "ttl",
    Probability => "probability",
    Radius => "radius",
    FillWeight => "fill-weight",
    NoiseMargin => "noise-margin",
    Balance => "balance",
    Alpha => "alpha",
    Contents => "contents",
});

#[derive(Debug, Clone)]
pub(super) struct Sweep {
    pub(super) parameter: Parameter,
    pub(super) values: Vec<String>,
}

impl FromStr for Sweep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, values) =
            text.split_once('=').ok_or("write NAME=VALUE,VALUE, as in capacity=10,20,40")?;
        let parameter = name.parse::<Parameter>().map_err(|error| error.to_string())?;
        Ok(Self {
            parameter,
            values: values.split(',').map(|value| value.trim().to_owned()).collect(),
        })
    }
}

impl Sweep {
    /// For a sweep of space: what stands in for a capacity that is not given, until it is swept.
    pub(super) fn ceiling(&self) -> Option<Amount> {
        let units = match self.parameter {
            Parameter::Budget => MAX_UNITS,
            Parameter::Capacity => 1,
            _ => return None,
        };
        let is_bytes = |value: &String| value.parse().is_ok_and(Amount::is_in_bytes);
        Some(if self.values.iter().any(is_bytes) {
            Amount::Bytes(units)
        } else {
            Amount::Units(units)
        })
    }
}

/// A time with a unit, of a millisecond or more.
pub(super) fn interval(text: &str) -> Result<Duration, String> {
    let span = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let is_sane = (Duration::from_millis(1)..=Duration::from_secs(1 << 32)).contains(&span);
    is_sane.then_some(span).ok_or("it must be from 1ms to 100 years".into())
}

impl Parameter {
    pub(super) fn set(
        self,
        value: &str,
        scenario: &mut Scenario,
        workload: Option<&mut Workload>,
    ) -> Result<()> {
        fn number<T: FromStr<Err: std::fmt::Display>>(text: &str) -> Result<T> {
            text.parse().map_err(|error| anyhow!("{error}"))
        }
        let span = || interval(value).map_err(anyhow::Error::msg);
        let synthetic =
            || workload.ok_or_else(|| anyhow!("it belongs to --workload, not to a log"));
        let settings = &mut scenario.manager;
        match self {
            // Routers that have no cache stay so, unless none has one.
            Self::Capacity => {
                let (units, has_any) = (
                    number::<Amount>(value)?.units(),
                    scenario.capacities.iter().any(|&units| units > 0),
                );
                ensure!(units <= MAX_UNITS, "it is too large");
                scenario
                    .capacities
                    .iter_mut()
                    .filter(|own| **own > 0 || !has_any)
                    .for_each(|own| *own = units);
            }
            Self::Budget => settings.limits.budget = Some(number::<Amount>(value)?.units()),
            Self::Epoch => settings.period = span()?,
            Self::HalfLife => settings.half_life = span()?,
            Self::Ttl => scenario.lifetime = span()?.as_secs_f64(),
            Self::Probability => scenario.probability = number(value)?,
            Self::Radius => settings.planning.radius = Some(number(value)?),
            Self::FillWeight => settings.planning.fill_weight = number(value)?,
            Self::Balance => settings.planning.balance = number(value)?,
            Self::NoiseMargin => settings.planning.noise_margin = number(value)?,
            Self::Alpha => synthetic()?.alpha = number(value)?,
            Self::Contents => synthetic()?.contents = number(value)?,
        }
        settings.planning.check().map_err(anyhow::Error::msg)
    }
}
