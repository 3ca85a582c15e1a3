//! libCacheSim's `oracleGeneral`: records of 24 bytes, little-endian, with no header. Each has a
//! time in seconds (4 bytes), an object's id (8), its size (4) and the number of its next request
//! (8). They are rewritten as lines.

use std::io::Read;

use super::{Line, Reader};
use crate::formats::bytes::{self, by_pieces};
use crate::formats::logs::row::Row;

const RECORD: usize = 24;

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// No text has such numbers where the next request is: a small one, or a mark for "never".
pub(super) fn fits(head: &[u8]) -> bool {
    let is_next = |next: u64| (1..1 << 40).contains(&next) || next << 1 == u64::MAX << 1;
    head.len() >= RECORD && head.chunks_exact(RECORD).all(|record| is_next(number(&record[16..])))
}

pub(super) fn as_lines(mut records: bytes::Reader) -> bytes::Reader {
    let mut block = Vec::new();
    by_pieces(move |out| {
        block.clear();
        records.by_ref().take(1024 * RECORD as u64).read_to_end(&mut block)?;
        for record in block.chunks(RECORD) {
            if record.len() < RECORD {
                out.extend(b"(a part of a record)");
                break;
            }
            for (range, end) in [(0..4, b','), (4..12, b','), (12..16, b'\n')] {
                out.extend(itoa::Buffer::new().format(number(&record[range])).as_bytes());
                out.push(end);
            }
        }
        Ok(())
    })
}

pub(super) struct OracleGeneral;

impl Reader for OracleGeneral {
    fn name(&self) -> String {
        "libCacheSim's oracleGeneral".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        let values = line.trim_ascii_end().split(',');
        row.put_all(&["clock_time", "obj_id", "obj_size"], values).then_some(()).into()
    }
}
