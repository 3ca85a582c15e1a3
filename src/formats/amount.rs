//! An amount of space: a number of units, or of bytes as in `4GB`.

use std::str::FromStr;

use bytesize::ByteSize;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Amount {
    Units(u64),
    Bytes(u64),
}

impl Amount {
    /// Where anything is in bytes, a unit is a byte.
    pub(crate) fn units(self) -> u64 {
        let (Self::Units(units) | Self::Bytes(units)) = self;
        units
    }

    pub(crate) fn is_in_bytes(self) -> bool {
        matches!(self, Self::Bytes(_))
    }
}

impl FromStr for Amount {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // Without its B, `4M` could be four million contents.
        let bytes = || text.parse::<ByteSize>().ok().filter(|_| text.ends_with(['B', 'b']));
        let units = text.parse().ok().map(Self::Units);
        (units.or_else(|| Some(Self::Bytes(bytes()?.as_u64()))))
            .ok_or("write a whole number of 0 or more, or bytes as in 4GB or 512MiB")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_decimal_unless_the_unit_says_otherwise() {
        for (text, bytes) in [
            ("4GB", 4_000_000_000),
            ("4 gb", 4_000_000_000),
            ("1.5TB", 1_500_000_000_000),
            ("4GiB", 4 << 30),
            ("512B", 512),
        ] {
            assert_eq!(text.parse(), Ok(Amount::Bytes(bytes)), "{text}");
        }
        assert_eq!("40".parse(), Ok(Amount::Units(40)));
        for text in ["4M", "4g", "-4GB", "1.5", "GB", "1,500MB", ""] {
            assert!(text.parse::<Amount>().is_err(), "{text}");
        }
    }
}
