//! The layout of an object's file: a frame that names the object, then one record for each packet.
//! `docs/storage.md` describes it.

use std::io::{self, Read};

use anyhow::{Result, ensure};
use prost::Message;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::agent::planes::nfd::codec::MAX_PACKET;
use crate::model::Timestamp;
use crate::wire::{HEADER_BYTES, frame, open_frame, payload_length, stored};

const FRAME_NAME: &str = "packets";

/// Room, length, end of freshness and checksum.
pub(super) const RECORD_HEADER: usize = 2 + 2 + 8 + 8;

/// A packet that is signed anew is often a few bytes longer, and should fit where it was.
const SLACK: u16 = 8;

/// Where a packet lies, and what is known of it without reading it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Slot {
    /// Where its record starts.
    pub(super) offset: u64,
    /// The bytes that the record has for it.
    pub(super) room: u16,
    pub(super) length: u16,
    pub(super) fresh_until: Timestamp,
    hash: u64,
}

impl Slot {
    /// For a packet that goes into the record `old`, or else into a new one at `end`.
    pub(super) fn new(
        wire: &[u8],
        fresh_until: Timestamp,
        old: Option<Self>,
        end: u64,
    ) -> io::Result<Self> {
        if wire.len() > MAX_PACKET {
            return Err(io::Error::other("a packet is too long"));
        }
        let length = wire.len() as u16;
        let reused = old.filter(|old| length <= old.room).map(|old| (old.offset, old.room));
        let (offset, room) = reused.unwrap_or((end, length + SLACK));
        Ok(Self { offset, room, length, fresh_until, hash: xxh3_64(wire) })
    }

    pub(super) fn end(&self) -> u64 {
        self.offset + RECORD_HEADER as u64 + u64::from(self.room)
    }

    pub(super) fn holds(&self, wire: &[u8]) -> bool {
        xxh3_64(wire) == self.hash
    }

    fn header(&self) -> Vec<u8> {
        let mut header = [
            &self.room.to_be_bytes()[..],
            &self.length.to_be_bytes(),
            &self.fresh_until.0.to_be_bytes(),
        ]
        .concat();
        header.extend(xxh3_64_with_seed(&header, self.hash).to_be_bytes());
        header
    }

    pub(super) fn record(&self, wire: &[u8]) -> Vec<u8> {
        let mut record = [&self.header(), wire].concat();
        record.resize(RECORD_HEADER + usize::from(self.room), 0);
        record
    }

    /// Reads the record at `offset`. There is none if it is cut short or fails its checksum.
    pub(super) fn read(file: &mut impl Read, offset: u64) -> Option<(Self, Vec<u8>)> {
        let mut header = [0; RECORD_HEADER];
        file.read_exact(&mut header).ok()?;
        let (room, rest) = header.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (room, length) = (u16::from_be_bytes(*room), u16::from_be_bytes(*length));
        let fresh_until = Timestamp(u64::from_be_bytes(*rest.first_chunk()?));
        let mut wire = vec![0; room.into()];
        file.read_exact(&mut wire).ok()?;
        wire.truncate(length.into());
        let slot = Self { offset, room, length, fresh_until, hash: xxh3_64(&wire) };
        (slot.header() == header && length <= room).then_some((slot, wire))
    }
}

pub(super) fn head(head: &stored::PacketFile) -> Vec<u8> {
    frame(FRAME_NAME, &head.encode_to_vec())
}

/// Also returns where the first record starts.
pub(super) fn read_head(file: &mut impl Read) -> Result<(stored::PacketFile, u64)> {
    let mut header = [0; HEADER_BYTES];
    file.read_exact(&mut header)?;
    let length = payload_length(&header);
    ensure!(length <= 2 * MAX_PACKET as u64, "it is no file of packets");
    let mut bytes = header.to_vec();
    file.take(length).read_to_end(&mut bytes)?;
    Ok((open_frame(FRAME_NAME, &bytes)?, bytes.len() as u64))
}
