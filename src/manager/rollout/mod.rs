//! Getting the table to each router, whole or as an excerpt.

mod deployment;
mod excerpts;
mod follower;
mod recent;
#[cfg(test)]
mod tests;

pub(crate) use self::deployment::{Absent, Deployment, Step, Transfer};
pub(crate) use self::excerpts::Excerpts;
pub(crate) use self::follower::{ExcerptRequest, ExcerptTransfer, Follower, Unfinished};
pub(crate) use self::recent::RecentTables;
