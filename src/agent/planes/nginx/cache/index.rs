//! The contents in nginx's cache. A file that is not listed here is removed, so nothing can be
//! served that a purge would miss.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use http::HeaderMap;
use indexmap::IndexMap;
use tracing::{debug, warn};

use super::files::{self, FileName, Stamp};
use super::labels::{Label, Variant};
use crate::agent::planes::nginx::http::Slicing;
use crate::agent::recent::{Recent, lock};
use crate::model::{Key, Name};

/// The folder of labels, under the agent's.
const LABELS: &str = "cached";

/// One more replaces them all, so that rare variants cannot keep a common one out.
const MAX_VARIANTS: usize = 64;

/// How long hits on a content that has left may still be in nginx's log.
const LOG_DELAY: Duration = Duration::from_secs(60);

/// nginx has given up a file that it has not written to for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

/// An answer that could be stored.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub(crate) content: Name,
    /// nginx's key.
    pub(crate) key: String,
    pub(crate) vary: String,
    pub(crate) file: FileName,
    pub(crate) length: u64,
    pub(crate) expires_at: u64,
    pub(crate) is_plannable: bool,
    pub(crate) version: Option<u64>,
}

/// A variant that nginx is storing.
#[derive(Debug)]
pub(crate) struct Fill {
    pub(crate) content: Name,
    /// The content that had to go, because it had the same key in nginx.
    pub(crate) displaced: Option<Name>,
    serial: u64,
    /// The two files that it may end up in, as they were before.
    before: [(FileName, Option<Stamp>); 2],
}

/// Whether the cache has the variant that a request selects.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holding {
    Absent,
    Arriving,
    Stored,
}

/// What is needed to count a hit.
#[derive(Debug, Clone)]
pub(crate) struct Counted {
    pub(crate) content: Name,
    pub(crate) is_plannable: bool,
    /// Of its longest variant.
    pub(crate) length: u64,
}

#[derive(Debug)]
struct Copy {
    label: Label,
    /// The variants that nginx is storing.
    arriving: Vec<Variant>,
    /// Tells it from an earlier copy of the same content.
    serial: u64,
}

impl Copy {
    /// Each variant once, as it will be when all have arrived.
    fn variants(&self) -> impl Iterator<Item = &Variant> {
        let is_replaced =
            |stored: &Variant| self.arriving.iter().any(|new| new.file == stored.file);
        self.label.variants.iter().filter(move |stored| !is_replaced(stored)).chain(&self.arriving)
    }

    fn possible_files(&self) -> impl Iterator<Item = FileName> {
        let first = self.label.first_file();
        let others = self.variants().map(|variant| variant.file).filter(move |&file| file != first);
        std::iter::once(first).chain(others)
    }

    /// Whether a new variant can lie beside the others.
    fn can_take(&self, new: &Candidate) -> bool {
        let others = self.variants().filter(|variant| variant.file != new.file);
        *self.label.vary == new.vary && others.count() < MAX_VARIANTS
    }

    fn counted(&self) -> Counted {
        let Label { content, is_plannable, .. } = &self.label;
        let length = self.variants().map(|variant| variant.length).max().unwrap_or(0);
        Counted { content: content.clone(), is_plannable: *is_plannable, length }
    }
}

#[derive(Debug, Default)]
struct Index {
    copies: IndexMap<Key, Copy, foldhash::fast::RandomState>,
    /// The content that each file belongs to, or may come to.
    owners: HashMap<FileName, Key>,
    /// The slices of each object that is stored in slices.
    slices: HashMap<Key, HashSet<Key>>,
    last_serial: u64,
}

impl Index {
    fn get(&self, content: &str) -> Option<&Copy> {
        self.copies.get(&Key::of(content)).filter(|copy| *copy.label.content == *content)
    }

    fn insert(&mut self, label: Label) {
        let key = Key::of(&label.content);
        if let (object, Some(_)) = Slicing::split(&label.content) {
            self.slices.entry(Key::of(object)).or_default().insert(key);
        }
        self.last_serial += 1;
        let copy = Copy { label, arriving: Vec::new(), serial: self.last_serial };
        self.owners.extend(copy.possible_files().map(|file| (file, key)));
        self.copies.insert(key, copy);
    }

