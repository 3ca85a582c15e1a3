//! Fuzzes the store's records. A manager starts on each state that is accepted.

use std::hint::black_box;
use std::ops::Range;

use prost::Message;

use super::sled::fuzz::{commit_of, read_journal};
use super::{Backend, Backup, Store, StoreError, codec, record, v1};
use crate::manager::{
    Change, Manager, Network, Order, Settings, Standing, State, Transfer, Trigger,
};
use crate::model::{
    Catalog, Key, Link, Outcomes, Purge, Registration, Report, ServedBy, Source, Timestamp,
    Topology,
};
use crate::placement::{Algorithm, Control, Options};
use crate::wire::{frame, table_messages, unframe, view_messages};

const BACKUP: &str = "backup";
const NOW: Timestamp = Timestamp(1_000_000);

/// An input. Only `frame` has a frame, since no fuzzer could guess a checksum. Another kind of
/// record needs a field here, a check in [`run`], and a seed.
#[derive(Message)]
struct Records {
    #[prost(bytes = "vec", optional, tag = 1)]
    frame: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = 2)]
    checkpoint: Option<Vec<u8>>,
    /// The changes that follow the checkpoint.
    #[prost(bytes = "vec", repeated, tag = 3)]
    batches: Vec<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = 4)]
    archived_table: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = 5)]
    backup: Option<Vec<u8>>,
    /// The commits of a journal, and what follows them. Its records get their checksums too.
    #[prost(bytes = "vec", repeated, tag = 6)]
    commits: Vec<Vec<u8>>,
    #[prost(bytes = "vec", tag = 7)]
    torn_end: Vec<u8>,
}

/// The pairs of a journal, as a backend that is only read.
struct Pairs(Vec<(record::Key, Vec<u8>)>);

impl Backend for Pairs {
    fn chunk_size(&self) -> usize {
        usize::MAX
    }

    fn read(
        &mut self,
        keys: Range<record::Key>,
    ) -> Result<Vec<(record::Key, Vec<u8>)>, StoreError> {
        let framed = |(key, value): &(record::Key, Vec<u8>)| {
            let name = key.rsplit_once('/').map_or(&**key, |(name, _)| name);
            (key.clone(), frame(name, value))
        };
        Ok(self.0.iter().filter(|(key, _)| keys.contains(key)).map(framed).collect())
    }

    fn write(&mut self, _: Vec<(record::Key, Vec<u8>)>) -> Result<(), StoreError> {
        unreachable!("inspecting a store writes nothing")
    }

    fn remove(&mut self, _: Range<record::Key>) -> Result<(), StoreError> {
        unreachable!("inspecting a store removes nothing")
    }
}

pub(crate) fn run(input: &[u8]) -> bool {
    let Ok(records) = Records::decode(input) else { return false };
    let accepted = [
        records.frame.and_then(|bytes| check_frame(&bytes)),
        records.checkpoint.and_then(|bytes| check_log(&bytes, &records.batches)),
        records.archived_table.and_then(|bytes| check_archived_table(&bytes)),
        records.backup.and_then(|bytes| check_backup(&bytes)),
        check_journal(&records.commits, &records.torn_end),
    ];
    accepted.contains(&Some(()))
}

fn check_frame(bytes: &[u8]) -> Option<()> {
    assert_eq!(unframe(BACKUP, &frame(BACKUP, bytes)), Ok(bytes));
    // The first eight bytes have the format, which may be an earlier one.
    assert_eq!(frame(BACKUP, unframe(BACKUP, bytes).ok()?)[8..], bytes[8..]);
    Some(())
}

fn check_log(checkpoint: &[u8], batches: &[Vec<u8>]) -> Option<()> {
    let mut state = codec::decode_state(checkpoint).ok()?;
    for batch in batches {
        let changes = codec::decode_changes(batch).ok()?;
        let encoded = codec::encode_changes(&changes);
        assert_eq!(codec::encode_changes(&codec::decode_changes(&encoded).unwrap()), encoded);
        changes.iter().for_each(|change| state.apply(change));
    }
    check_state(state);
    Some(())
}

fn check_journal(commits: &[Vec<u8>], torn_end: &[u8]) -> Option<()> {
    commits.first()?;
    let (store, state) = Store::inspect(Box::new(Pairs(read_journal(commits, torn_end)))).ok()?;
    assert!(store.head.first <= store.head.next);
    check_state(state);
    Some(())
}

fn check_archived_table(bytes: &[u8]) -> Option<()> {
    let table = codec::decode_archive(bytes).ok()?;
    assert_eq!(table.placement.replicas().count(), table.placement.replica_count());
    Some(())
}

fn check_backup(bytes: &[u8]) -> Option<()> {
    let mut state = Backup::read(&frame(BACKUP, bytes)).ok()?.state;
    state.prepare_restore(&State::default(), "an operator", NOW);
    check_state(state);
    Some(())
}

