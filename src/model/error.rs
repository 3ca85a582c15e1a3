//! Why a value cannot be part of the model.

use std::fmt;

/// A value that a constructor refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// A router or content name is empty, too long or otherwise unusable.
    #[error("{0}")]
    Name(String),
    /// A number lies outside the range that makes sense for it.
    #[error("{what} {} is out of range: it must be from {least} to {most}", Short(*value))]
    #[non_exhaustive]
    Range {
        /// What the number stands for.
        what: &'static str,
        /// The refused value.
        value: f64,
        /// The smallest value allowed.
        least: f64,
        /// The largest value allowed.
        most: f64,
    },
    /// The topology has no router of this name.
    #[error("router {name:?} is not in the topology{}", Suggestion(nearest.as_deref()))]
    #[non_exhaustive]
    UnknownRouter {
        /// The name that was given.
        name: String,
        /// The most similar name in the topology, if any is similar.
        nearest: Option<String>,
    },
    /// The catalog already has a different entry for this prefix.
    #[error("{0:?} is in the catalog twice, with different values")]
    RepeatedPrefix(String),
}

pub(super) fn within(
    what: &'static str,
    value: f64,
    least: f64,
    most: f64,
) -> Result<(), ModelError> {
    if (least..=most).contains(&value) {
        Ok(())
    } else {
        Err(ModelError::Range { what, value, least, most })
    }
}

struct Suggestion<'a>(Option<&'a str>);

impl fmt::Display for Suggestion<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.map_or(Ok(()), |name| write!(f, " (did you mean {name:?}?)"))
    }
}

/// A number that never prints as hundreds of digits.
struct Short(f64);

impl fmt::Display for Short {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.abs() < 1e20 { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
    }
}
