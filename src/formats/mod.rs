//! Files in and out.

mod error;
mod source;
mod table;
mod tables;

pub(crate) use error::FileError;
pub(crate) use source::Input;
pub(crate) use tables::{
    Requests, read_capacities, read_catalog, read_demand, read_placement, read_topology,
    write_replicas,
};
