//! NFD's faces: which are local, and which could have a neighbouring router behind them.

use std::collections::BTreeSet;

use super::fields::{ENTRY, FACE_ID};
use crate::agent::planes::nfd::codec::FaceId;
use crate::agent::planes::nfd::codec::tlv::{all, find, find_number};

pub(crate) const URI: u64 = 114;
const SCOPE: u64 = 132;
const PERSISTENCY: u64 = 133;
const LINK_TYPE: u64 = 134;

const LOCAL: u64 = 1;
const ON_DEMAND: u64 = 1;
const POINT_TO_POINT: u64 = 0;

/// The faces of this host's applications, from the dataset `faces/list`.
pub(crate) fn local_faces(dataset: &[u8]) -> BTreeSet<FaceId> {
    let local = all(dataset, ENTRY).filter(|entry| find_number(entry, SCOPE) == Some(LOCAL));
    local.filter_map(|entry| find_number(entry, FACE_ID)).collect()
}

/// A point-to-point face that leads to another process over the network.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LinkFace {
    pub(crate) id: FaceId,
    /// Its remote URI.
    uri: String,
    /// Whether the other end has opened it, as a user would.
    pub(crate) is_on_demand: bool,
    is_local: bool,
}

impl LinkFace {
    /// From the dataset `faces/list`.
    pub(crate) fn all_in(dataset: &[u8]) -> Vec<Self> {
        let is_link = |entry: &&[u8]| find_number(entry, LINK_TYPE).unwrap_or(0) == POINT_TO_POINT;
        let face = |entry| {
            Some(Self {
                id: find_number(entry, FACE_ID)?,
                uri: String::from_utf8_lossy(find(entry, URI)?).into(),
                is_on_demand: find_number(entry, PERSISTENCY) == Some(ON_DEMAND),
                is_local: find_number(entry, SCOPE) == Some(LOCAL),
            })
        };
        // NFD calls TCP on loopback local, though another forwarder may be behind it.
        let faces = all(dataset, ENTRY).filter(is_link).filter_map(face);
        faces.filter(|face| !face.is_local || face.uri.starts_with("tcp")).collect()
    }

    /// Whether it leads to an address. A connection over TCP comes from a port of its own.
    pub(crate) fn leads_to(&self, address: &str) -> bool {
        let host = |uri: &str| uri.rsplit_once(':').map(|(host, _port)| host.to_owned());
        let is_accepted = self.is_on_demand && !self.is_local && self.uri.starts_with("tcp");
        self.uri == address || (is_accepted && host(&self.uri) == host(address))
    }
}
