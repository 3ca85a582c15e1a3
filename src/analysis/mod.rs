//! The papers' closed-form models.

mod capacity;
mod utility;

pub(crate) use capacity::{Capacity, Lifetime, Search};
pub(crate) use utility::Line;

/// Refuses a parameter that is no positive number of a sane size.
fn positive(what: &str, value: f64) -> Result<(), String> {
    if (1e-12..=1e12).contains(&value) {
        Ok(())
    } else {
        Err(format!("{what} is {value}: it must be from 1e-12 to 1e12"))
    }
}
