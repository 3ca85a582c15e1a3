//! A small memory of facts that are cheap to learn again.

use std::hash::Hash;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;

/// Locks a mutex whose data is sound at every step, whatever a holder did.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The entries in each of its two generations.
const GENERATION: usize = 32_768;

/// Forgets an entry after its lifetime, or sooner if very many follow it.
#[derive(Debug)]
pub(super) struct Recent<K, V> {
    lifetime: Duration,
    /// The newer first.
    generations: Mutex<[HashMap<K, (V, Instant)>; 2]>,
}

impl<K: Hash + Eq, V: Clone> Recent<K, V> {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self { lifetime, generations: Mutex::default() }
    }

    pub(super) fn insert(&self, key: K, value: V) {
        let mut generations = lock(&self.generations);
        if generations[0].len() == GENERATION {
            generations.swap(0, 1);
            generations[0].clear();
        }
        generations[0].insert(key, (value, Instant::now()));
    }

    pub(super) fn get(&self, key: &K) -> Option<V> {
        let generations = lock(&self.generations);
        let (value, since) = generations.iter().find_map(|generation| generation.get(key))?;
        (since.elapsed() < self.lifetime).then(|| value.clone())
    }

    pub(super) fn remove(&self, key: &K) {
        for generation in lock(&self.generations).iter_mut() {
            generation.remove(key);
        }
    }
}
