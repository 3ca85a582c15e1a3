//! Paces a rollout: only so many bytes of updates are on their way at once, and the other routers
//! wait in the order in which they asked.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const WINDOW_BYTES: usize = 32 << 20;

/// However large or small the table is, between so many updates fit the window.
const FEWEST_UPDATES: usize = 8;
const MOST_UPDATES: usize = 256;

#[derive(Clone)]
pub(crate) struct Turns {
    window: Arc<Semaphore>,
    /// Routers that have missed their heartbeats go one at a time. Most will not answer, and
    /// together they would keep the others waiting.
    silent_lane: Arc<Semaphore>,
}

/// One update's part of the window, until this is dropped.
pub(crate) struct Turn {
    _bytes: Option<OwnedSemaphorePermit>,
    _lane: Option<OwnedSemaphorePermit>,
}

impl Default for Turns {
    fn default() -> Self {
        Self { window: Semaphore::new(WINDOW_BYTES).into(), silent_lane: Semaphore::new(1).into() }
    }
}

impl Turns {
    pub(crate) async fn wait(self, bytes: usize, is_silent: bool) -> Turn {
        let lane = if is_silent { self.silent_lane.acquire_owned().await.ok() } else { None };
        let bytes = bytes.clamp(WINDOW_BYTES / MOST_UPDATES, WINDOW_BYTES / FEWEST_UPDATES);
        Turn { _bytes: self.window.acquire_many_owned(bytes as u32).await.ok(), _lane: lane }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn at_once(turns: &Turns, bytes: usize, is_silent: bool) -> Vec<Turn> {
        let turn = |_| turns.clone().wait(bytes, is_silent).now_or_never();
        (0..10_000).map_while(turn).collect()
    }

    #[test]
    fn larger_tables_go_to_fewer_routers_at_once() {
        let turns = Turns::default();
        let counts = [0, 1 << 20, 1 << 40].map(|bytes| at_once(&turns, bytes, false).len());
        assert_eq!(counts, [256, 32, 8]);
    }

    #[test]
    fn silent_routers_leave_the_window_to_the_others() {
        let turns = Turns::default();
        let silent = at_once(&turns, 1 << 20, true);
        assert_eq!((silent.len(), at_once(&turns, 1 << 20, false).len()), (1, 31));
    }
}
