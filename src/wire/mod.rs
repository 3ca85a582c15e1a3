//! The generated gRPC types, their conversions to and from the model, and how a client connects.

mod assembler;
mod common;
mod credentials;
mod dial;
mod encoded;
mod excerpt;
mod frame;
mod load;
mod news;
mod operator;
mod orders;
mod report;
mod update;

pub(crate) use assembler::{Assembler, GatheredUpdate, Received};
pub(crate) use common::{
    Malformed, catalog_from, chunks, entry_from, link_from, link_to_neighbour, topology_from,
};
pub(crate) use credentials::{Credentials, USER_HEADER, cryptography, is_token, router_tls_name};
pub(crate) use dial::{
    Connection, DEFAULT_ADDRESS, Dialled, Patience, await_takeover, check_addresses, describe,
    dial, endpoint,
};
pub(crate) use encoded::Encoded;
pub(crate) use excerpt::excerpt_messages;
pub(crate) use frame::{FrameError, HEADER_BYTES, frame, open_frame, payload_length, unframe};
pub(crate) use load::tolls_message;
pub(crate) use news::directory_message;
pub(crate) use orders::{prefetch_message, purges_from, purges_message};
pub(crate) use report::{ReportChunk, ReportUpload, report_chunks};
pub(crate) use update::{
    liveness_message, pace_message, snapshot_messages, table_messages, view_messages,
};

#[allow(clippy::all, dead_code, reason = "generated code")]
pub(crate) mod v1 {
    tonic::include_proto!("icn.manager.v1");
}

/// The router service without `Follow`, and with [`ReportChunk`] in place of `ReportRequest`.
#[allow(clippy::all, dead_code, reason = "generated code")]
pub(crate) mod served {
    include!(concat!(env!("OUT_DIR"), "/served/icn.manager.v1.rs"));
}

/// The records on disk.
#[allow(clippy::all, reason = "generated code")]
pub(crate) mod stored {
    include!(concat!(env!("OUT_DIR"), "/store/icn.store.v1.rs"));
}

/// The size of the pieces in which a backup travels.
pub(crate) const FILE_CHUNK_BYTES: usize = 256 << 10;

/// The API's descriptors, for reflection.
pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/api.bin"));
