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
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::{fs, io};

use tracing::warn;

use self::blocks::Blocks;
pub(super) use self::lookup::{Found, Freshness};
pub(super) use self::object::{Object, Part, Stored};
use super::codec::Name;
use crate::agent::recent::lock;
use crate::formats::sync_folder;

const PACKETS: &str = "packets";

type Objects = BTreeMap<Vec<u8>, Arc<Object>>;

pub(super) struct Store {
    data_dir: PathBuf,
    /// The digest of the trust anchor under which packets are stored, or empty if there is none.
    anchor: Vec<u8>,
    /// By the bytes of their names, which sort in NDN's canonical order.
    objects: RwLock<Objects>,
    /// Removed objects whose files are still there, and would bring them back after a restart.
    undeleted: Mutex<Vec<Arc<Object>>>,
    /// Whether some files could not be taken back at the start, and so escape every removal.
    is_incomplete: AtomicBool,
    blocks: Blocks,
}

/// Whether an error comes from a lack of descriptors, memory or space, and says nothing of the file.
pub(super) fn is_shortage(error: &io::Error) -> bool {
    let shortages = [libc::EMFILE, libc::ENFILE, libc::ENOMEM, libc::ENOSPC, libc::EDQUOT];
    error.raw_os_error().is_some_and(|code| shortages.contains(&code))
}

impl Store {
    /// It serves nothing until [`recover`](Self::recover) has checked what is there.
    pub(super) fn open(data_dir: &Path, anchor: Vec<u8>) -> io::Result<Self> {
        fs::create_dir_all(data_dir.join(PACKETS))?;
        Ok(Self {
            data_dir: data_dir.into(),
            anchor,
            objects: RwLock::default(),
            undeleted: Mutex::default(),
            is_incomplete: AtomicBool::default(),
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

    /// It is no longer served, even if its file cannot be deleted.
    pub(super) fn remove(&self, name: &Name) {
        let removed = self.index_mut().remove(&name.0);
        if let Some(object) = removed
            && let Err(cause) = object.delete()
        {
            warn!(%cause, %name, "cannot delete an object's file");
            lock(&self.undeleted).push(object);
        }
    }

    /// Makes all removals durable.
    pub(super) fn sync(&self) -> io::Result<()> {
        if self.is_incomplete.load(Relaxed) {
            return Err(io::Error::other("some objects could not be read at the start"));
        }
        let mut undeleted = lock(&self.undeleted);
        while let Some(object) = undeleted.last() {
            object.delete()?;
            undeleted.pop();
        }
        drop(undeleted);
        sync_folder(&self.data_dir.join(PACKETS))
    }

    /// Takes back every packet that matches its checksum, unless it was stored under less trust.
    pub(super) fn recover(&self) -> io::Result<()> {
        let recovered = self.open_files().and_then(|()| self.convert_replicas());
        self.is_incomplete.store(recovered.is_err(), Relaxed);
        recovered
    }

    fn open_files(&self) -> io::Result<()> {
        for entry in fs::read_dir(self.data_dir.join(PACKETS))? {
            let path = entry?.path();
            match Object::open(&path, &self.anchor) {
                Ok(object) => drop(self.add(object)),
                Err(cause) if cause.downcast_ref().is_some_and(is_shortage) => {
                    return Err(io::Error::other(cause));
                }
                Err(cause) => {
                    warn!(file = %path.display(), cause = format!("{cause:#}"), "dropping a stored object");
                    drop(fs::remove_file(&path));
                }
            }
        }
        Ok(())
    }
}
