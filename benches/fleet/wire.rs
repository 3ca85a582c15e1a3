//! The API, with updates left undecoded, so that two cores can play a whole fleet.

#![allow(clippy::all, dead_code, reason = "generated code")]

use bytes::Bytes;

pub mod v1 {
    tonic::include_proto!("icn.manager.v1");
}

/// The router service that sends [`Encoded`].
pub mod served {
    include!(concat!(env!("OUT_DIR"), "/served/icn.manager.v1.rs"));
}

pub type ReportChunk = v1::ReportRequest;

/// A `FollowResponse`.
#[derive(Clone, prost::Message)]
pub struct Encoded {
    #[prost(message, optional, tag = 1)]
    pub begin: Option<v1::UpdateBegin>,
    #[prost(bytes = "bytes", optional, tag = 2)]
    pub table: Option<Bytes>,
    #[prost(bytes = "bytes", optional, tag = 3)]
    pub view: Option<Bytes>,
    #[prost(bytes = "bytes", optional, tag = 4)]
    pub end: Option<Bytes>,
}

/// The updates that one router was sent.
#[derive(Clone, prost::Message)]
pub struct Recording {
    #[prost(message, repeated, tag = 1)]
    pub messages: Vec<Encoded>,
}
