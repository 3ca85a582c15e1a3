//! One object: its file, and which of its packets lie where.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Result, ensure};

use super::file::{self, Slot};
use crate::agent::planes::nfd::codec::{Data, Name};
use crate::agent::recent::lock;
use crate::model::{self, Timestamp};
use crate::wire::stored;

/// The place of a packet in its object.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    /// The producer's answer to version discovery, which names this object.
    Discovery,
    /// A packet with the object's own name.
    Whole,
    Segment(u64),
}

impl Part {
    /// The object that a packet belongs to, and its place there.
    pub(crate) fn of(data: &Data) -> Option<(Name, Self)> {
        match data.name.object() {
            Some((object, segment)) => Some((object, segment.map_or(Self::Whole, Self::Segment))),
            None => Some((data.discovered()?, Self::Discovery)),
        }
    }

    /// Whether a consumer of the whole object begins with it.
    pub(crate) fn is_first(self) -> bool {
        matches!(self, Self::Whole | Self::Segment(0))
    }
}

/// A packet as the store takes and gives it.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stored {
    pub(crate) data: Data,
    pub(crate) fresh_until: Timestamp,
}

impl Stored {
    /// As in a Content Store, its freshness counts from its arrival.
    pub(crate) fn just_arrived(data: Data) -> Self {
        Self { fresh_until: Timestamp::wall() + data.freshness(), data }
    }
}

#[derive(Debug, Default)]
pub(super) struct Index {
    pub(super) slots: BTreeMap<Part, Slot>,
    last_segment: Option<u64>,
    /// The bytes of its packets, and those of packets that have been replaced but still lie in the file.
    live: u64,
    dead: u64,
    end: u64,
}

impl Index {
    fn insert(&mut self, part: Part, slot: Slot, data: &Data) {
        if let Some(old) = self.slots.insert(part, slot) {
            self.live -= u64::from(old.length);
            self.dead += if old.offset == slot.offset { 0 } else { old.length.into() };
        }
        self.live += u64::from(slot.length);
        self.end = self.end.max(slot.end());
        if let Part::Segment(_) = part {
            self.last_segment = data.last_segment().or(self.last_segment);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Object {
    pub(crate) name: Name,
    /// Its name in the table.
    pub(crate) content: model::Name,
    /// No other object ever has it, not even a later one of the same name.
    pub(super) path: PathBuf,
    /// Tells it from all other objects in memory.
    pub(crate) id: u64,
    pub(super) index: Mutex<Index>,
    /// Held while the file is written, which the index never is.
    pub(super) writing: Mutex<()>,
}

impl Object {
    fn new(name: Name, path: PathBuf, index: Index) -> Self {
        let content = name.to_string().into();
        Self {
            name,
            content,
            path,
            id: rand::random(),
            index: index.into(),
            writing: Mutex::default(),
        }
    }

    pub(super) fn create(folder: &Path, name: &Name, anchor: &[u8]) -> io::Result<Self> {
        let path = folder.join(hex::encode(rand::random::<[u8; 16]>()));
        let head =
            file::head(&stored::PacketFile { object: name.0.clone(), trust_anchor: anchor.into() });
        fs::write(&path, &head).inspect_err(|_| drop(fs::remove_file(&path)))?;
        Ok(Self::new(name.clone(), path, Index { end: head.len() as u64, ..Index::default() }))
    }

    /// Reads a file up to its first damaged record, and cuts it there.
    pub(super) fn open(path: &Path, anchor: &[u8]) -> Result<Self> {
        let mut reader =
            BufReader::with_capacity(1 << 16, File::options().read(true).write(true).open(path)?);
        let (head, end) = file::read_head(&mut reader)?;
        ensure!(
            anchor.is_empty() || head.trust_anchor == anchor,
            "it was not verified with this trust anchor"
        );
        let (name, mut index) = (Name(head.object), Index { end, ..Index::default() });
        while let Some((slot, wire)) = Slot::read(&mut reader, index.end)
            && let Some(data) = Data::parse(wire.into())
            && let Some((_, part)) = Part::of(&data).filter(|(object, _)| *object == name)
        {
            index.insert(part, slot, &data);
        }
        ensure!(!index.slots.is_empty(), "it has no sound packet");
        reader.get_ref().set_len(index.end)?;
        Ok(Self::new(name, path.into(), index))
    }

    pub(super) fn write(&self, packets: &[Stored]) -> io::Result<()> {
        let _writing = lock(&self.writing);
        let file = File::options().write(true).open(&self.path)?;
        for Stored { data, fresh_until } in packets {
            let (_, part) =
                Part::of(data).ok_or_else(|| io::Error::other("it is part of no object"))?;
            let slot = self.slot_for(part, data, *fresh_until)?;
            file.write_all_at(&slot.record(&data.wire), slot.offset)?;
            lock(&self.index).insert(part, slot, data);
        }
        Ok(())
    }

    fn slot_for(&self, part: Part, data: &Data, fresh_until: Timestamp) -> io::Result<Slot> {
        let index = lock(&self.index);
        Slot::new(&data.wire, fresh_until, index.slots.get(&part).copied(), index.end)
    }

    pub(super) fn delete(&self) -> io::Result<()> {
        fs::remove_file(&self.path).or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => Ok(()),
            _ => Err(error),
        })
    }

    /// The bytes that count against the router's capacity.
    pub(crate) fn length(&self) -> u64 {
        let index = lock(&self.index);
        index.live + index.dead
    }

    /// By how many bytes it would grow with a packet.
    pub(crate) fn growth(&self, part: Part, data: &Data) -> u64 {
        let length = data.wire.len() as u64;
        let old =
            lock(&self.index).slots.get(&part).filter(|old| length <= old.room.into()).copied();
        length.saturating_sub(old.map_or(0, |old| old.length.into()))
    }

    pub(crate) fn is_whole(&self) -> bool {
        let index = lock(&self.index);
        let held_to =
            |last| index.slots.range(Part::Segment(0)..=Part::Segment(last)).count() as u64;
        match index.last_segment {
            Some(last) => held_to(last) > last,
            None => index.slots.contains_key(&Part::Whole),
        }
    }

    /// What the whole would take if no packet were longer than those that it has.
    pub(crate) fn estimated_length(&self) -> u64 {
        let index = lock(&self.index);
        let longest = index.slots.values().map(|slot| u64::from(slot.length)).max().unwrap_or(0);
        index.live.max(longest.saturating_mul(index.last_segment.unwrap_or(0).saturating_add(1)))
    }

    /// Whether most of its file is packets that have been replaced.
    pub(crate) fn is_mostly_dead(&self) -> bool {
        let index = lock(&self.index);
        index.dead > index.live
    }
}
