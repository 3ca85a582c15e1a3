//! What the plane does beside answering misses.

mod health;
mod hits;
mod log_reader;

pub(crate) use self::hits::HIT_DELAY;
#[cfg(any(test, fuzzing))]
pub(super) use self::hits::Logged;
pub(super) use self::hits::count_hits;