    fn take(&mut self, key: Key) -> Option<Copy> {
        let copy = self.copies.swap_remove(&key)?;
        for file in copy.possible_files() {
            self.owners.remove(&file);
        }
        let object = Key::of(Slicing::split(&copy.label.content).0);
        if self.slices.get_mut(&object).is_some_and(|all| all.remove(&key) && all.is_empty()) {
            self.slices.remove(&object);
        }
        Some(copy)
    }
}

#[derive(Debug)]
pub(crate) struct Cache {
    folder: PathBuf,
    labels: PathBuf,
    index: Mutex<Index>,
    departed: Recent<Key, Counted>,
}

impl Cache {
    /// Takes back the contents whose files are whole, and removes all other files.
    pub(crate) fn open(folder: &Path, data_dir: &Path, slicing: Slicing) -> io::Result<Self> {
        let labels = data_dir.join(LABELS);
        fs::create_dir_all(&labels)?;
        // Storing what could not be removed would be worse than storing nothing.
        drop(tempfile::tempfile_in(folder)?);
        let mut index = Index::default();
        for entry in fs::read_dir(&labels)? {
            let entry = entry?;
            let is_findable = |label: &Label| {
                label
                    .key
                    .rsplit_once('#')
                    .is_some_and(|(_, range)| slicing.start_of(range).is_some())
            };
            match Label::read(&labels, &entry.file_name().to_string_lossy(), folder) {
                Ok(label) if is_findable(&label) => index.insert(label),
                read => {
                    let cause = read.err().map(|cause| cause.to_string());
                    debug!(label = ?entry.file_name(), cause, "dropping a copy");
                    files::remove(&entry.path())?;
                }
            }
        }
        let departed = Recent::new(LOG_DELAY);
        let cache = Self { folder: folder.into(), labels, index: index.into(), departed };
        cache.remove_strays()?;
        Ok(cache)
    }

    pub(crate) fn contents(&self) -> Vec<Name> {
        lock(&self.index).copies.values().map(|copy| copy.label.content.clone()).collect()
    }

    /// The bytes of all of a content's variants.
    pub(crate) fn length(&self, content: &str) -> Option<u64> {
        Some(lock(&self.index).get(content)?.variants().map(|variant| variant.length).sum())
    }

    /// The content under one of nginx's keys, and whether it has the variant for a request.
    pub(crate) fn holding(&self, key: &str, request: &HeaderMap) -> Option<(Name, Holding)> {
        let (index, first) = (lock(&self.index), FileName::of(key));
        let Copy { label, arriving, .. } = index.copies.get(index.owners.get(&first)?)?;
        let file = first.variant(&label.vary, request);
        let is_among = |variants: &[Variant]| variants.iter().any(|variant| variant.file == file);
        let holding = match (is_among(arriving), is_among(&label.variants)) {
            (true, _) => Holding::Arriving,
            (false, true) => Holding::Stored,
            (false, false) => Holding::Absent,
        };
        Some((label.content.clone(), holding))
    }

    /// The version of an object of which it has slices.
    pub(crate) fn version(&self, object: Key) -> Option<u64> {
        let index = lock(&self.index);
        index.copies.get(index.slices.get(&object)?.iter().next()?)?.label.version
    }

    /// The content with a key that nginx has logged.
    pub(crate) fn counted(&self, key: Key) -> Option<Counted> {
        let held = lock(&self.index).copies.get(&key).map(Copy::counted);
        held.or_else(|| self.departed.get(&key))
    }

    /// The bytes that a content would have with this variant. There are none if storing it would
    /// add nothing.
    pub(crate) fn length_with(&self, new: &Candidate) -> Option<u64> {
        Self::grown(&lock(&self.index), new)
    }

    fn grown(index: &Index, new: &Candidate) -> Option<u64> {
        let Some(copy) = index.copies.get(&Key::of(&new.content)) else { return Some(new.length) };
        let is_same = |variant: &&Variant| variant.file == new.file;
        let is_redundant = copy.arriving.iter().any(|variant| is_same(&variant))
            || copy.variants().find(is_same).is_some_and(|old| old.expires_at >= new.expires_at);
        let others = || copy.variants().filter(|variant| !is_same(variant));
        if copy.label.content != new.content || is_redundant {
            None
        } else if copy.can_take(new) {
            Some(new.length + others().map(|variant| variant.length).sum::<u64>())
        } else {
            Some(new.length)
        }
    }

