//! What earlier Interests have taught the relay.

use std::time::Duration;

use tokio::sync::Semaphore;

use super::flights::Flights;
use super::readers::Readers;
use crate::agent::planes::nfd::codec::FaceId;
use crate::agent::recent::Recent;
use crate::model::{Key, Name};

/// A holder that has failed is not asked again for this long.
const PASSED_OVER_FOR: Duration = Duration::from_secs(5);

/// As long as the measurements of NFD's access strategy last.
const LAST_HOP_FOR: Duration = Duration::from_secs(8);

const SEARCHES_AT_ONCE: usize = 8;

pub(crate) struct Memory {
    pub(super) flights: Flights,
    pub(super) readers: Readers,
    /// Holders that did not answer, and those that lacked one content.
    pub(super) failed_holders: Recent<(Name, Option<Key>), ()>,
    /// The hop that has last brought Data, by that Data's name less its last component.
    pub(super) last_hops: Recent<Vec<u8>, FaceId>,
    /// Bounds the searches for a version among other routers.
    pub(super) searches: Semaphore,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            flights: Flights::default(),
            readers: Readers::default(),
            failed_holders: Recent::new(PASSED_OVER_FOR),
            last_hops: Recent::new(LAST_HOP_FOR),
            searches: Semaphore::new(SEARCHES_AT_ONCE),
        }
    }
}
