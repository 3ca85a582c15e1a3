//! Reads packets through a small cache of file blocks. Consumers ask for segments in order, so most
//! are then answered without a thread that may block.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use foldhash::HashMap;
use tokio::task::spawn_blocking;

use super::Store;
use super::file::{RECORD_HEADER, Slot};
use super::lookup::Found;
use crate::agent::planes::nfd::codec::{Data, MAX_PACKET};
use crate::agent::recent::lock;

const BLOCK_BYTES: u64 = 128 << 10;

/// A block reaches this far into the next, so that it has the whole of each record that starts in it.
const OVERLAP: u64 = (RECORD_HEADER + MAX_PACKET) as u64;

const CACHE_BYTES: u64 = 16 << 20;

/// What a block costs beside its bytes, roughly.
const BOOKKEEPING_BYTES: u64 = 256;

/// The id of an object, and the start of a block in its file.
type BlockId = (u64, u64);

/// It may be older than the file. Each packet's hash tells.
type Block = Arc<tokio::sync::Mutex<Bytes>>;

#[derive(Default)]
struct Cache {
    blocks: HashMap<BlockId, (Block, u64)>,
    oldest_first: VecDeque<BlockId>,
    bytes: u64,
}

#[derive(Default)]
pub(super) struct Blocks(Mutex<Cache>);

impl Blocks {
    /// It is empty until it has been read.
    fn get(&self, id: BlockId) -> Block {
        let known = lock(&self.0).blocks.get(&id).map(|(block, _)| block.clone());
        known.unwrap_or_else(|| self.resize(id, 0))
    }

    /// Counts a block at its new length, and drops the oldest beyond the cache's size.
    fn resize(&self, id: BlockId, length: u64) -> Block {
        let Cache { blocks, oldest_first, bytes } = &mut *lock(&self.0);
        let (block, counted) = blocks.entry(id).or_insert_with(|| {
            oldest_first.push_back(id);
            Default::default()
        });
        let (block, before) =
            (block.clone(), std::mem::replace(counted, length + BOOKKEEPING_BYTES));
        *bytes = *bytes - before + length + BOOKKEEPING_BYTES;
        while *bytes > CACHE_BYTES
            && let Some(oldest) = oldest_first.pop_front()
        {
            *bytes -= blocks.remove(&oldest).map_or(0, |(_, counted)| counted);
        }
        block
    }
}

fn block_start(slot: &Slot) -> u64 {
    slot.offset - slot.offset % BLOCK_BYTES
}

fn packet_in(block: &Bytes, slot: &Slot) -> Option<Data> {
    let start = (slot.offset - block_start(slot)) as usize + RECORD_HEADER;
    let wire =
        block.get(start..start + usize::from(slot.length)).filter(|wire| slot.holds(wire))?;
    Data::parse(block.slice_ref(wire))
}

/// A block, if the kernel has it in memory. It never waits for the disk.
#[cfg(target_os = "linux")]
fn read_from_page_cache(path: &Path, start: u64) -> Option<Bytes> {
    use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, openat2};
    use rustix::io::{ReadWriteFlags, preadv2};

    let flags = OFlags::RDONLY | OFlags::CLOEXEC;
    let file = File::from(openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED).ok()?);
    let mut bytes = room_for_block(&file, start).ok()?;
    let buffer = &mut [io::IoSliceMut::new(&mut bytes)];
    let length = preadv2(&file, buffer, start, ReadWriteFlags::NOWAIT).ok()?;
    (length == bytes.len()).then(|| bytes.into())
}

#[cfg(not(target_os = "linux"))]
fn read_from_page_cache(_: &Path, _: u64) -> Option<Bytes> {
    None
}

fn room_for_block(file: &File, start: u64) -> io::Result<Vec<u8>> {
    let length = file.metadata()?.len().saturating_sub(start).min(BLOCK_BYTES + OVERLAP);
    Ok(vec![0; length as usize])
}

impl Store {
    /// A packet, if it is in the agent's memory or the kernel's.
    pub(crate) fn read_now(&self, Found { object, slot, .. }: &Found) -> Option<Data> {
        let id = (object.id, block_start(slot));
        let block = self.blocks.get(id);
        let mut block = block.try_lock().ok()?;
        packet_in(&block, slot).or_else(|| {
            *block = read_from_page_cache(&object.path, id.1)?;
            self.blocks.resize(id, block.len() as u64);
            packet_in(&block, slot)
        })
    }

    /// There is no packet if it has just been replaced or removed. An error means that the file is damaged.
    pub(crate) async fn read(&self, found: &Found) -> io::Result<Option<Data>> {
        let Found { object, part, slot } = found.clone();
        let id = (object.id, block_start(&slot));
        let block = self.blocks.get(id);
        let mut block = block.lock().await;
        if let Some(data) = packet_in(&block, &slot) {
            return Ok(Some(data));
        }
        let reading = spawn_blocking(move || {
            let _writing = lock(&object.writing);
            let mut file = File::open(&object.path)?;
            let mut bytes = room_for_block(&file, id.1)?;
            file.seek(SeekFrom::Start(id.1))?;
            file.read_exact(&mut bytes)?;
            io::Result::Ok((bytes, lock(&object.index).slots.get(&part) == Some(&slot)))
        });
        let (bytes, is_current) = match reading.await? {
            Err(_) if self.get(&found.object.name).is_none_or(|held| held.id != id.0) => {
                return Ok(None);
            }
            read => read?,
        };
        *block = bytes.into();
        self.blocks.resize(id, block.len() as u64);
        match packet_in(&block, &slot) {
            None if is_current => Err(io::Error::other("a packet does not match its checksum")),
            data => Ok(data),
        }
    }
}