    /// Lists a variant that nginx is about to store. [`end_fill`](Self::end_fill) must follow.
    pub(crate) fn begin_fill(&self, new: Candidate) -> Option<Fill> {
        let (key, first) = (Key::of(&new.content), FileName::of(&new.key));
        let mut index = lock(&self.index);
        Self::grown(&index, &new)?;
        let in_the_way = index
            .owners
            .get(&first)
            .copied()
            .filter(|&owner| owner != key || !index.copies[&owner].can_take(&new));
        let displaced = in_the_way.and_then(|owner| index.take(owner));
        if !index.copies.contains_key(&key) {
            index.insert(Label {
                content: new.content.clone(),
                key: new.key.into(),
                vary: new.vary.into(),
                is_plannable: new.is_plannable,
                version: new.version,
                variants: Vec::new(),
                files: Vec::new(),
            });
        }
        index.owners.insert(new.file, key);
        let copy = &mut index.copies[&key];
        (copy.label.is_plannable, copy.label.version) = (new.is_plannable, new.version);
        copy.arriving.push(Variant {
            file: new.file,
            length: new.length,
            expires_at: new.expires_at,
        });
        let serial = copy.serial;
        drop(index);

        let displaced = displaced.map(|copy| {
            drop(self.delete(&copy));
            copy.label.content
        });
        let before = [first, new.file].map(|file| (file, file.stamp(&self.folder)));
        Some(Fill { content: new.content, displaced, serial, before })
    }

    /// Whether nginx has put a new file in place since a fill began.
    pub(crate) fn has_landed(&self, fill: &Fill) -> bool {
        let is_new = |&(file, before): &(FileName, Option<Stamp>)| {
            file.stamp(&self.folder).is_some_and(|stamp| Some(stamp) != before)
        };
        fill.before.iter().any(is_new)
    }

    /// Ends a fill, with the length of its body if nginx has stored it. Says whether it stays.
    pub(crate) fn end_fill(&self, fill: &Fill, stored: Option<u64>) -> bool {
        let [(first, _), (file, _)] = fill.before;
        let stamps = [first, file].map(|file| (file, file.stamp(&self.folder)));
        let key = Key::of(&fill.content);
        let mut index = lock(&self.index);
        let Some(copy) = index.copies.get_mut(&key).filter(|copy| copy.serial == fill.serial)
        else {
            // It was evicted or purged on its way, and its file may have replaced a newer one.
            drop(index);
            if stored.is_some() {
                self.remove(&fill.content);
                drop([first, file].map(|file| file.remove(&self.folder)));
            }
            return false;
        };
        let arrived = copy.arriving.extract_if(.., |variant| variant.file == file).next();
        let Some((arrived, length)) = arrived.zip(stored) else {
            let is_empty = copy.variants().next().is_none();
            if file != first && copy.variants().all(|variant| variant.file != file) {
                index.owners.remove(&file);
            }
            drop(index);
            if is_empty {
                self.remove(&fill.content);
            }
            return false;
        };
        let label = &mut copy.label;
        label.variants.retain(|variant| variant.file != file);
        label.variants.push(Variant { length, ..arrived });
        for (name, stamp) in stamps {
            label.files.retain(|(other, _)| *other != name);
            label.files.extend(stamp.map(|stamp| (name, stamp)));
        }
        let label = label.clone();
        drop(index);
        if let Err(cause) = label.write(&self.labels) {
            warn!(%cause, "a copy's label cannot be written, so it would not survive a restart");
        }
        true
    }

    /// Forgets the variant for a request, which nginx has not found. Two that arrive together can
    /// both be written to the first file.
    pub(crate) fn forget_variant(&self, content: &str, request: &HeaderMap) {
        let mut index = lock(&self.index);
        let Some(Copy { label, arriving, .. }) = index.copies.get_mut(&Key::of(content)) else {
            return;
        };
        let (first, file) = (label.first_file(), label.first_file().variant(&label.vary, request));
        if arriving.iter().any(|variant| variant.file == file) {
            return;
        } else if arriving.is_empty() && label.variants.iter().all(|variant| variant.file == file) {
            drop(index);
            return self.remove(content);
        }
        label.variants.retain(|variant| variant.file != file);
        if file != first {
            label.files.retain(|(other, _)| *other != file);
            index.owners.remove(&file);
            drop(file.remove(&self.folder));
        }
    }

