//! An excerpt's changes as one run of bytes in pieces, which a later stream can go on with.

use bytes::Bytes;
use prost::Message as _;
use xxhash_rust::xxh3::xxh3_64;

use super::update::{neighbourhood_from, paths_from};
use super::v1::follow_response::Message;
use super::{Encoded, Malformed, catalog_from, v1};
use crate::manager::Unfinished;
use crate::model::{
    ExcerptChanges, KeyedCatalog, ListChanges, NameList, Policy, Replica, Reroute, RouterId,
    Surroundings, Version,
};

/// With its headers, a piece fits one frame of HTTP/2.
const PIECE_BYTES: usize = (16 << 10) - 16;

/// The messages of an update, less the bytes that the router has of it.
pub(crate) fn excerpt_messages(
    base: Option<Version>,
    changes: ExcerptChanges,
    policy: &Policy,
    unfinished: Option<Unfinished>,
) -> Vec<Encoded> {
    let mut begin = v1::UpdateBegin {
        version: Some(changes.version.into()),
        base: base.map(Into::into),
        digest: changes.table_digest,
        forwarding: v1::Forwarding::from(changes.forwarding).into(),
        excerpt: None,
    };
    let bytes = Bytes::from(v1::ExcerptChanges::from(changes).encode_to_vec());
    let checksum = xxh3_64(&bytes);
    let received = unfinished.filter(|it| it.checksum == checksum).map_or(0, |it| it.received);
    let offset = received.min(bytes.len() as u64);
    begin.excerpt = Some(v1::ExcerptBytes { checksum, offset });

    let pieces = bytes[offset as usize..].chunks(PIECE_BYTES);
    let pieces = pieces.map(|piece| Message::Excerpt(bytes.slice_ref(piece)));
    let end = Message::End(v1::UpdateEnd { policy: Some(policy.into()) });
    [Message::Begin(begin)].into_iter().chain(pieces).chain([end]).map(Into::into).collect()
}

impl From<v1::UpdateBegin> for Unfinished {
    fn from(begin: v1::UpdateBegin) -> Self {
        let v1::ExcerptBytes { checksum, offset } = begin.excerpt.unwrap_or_default();
        let version = begin.version.unwrap_or_default().into();
        Self { version, base: begin.base.map(Into::into), checksum, received: offset }
    }
}

impl From<ExcerptChanges> for v1::ExcerptChanges {
    fn from(changes: ExcerptChanges) -> Self {
        let replicas = |all: Vec<Replica>| all.into_iter().map(|replica| replica.0).collect();
        let (prefixes, prefix_sources, sources) = changes.set_prefixes.parts();
        Self {
            removed_routers: ids(&changes.removed_routers),
            added_routers: changes.added_routers.lines().into(),
            rerouted: changes.reroutes.iter().map(|way| way.to.0).collect(),
            distances: changes.reroutes.iter().map(|way| way.distance).collect(),
            next_hops: changes.reroutes.iter().map(|way| way.next_hop.0).collect(),
            surroundings: changes.surroundings.map(Into::into),
            removed_replicas: replicas(changes.replicas.removed),
            added_replicas: replicas(changes.replicas.added),
            removed_share: changes.share.removed.iter().map(ToString::to_string).collect(),
            added_share: changes.share.added.iter().map(ToString::to_string).collect(),
            removed_prefixes: changes.removed_prefixes,
            prefixes: prefixes.into(),
            prefix_sources: prefix_sources.into(),
            sources: sources.iter().map(Into::into).collect(),
            digest: changes.digest,
        }
    }
}

pub(super) fn ids(routers: &[RouterId]) -> Vec<u32> {
    routers.iter().map(|router| router.0).collect()
}

impl From<Surroundings> for v1::ViewChunk {
    fn from(Surroundings { paths, neighbourhood }: Surroundings) -> Self {
        let near = neighbourhood.unwrap_or_default();
        Self {
            paths: paths.values().map(|path| v1::Path { routers: ids(path) }).collect(),
            neighbourhood: ids(&near.routers),
            neighbourhood_origins: ids(&near.origins),
            neighbourhood_distances: near.distances.clone(),
            ..Self::default()
        }
    }
}

/// The changes in the bytes that came after `begin`.
pub(super) fn changes_from(
    begin: v1::UpdateBegin,
    bytes: &[u8],
) -> Result<ExcerptChanges, Malformed> {
    if begin.excerpt.is_none_or(|announced| announced.checksum != xxh3_64(bytes)) {
        return Err(Malformed("the excerpt's bytes fail their checksum".into()));
    }
    let changes = v1::ExcerptChanges::decode(bytes).map_err(|e| Malformed(e.to_string()))?;
    let rerouted = changes.rerouted.len();
    if changes.distances.len() != rerouted || changes.next_hops.len() != rerouted {
        return Err(Malformed::missing("a distance or a next hop"));
    }
    let ways = changes.rerouted.into_iter().zip(changes.distances).zip(changes.next_hops);
    let way =
        |((to, distance), hop)| Reroute { to: RouterId(to), distance, next_hop: RouterId(hop) };
    let surroundings = |view: v1::ViewChunk| Surroundings {
        paths: paths_from(&view),
        neighbourhood: neighbourhood_from(view),
    };
    let replicas = |all: Vec<u64>| all.into_iter().map(Replica).collect();
    let names = |all: Vec<String>| all.into_iter().map(Into::into).collect();
    Ok(ExcerptChanges {
        version: begin.version.unwrap_or_default().into(),
        table_digest: begin.digest,
        forwarding: begin.forwarding().try_into()?,
        removed_routers: changes.removed_routers.into_iter().map(RouterId).collect(),
        added_routers: NameList::from_lines(changes.added_routers)?,
        reroutes: ways.map(way).collect(),
        surroundings: changes.surroundings.map(surroundings),
        replicas: ListChanges {
            removed: replicas(changes.removed_replicas),
            added: replicas(changes.added_replicas),
        },
        share: ListChanges {
            removed: names(changes.removed_share),
            added: names(changes.added_share),
        },
        removed_prefixes: changes.removed_prefixes,
        set_prefixes: prefixes_from(&changes.prefixes, &changes.prefix_sources, changes.sources)?,
        digest: changes.digest,
    })
}

fn prefixes_from(
    keys: &[u64],
    positions: &[u32],
    sources: Vec<v1::CatalogEntry>,
) -> Result<KeyedCatalog, Malformed> {
    // A catalog of one entry checks a source as any other does.
    let checked = |entry: v1::CatalogEntry| {
        let catalog = catalog_from(vec![v1::CatalogEntry { prefix: "/".into(), ..entry }])?;
        catalog.lookup("/").cloned().ok_or_else(|| Malformed::missing("a source"))
    };
    let sources = sources.into_iter().map(checked).collect::<Result<Vec<_>, Malformed>>()?;
    if keys.len() != positions.len() || positions.iter().any(|&at| at as usize >= sources.len()) {
        return Err(Malformed::missing("a prefix's source"));
    } else if !keys.is_sorted_by(|a, b| a < b) {
        return Err(Malformed("the catalog is out of order".into()));
    }
    Ok(KeyedCatalog::new(
        keys.iter().zip(positions).map(|(&key, &at)| (key, &sources[at as usize])),
    ))
}
