//! Which other routers are asked for a user's Interest.

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::time::timeout;

use super::counting::Source;
use crate::agent::metrics::Sent;
use crate::agent::planes::nfd::codec::Interest;
use crate::agent::planes::nfd::forwarder::face::NoData;
use crate::agent::planes::nfd::state::Relay;
use crate::agent::planes::nfd::store::{Freshness, Stored};
use crate::model::{Key, Name};

/// When the producer has failed: how many holders of a content are asked, or else, for discovery,
/// whose version is not known, how many of the nearest routers.
const LAST_HOLDERS: usize = 3;
const LAST_ROUTERS: usize = 32;

impl Relay {
    /// The content that another router could answer an Interest from.
    fn content_of(&self, interest: &Interest) -> Option<String> {
        let (object, _) = interest.data_prefix().object()?;
        self.nfd.manages(&object).then(|| object.to_string())
    }

    pub(super) fn choose_holder(&self, interest: &Interest) -> Option<Name> {
        let content = self.content_of(interest).filter(|_| interest.hop_limit != Some(0))?;
        let is_usable = |holder: &Name| {
            let has_failed =
                |what| self.memory.failed_holders.get(&(holder.clone(), what)).is_some();
            !has_failed(None)
                && !has_failed(Some(Key::of(&content)))
                && self.hop_to(holder).is_some()
        };
        self.nfd.node.holders(&content).into_iter().find(is_usable)
    }

    pub(super) async fn detour(&self, holder: &Name, interest: &Interest) -> Option<Stored> {
        self.nfd.node.metrics.sent(Sent::Holder);
        let reply = self.ask_holder(holder, interest, Freshness::Strict).await;
        // A packet that is stale or has another digest says nothing of the holder's other packets.
        let is_plain = !interest.must_be_fresh && interest.name == interest.data_prefix();
        if let (Err(NoData::Nack(_)), true, Some(content)) =
            (&reply, is_plain, self.content_of(interest))
        {
            self.memory.failed_holders.insert((holder.clone(), Some(Key::of(&content))), ());
        }
        reply.ok().filter(|packet| {
            interest.must_be_fresh || self.misleads_nobody(&packet.data, packet.fresh_until)
        })
    }

    pub(super) fn pass_over(&self, holder: &Name) {
        self.memory.failed_holders.insert((holder.clone(), None), ());
    }

    /// Looks for a copy that would not be used while the producer answers.
    pub(super) async fn last_resort(
        self: &Arc<Self>,
        interest: &Interest,
    ) -> Option<(Stored, Source)> {
        let found = self.nfd.store.find(interest, Freshness::LastResort);
        if let (Some(data), Some(found)) =
            (self.read_answer(interest, found.as_ref()).await, &found)
        {
            return Some((Stored { data, fresh_until: found.fresh_until() }, Source::Store));
        } else if !self.is_from_user(interest) || interest.hop_limit == Some(0) {
            return None;
        }
        let node = &self.nfd.node;
        let (routers, _permit) = match interest
            .name
            .discovers()
            .filter(|name| self.nfd.manages(name))
        {
            Some(_) => {
                (node.nearest_routers(LAST_ROUTERS), Some(self.memory.searches.try_acquire().ok()?))
            }
            None => (node.holders_at_any_distance(&self.content_of(interest)?, LAST_HOLDERS), None),
        };
        let patience = self.nfd.config.holder_timeout.min(interest.lifetime / 4);
        let ask = async |router: Name| {
            let packet =
                timeout(patience, self.ask_holder(&router, interest, Freshness::LastResort)).await;
            Some((packet.ok()?.ok()?, Source::Holder(router)))
        };
        // Of equal ones the last is taken, which is then the nearest.
        let copies = join_all(routers.into_iter().map(ask)).await.into_iter().flatten().rev();
        copies.max_by_key(|(packet, _)| packet.data.discovered())
    }
}
