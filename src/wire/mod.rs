//! The generated gRPC types, and their conversions to and from the model.

mod common;
mod encoded;
mod operator;
mod report;
mod update;

pub(crate) use common::{Malformed, catalog_from, chunks, entry_from, link_from, topology_from};
pub(crate) use encoded::Encoded;
pub(crate) use report::{ReportUpload, report_chunks};
pub(crate) use update::{Assembler, Received, liveness_message, table_messages, view_messages};

#[allow(clippy::all, dead_code, reason = "generated code")]
pub(crate) mod v1 {
    tonic::include_proto!("icn.manager.v1");
}

/// The router service with [`Encoded`] in place of `FollowResponse`.
#[allow(clippy::all, dead_code, reason = "generated code")]
pub(crate) mod served {
    include!(concat!(env!("OUT_DIR"), "/served/icn.manager.v1.rs"));
}

/// The API's descriptors, for reflection.
pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/api.bin"));