/// A state comes back from its checkpoint, and a manager can go on from it.
fn check_state(state: State) {
    // Records are compared, and not states, because a figure that is NaN differs from itself.
    let checkpoint = codec::encode_state(&state);
    let copy = match codec::decode_state(&checkpoint) {
        // A counter that starts at the limit can be counted past it.
        Err(cause) if cause.0.ends_with("too high to count on from") => return,
        copy => copy.unwrap(),
    };
    assert_eq!(codec::encode_state(&copy), checkpoint);
    assert_eq!(copy.purges, state.purges);

    if let Some(deployment) = &state.deployment {
        black_box(table_messages(deployment, Transfer::Snapshot));
        for step in &deployment.steps {
            black_box(table_messages(deployment, Transfer::Delta { base: step.from }));
        }
        for (router, policy) in deployment.routes.routers().ids().zip(&deployment.policies) {
            black_box(view_messages(Some(deployment.view(router)), policy));
        }
        let archived = codec::decode_archive(&codec::encode_archive(deployment)).unwrap();
        assert_eq!(archived.placement, *deployment.table.placement());
    }
    let mut manager = Manager::new(Settings::default(), state, NOW);
    manager.tick(NOW);
    black_box(manager.status());
    drop(manager.steer(Order::Resume, "an operator", NOW));
    manager.purge(vec![Purge::All], "an operator", NOW).unwrap();
    drop(manager.begin_epoch(Trigger::Operator.into(), NOW));
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![Records { frame: Some(frame(BACKUP, b"payload")), ..Records::default() }];
    for algorithm in [Algorithm::default(), Algorithm::Adaptive] {
        let (changes, state) = short_life(algorithm);
        let checkpoint = codec::encode_state(&state);
        let table = codec::encode_archive(state.deployment.as_ref().unwrap());
        let mut epochs: Vec<_> = state.history.iter().map(|epoch| epoch.table_epoch).collect();
        epochs.dedup();
        let backed_up = |epoch| v1::BackedUpTable { epoch, record: table.clone() };
        let backup = v1::Backup {
            checkpoint: checkpoint.clone(),
            tables: epochs.into_iter().map(backed_up).collect(),
        };
        // A manager makes these only after time has passed, or when an operator asks.
        let rare_changes = [
            Change::Measured { sizes: vec![("/x".into(), 2)], at: NOW },
            Change::Standing { router: "a".into(), standing: Standing::Down },
            Change::PrunedTo(1),
            Change::Forgotten("b".into()),
            Change::Generation(NOW.0 + 1),
        ];
        let log = |checkpoint, changes: &[Change]| Records {
            checkpoint: Some(checkpoint),
            batches: vec![codec::encode_changes(changes)],
            ..Records::default()
        };
        let head = v1::Head { first: 0, next: 1, era: 0, checkpoint_apart: true };
        let first_batch = ("log/0000000000000000/00000000".into(), codec::encode_changes(&changes));
        let commits = vec![commit_of(vec![first_batch, ("head".into(), head.encode_to_vec())])];
        seeds.extend([
            Records { commits, torn_end: b"ICNM".into(), ..Records::default() },
            log(Vec::new(), &changes),
            log(checkpoint, &rare_changes),
            Records { archived_table: Some(table), ..Records::default() },
            Records { backup: Some(backup.encode_to_vec()), ..Records::default() },
        ]);
    }
    seeds.iter().map(Message::encode_to_vec).collect()
}

/// The changes and the last state of a manager that plans two epochs and takes some orders.
fn short_life(algorithm: Algorithm) -> (Vec<Change>, State) {
    let planning = Options { algorithm, ..Options::default() };
    let mut manager =
        Manager::new(Settings { planning, ..Settings::default() }, State::default(), NOW);
    let mut catalog = Catalog::new();
    catalog.insert("/", Source::new("o").with_origin_cost(4.0)).unwrap();
    let topology = Topology::new(&[Link::new("o", "a", 1.0)]).unwrap();
    let network = Network {
        topology: Some(topology.into()),
        catalog: Some(catalog.into()),
        ..Network::default()
    };
    manager.apply(network, NOW).unwrap();
    for (router, neighbour) in [("a", "o"), ("b", "a")] {
        let links = vec![Link::new(router, neighbour, 2.0)];
        let registration = Registration {
            router: router.into(),
            incarnation: 1,
            profile: crate::model::Profile::registered(Some(1e6), "zone", true),
            capacity: 1,
            links,
            adaptive: true,
        };
        manager.register(registration, NOW).unwrap();
    }
    for (sequence, counts) in [(1, [("/x", 10), ("/y", 5)]), (2, [("/z", 900), ("/y", 5)])] {
        let report = Report {
            router: "b".into(),
            incarnation: 1,
            sequence,
            counts: counts.into_iter().collect(),
            unnamed: 1,
            outcomes: Outcomes::of(ServedBy::Peer, 9, Some(1.5), true),
        };
        manager.report(report, NOW).unwrap();
        let request = Trigger::Operator.into();
        let planned = manager.begin_epoch(request, NOW).run(&Control::default());
        manager.end_epoch(request, planned, NOW).unwrap();
    }
    for order in [Order::Pin(("b".into(), "/x".into())), Order::Drain("a".into()), Order::Pause] {
        manager.steer(order, "jo", NOW).unwrap();
    }
    let purges = vec![Purge::All, Purge::Name("/x".into()), Purge::Prefix("/y".into())];
    manager.purge(purges, "jo", NOW).unwrap();
    manager.invalidate("a", vec![Key(7)], NOW).unwrap();
    (manager.take_changes(), manager.into_state())
}
