//! A limit on load: a number of units a second, or a bandwidth as in `10Gbit/s`.

use std::str::FromStr;

use bytesize::ByteSize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rate {
    Units(f64),
    Bytes(f64),
}

impl Rate {
    pub(crate) const MEGABIT: f64 = 1e6 / 8.0;

    /// In units a second, unless it is a bandwidth and the bytes in a unit are not known.
    pub(crate) fn in_units(self, unit: Option<u64>) -> Option<f64> {
        match self {
            Self::Units(units) => Some(units),
            Self::Bytes(bytes) => Some(bytes / unit? as f64),
        }
    }

    /// The bytes a second in a unit such as `Mbps`, `Gbit/s` or `MiB/s`. A small `b` is a bit.
    pub(crate) fn bytes_in(unit: &str) -> Option<f64> {
        let unit = unit.trim();
        let amount = ["/s", "/sec", "ps"].iter().find_map(|per| unit.strip_suffix(per));
        let amount = amount.unwrap_or(unit);
        let bits = ["bits", "bit", "Bit", "b"].iter().find_map(|bit| amount.strip_suffix(bit));
        let (prefix, bytes) = match bits {
            Some(prefix) => (prefix, 0.125),
            None => (amount.strip_suffix('B')?, 1.0),
        };
        Some(bytes * format!("1{prefix}B").parse::<ByteSize>().ok()?.as_u64() as f64)
    }
}

/// The bytes in a unit of size, as in `1MiB`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unit(pub(crate) u64);

impl FromStr for Unit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes = text.trim().parse::<ByteSize>().ok().map(|size| size.as_u64());
        bytes
            .filter(|&bytes| bytes > 0)
            .map(Self)
            .ok_or("write a size of at least one byte, as in 1MiB")
    }
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let number = text.trim_end_matches(|c: char| c.is_alphabetic() || matches!(c, '/' | ' '));
        let value = number.parse().ok().filter(|value: &f64| (0.0..=1e18).contains(value));
        let rate = match &text[number.len()..] {
            "" => value.map(Self::Units),
            unit => {
                value.zip(Self::bytes_in(unit)).map(|(value, bytes)| Self::Bytes(value * bytes))
            }
        };
        rate.ok_or("write units a second, or a bandwidth as in 10Gbit/s or 200MB/s")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_and_bytes_are_told_apart() {
        let cases = [
            ("8Mbps", 1e6),
            ("1 Gbit/s", 125e6),
            ("8Kbps", 1e3),
            ("2.5MB/s", 2.5e6),
            ("1KiBps", 1024.0),
            ("80bps", 10.0),
        ];
        for (text, bytes) in cases {
            assert_eq!(text.parse(), Ok(Rate::Bytes(bytes)), "{text}");
        }
        assert_eq!("1e3".parse(), Ok(Rate::Units(1000.0)));
        for text in ["", "fast", "-1", "10G", "10 ms", "NaN", "inf"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }
}
