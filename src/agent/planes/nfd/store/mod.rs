//! The packets that the router holds, by object. An object may be there in part.

mod blocks;
mod file;
mod legacy;
mod lookup;
mod object;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::{fs, io};

use tracing::warn;

use self::blocks::Blocks;
pub(super) use self::lookup::{Found, Freshness};
pub(super) use self::object::{Object, Part, Stored};
use super::codec::Name;
use crate::formats::sync_folder;

const PACKETS: &str = "packets";

type Objects = BTreeMap<Vec<u8>, Arc<Object>>;

pub(super) struct Store {
    data_dir: PathBuf,
    /// The digest of the trust anchor under which packets are stored, or empty if there is none.
    anchor: Vec<u8>,
    /// By the bytes of their names, which sort in NDN's canonical order.
    objects: RwLock<Objects>,
    blocks: Blocks,
}

impl Store {
    /// It serves nothing until [`recover`](Self::recover) has checked what is there.
    pub(super) fn open(data_dir: &Path, anchor: Vec<u8>) -> io::Result<Self> {
        fs::create_dir_all(data_dir.join(PACKETS))?;
        Ok(Self {
            data_dir: data_dir.into(),
            anchor,
            objects: RwLock::default(),
            blocks: Blocks::default(),
        })
    }

    fn index(&self) -> RwLockReadGuard<'_, Objects> {
        self.objects.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn index_mut(&self) -> RwLockWriteGuard<'_, Objects> {
        self.objects.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn get(&self, name: &Name) -> Option<Arc<Object>> {
        self.index().get(&name.0).cloned()
    }

    pub(super) fn objects(&self) -> Vec<Arc<Object>> {
        self.index().values().cloned().collect()
    }

    /// Stores packets of one object, in place of those with the same names. It blocks.
    pub(super) fn write(&self, name: &Name, packets: &[Stored]) -> io::Result<Arc<Object>> {
        let object = match self.get(name) {
            Some(object) => object,
            None => self.add(Object::create(&self.data_dir.join(PACKETS), name, &self.anchor)?),
        };
        object.write(packets).map(|()| object)
    }

    /// Returns the object that is then in the store under that name.
    fn add(&self, object: Object) -> Arc<Object> {
        let object = Arc::new(object);
        let held = self.index_mut().entry(object.name.0.clone()).or_insert(object.clone()).clone();
        if !Arc::ptr_eq(&held, &object) {
            drop(object.delete());
        }
        held
    }

    /// An object whose file cannot be deleted is no longer served, but returns after a restart.
    pub(super) fn remove(&self, name: &Name) -> io::Result<()> {
        let removed = self.index_mut().remove(&name.0);
        removed.map_or(Ok(()), |object| object.delete())
    }

    pub(super) fn remove_or_warn(&self, name: &Name) {
        if let Err(cause) = self.remove(name) {
            warn!(%cause, %name, "cannot remove an object");
        }
    }

    /// Makes all removals durable.
    pub(super) fn sync(&self) -> io::Result<()> {
        sync_folder(&self.data_dir.join(PACKETS))
    }

    /// Takes back every packet that matches its checksum, unless it was stored under less trust.
    pub(super) fn recover(&self) -> io::Result<()> {
        for entry in fs::read_dir(self.data_dir.join(PACKETS))? {
            let path = entry?.path();
            match Object::open(&path, &self.anchor) {
                Ok(object) => drop(self.add(object)),
                Err(cause) => {
                    warn!(file = %path.display(), cause = format!("{cause:#}"), "dropping a stored object");
                    drop(fs::remove_file(&path));
                }
            }
        }
        self.convert_replicas()
    }
}
