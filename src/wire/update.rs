//! A whole table's update as a run of messages.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::excerpt::ids;
use super::v1::follow_response::Message;
use super::{Encoded, chunks, v1};
use crate::manager::{Deployment, Transfer};
use crate::model::{Entry, Neighbourhood, Policy, RouterId, Table, TableHeader, View};

/// Routers in one chunk of a view, at up to 13 bytes each.
const VIEW_CHUNK: usize = 1 << 10;

/// The start of an update: everything that is the same for all routers.
pub(crate) fn table_messages(deployment: &Deployment, transfer: Transfer) -> Vec<Encoded> {
    encode_table(&deployment.table, transfer, deployment.entries(transfer))
}

/// A whole update that leads to a table from nothing.
pub(crate) fn snapshot_messages(table: &Table, view: View, policy: &Policy) -> Vec<Encoded> {
    let entries = table.placement().entries().map(|(content, _)| table.entry(content)).collect();
    [encode_table(table, Transfer::Snapshot, entries), view_messages(Some(view), policy)].concat()
}

fn encode_table(table: &Table, transfer: Transfer, entries: Vec<Entry>) -> Vec<Encoded> {
    let version = Some(table.version.into());
    let mut begin = v1::UpdateBegin { version, digest: table.digest(), ..Default::default() };
    let mut parts = Vec::new();
    let empty = v1::TableChunk::default;
    match transfer {
        Transfer::Delta { base } => begin.base = Some(base.into()),
        Transfer::Snapshot => {
            let TableHeader { routers, catalog, forwarding } = table.header();
            begin.set_forwarding((*forwarding).into());
            let routers = chunks(routers.names().map(str::to_owned));
            parts.extend(routers.map(|routers| v1::TableChunk { routers, ..empty() }));
            let catalog = chunks(v1::Catalog::from(&**catalog).entries);
            parts.extend(catalog.map(|catalog| v1::TableChunk { catalog, ..empty() }));
        }
    }
    let entry = |entry: Entry| v1::TableEntry::from((&*entry.content, &*entry.holders));
    let entries = chunks(entries.into_iter().map(entry));
    let parts =
        parts.into_iter().chain(entries.map(|entries| v1::TableChunk { entries, ..empty() }));
    std::iter::once(Message::Begin(begin))
        .chain(parts.map(Message::Table))
        .map(Into::into)
        .collect()
}

/// The rest of an update: one router's view, if it gets one, and its policy.
pub(crate) fn view_messages(view: Option<View>, policy: &Policy) -> Vec<Encoded> {
    let view = view.unwrap_or_default();
    let rows = view.distances.chunks(VIEW_CHUNK).zip(view.next_hops.chunks(VIEW_CHUNK));
    let rows = rows.map(|(distances, next_hops)| v1::ViewChunk {
        distances: distances.to_vec(),
        next_hops: ids(next_hops),
        ..Default::default()
    });
    let paths = chunks(view.paths.values().map(|path| v1::Path { routers: ids(path) }));
    let paths = paths.map(|paths| v1::ViewChunk { paths, ..Default::default() });
    let neighbourhood = view.neighbourhood.iter().flat_map(|near| neighbourhood_chunks(near));
    let end = Message::End(v1::UpdateEnd { policy: Some(policy.into()) });
    rows.chain(paths).chain(neighbourhood).map(Message::View).chain([end]).map(Into::into).collect()
}

fn neighbourhood_chunks(neighbourhood: &Neighbourhood) -> impl Iterator<Item = v1::ViewChunk> {
    let routers = v1::ViewChunk {
        neighbourhood: ids(&neighbourhood.routers),
        neighbourhood_origins: ids(&neighbourhood.origins),
        ..Default::default()
    };
    let distances = neighbourhood.distances.chunks(4 * VIEW_CHUNK).map(|distances| v1::ViewChunk {
        neighbourhood_distances: distances.to_vec(),
        ..Default::default()
    });
    std::iter::once(routers).chain(distances)
}

pub(crate) fn liveness_message<'a>(unreachable: impl Iterator<Item = &'a str>) -> Encoded {
    Message::Liveness(v1::Liveness { unreachable: unreachable.map(str::to_owned).collect() }).into()
}

pub(crate) fn pace_message(news_interval: Duration) -> Encoded {
    Message::Pace(v1::Pace { news_interval_ms: news_interval.as_millis() as u64 }).into()
}

pub(super) fn view_from(mut view: v1::ViewChunk) -> View {
    View {
        distances: std::mem::take(&mut view.distances),
        next_hops: routers_from(&view.next_hops),
        paths: paths_from(&view),
        neighbourhood: neighbourhood_from(view),
    }
}

fn routers_from(ids: &[u32]) -> Vec<RouterId> {
    ids.iter().copied().map(RouterId).collect()
}

pub(super) fn paths_from(view: &v1::ViewChunk) -> BTreeMap<RouterId, Vec<RouterId>> {
    let paths = view.paths.iter().map(|path| routers_from(&path.routers));
    paths.filter_map(|path| Some((*path.last()?, path))).collect()
}

pub(super) fn neighbourhood_from(view: v1::ViewChunk) -> Option<Arc<Neighbourhood>> {
    let mut neighbourhood = Neighbourhood {
        routers: routers_from(&view.neighbourhood),
        origins: routers_from(&view.neighbourhood_origins),
        distances: view.neighbourhood_distances,
    };
    neighbourhood.distances.shrink_to_fit();
    (neighbourhood != Neighbourhood::default()).then(|| neighbourhood.into())
}
