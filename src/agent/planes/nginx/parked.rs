//! Answers that wait for the request that nginx is about to make: the rest of an object whose first
//! slices have been sent, or a whole one that was asked for in part. The origin then sends it once.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;

use super::cache::FileName;
use super::http::Answer;
use crate::agent::recent::lock;

/// nginx asks for the next slice when its user has read the last. A slower user's are fetched singly.
const PATIENCE: Duration = Duration::from_secs(10);

/// Each holds a connection to an origin.
const MAX_PARKED: usize = 256;

/// By the first file of the key that each waits for.
#[derive(Default)]
pub(super) struct Parked(Mutex<HashMap<FileName, Waiting>>);

struct Waiting {
    /// The variant that its request selected.
    variant: FileName,
    answer: Answer,
    /// Tells it from a later one under the same key.
    number: u64,
}

impl Parked {
    /// Keeps an answer for a request under nginx's `key` whose fields select the same variant.
    pub(super) fn put(self: &Arc<Self>, key: &str, request: &http::HeaderMap, answer: Answer) {
        let (file, number) = (FileName::of(key), rand::random());
        let variant = file.variant(&answer.head.vary(), request);
        let mut parked = lock(&self.0);
        if parked.len() < MAX_PARKED || parked.contains_key(&file) {
            parked.insert(file, Waiting { variant, answer, number });
            let this = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(PATIENCE).await;
                this.take_if(file, |waiting| waiting.number == number);
            });
        }
    }

    pub(super) fn take(&self, key: &str, request: &http::HeaderMap) -> Option<Answer> {
        let file = FileName::of(key);
        self.take_if(file, |waiting| {
            waiting.variant == file.variant(&waiting.answer.head.vary(), request)
        })
    }

    fn take_if(&self, file: FileName, is_wanted: impl Fn(&Waiting) -> bool) -> Option<Answer> {
        let mut parked = lock(&self.0);
        parked
            .get(&file)
            .is_some_and(is_wanted)
            .then(|| parked.remove(&file))?
            .map(|waiting| waiting.answer)
    }
}
