//! Gathers the messages of a router's stream into updates.

use std::time::Duration;

use super::excerpt::changes_from;
use super::news::peer_news_from;
use super::update::view_from;
use super::v1::follow_response::Message;
use super::{Malformed, catalog_from, entry_from, purges_from, v1};
use crate::model::{
    NumberedPurge, PeerNews, Policy, Prefetch, Routers, TableHeader, Tolls, Update, Version,
};

/// A complete update, or any other message from the stream.
#[derive(Debug)]
pub(crate) enum Received {
    Update(Version, Box<GatheredUpdate>),
    Unreachable(Vec<String>),
    Directory(Vec<PeerNews>),
    Purges(Vec<NumberedPurge>),
    Prefetch(Prefetch),
    NewsInterval(Duration),
    Tolls(Tolls),
}

/// The parts of one update, as they came.
#[derive(Debug, Default)]
pub(crate) struct GatheredUpdate {
    begin: v1::UpdateBegin,
    table: v1::TableChunk,
    view: Option<v1::ViewChunk>,
    excerpt: Vec<u8>,
    policy: Policy,
}

/// It outlasts a stream, so that the next can go on with an excerpt that broke off.
#[derive(Debug, Default)]
pub(crate) struct Assembler(GatheredUpdate);

impl Assembler {
    pub(crate) fn push(&mut self, response: v1::FollowResponse) -> Option<Received> {
        let update = &mut self.0;
        match response.message? {
            Message::Liveness(liveness) => {
                return Some(Received::Unreachable(liveness.unreachable));
            }
            Message::Directory(update) => return Some(Received::Directory(peer_news_from(update))),
            Message::Purges(purges) => return Some(Received::Purges(purges_from(purges))),
            Message::Prefetch(prefetch) => return Some(Received::Prefetch(prefetch.into())),
            Message::Tolls(tolls) => return Some(Received::Tolls(tolls.into())),
            Message::Pace(pace) => {
                return Some(Received::NewsInterval(Duration::from_millis(pace.news_interval_ms)));
            }
            Message::Begin(begin) => {
                let offset = begin.excerpt.map_or(0, |bytes| bytes.offset);
                let mut excerpt = std::mem::take(&mut update.excerpt);
                excerpt.truncate(offset.try_into().unwrap_or(usize::MAX));
                *update = GatheredUpdate { begin, excerpt, ..GatheredUpdate::default() };
            }
            Message::Excerpt(_) if update.begin.excerpt.is_none() => {}
            Message::Excerpt(piece) => update.excerpt.extend_from_slice(&piece),
            Message::Table(chunk) => {
                update.table.routers.extend(chunk.routers);
                update.table.catalog.extend(chunk.catalog);
                update.table.entries.extend(chunk.entries);
            }
            Message::View(chunk) => {
                let view = update.view.get_or_insert_default();
                view.distances.extend(chunk.distances);
                view.next_hops.extend(chunk.next_hops);
                view.paths.extend(chunk.paths);
                view.neighbourhood.extend(chunk.neighbourhood);
                view.neighbourhood_origins.extend(chunk.neighbourhood_origins);
                view.neighbourhood_distances.extend(chunk.neighbourhood_distances);
            }
            Message::End(end) => {
                let version = update.begin.version?.into();
                update.policy = end.policy.unwrap_or_default().into();
                return Some(Received::Update(version, std::mem::take(update).into()));
            }
        }
        None
    }

    /// What a new stream's hello says of an excerpt that has partly arrived.
    pub(crate) fn unfinished(&self) -> Option<v1::UpdateBegin> {
        let GatheredUpdate { begin, excerpt, .. } = &self.0;
        let bytes = v1::ExcerptBytes { offset: excerpt.len() as u64, ..begin.excerpt? };
        Some(v1::UpdateBegin { excerpt: Some(bytes), ..*begin })
    }
}

impl GatheredUpdate {
    /// This takes time in proportion to the update's size.
    pub(crate) fn decode(self) -> Result<Update, Malformed> {
        let Self { begin, table, view, excerpt, policy } = self;
        let (version, digest) = (begin.version.unwrap_or_default().into(), begin.digest);
        let base = begin.base.map(Version::from);
        if begin.excerpt.is_some() {
            return Ok(Update::Excerpt { base, changes: changes_from(begin, &excerpt)?, policy });
        }
        let entries = table.entries.into_iter().map(entry_from).collect();
        let view = view.map(view_from);
        if let Some(base) = base {
            return Ok(Update::Delta { version, digest, base, entries, view, policy });
        }
        if !table.routers.is_sorted_by(|a, b| a < b) {
            return Err(Malformed("the routers are not sorted by name".into()));
        }
        let header = TableHeader {
            routers: Routers::new(table.routers.iter().map(String::as_str))?,
            catalog: catalog_from(table.catalog)?.into(),
            forwarding: begin.forwarding().try_into()?,
        };
        let view = view.ok_or_else(|| Malformed::missing("the view"))?;
        Ok(Update::Snapshot { version, digest, header, entries, view, policy })
    }
}
