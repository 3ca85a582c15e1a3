//! Stands in for NFD's access strategy, under which several producers share one prefix.

use futures_util::FutureExt;
use futures_util::future::select_ok;
use tokio::time::{Instant, timeout};

use crate::agent::planes::nfd::codec::{FaceId, Interest};
use crate::agent::planes::nfd::forwarder::face::{NoData, Reply};
use crate::agent::planes::nfd::state::Relay;

impl Relay {
    /// A new Interest goes to the hop that has answered for like names, and failing that to all.
    pub(super) async fn send_as_access(
        &self,
        hops: &[FaceId],
        interest: &Interest,
        is_new: bool,
    ) -> Reply {
        let known =
            interest.name.prefixes().filter_map(|name| self.memory.last_hops.get(&name.into()));
        let last = known.last().filter(|hop| is_new && hops.contains(hop));
        let data = self.ask_hops(last, hops, interest).await?;
        if let Some(hop) = data.arrival.face {
            self.memory.last_hops.insert(data.name.parent().0, hop);
        }
        Ok(data)
    }

    async fn ask_hops(&self, first: Option<FaceId>, hops: &[FaceId], interest: &Interest) -> Reply {
        let (face, started) = (&self.session.face, Instant::now());
        let (mut for_others, mut failure) = (interest.clone(), NoData::Timeout);
        let mut asking = Vec::new();
        if first.is_some() {
            let mut asking_first = face.ask(interest, first).boxed();
            let patience = self.nfd.config.holder_timeout.min(interest.lifetime / 4);
            match timeout(patience, &mut asking_first).await {
                Ok(Ok(data)) => return Ok(data),
                Ok(Err(cause)) => failure = cause,
                Err(_) => asking.push(asking_first),
            }
            // After a Nack, NFD would take the same nonce for a loop.
            let lifetime = interest.lifetime.saturating_sub(started.elapsed());
            for_others = Interest { lifetime, ..interest.renewed() };
        }
        let others = hops.iter().copied().map(Some).filter(|&hop| hop != first);
        asking.extend(others.map(|hop| face.ask(&for_others, hop).boxed()));
        if asking.is_empty() {
            return Err(failure);
        }
        select_ok(asking).await.map(|(data, _)| data)
    }
}
