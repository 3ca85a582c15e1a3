//! One suite for every backend, and what it needs to crash between any two writes.

mod etcd;
mod suite;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::*;

type Pairs = Vec<(Key, Vec<u8>)>;

#[derive(Default)]
struct Memory(BTreeMap<Key, Vec<u8>>);

impl Backend for Memory {
    fn chunk_size(&self) -> usize {
        1024
    }

    fn read(&mut self, keys: Range<Key>) -> Result<Pairs, StoreError> {
        Ok(self.0.range(keys).map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    fn write(&mut self, pairs: Pairs) -> Result<(), StoreError> {
        self.0.extend(pairs);
        Ok(())
    }

    fn remove(&mut self, keys: Range<Key>) -> Result<(), StoreError> {
        self.0.retain(|key, _| !keys.contains(key));
        Ok(())
    }
}

/// A backend that outlives the stores on it.
#[derive(Clone)]
pub(crate) struct Disk {
    backend: Arc<Mutex<Box<dyn Backend>>>,
    chunk_size: usize,
    writes_until_crash: Arc<Mutex<Option<usize>>>,
}

impl Disk {
    fn new(backend: impl Backend + 'static) -> Self {
        Self {
            chunk_size: backend.chunk_size(),
            backend: Arc::new(Mutex::new(Box::new(backend))),
            writes_until_crash: Arc::default(),
        }
    }

    pub(crate) fn in_memory() -> Self {
        Self::new(Memory::default())
    }

    pub(crate) fn crash_after(&self, writes: Option<usize>) {
        *self.writes_until_crash.lock().unwrap() = writes;
    }

    pub(crate) fn open(&self) -> Result<(Store, State), StoreError> {
        Store::open(Box::new(self.clone()))
    }

    fn pairs(&self) -> Pairs {
        self.clone().read(Key::new()..char::MAX.into()).unwrap()
    }

    /// Makes these all that it holds.
    fn reset(&self, pairs: Pairs) {
        self.crash_after(None);
        self.clone().remove(Key::new()..char::MAX.into()).unwrap();
        self.clone().write(pairs).unwrap();
    }
}

impl Backend for Disk {
    fn chunk_size(&self) -> usize {
        self.chunk_size
    }

    fn read(&mut self, keys: Range<Key>) -> Result<Pairs, StoreError> {
        self.backend.lock().unwrap().read(keys)
    }

    fn write(&mut self, mut pairs: Pairs) -> Result<(), StoreError> {
        let (mut left, wanted) = (self.writes_until_crash.lock().unwrap(), pairs.len());
        pairs.truncate(left.unwrap_or(wanted));
        *left = left.map(|left| left - pairs.len());
        let is_whole = pairs.len() == wanted;
        self.backend.lock().unwrap().write(pairs)?;
        if is_whole { Ok(()) } else { Err(StoreError::Io("crashed".into())) }
    }

    fn remove(&mut self, keys: Range<Key>) -> Result<(), StoreError> {
        self.backend.lock().unwrap().remove(keys)
    }
}

#[test]
fn the_suite_passes_in_memory() {
    suite::run(&Disk::in_memory());
}

#[test]
fn the_suite_passes_on_sled() {
    let folder = tempfile::tempdir().unwrap();
    suite::run(&Disk::new(Sled::open(folder.path()).unwrap()));
}
