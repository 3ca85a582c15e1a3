//! Limits as files give them: the keys and headings that hold a link's bandwidth, and their units.

use crate::formats::Rate;
use crate::formats::csv::Column;

/// The preferred first.
pub(super) const KEYS: Column = &[
    "linkspeedraw",
    "bandwidthbps",
    "bandwidthkbps",
    "bandwidthmbps",
    "bandwidthgbps",
    "capacitybps",
    "capacitymbps",
    "capacitygbps",
    "speedmbps",
    "speedgbps",
    "bandwidth",
    "bw",
    "capacity",
    "linkspeed",
    "speed",
];

/// The bytes a second in a value under one of the [`KEYS`]. A bare number is in the key's unit, or
/// else in `unit`. Without either it could be anything, and is left out like any other value that
/// is no bandwidth: most who read such a file want only its links.
pub(super) fn bytes_per_second(key: &str, value: &str, unit: Option<f64>) -> Option<f64> {
    let of_key = ["kbps", "mbps", "gbps", "bps"].into_iter().find(|ending| key.ends_with(ending));
    let of_key = of_key.or((key == KEYS[0]).then_some("bps")).and_then(Rate::bytes_in);
    match value.parse().ok()? {
        Rate::Bytes(bytes) => Some(bytes),
        Rate::Units(number) => Some(number * of_key.or(unit)?),
    }
    .filter(|&bytes| bytes > 0.0)
}

/// For the formats in which a bare number is megabits a second.
pub(super) fn in_megabits(value: &str) -> Option<Rate> {
    bytes_per_second("", value, Some(Rate::MEGABIT)).map(Rate::Bytes)
}