    pub(crate) fn remove(&self, content: &str) {
        let copy = lock(&self.index).take(Key::of(content));
        drop(copy.map(|copy| self.delete(&copy)));
    }

    /// A reader that has a file open can still read it to the end.
    fn delete(&self, copy: &Copy) -> io::Result<()> {
        self.departed.insert(Key::of(&copy.label.content), copy.counted());
        copy.possible_files().try_for_each(|file| file.remove(&self.folder))?;
        copy.label.first_file().remove(&self.labels)
    }

    /// Removes some objects with all their slices and variants, and returns the contents. `objects`
    /// are keys of names, and `matches` selects further names.
    pub(crate) fn purge(
        &self,
        objects: &[Key],
        matches: Option<&dyn Fn(&str) -> bool>,
    ) -> io::Result<Vec<Name>> {
        let mut keys = objects.to_vec();
        if let Some(matches) = matches {
            let contents = self.contents();
            let selected = contents.iter().filter(|content| matches(Slicing::split(content).0));
            keys.extend(selected.map(|content| Key::of(content)));
        }
        let mut index = lock(&self.index);
        keys.extend(objects.iter().filter_map(|object| index.slices.get(object)).flatten());
        let copies: Vec<_> = keys.into_iter().filter_map(|key| index.take(key)).collect();
        drop(index);

        // Without its unfinished file, nginx ends the user's answer and stores nothing.
        let unfinished = copies.iter().filter(|copy| !copy.arriving.is_empty());
        let unfinished: HashSet<_> = unfinished.flat_map(Copy::possible_files).collect();
        if !unfinished.is_empty() {
            self.remove_files(|file, is_unfinished, _| {
                is_unfinished && unfinished.contains(&file)
            })?;
        }
        copies.iter().try_for_each(|copy| self.delete(copy))?;
        Ok(copies.into_iter().map(|copy| copy.label.content).collect())
    }

    /// Makes the removals so far outlast a power cut.
    pub(crate) fn sync(&self) -> io::Result<()> {
        File::open(&self.folder)?.sync_all()
    }

    /// Removes the files that belong to no content. This reads the whole folder.
    pub(crate) fn remove_strays(&self) -> io::Result<()> {
        self.remove_files(|file, is_unfinished, path| {
            let idle = || path.metadata().ok()?.modified().ok()?.elapsed().ok();
            match is_unfinished {
                true => idle().is_some_and(|idle| idle > ABANDONED_AFTER),
                false => !lock(&self.index).owners.contains_key(&file),
            }
        })
    }

    fn remove_files(&self, selects: impl Fn(FileName, bool, &Path) -> bool) -> io::Result<()> {
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            if let Some((file, is_unfinished)) =
                FileName::parse(&entry.file_name().to_string_lossy())
                && selects(file, is_unfinished, &entry.path())
            {
                files::remove(&entry.path())?;
            }
        }
        Ok(())
    }

    /// The keys of up to `count` contents from a place in the index on.
    pub(crate) fn keys_from(&self, place: usize, count: usize) -> Vec<Key> {
        let index = lock(&self.index);
        let later = index.copies.get_range(place..);
        later.into_iter().flat_map(|later| later.keys()).take(count).copied().collect()
    }

    /// Removes a content if one of its files has been cut or deleted, and returns its name.
    pub(crate) fn remove_if_damaged(&self, key: Key) -> Option<Name> {
        let settled = || {
            let index = lock(&self.index);
            let copy = index.copies.get(&key).filter(|copy| copy.arriving.is_empty())?;
            Some((copy.label.content.clone(), copy.label.files.clone()))
        };
        let (content, files) = settled()?;
        let is_whole = |(file, stamp): &(FileName, Stamp)| {
            file.stamp(&self.folder).is_some_and(|now| now.length == stamp.length)
        };
        // A fill may have replaced a file meanwhile.
        if files.iter().all(is_whole) || settled()?.1 != files {
            return None;
        }
        warn!(?content, "dropping a copy whose file was cut or deleted");
        self.remove(&content);
        Some(content)
    }
}
