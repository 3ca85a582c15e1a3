//! The store over a backend in memory, which can crash between any two writes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::*;
use crate::manager::Settings;
use crate::manager::tests::{Rig, network};

#[derive(Clone, Default)]
struct Memory {
    pairs: Arc<Mutex<BTreeMap<Key, Vec<u8>>>>,
    writes_until_crash: Option<usize>,
}

impl Backend for Memory {
    fn chunk_size(&self) -> usize {
        64
    }

    fn read(&mut self, keys: Range<Key>) -> Result<Vec<Vec<u8>>, StoreError> {
        Ok(self.pairs.lock().unwrap().range(keys).map(|(_, value)| value.clone()).collect())
    }

    fn write(&mut self, pairs: Vec<(Key, Vec<u8>)>) -> Result<(), StoreError> {
        for (key, value) in pairs {
            if let Some(left) = &mut self.writes_until_crash {
                *left = left.checked_sub(1).ok_or(StoreError::Io("crashed".into()))?;
            }
            self.pairs.lock().unwrap().insert(key, value);
        }
        Ok(())
    }

    fn remove(&mut self, keys: Range<Key>) -> Result<(), StoreError> {
        self.pairs.lock().unwrap().retain(|key, _| !keys.contains(key));
        Ok(())
    }
}

impl Memory {
    fn open(&self) -> Result<(Store, State), StoreError> {
        Store::open(Box::new(self.clone()))
    }

    fn copy(&self) -> Self {
        Self {
            pairs: Arc::new(self.pairs.lock().unwrap().clone().into()),
            writes_until_crash: None,
        }
    }
}

fn commit(store: &mut Store, rig: &mut Rig) {
    store.commit(&rig.manager.take_changes(), rig.manager.state()).unwrap();
}

/// A store that has seen a checkpoint and then epochs.
fn used() -> (Memory, Store, Rig) {
    let memory = Memory::default();
    let (mut store, _) = memory.open().unwrap();
    let mut rig = Rig::new(Settings { history: 3, max_demand_entries: 4, ..Settings::default() });
    for _ in 0..6 {
        commit(&mut store, &mut rig);
        rig.shift_demand();
    }
    rig.manager.apply(network("o-a o-b"), rig.now).unwrap();
    rig.pass(6);
    rig.report("a", &[("/open", 2)]);
    commit(&mut store, &mut rig);
    (memory, store, rig)
}

#[test]
fn the_state_comes_back_from_the_log_and_from_a_checkpoint() {
    let (memory, mut store, mut rig) = used();
    assert_eq!(memory.open().unwrap().1, *rig.manager.state());

    store.log_bytes = usize::MAX;
    rig.report("a", &[("/more", 1)]);
    commit(&mut store, &mut rig);
    let (reopened, state) = memory.open().unwrap();
    assert_eq!((reopened.head.next - reopened.head.first, &state), (1, rig.manager.state()));
    assert!(Series::Log.read(&mut memory.clone(), 0).is_err(), "the old log is gone");
}

#[test]
fn a_crash_anywhere_in_a_commit_leaves_the_state_before_it() {
    let (memory, _, mut rig) = used();
    let before = rig.manager.state().clone();
    rig.shift_demand();
    let changes = rig.manager.take_changes();
    let crashes = (0..100).take_while(|&writes| {
        let memory = memory.copy();
        let (mut store, _) =
            Memory { writes_until_crash: Some(writes), ..memory.clone() }.open().unwrap();
        let crashed = store.commit(&changes, rig.manager.state()).is_err();
        assert_eq!(store.commit(&[], &before).is_err(), crashed, "a failed store stays failed");

        let (mut store, state) = memory.open().unwrap();
        assert_eq!(&state, if crashed { &before } else { rig.manager.state() });
        // A shorter record takes the place of the one that was cut off.
        store.commit(&[Change::PrunedTo(100)], &state).unwrap();
        assert_eq!(memory.open().unwrap().1, state);
        crashed
    });
    assert!((5..100).contains(&crashes.count()));
}

#[test]
fn only_the_tables_of_the_history_are_kept() {
    let (_, mut store, rig) = used();
    let state = rig.manager.state();
    let current = &state.deployment.as_ref().unwrap().table;
    assert_eq!(store.placement(current.version.epoch).unwrap(), *current.placement());
    let oldest = state.history[0].table_epoch;
    assert_eq!(store.placement(oldest).unwrap().replica_count(), 2);
    assert!(store.placement(oldest - 1).is_err());
}

#[test]
fn any_flipped_bit_or_lost_chunk_of_the_log_is_noticed() {
    let (memory, ..) = used();
    let keys: Vec<_> = memory.pairs.lock().unwrap().keys().cloned().collect();
    for (n, key) in keys.iter().enumerate().filter(|(_, key)| !key.starts_with("table")) {
        let (flipped, lost) = (memory.copy(), memory.copy());
        flipped.pairs.lock().unwrap().entry(key.clone()).and_modify(|value| {
            let at = n * 7 % value.len();
            value[at] ^= 1;
        });
        lost.pairs.lock().unwrap().remove(key);
        assert!(flipped.open().is_err() && lost.open().is_err(), "{key}");
    }
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let (memory, ..) = used();
    memory.pairs.lock().unwrap().get_mut("head").unwrap()[7] = 2;
    let before = memory.copy();
    assert_eq!(memory.open().err(), Some(FrameError::TooNew { found: 2 }.into()));
    assert_eq!(*memory.pairs.lock().unwrap(), *before.pairs.lock().unwrap());
}
