//! Holds packets back while their signers' certificates are fetched, so that others need not wait.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::task::JoinSet;

use super::passing::Passing;
use crate::agent::planes::nfd::codec::Name;
use crate::agent::planes::nfd::state::Nfd;

/// Packets beyond these bounds are not stored.
const MAX_SIGNERS: usize = 16;
const MAX_PACKETS_EACH: usize = 256;

#[derive(Default)]
pub(super) struct UnknownSigners {
    /// By key locator.
    waiting: BTreeMap<Name, Vec<Passing>>,
    lookups: JoinSet<Name>,
}

impl UnknownSigners {
    /// Gives the packet back if it can be checked at once.
    pub(super) fn hold_back(&mut self, nfd: &Arc<Nfd>, passing: Passing) -> Option<Passing> {
        let data = &passing.packet.data;
        // Packets keep their order, since only the first of a reading can bring its object in.
        let locator = (!self.waiting.is_empty()).then(|| data.key_locator()).flatten();
        if let Some(waiting) = locator.and_then(|locator| self.waiting.get_mut(&locator)) {
            waiting.extend((waiting.len() < MAX_PACKETS_EACH).then_some(passing));
            return None;
        }
        let Some(locator) = nfd.trust.unknown_signer(data) else { return Some(passing) };
        if self.waiting.len() < MAX_SIGNERS {
            let (nfd, data) = (nfd.clone(), data.clone());
            self.waiting.insert(locator.clone(), vec![passing]);
            self.lookups.spawn(async move {
                nfd.look_up_signer(&data).await;
                locator
            });
        }
        None
    }

    /// The packets of the next signer that has been looked up, unless none is awaited.
    pub(super) async fn next_known(&mut self) -> Option<Vec<Passing>> {
        self.waiting.remove(&self.lookups.join_next().await?.ok()?)
    }
}
