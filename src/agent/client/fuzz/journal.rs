//! Fuzzes the journal. An input holds the records `counts` and `table`, from which a client starts.

use std::fs;

use prost::Message;

use super::updates::{self, ROUTER, check_routes, table_after};
use crate::agent::client::journal::restore;
use crate::model::{Outcomes, ServedBy};
use crate::router::{Outbox, TableCopy, Unsent};
use crate::wire::v1::follow_response::Message as Part;
use crate::wire::{Assembler, Received, frame, stored, unframe, v1};

const COUNTS: &str = "counts";
const TABLE: &str = "table";

/// The records without their frames, since no fuzzer could guess a checksum.
#[derive(Message)]
struct Records {
    #[prost(bytes = "vec", optional, tag = 1)]
    counts: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = 2)]
    table: Option<Vec<u8>>,
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let released = |name, file| Some(unframe(name, file).unwrap().to_vec());
    let mut seeds = vec![Records {
        counts: released(
            COUNTS,
            include_bytes!("../../../../tests/fixtures/format-1/agent/counts"),
        ),
        table: released(TABLE, include_bytes!("../../../../tests/fixtures/format-1/agent/table")),
    }];

    let mut outbox = Outbox::new(ROUTER, 7);
    for content in ["/sealed", "/pending"] {
        outbox.next_report();
        outbox.count(content, 2);
        outbox.count("", 3);
        outbox.add_outcomes(Outcomes::of(ServedBy::Peer, 6, Some(7.0), true));
    }
    let unsent = outbox.unsent();
    let counts = stored::Unsent {
        pending: Some((&unsent.pending).into()),
        sealed: Some((&*unsent.sealed[0]).into()),
        later_sealed: Vec::new(),
        issued: vec![v1::ReportNumber { incarnation: 6, sequence: 40 }],
    };
    for table in updates::seeds() {
        seeds.push(Records { counts: Some(counts.encode_to_vec()), table: Some(table) });
    }
    seeds.iter().map(Message::encode_to_vec).collect()
}

pub(crate) fn run(input: &[u8]) -> bool {
    let Ok(Records { counts, table }) = Records::decode(input) else { return false };
    let table = table.map(|table| with_right_digest(&table).unwrap_or(table));
    let folder = tempfile::tempdir().unwrap();
    for (name, record) in [(COUNTS, counts), (TABLE, table)] {
        if let Some(record) = record {
            fs::write(folder.path().join(name), frame(name, &record)).unwrap();
        }
    }

    let (mut outbox, mut table_copy) = (Outbox::new(ROUTER, 8), TableCopy::new(ROUTER));
    if restore(folder.path(), ROUTER, &mut outbox, &mut table_copy).is_err() {
        return false;
    }
    if let Some(installed) = table_copy.installed() {
        check_routes(installed, &[]);
    }
    let mut restarted = Outbox::new(ROUTER, outbox.incarnation());
    restarted.restore(outbox.unsent());
    let requests = |outbox: &Outbox| {
        let Unsent { pending, sealed, .. } = outbox.unsent();
        sealed.iter().fold(pending.requests(), |sum, report| sum.saturating_add(report.requests()))
    };
    assert_eq!(requests(&restarted), requests(&outbox), "a second restart changes what is sent");
    let saved = outbox.unsent().sealed;
    assert!(
        restarted.unsent().sealed.starts_with(&saved)
            || saved.iter().any(|report| report.outcomes.distance.is_nan())
    );
    send_all(restarted);
    send_all(outbox) > 1 && table_copy.installed().is_some()
}

fn with_right_digest(table: &[u8]) -> Option<Vec<u8>> {
    let mut table = stored::LastTable::decode(table).ok()?;
    let decode = |bytes: &[u8]| v1::FollowResponse::decode(bytes).ok();
    let mut assembler = Assembler::default();
    let digest = table.follow_responses.iter().find_map(|bytes| {
        let Received::Update(_, update) = assembler.push(decode(bytes)?)? else { return None };
        Some(table_after(None, &update.decode().ok()?)?.digest())
    })?;
    for bytes in &mut table.follow_responses {
        if let Some(Part::Begin(begin)) = decode(bytes).and_then(|response| response.message) {
            let message = Some(Part::Begin(v1::UpdateBegin { digest, ..begin }));
            *bytes = v1::FollowResponse { message }.encode_to_vec();
        }
    }
    Some(table.encode_to_vec())
}

/// Empties an outbox, and counts its reports: those that were sealed, and then one with a new count.
fn send_all(mut outbox: Outbox) -> usize {
    outbox.count("/new", 1);
    let flush_target = outbox.flush_target();
    let sealed = outbox.unsent().sealed.len();
    for position in 0..=sealed {
        let report = outbox.next_report().unwrap();
        assert!(report.router == ROUTER && report.incarnation > 0 && report.sequence > 0);
        // The manager refuses a whole report for one fault, so a bad record must not spoil a new one.
        if position == sealed {
            assert_eq!((report.incarnation, report.check()), (outbox.incarnation(), Ok(())));
        }
        outbox.settle(report.number());
    }
    assert!(outbox.is_flushed_to(flush_target) && outbox.next_report().is_none());
    sealed + 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Report;

    #[test]
    fn an_impossible_sealed_report_is_dropped_and_the_other_counts_are_sent() {
        let mut old = Outbox::new(ROUTER, 7);
        old.count("/x", 2);
        let pending = old.unsent().pending;
        for (router, incarnation, sequence) in
            [(ROUTER, 0, 1), (ROUTER, 7, 0), (ROUTER, 7, u64::MAX), ("other", 7, 1)]
        {
            let sealed = Report { router: router.into(), incarnation, sequence, ..pending.clone() };
            let mut new = Outbox::new(ROUTER, 8);
            new.restore(Unsent {
                pending: pending.clone(),
                sealed: vec![sealed.into()],
                issued: Vec::new(),
            });
            let report = new.next_report().unwrap();
            assert_eq!((report.incarnation, report.sequence, report.requests()), (7, 1, 2));
        }
    }
}
