//! The attributes of a node, a link or a graph that mean something to a topology.

use super::bandwidth;
use super::format::{Fault, fault};
use super::latency::{KM_PER_MS, Latency, LatencyKey, Unit};
use crate::formats::Rate;
use crate::formats::csv::{Column, plain_heading};
use crate::formats::error::quoted;

/// The keys and headings of a link's two ends, the preferred first.
pub(crate) const ENDS: [Column; 2] = [
    &[
        "a",
        "source",
        "from",
        "src",
        "node1",
        "nodea",
        "router1",
        "routera",
        "sourceid",
        "sourcenode",
        "srcnode",
        "fromnode",
        "u",
    ],
    &[
        "b",
        "target",
        "to",
        "dst",
        "dest",
        "destination",
        "node2",
        "nodeb",
        "router2",
        "routerb",
        "targetid",
        "targetnode",
        "dstnode",
        "tonode",
        "v",
    ],
];

/// The keys and headings of the unit that latencies are in.
pub(crate) const UNIT: Column = &["latencyunit", "delayunit", "latencyunits", "delayunits"];

const MAX_LABEL: usize = 120;

/// Defaults are copied to every link, so values are cut. None that is of use is this long.
const MAX_VALUE: usize = 256;

/// Keys that mean the same are in the order of preference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Label,
    Name,
    /// The text that an editor draws on a node.
    Caption,
    Latitude,
    Longitude,
    Latency(LatencyKey),
    Kilometres,
    LatencyUnit,
    /// It could be the unit of anything.
    AnyUnit,
    MaxLoad,
    /// By its position among the keys of a bandwidth.
    Bandwidth(usize),
}

impl Key {
    fn of(key: &str) -> Option<Self> {
        Some(match plain_heading(key).as_str() {
            "label" => Self::Label,
            "name" => Self::Name,
            "latitude" | "lat" => Self::Latitude,
            "longitude" | "lon" | "lng" => Self::Longitude,
            "dist" | "distancekm" | "lengthkm" => Self::Kilometres,
            "unit" | "units" | "timeunit" => Self::AnyUnit,
            plain if UNIT.contains(&plain) => Self::LatencyUnit,
            "maxload" => Self::MaxLoad,
            plain => match bandwidth::KEYS.iter().position(|known| *known == plain) {
                Some(position) => Self::Bandwidth(position),
                None => Self::Latency(LatencyKey::of(key)?),
            },
        })
    }

    fn is_latency(self) -> bool {
        matches!(self, Self::Latency(_))
    }
}

/// Keys are matched without their case and punctuation, and those of no use are not kept. They
/// are in a sorted list, since a file may have a million nodes with one attribute each.
#[derive(Debug, Clone, Default)]
pub(crate) struct Attributes(Vec<(Key, String)>);

impl Attributes {
    pub(crate) fn set(&mut self, key: &str, value: &str) {
        if let Some(key) = Key::of(key) {
            self.insert(key, value);
        }
    }

    /// Of several captions, the first that has text counts.
    pub(crate) fn add_caption(&mut self, text: &str) {
        if self.get(Key::Caption).is_none() {
            self.insert(Key::Caption, text);
        }
    }

    fn insert(&mut self, key: Key, value: &str) {
        let value = value.trim();
        let value = value[..value.floor_char_boundary(MAX_VALUE)].to_owned();
        match self.position(key) {
            Ok(known) => self.0[known].1 = value,
            Err(new) => {
                self.0.reserve_exact(1);
                self.0.insert(new, (key, value));
            }
        }
    }

    fn position(&self, key: Key) -> Result<usize, usize> {
        self.0.binary_search_by_key(&key, |(key, _)| *key)
    }

    /// Takes the defaults for what it lacks. A latency of its own, under any key, beats them all.
    pub(crate) fn inherit(&mut self, defaults: &Self) {
        let has_latency = self.0.iter().any(|(key, _)| key.is_latency());
        for (key, value) in defaults.0.iter().filter(|(key, _)| !(has_latency && key.is_latency()))
        {
            if let Err(new) = self.position(*key) {
                self.0.insert(new, (*key, value.clone()));
            }
        }
    }

    pub(crate) fn retain_unit(&mut self) {
        self.0.retain(|(key, _)| *key == Key::LatencyUnit);
    }

    fn get(&self, key: Key) -> Option<&str> {
        Some(&*self.0[self.position(key).ok()?].1).filter(|value| !value.is_empty())
    }

    fn number(&self, key: Key) -> Option<f64> {
        self.get(key)?.parse().ok()
    }

    /// `None` if it says nothing of a label, and `Some(None)` for one that is of no use as a name.
    pub(crate) fn label(&self) -> Option<Option<String>> {
        let keys = [Key::Label, Key::Name, Key::Caption];
        let label = keys.iter().find_map(|&key| self.get(key)).map(|label| {
            label.split(char::is_control).collect::<Vec<_>>().join(" ").trim().to_owned()
        });
        let is_name =
            |label: &String| !matches!(&**label, "" | "None" | "?") && label.len() <= MAX_LABEL;
        keys.iter().any(|&key| self.position(key).is_ok()).then(|| label.filter(is_name))
    }

    /// In degrees.
    pub(crate) fn latitude_and_longitude(&self) -> [Option<f64>; 2] {
        [Key::Latitude, Key::Longitude].map(|key| self.number(key))
    }

    pub(crate) fn latency_unit(&self, line: Option<u64>) -> Result<Option<Unit>, Fault> {
        match self.get(Key::LatencyUnit) {
            Some(unit) => Unit::parse(unit).map(Some).or_else(|cause| fault(line, cause)),
            None => Ok(self.get(Key::AnyUnit).and_then(|unit| Unit::parse(unit).ok())),
        }
    }

    pub(crate) fn states_limit(&self) -> bool {
        self.get(Key::MaxLoad).is_some()
    }

    /// A link's stated limit, or else its bandwidth. `unit` is that of the graph.
    pub(crate) fn limit(
        &self,
        unit: Option<f64>,
        line: Option<u64>,
    ) -> Result<Option<Rate>, Fault> {
        if let Some(text) = self.get(Key::MaxLoad) {
            let explain =
                |hint| fault(line, format!("max_load {} is no limit: {hint}", quoted(text)));
            return text.parse().map(Some).or_else(explain);
        }
        let bytes = self.0.iter().find_map(|(key, value)| match *key {
            Key::Bandwidth(at) => bandwidth::bytes_per_second(bandwidth::KEYS[at], value, unit),
            _ => None,
        });
        Ok(bytes.map(Rate::Bytes))
    }

    /// A link's stated latency, or else that of its length.
    pub(crate) fn latency(&self, line: Option<u64>) -> Result<Option<Latency>, Fault> {
        let stated = self.0.iter().find_map(|(key, value)| match key {
            Key::Latency(key) if !value.is_empty() => Some((key, value)),
            _ => None,
        });
        let Some((key, value)) = stated else {
            return Ok(self
                .number(Key::Kilometres)
                .map(|km| Latency::milliseconds(km / KM_PER_MS)));
        };
        let latency = Latency::parse(value).or_else(|cause| fault(line, cause))?;
        Ok(Some(key.interpret(latency).or_in(self.latency_unit(line)?)))
    }
}

impl<K: AsRef<str>, V: AsRef<str>> FromIterator<(K, V)> for Attributes {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut attributes = Self::default();
        for (key, value) in pairs {
            attributes.set(key.as_ref(), value.as_ref());
        }
        attributes
    }
}
