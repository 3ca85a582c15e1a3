//! Paces a rollout: only so many bytes of updates are on their way at once, and the other routers
//! wait in the order in which they asked.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const WINDOW_BYTES: usize = 32 << 20;

/// The updates of slow routers stay in memory after their turn, up to so many bytes in all.
const UNSENT_BYTES: usize = 8 * WINDOW_BYTES;

/// However large or small the table is, between so many updates fit the window.
const FEWEST_UPDATES: usize = 8;
const MOST_UPDATES: usize = 256;

#[derive(Clone)]
pub(crate) struct Turns {
    window: Arc<Semaphore>,
    unsent: Arc<Semaphore>,
    /// Routers that have missed their heartbeats go one at a time. Most will not answer, and
    /// together they would keep the others waiting.
    silent_lane: Arc<Semaphore>,
}

/// One update's part of the window and of the memory. Dropping it gives both back.
#[derive(Default)]
pub(crate) struct Turn {
    lane: Option<OwnedSemaphorePermit>,
    window: Option<OwnedSemaphorePermit>,
    unsent: Option<OwnedSemaphorePermit>,
}

impl Default for Turns {
    fn default() -> Self {
        let [window, unsent, silent_lane] =
            [WINDOW_BYTES, UNSENT_BYTES, 1].map(|permits| Semaphore::new(permits).into());
        Self { window, unsent, silent_lane }
    }
}

impl Turns {
    pub(crate) async fn wait(self, bytes: usize, is_silent: bool) -> Turn {
        let lane = if is_silent { self.silent_lane.acquire_owned().await.ok() } else { None };
        let bytes = bytes.clamp(WINDOW_BYTES / MOST_UPDATES, WINDOW_BYTES / FEWEST_UPDATES) as u32;
        let unsent = self.unsent.acquire_many_owned(bytes).await.ok();
        Turn { lane, unsent, window: self.window.acquire_many_owned(bytes).await.ok() }
    }
}

impl Turn {
    pub(crate) fn keeps_others_waiting(&self) -> bool {
        self.window.is_some()
    }

    /// The next router may go, although this one is not done.
    pub(crate) fn make_way(&mut self) {
        (self.lane, self.window) = (None, None);
    }

    /// The update's last message has left.
    pub(crate) fn free_memory(&mut self) {
        self.unsent = None;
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
    fn routers_that_do_not_read_take_only_so_much_memory() {
        let turns = Turns::default();
        let stall = |_| {
            let mut turn = turns.clone().wait(1 << 20, false).now_or_never()?;
            turn.make_way();
            Some(turn)
        };
        let mut stalled: Vec<_> = (0..10_000).map_while(stall).collect();
        assert_eq!(stalled.len(), 256);
        stalled[0].free_memory();
        assert_eq!(at_once(&turns, 1 << 20, false).len(), 1);
    }

    #[test]
    fn silent_routers_leave_the_window_to_the_others() {
        let turns = Turns::default();
        let silent = at_once(&turns, 1 << 20, true);
        assert_eq!((silent.len(), at_once(&turns, 1 << 20, false).len()), (1, 31));
    }
}
