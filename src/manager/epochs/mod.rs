//! When an epoch runs, how it is planned, and what is recorded of it.

mod absence;
mod adaptation;
mod epoch;
mod job;
mod load;
mod outages;
mod pins;
mod review;
mod rollback;
mod schedule;

pub(crate) use self::epoch::{Epoch, Request, Trigger};
#[cfg(test)]
pub(crate) use self::job::Job;
pub(crate) use self::job::{ArchivedTable, Variation};
pub(crate) use self::schedule::Schedule;
