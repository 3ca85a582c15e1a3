//! The store on a real folder.

use std::path::Path;
use std::time::Duration;

use prost::Message;
use sha2::{Digest, Sha256};

use super::*;
use crate::agent::planes::nfd::codec::tlv::element;
use crate::agent::planes::nfd::codec::{Data, Interest, NAME};
use crate::agent::planes::nfd::fuzz::segment;
use crate::model::Timestamp;
use crate::wire::{frame, stored};

const STALE: Timestamp = Timestamp(0);
const FRESH: Timestamp = Timestamp(u64::MAX);

fn name(uri: &str) -> Name {
    Name::from_uri(uri).unwrap()
}

fn opened(folder: &Path, anchor: &[u8]) -> Store {
    let store = Store::open(folder, anchor.into()).unwrap();
    store.recover().unwrap();
    store
}

fn put(store: &Store, data: Data, fresh_until: Timestamp) -> Arc<Object> {
    store.write(&Part::of(&data).unwrap().0, &[Stored { data, fresh_until }]).unwrap()
}

/// `flags` has P for CanBePrefix, F for MustBeFresh, and L for a last resort.
async fn answer(store: &Store, uri: &str, flags: &str) -> Option<Data> {
    let (can_be_prefix, must_be_fresh) = (flags.contains('P'), flags.contains('F'));
    let interest =
        Interest { can_be_prefix, must_be_fresh, ..Interest::new(name(uri), Duration::ZERO) };
    let freshness = if flags.contains('L') { Freshness::LastResort } else { Freshness::Strict };
    store.read(&store.find(&interest, freshness)?).await.unwrap()
}

async fn text(store: &Store, uri: &str, flags: &str) -> String {
    let data = answer(store, uri, flags).await;
    data.map_or("-".into(), |data| String::from_utf8_lossy(data.content()).into())
}

#[tokio::test]
async fn a_prefix_finds_the_first_packet_that_is_fresh_enough() {
    let folder = tempfile::tempdir().unwrap();
    let store = opened(folder.path(), b"");
    put(&store, segment(&name("/a/v=1"), 1, 2, b"one"), STALE);
    put(&store, segment(&name("/a/v=1"), 2, 2, b"two"), FRESH);
    put(&store, Data::digested(name("/ab"), &[], b"other"), FRESH);
    let cases = [
        ("/a", "", "-"),
        ("/a", "P", "one"),
        ("/a/v=1", "PF", "two"),
        ("/a/v=1/seg=0", "P", "-"),
        ("/a/v=1/seg=1", "PF", "-"),
        ("/a/v=2", "P", "-"),
        ("/ab", "F", "other"),
    ];
    for (uri, flags, expected) in cases {
        assert_eq!(text(&store, uri, flags).await, expected, "{uri} {flags}");
    }
}

#[tokio::test]
async fn discovery_names_the_highest_version_and_outlives_its_own_freshness_only_as_a_last_resort()
{
    let folder = tempfile::tempdir().unwrap();
    let store = opened(folder.path(), b"");
    for version in [name("/a/v=300"), name("/a/v=2")] {
        put(&store, segment(&version, 0, 0, b""), FRESH);
        put(&store, segment(&name("/a/32=metadata/v=9"), 0, 0, &element(NAME, &version.0)), STALE);
    }
    let discovered = async |flags| answer(&store, "/a/32=metadata", flags).await?.discovered();
    assert_eq!(discovered("P").await, Some(name("/a/v=300")));
    assert_eq!(discovered("PF").await, None);
    assert_eq!(discovered("PFL").await, Some(name("/a/v=300")));
    put(&store, segment(&name("/a/v=300"), 0, 0, b""), STALE);
    assert_eq!(discovered("PFL").await, None);
}

#[tokio::test]
async fn a_replaced_packet_is_never_served_again_and_takes_room_only_if_it_has_grown() {
    let (folder, object) = (tempfile::tempdir().unwrap(), name("/a"));
    let store = opened(folder.path(), b"");
    put(&store, segment(&object, 0, 1, b"first"), FRESH);
    let held = put(&store, segment(&object, 1, 1, b"old"), STALE);
    let length = held.length();
    assert_eq!(text(&store, "/a/seg=1", "").await, "old");
    put(&store, segment(&object, 1, 1, b"new"), FRESH);
    assert_eq!((text(&store, "/a/seg=1", "F").await, held.length()), ("new".into(), length));

    let longer = segment(&object, 0, 1, b"much longer than it was");
    let growth = held.growth(Part::Segment(0), &longer);
    assert_eq!(put(&store, longer, FRESH).length(), length + growth);
    let store = opened(folder.path(), b"");
    assert_eq!(text(&store, "/a/seg=0", "F").await, "much longer than it was");
    assert_eq!(store.get(&object).unwrap().length(), length + growth);
}

