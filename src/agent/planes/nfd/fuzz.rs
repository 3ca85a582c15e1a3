//! Fuzzes NDN. An input is read as a stream of packets from NFD, as a dataset, as a certificate's
//! file, and as a URI.

use std::time::Duration;

use bytes::Bytes;

use super::codec::data::{FINAL_BLOCK_ID, FRESHNESS_PERIOD};
use super::codec::tlv::{self, element, number};
use super::codec::{Certificate, Data, FaceId, Interest, NAME, Name, Packet, Reason};
use super::forwarder::faces::{LinkFace, URI};
use super::forwarder::fib::{Fib, Mend, NEXT_HOP};
use super::forwarder::fields::{COST, ENTRY, FACE_ID};
use super::forwarder::key::{CommandSigner, Key};
use super::forwarder::management::{Gathered, add_segment, command_name};
use super::forwarder::strategies::Strategies;
use super::peers::{Ask, unwrap};
use super::store::{Freshness, Part};
use crate::model::Timestamp;

const OWN_FACE: FaceId = 1;
const NEIGHBOUR: &str = "udp4://192.0.2.1:6363";

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let uri = "ndn:/a/b%00%2F/.../32=k/300=x/v=70000";
    let object = Name::from_uri(uri).unwrap();
    let interest = Interest {
        hint: element(NAME, &object.0),
        hop_limit: Some(9),
        ..Interest::for_latest(object.with_segment(3), Duration::from_secs(2))
    };
    let ask = Ask { interest: interest.clone(), purged: 7, freshness: Freshness::LastResort };
    let command = command_name("rib", "register", &[element(NAME, &object.0)]);
    let hop = |face, cost| element(NEXT_HOP, &[number(FACE_ID, face), number(COST, cost)].concat());
    let face = element(ENTRY, &[number(FACE_ID, 300), element(URI, NEIGHBOUR.as_bytes())].concat());
    let route = element(ENTRY, &[element(NAME, &object.0), hop(OWN_FACE, 0), hop(300, 5)].concat());
    let dataset = Name::of(&["localhost", "nfd", "fib", "list"]);
    let key = Key::generate(&object).unwrap();
    vec![
        uri.into(),
        [interest.frame(None), interest.frame(Some(263)), interest.nack(Reason::NO_ROUTE)].concat(),
        CommandSigner::with_digest(&command, Timestamp(1234)).frame(None),
        ask.wrap("holder").frame(None),
        key.certify(&key, "21000101T000000").wire.into(),
        segment(&object, 1 << 40, 1 << 41, b"content").wire.repeat(2),
        [segment(&dataset, 0, 1, &face).wire, segment(&dataset, 1, 1, &route).wire].concat(),
    ]
}

/// One segment of an object, signed with a plain digest.
pub(super) fn segment(object: &Name, segment: u64, last: u64, content: &[u8]) -> Data {
    let last = element(FINAL_BLOCK_ID, &Name::default().with_segment(last).0);
    let meta_info = [number(FRESHNESS_PERIOD, 1000), last].concat();
    Data::digested(object.with_segment(segment), &meta_info, content)
}

pub(crate) fn run(input: &[u8]) -> bool {
    let mut packets = Vec::new();
    for frame in tlv::elements(input) {
        assert_eq!(tlv::whole_length(frame.whole), Some(frame.whole.len() as u64));
        assert_eq!(tlv::find(&element(frame.kind, frame.value), frame.kind), Some(frame.value));
        packets.extend(Packet::parse(&Bytes::copy_from_slice(frame.whole)));
    }
    for packet in &packets {
        match packet {
            Packet::Interest(interest) | Packet::Nack(interest, _) => check_interest(interest),
            Packet::Data(data) => check_data(data),
        }
    }
    check_dataset(&gather_dataset(&packets));
    check_dataset(input);
    std::hint::black_box(Certificate::from_file(input));

    let name = str::from_utf8(input).ok().and_then(Name::from_uri);
    if let Some(name) = &name {
        assert_eq!(Name::from_uri(&name.to_string()).as_ref(), Some(name));
        check_name(name);
    }
    !packets.is_empty() || name.is_some()
}

fn check_name(name: &Name) {
    assert!(name.prefixes().all(|prefix| name.0.starts_with(prefix)));
    // Objects are counted, planned and stored by their URIs, so no two may share one.
    if let Some((object, _)) = name.object() {
        assert!(object.is_prefix_of(name));
        assert_eq!(Name::from_uri(&object.to_string()), Some(object));
    }
}

/// What is sent on, or sent back, is the same.
fn check_interest(interest: &Interest) {
    check_name(&interest.name);
    let mut expected = interest.clone();
    expected.arrival.face = None;
    for hop in [None, Some(300)] {
        assert_eq!(
            Packet::parse(&interest.frame(hop).into()),
            Some(Packet::Interest(expected.clone()))
        );
    }
    expected.arrival.congestion_mark = None;
    let nack = interest.nack(Reason::NO_ROUTE).into();
    assert_eq!(Packet::parse(&nack), Some(Packet::Nack(expected, Reason::NO_ROUTE)));
    assert_eq!(interest.relayed(Duration::ZERO).relayed(Duration::ZERO).nonce, interest.nonce);

    let ask = Ask { interest: interest.clone(), purged: 7, freshness: Freshness::Strict };
    assert_eq!(Ask::inside(&ask.wrap("holder")).unwrap().interest.question(), interest.question());
    std::hint::black_box((Ask::inside(interest), interest.delegations().count()));
}

/// A signature covers the bytes, so they must be passed on as they came.
fn check_data(data: &Data) {
    check_name(&data.name);
    let Some(Packet::Data(sent)) = Packet::parse(&data.frame().into()) else {
        panic!("{data:?} is sent on as something else");
    };
    assert_eq!(sent.wire, data.wire);
    let signs_itself =
        Certificate::of(data.clone()).map(|certificate| certificate.has_signed(data));
    std::hint::black_box((
        data.is_intact(),
        data.is_denial(),
        Part::of(data),
        unwrap(data),
        signs_itself,
    ));
}

fn gather_dataset(packets: &[Packet]) -> Vec<u8> {
    let mut entries = Vec::new();
    for (position, packet) in packets.iter().enumerate() {
        let Packet::Data(data) = packet else { break };
        match add_segment(&mut entries, data, position == 0) {
            Some(Gathered::Lacks(next)) => assert_ne!(next, data.name),
            Some(Gathered::Whole) | None => break,
        }
    }
    entries
}

/// No Interest goes back to the agent, or to where it came from.
fn check_dataset(entries: &[u8]) {
    let fib = Fib::new(entries, OWN_FACE);
    let prefixes = tlv::all(entries, ENTRY).filter_map(|entry| tlv::find(entry, NAME));
    let prefixes: Vec<_> = prefixes.map(|prefix| Name(prefix.into())).collect();
    for prefix in &prefixes {
        let mut interest = Interest::new(prefix.clone(), Duration::ZERO);
        let (_, hops) = fib.route(&interest);
        assert!(!hops.contains(&OWN_FACE));
        interest.arrival.face = hops.first().copied();
        assert!(fib.route(&interest).1.iter().all(|hop| Some(hop) != hops.first()));
    }
    assert!(!fib.mends(&prefixes).iter().any(|mend| matches!(mend, Mend::Overtake(_, OWN_FACE))));
    let is_peer = LinkFace::all_in(entries).iter().any(|face| face.leads_to(NEIGHBOUR));
    std::hint::black_box((is_peer, Strategies::new(entries).under(&prefixes).len()));
}
