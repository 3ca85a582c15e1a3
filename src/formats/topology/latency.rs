//! Latencies as files give them: the keys and headings that hold one, and their units.

use std::sync::LazyLock;

use indexmap::IndexMap;

use crate::formats::csv::{Column, plain_heading};
use crate::formats::error::quoted;

/// Light in fibre.
pub(crate) const KM_PER_MS: f64 = 200.0;

/// The spellings of each unit, and its length in milliseconds.
const UNITS: [(&[&str], f64); 5] = [
    (&["ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds"], 1.0),
    (
        &["us", "\u{b5}s", "\u{3bc}s", "usec", "micros", "microsec", "microsecond", "microseconds"],
        1e-3,
    ),
    (&["ns", "nsec", "nanos", "nanosec", "nanosecond", "nanoseconds"], 1e-6),
    (&["s", "sec", "secs", "second", "seconds"], 1e3),
    (&["min", "minute", "minutes"], 6e4),
];

const ONE_WAY: [&str; 10] = [
    "latency",
    "delay",
    "linklatency",
    "linkdelay",
    "onewaylatency",
    "onewaydelay",
    "propagationdelay",
    "propdelay",
    "avglatency",
    "avgdelay",
];
const ROUND_TRIP: [&str; 4] = ["rtt", "roundtrip", "roundtriptime", "avgrtt"];

/// A unit of time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unit {
    ms: f64,
}

impl Unit {
    pub(crate) const MILLISECOND: Self = Self { ms: 1.0 };

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let plain = text.trim().to_lowercase();
        let known = UNITS.iter().find(|(spellings, _)| spellings.contains(&plain.as_str()));
        known.map(|&(_, ms)| Self { ms }).ok_or_else(|| {
            format!("the unit of latency {} is not known: write s, ms, us or ns", quoted(text))
        })
    }
}

/// A link's latency. Its unit may be one that the file states elsewhere, even after its links.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Latency {
    value: f64,
    unit: Option<Unit>,
    pub(crate) is_round_trip: bool,
}

impl Latency {
    pub(crate) fn milliseconds(value: f64) -> Self {
        Self::number(value).or_in(Some(Unit::MILLISECOND))
    }

    pub(crate) fn number(value: f64) -> Self {
        Self { value, unit: None, is_round_trip: false }
    }

    /// A number, or a time like `5ms` or `0,2 s`.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let (number, unit) =
            text.trim().split_at(text.trim().trim_end_matches(char::is_alphabetic).len());
        let unit = (!unit.is_empty()).then(|| Unit::parse(unit)).transpose();
        match (decimal(number.trim()), unit) {
            (Some(value), Ok(unit)) => Ok(Self::number(value).or_in(unit)),
            _ => Err(format!("the latency {} is no time like 5ms or 0.2s", quoted(text))),
        }
    }

    pub(crate) fn has_unit(self) -> bool {
        self.unit.is_some()
    }

    /// Gives it a unit, unless it has one.
    pub(crate) fn or_in(self, unit: Option<Unit>) -> Self {
        Self { unit: self.unit.or(unit), ..self }
    }

    /// The time in one direction. A number that never got a unit is milliseconds.
    pub(crate) fn one_way_ms(self) -> f64 {
        let ms = self.value * self.unit.unwrap_or(Unit::MILLISECOND).ms;
        if self.is_round_trip { ms / 2.0 } else { ms }
    }
}

/// A comma is a decimal mark, unless it could be one for thousands.
fn decimal(text: &str) -> Option<f64> {
    match text.split_once(',') {
        Some((whole, fraction)) if fraction.len() == 3 && whole != "0" => None,
        _ => text.replacen(',', ".", 1).parse().ok(),
    }
}

/// Every key of a latency without case or punctuation, the preferred first, with its unit and
/// whether it is a round trip.
static KEYS: LazyLock<IndexMap<String, (Option<Unit>, bool)>> = LazyLock::new(|| {
    let mut endings = IndexMap::from([("ms".to_owned(), Some(Unit::MILLISECOND))]);
    endings.insert(String::new(), None);
    for (spellings, ms) in UNITS.into_iter().filter(|(spellings, _)| spellings[0] != "min") {
        // `delay_min` is the least delay, and not one in minutes.
        for ending in spellings.iter().flat_map(|unit| [unit.to_string(), format!("in{unit}")]) {
            endings.insert(ending, Some(Unit { ms }));
        }
    }
    let mut keys = IndexMap::new();
    for names in [&ONE_WAY[..2], &ONE_WAY[2..], &ROUND_TRIP] {
        for (ending, &unit) in &endings {
            for name in names {
                keys.insert(format!("{name}{ending}"), (unit, ROUND_TRIP.contains(name)));
            }
        }
    }
    keys
});

static HEADINGS: LazyLock<Vec<&str>> = LazyLock::new(|| KEYS.keys().map(String::as_str).collect());

/// A key or a heading that holds a latency, like `delay` or `RTT (us)`. The lesser is preferred.
/// A `weight`, `cost` or `metric` is for routing, and is never one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LatencyKey {
    index: usize,
    /// `delays` is not `delay_s`, though they have the same letters.
    is_plural: bool,
}

impl LatencyKey {
    pub(crate) fn of(key: &str) -> Option<Self> {
        let index = KEYS.get_index_of(&plain_heading(key))?;
        let key = key.trim().to_lowercase();
        Some(Self { index, is_plural: key.ends_with("delays") || key.ends_with("rtts") })
    }

    pub(crate) fn column(self) -> Column {
        std::slice::from_ref(&HEADINGS[self.index])
    }

    /// What a value means under this key. A unit of the value's own comes first.
    pub(crate) fn interpret(self, latency: Latency) -> Latency {
        let (unit, is_round_trip) = KEYS[self.index];
        Latency { is_round_trip, ..latency.or_in(unit.filter(|_| !self.is_plural)) }
    }
}
