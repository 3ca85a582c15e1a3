//! The forwarding hints that have lately brought consumers their Data.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::agent::planes::nfd::codec::Interest;
use crate::agent::recent::lock;

const HINTS_KEPT: usize = 4;

#[derive(Default)]
pub(crate) struct Hints(Mutex<VecDeque<Vec<u8>>>);

impl Hints {
    pub(super) fn latest_first(&self) -> Vec<Vec<u8>> {
        lock(&self.0).iter().cloned().collect()
    }

    pub(crate) fn note(&self, answered: &Interest) {
        if !answered.hint.is_empty() {
            let mut hints = lock(&self.0);
            hints.retain(|hint| *hint != answered.hint);
            hints.push_front(answered.hint.clone());
            hints.truncate(HINTS_KEPT);
        }
    }
}