#[tokio::test]
async fn a_large_object_reads_back_across_blocks_in_any_order() {
    let (folder, object) = (tempfile::tempdir().unwrap(), name("/a"));
    let store = opened(folder.path(), b"");
    let packet =
        |number: u64| segment(&object, number, 99, &vec![number as u8; 8000 + 7 * number as usize]);
    for number in (0..100).map(|step| step * 37 % 100) {
        assert!(store.get(&object).is_none_or(|held| !held.is_whole()));
        put(&store, packet(number), FRESH);
        assert_eq!(answer(&store, &format!("/a/seg={number}"), "").await, Some(packet(number)));
    }
    assert!(store.get(&object).unwrap().is_whole());
}

#[tokio::test]
async fn damage_to_any_byte_loses_packets_but_never_changes_one() {
    let (folder, object) = (tempfile::tempdir().unwrap(), name("/a"));
    let packets = [0, 1].map(|number| segment(&object, number, 1, b"content"));
    let store = opened(folder.path(), b"");
    let path = packets.clone().map(|data| put(&store, data, STALE))[0].path.clone();
    let (sound, mut lost) = (fs::read(&path).unwrap(), 0);
    for at in 0..sound.len() {
        let mut damaged = sound.clone();
        damaged[at] ^= 0x40;
        fs::write(&path, damaged).unwrap();
        let store = opened(folder.path(), b"");
        for data in &packets {
            let uri = data.name.to_string();
            assert!(answer(&store, &uri, "").await.is_none_or(|read| read == *data), "byte {at}");
            assert_eq!(answer(&store, &uri, "F").await, None, "byte {at}");
        }
        lost += usize::from(store.get(&object).is_none_or(|held| !held.is_whole()));
    }
    assert_eq!(lost, sound.len() - 16, "only the slack of the two records is unchecked");
}

#[test]
fn what_was_not_verified_with_the_trust_anchor_is_dropped() {
    let folder = tempfile::tempdir().unwrap();
    put(&opened(folder.path(), b"one"), segment(&name("/a"), 0, 0, b""), FRESH);
    let held =
        [&b"one"[..], b"", b"two"].map(|anchor| opened(folder.path(), anchor).objects().len());
    assert_eq!(held, [1, 1, 0]);
}

#[tokio::test]
async fn a_replica_of_the_first_release_is_converted_unless_it_is_damaged() {
    let folder = tempfile::tempdir().unwrap();
    for (file, is_damaged) in [("sound", false), ("damaged", true)] {
        let wires = [0, 1].map(|number| segment(&Name::of(&[file]), number, 1, b"content").wire);
        let bytes = wires.concat();
        let label = stored::Label {
            content: format!("/{file}"),
            sha256: Sha256::digest(&bytes[usize::from(is_damaged)..]).to_vec(),
            fresh_until_ms: FRESH.0,
            packet_ends: vec![wires[0].len() as u64, bytes.len() as u64],
            ..Default::default()
        };
        for (part, bytes) in [("labels", frame(file, &label.encode_to_vec())), ("replicas", bytes)]
        {
            fs::create_dir_all(folder.path().join(part)).unwrap();
            fs::write(folder.path().join(part).join(file), bytes).unwrap();
        }
    }
    drop(opened(folder.path(), b""));
    let store = opened(folder.path(), b"");
    assert_eq!((store.objects().len(), folder.path().read_dir().unwrap().count()), (1, 1));
    assert_eq!(
        [text(&store, "/sound/seg=1", "").await, text(&store, "/sound/seg=1", "F").await],
        ["content", "-"]
    );
}

#[test]
fn a_removal_is_not_durable_until_the_file_is_gone() {
    let (folder, object) = (tempfile::tempdir().unwrap(), name("/a"));
    let store = opened(folder.path(), b"");
    let path = put(&store, segment(&object, 0, 0, b""), FRESH).path.clone();
    // Nobody can unlink a folder.
    fs::remove_file(&path).and_then(|()| fs::create_dir(&path)).unwrap();
    store.remove(&object);
    assert!(store.get(&object).is_none() && store.sync().is_err() && store.sync().is_err());
    fs::remove_dir(&path).and_then(|()| fs::write(&path, "")).unwrap();
    assert!(store.sync().is_ok() && !path.exists());
}
