//! The codec, against the packet specification's examples and against python-ndn.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::{Interest, Name, Packet, Reason, tlv};
use crate::agent::planes::nfd::forwarder::key::CommandSigner;
use crate::agent::planes::nfd::forwarder::management::{Gathered, add_segment, command_name};
use crate::agent::planes::nfd::fuzz;
use crate::model::Timestamp;

fn name(uri: &str) -> Name {
    Name::from_uri(uri).unwrap()
}

fn random_name(rng: &mut ChaCha8Rng) -> Name {
    let component = |_| {
        let kind = [8, 8, 32, 50, 54, 300][rng.random_range(0..6)];
        let length = [0, 1, 2, 3, 8, 260][rng.random_range(0..6)];
        tlv::element(
            kind,
            &(0..length).map(|_| b"\0a.=/%\xff"[rng.random_range(0..7)]).collect::<Vec<_>>(),
        )
    };
    Name((0..4).flat_map(component).collect())
}

#[test]
fn uris_follow_the_specification() {
    assert_eq!(
        name("/a/%2F/.../..../seg=256").0,
        b"\x08\x01a\x08\x01/\x08\x00\x08\x01.\x32\x02\x01\x00"
    );
    assert_eq!(name("ndn:/50=%03/").to_string(), "/seg=3");
    assert_eq!(name("/50=%00%03").to_string(), "/50=%00%03", "another encoding is another name");
    assert_eq!(["a", "/..", "//a", "/seg=x", "/0=a"].map(Name::from_uri), [const { None }; 5]);
}

#[test]
fn a_packet_belongs_to_its_object_unless_it_is_discovery() {
    assert_eq!(name("/a/v=1/seg=7").object(), Some((name("/a/v=1"), Some(7))));
    assert_eq!(name("/a").object(), Some((name("/a"), None)));
    assert_eq!(name("/a/32=metadata/v=1/seg=0").object(), None);
}

#[test]
fn a_malformed_name_is_not_taken_for_the_object_whose_uri_it_prints_as() {
    let cut_off = b"\x08\x01a\x08";
    let (long_type, long_length) = (b"\xfd\x00\x08\x01a", b"\x08\xfd\x00\x01a");
    let (type_zero, type_too_high) = (b"\x00\x01a", b"\xfe\x00\x01\x00\x00\x01a");
    for bytes in [&cut_off[..], long_type, long_length, type_zero, type_too_high] {
        assert_eq!(Name(bytes.into()).object(), None, "{bytes:?}");
    }
    let long = name(&format!("/65535={}", "a".repeat(253)));
    assert_eq!(long.object(), Some((long, None)));
}

#[test]
fn a_dataset_is_gathered_from_its_first_segment_to_its_last_and_no_further() {
    let (dataset, mut entries) = (name("/list/v=1"), Vec::new());
    let mut add = |segment, content: &[u8], is_first_answer| {
        add_segment(&mut entries, &fuzz::segment(&dataset, segment, 1, content), is_first_answer)
    };
    assert_eq!(add(1, b"b", true), Some(Gathered::Lacks(name("/list/v=1/seg=0"))));
    assert_eq!(add(0, b"a", false), Some(Gathered::Lacks(name("/list/v=1/seg=1"))));
    assert_eq!(add(1, b"b", false), Some(Gathered::Whole));
    assert_eq!(add(u64::MAX, b"", false), None);
    assert_eq!(entries, b"ab");
}

#[test]
fn any_name_survives_its_uri_and_no_damage_to_a_packet_panics() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    for _ in 0..rounds {
        let original = random_name(&mut rng);
        assert_eq!(name(&original.to_string()), original);
        let mut frame = CommandSigner::with_digest(&original, Timestamp(1)).frame(Some(7));
        for _ in 0..3 {
            let at = rng.random_range(0..frame.len());
            frame[at] = [6, 253, 255, rng.random()][rng.random_range(0..4)];
        }
        match Packet::parse(&frame.into()) {
            Some(Packet::Interest(interest) | Packet::Nack(interest, _)) => {
                drop((interest.name.object(), interest.name.to_string(), interest.frame(None)));
            }
            Some(Packet::Data(data)) => _ = (data.is_intact(), data.last_segment()),
            None => {}
        }
    }
}

#[test]
#[ignore = "needs PYTHON: an interpreter with python-ndn"]
fn python_ndn_reads_what_is_written_here_and_the_other_way_round() {
    let object = name("/a/b%00%2F/32=k/v=70000");
    let interest = Interest::for_latest(object.with_segment(3), Duration::from_millis(1500));
    let command = CommandSigner::with_digest(
        &command_name("rib", "register", &[tlv::element(7, &object.0), tlv::number(106, 300)]),
        Timestamp(1234),
    );
    let written = json!({
        "interest": hex::encode(interest.frame(Some(263))),
        "nack": hex::encode(interest.nack(Reason::NO_ROUTE)),
        "command": hex::encode(command.frame(None)),
    });
    let mut python = Command::new(std::env::var_os("PYTHON").expect("this test needs PYTHON"));
    python.args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/python/ndn_codec.py")]);
    let mut python = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    python.stdin.take().unwrap().write_all(written.to_string().as_bytes()).unwrap();
    let theirs: Value = serde_json::from_slice(&python.wait_with_output().unwrap().stdout).unwrap();

    let uri = "/a/b%00%2F/32=k/v=70000/seg=3";
    assert_eq!(theirs["read_interest"], json!([uri, true, true, 1500, 263]));
    assert_eq!(theirs["read_nack"], json!([uri, 150]));
    assert_eq!(theirs["read_command"], json!([object.to_string(), 300, 1234, true, true]));

    let packet = |key: &str| {
        Packet::parse(&hex::decode(theirs[key].as_str().unwrap()).unwrap().into()).unwrap()
    };
    let Packet::Interest(got) = packet("interest") else { panic!("it is no Interest") };
    assert_eq!(
        (got.name.to_string(), got.can_be_prefix, got.must_be_fresh),
        (uri.into(), false, true)
    );
    assert_eq!((got.lifetime.as_millis(), got.arrival.face), (700, Some(258)));
    assert!(matches!(packet("nack"), Packet::Nack(refused, _) if refused.name == got.name));
    let (Packet::Data(data), Packet::Data(damaged)) = (packet("data"), packet("damaged")) else {
        panic!("they are no Data")
    };
    assert_eq!(
        (data.content(), data.last_segment(), data.freshness().as_millis()),
        (&[7; 300][..], Some(9), 250)
    );
    assert!(got.is_answered_by(&data) && data.is_intact() && !damaged.is_intact());
    assert!(
        matches!(Packet::parse(&data.frame().into()), Some(Packet::Data(sent)) if sent.wire == data.wire)
    );
}
