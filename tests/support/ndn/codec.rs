//! NDN's packet format and link protocol, as far as tests need them. It shares nothing with the
//! product, and panics on what is malformed.

#![allow(dead_code, reason = "each user needs its own part")]

use std::fmt;

use sha2::{Digest, Sha256};

/// The numbers of TLV types.
pub mod kind {
    pub const IMPLICIT_DIGEST: u64 = 1;
    pub const PARAMETERS_DIGEST: u64 = 2;
    pub const INTEREST: u64 = 5;
    pub const DATA: u64 = 6;
    pub const NAME: u64 = 7;
    pub const GENERIC: u64 = 8;
    pub const NONCE: u64 = 10;
    pub const LIFETIME: u64 = 12;
    pub const MUST_BE_FRESH: u64 = 18;
    pub const META_INFO: u64 = 20;
    pub const CONTENT: u64 = 21;
    pub const SIGNATURE_INFO: u64 = 22;
    pub const SIGNATURE_VALUE: u64 = 23;
    pub const CONTENT_TYPE: u64 = 24;
    pub const FRESHNESS: u64 = 25;
    pub const FINAL_BLOCK: u64 = 26;
    pub const SIGNATURE_TYPE: u64 = 27;
    pub const FORWARDING_HINT: u64 = 30;
    pub const CAN_BE_PREFIX: u64 = 33;
    pub const HOP_LIMIT: u64 = 34;
    pub const PARAMETERS: u64 = 36;
    pub const SIGNATURE_NONCE: u64 = 38;
    pub const SIGNATURE_TIME: u64 = 40;
    pub const INTEREST_SIGNATURE_INFO: u64 = 44;
    pub const INTEREST_SIGNATURE_VALUE: u64 = 46;
    pub const SEGMENT: u64 = 50;
    pub const VERSION: u64 = 54;
    pub const FRAGMENT: u64 = 80;
    pub const PIT_TOKEN: u64 = 98;
    pub const LP_PACKET: u64 = 100;
    pub const CONTROL_RESPONSE: u64 = 101;
    pub const STATUS_CODE: u64 = 102;
    pub const CONTROL_PARAMETERS: u64 = 104;
    pub const FACE_ID: u64 = 105;
    pub const COST: u64 = 106;
    pub const FLAGS: u64 = 108;
    pub const MASK: u64 = 112;
    pub const NACK: u64 = 800;
    pub const NACK_REASON: u64 = 801;
    pub const INCOMING_FACE: u64 = 812;
    pub const NEXT_HOP_FACE: u64 = 816;
    pub const CACHE_POLICY: u64 = 820;
    pub const CACHE_POLICY_TYPE: u64 = 821;
    pub const CONGESTION_MARK: u64 = 832;
}

/// The reasons of a Nack.
pub mod reason {
    pub const NONE: u64 = 0;
    pub const CONGESTION: u64 = 50;
    pub const DUPLICATE: u64 = 100;
    pub const NO_ROUTE: u64 = 150;
}

fn varying(value: u64) -> Vec<u8> {
    let bytes = value.to_be_bytes();
    match value {
        0..253 => vec![value as u8],
        253..0x1_0000 => [&[253], &bytes[6..]].concat(),
        0x1_0000..0x1_0000_0000 => [&[254], &bytes[4..]].concat(),
        _ => [&[255], &bytes[..]].concat(),
    }
}

fn split_varying(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (&first, rest) = bytes.split_first()?;
    if first < 253 {
        return Some((first.into(), rest));
    }
    let (value, rest) = rest.split_at_checked(2 << (first - 253))?;
    Some((to_number(value), rest))
}

pub fn tlv(kind: u64, value: &[u8]) -> Vec<u8> {
    [&varying(kind), &varying(value.len() as u64), value].concat()
}

/// An element whose value is a non-negative integer.
pub fn number(kind: u64, value: u64) -> Vec<u8> {
    let width = [1, 2, 4].into_iter().find(|width| value >> (8 * width) == 0).unwrap_or(8);
    tlv(kind, &value.to_be_bytes()[8 - width..])
}

pub fn to_number(value: &[u8]) -> u64 {
    value.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// The first element's type and value, and what follows it. Nothing if it is not yet whole.
pub fn split(bytes: &[u8]) -> Option<(u64, &[u8], &[u8])> {
    let (kind, rest) = split_varying(bytes)?;
    let (length, rest) = split_varying(rest)?;
    let (value, rest) = rest.split_at_checked(length as usize)?;
    Some((kind, value, rest))
}

/// The type and value of each element.
pub fn elements(mut bytes: &[u8]) -> Vec<(u64, &[u8])> {
    let mut found = Vec::new();
    while !bytes.is_empty() {
        let (kind, value, rest) = split(bytes).expect("a whole element");
        found.push((kind, value));
        bytes = rest;
    }
    found
}

/// The value of the first element of a type.
pub fn find(bytes: &[u8], kind: u64) -> Option<&[u8]> {
    elements(bytes).into_iter().find(|element| element.0 == kind).map(|element| element.1)
}

pub fn find_number(bytes: &[u8], kind: u64) -> Option<u64> {
    find(bytes, kind).map(to_number)
}

fn optional_number(kind: u64, value: Option<u64>) -> Vec<u8> {
    value.map(|value| number(kind, value)).unwrap_or_default()
}

fn flag(kind: u64, is_set: bool) -> Vec<u8> {
    if is_set { tlv(kind, &[]) } else { Vec::new() }
}

/// Each component with its type.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name(pub Vec<(u64, Vec<u8>)>);

impl Name {
    /// Reads a URI with percent escapes, `seg=`, `v=` and types by number, as in `32=metadata`.
    pub fn parse(uri: &str) -> Self {
        let numbered = |kind, text: &str| {
            (kind, split(&number(kind, text.parse().unwrap())).unwrap().1.to_vec())
        };
        let unescaped = |text| percent_encoding::percent_decode_str(text).collect();
        let component = |text| match str::split_once(text, '=') {
            Some(("seg", value)) => numbered(kind::SEGMENT, value),
            Some(("v", value)) => numbered(kind::VERSION, value),
            Some((kind, value)) => (kind.parse().expect("a component's type"), unescaped(value)),
            None => (kind::GENERIC, unescaped(text)),
        };
        Self(uri.split('/').filter(|text| !text.is_empty()).map(component).collect())
    }

    /// From the value of a Name element.
    pub fn decode(value: &[u8]) -> Self {
        Self(elements(value).into_iter().map(|(kind, value)| (kind, value.to_vec())).collect())
    }

    /// The components, without the element around them.
    pub fn value(&self) -> Vec<u8> {
        self.0.iter().flat_map(|(kind, value)| tlv(*kind, value)).collect()
    }

    pub fn encode(&self) -> Vec<u8> {
        tlv(kind::NAME, &self.value())
    }

    pub fn with(mut self, kind: u64, value: &[u8]) -> Self {
        self.0.push((kind, value.to_vec()));
        self
    }

    pub fn starts_with(&self, prefix: &Self) -> bool {
        self.0.starts_with(&prefix.0)
    }

    /// The number in its last component, if that is a segment.
    pub fn segment(&self) -> Option<u64> {
        self.0.last().filter(|last| last.0 == kind::SEGMENT).map(|last| to_number(&last.1))
    }
}

impl From<&str> for Name {
    fn from(uri: &str) -> Self {
        Self::parse(uri)
    }
}

impl From<String> for Name {
    fn from(uri: String) -> Self {
        Self::parse(&uri)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        const ESCAPED: &percent_encoding::AsciiSet =
            &percent_encoding::NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
        for (kind, value) in &self.0 {
            let text = percent_encoding::percent_encode(value, ESCAPED);
            match *kind {
                kind::GENERIC => write!(out, "/{text}")?,
                kind::SEGMENT => write!(out, "/seg={}", to_number(value))?,
                kind::VERSION => write!(out, "/v={}", to_number(value))?,
                _ => write!(out, "/{kind}={text}")?,
            }
        }
        if self.0.is_empty() { out.write_str("/") } else { Ok(()) }
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Interest {
    pub name: Name,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub hints: Vec<Name>,
    pub nonce: Option<u32>,
    pub lifetime_ms: Option<u64>,
    pub hop_limit: Option<u8>,
    /// ApplicationParameters and the elements after it, encoded.
    pub tail: Vec<u8>,
}

impl Interest {
    /// With a random nonce.
    pub fn new(name: impl Into<Name>) -> Self {
        Self { name: name.into(), nonce: Some(rand::random()), ..Self::default() }
    }

    /// Adds ApplicationParameters, and their digest to the name.
    pub fn with_parameters(self, parameters: &[u8]) -> Self {
        self.with_tail(tlv(kind::PARAMETERS, parameters))
    }

    /// Signs it with a digest, as a command to a forwarder.
    pub fn signed(self, time_ms: u64) -> Self {
        let info = [
            number(kind::SIGNATURE_TYPE, 0),
            tlv(kind::SIGNATURE_NONCE, &rand::random::<[u8; 8]>()),
            number(kind::SIGNATURE_TIME, time_ms),
        ];
        let covered =
            [tlv(kind::PARAMETERS, &[]), tlv(kind::INTEREST_SIGNATURE_INFO, &info.concat())];
        let digest = Sha256::digest([self.name.value(), covered.concat()].concat());
        self.with_tail([covered.concat(), tlv(kind::INTEREST_SIGNATURE_VALUE, &digest)].concat())
    }

    fn with_tail(self, tail: Vec<u8>) -> Self {
        Self { name: self.name.with(kind::PARAMETERS_DIGEST, &Sha256::digest(&tail)), tail, ..self }
    }

    pub fn encode(&self) -> Vec<u8> {
        let hints: Vec<u8> = self.hints.iter().flat_map(Name::encode).collect();
        let fields = [
            self.name.encode(),
            flag(kind::CAN_BE_PREFIX, self.can_be_prefix),
            flag(kind::MUST_BE_FRESH, self.must_be_fresh),
            if hints.is_empty() { Vec::new() } else { tlv(kind::FORWARDING_HINT, &hints) },
            self.nonce.map(|nonce| tlv(kind::NONCE, &nonce.to_be_bytes())).unwrap_or_default(),
            optional_number(kind::LIFETIME, self.lifetime_ms),
            optional_number(kind::HOP_LIMIT, self.hop_limit.map(u64::from)),
            self.tail.clone(),
        ];
        tlv(kind::INTEREST, &fields.concat())
    }

    pub fn decode(wire: &[u8]) -> Self {
        let fields = find(wire, kind::INTEREST).expect("an Interest");
        let hints = elements(find(fields, kind::FORWARDING_HINT).unwrap_or_default());
        let tail = elements(fields).into_iter().skip_while(|field| field.0 != kind::PARAMETERS);
        Self {
            name: Name::decode(find(fields, kind::NAME).expect("a name")),
            can_be_prefix: find(fields, kind::CAN_BE_PREFIX).is_some(),
            must_be_fresh: find(fields, kind::MUST_BE_FRESH).is_some(),
            hints: hints.into_iter().map(|hint| Name::decode(hint.1)).collect(),
            nonce: find_number(fields, kind::NONCE).map(|nonce| nonce as u32),
            lifetime_ms: find_number(fields, kind::LIFETIME),
            hop_limit: find_number(fields, kind::HOP_LIMIT).map(|limit| limit as u8),
            tail: tail.flat_map(|(kind, value)| tlv(kind, value)).collect(),
        }
    }

    /// Whether the name of this encoded Data satisfies it. Freshness is left to the caller.
    pub fn matches(&self, data: &[u8]) -> bool {
        let name = Data::decode(data).name;
        self.name == name
            || self.can_be_prefix && name.starts_with(&self.name)
            || self.name == full_name(data)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Data {
    pub name: Name,
    pub content_type: Option<u64>,
    pub freshness_ms: Option<u64>,
    /// The segment that FinalBlockId names.
    pub last_segment: Option<u64>,
    pub content: Vec<u8>,
}

impl Data {
    pub fn new(name: impl Into<Name>, content: impl Into<Vec<u8>>) -> Self {
        Self { name: name.into(), content: content.into(), ..Self::default() }
    }

    /// Signed with a digest.
    pub fn encode(&self) -> Vec<u8> {
        let last = self.last_segment.map(|last| number(kind::SEGMENT, last));
        let meta = [
            optional_number(kind::CONTENT_TYPE, self.content_type),
            optional_number(kind::FRESHNESS, self.freshness_ms),
            last.map(|last| tlv(kind::FINAL_BLOCK, &last)).unwrap_or_default(),
        ];
        let covered = [
            self.name.encode(),
            tlv(kind::META_INFO, &meta.concat()),
            tlv(kind::CONTENT, &self.content),
            tlv(kind::SIGNATURE_INFO, &number(kind::SIGNATURE_TYPE, 0)),
        ]
        .concat();
        let signature = tlv(kind::SIGNATURE_VALUE, &Sha256::digest(&covered));
        tlv(kind::DATA, &[covered, signature].concat())
    }

    /// Leaves the signature out.
    pub fn decode(wire: &[u8]) -> Self {
        let fields = find(wire, kind::DATA).expect("a Data packet");
        let meta = find(fields, kind::META_INFO).unwrap_or_default();
        let last = find(meta, kind::FINAL_BLOCK);
        Self {
            name: Name::decode(find(fields, kind::NAME).expect("a name")),
            content_type: find_number(meta, kind::CONTENT_TYPE),
            freshness_ms: find_number(meta, kind::FRESHNESS),
            last_segment: last.and_then(|last| find_number(last, kind::SEGMENT)),
            content: find(fields, kind::CONTENT).unwrap_or_default().to_vec(),
        }
    }
}

/// The name of an encoded Data, with its implicit digest.
pub fn full_name(data: &[u8]) -> Name {
    Data::decode(data).name.with(kind::IMPLICIT_DIGEST, &Sha256::digest(data))
}

/// An encoded Interest or Data, with the fields of the link around it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Frame {
    pub pit_token: Option<Vec<u8>>,
    /// One of [`reason`].
    pub nack: Option<u64>,
    pub incoming_face: Option<u64>,
    pub next_hop_face: Option<u64>,
    pub no_cache: bool,
    pub congestion_mark: Option<u64>,
    /// Empty in an idle frame.
    pub packet: Vec<u8>,
}

impl Frame {
    pub fn of(packet: Vec<u8>) -> Self {
        Self { packet, ..Self::default() }
    }

    pub fn nack(interest: &Interest, reason: u64) -> Self {
        Self { nack: Some(reason), ..Self::of(interest.encode()) }
    }

    /// The Interest that it carries, also in a Nack.
    pub fn interest(&self) -> Option<Interest> {
        self.carries(kind::INTEREST).then(|| Interest::decode(&self.packet))
    }

    pub fn data(&self) -> Option<Data> {
        self.carries(kind::DATA).then(|| Data::decode(&self.packet))
    }

    fn carries(&self, kind: u64) -> bool {
        split(&self.packet).is_some_and(|packet| packet.0 == kind)
    }

    /// The bare packet, if no field is set.
    pub fn encode(&self) -> Vec<u8> {
        let nack = |reason| {
            let reason = Some(reason).filter(|&reason| reason != reason::NONE);
            tlv(kind::NACK, &optional_number(kind::NACK_REASON, reason))
        };
        let no_cache = tlv(kind::CACHE_POLICY, &number(kind::CACHE_POLICY_TYPE, 1));
        let header = [
            self.pit_token.as_ref().map(|token| tlv(kind::PIT_TOKEN, token)).unwrap_or_default(),
            self.nack.map(nack).unwrap_or_default(),
            optional_number(kind::INCOMING_FACE, self.incoming_face),
            optional_number(kind::NEXT_HOP_FACE, self.next_hop_face),
            if self.no_cache { no_cache } else { Vec::new() },
            optional_number(kind::CONGESTION_MARK, self.congestion_mark),
        ]
        .concat();
        if header.is_empty() {
            return self.packet.clone();
        }
        tlv(kind::LP_PACKET, &[header, tlv(kind::FRAGMENT, &self.packet)].concat())
    }

    /// From one whole element: an LpPacket, or a bare packet.
    pub fn decode(wire: &[u8]) -> Self {
        let Some(fields) = find(wire, kind::LP_PACKET) else { return Self::of(wire.to_vec()) };
        let reason = |nack| find_number(nack, kind::NACK_REASON).unwrap_or(reason::NONE);
        Self {
            pit_token: find(fields, kind::PIT_TOKEN).map(<[u8]>::to_vec),
            nack: find(fields, kind::NACK).map(reason),
            incoming_face: find_number(fields, kind::INCOMING_FACE),
            next_hop_face: find_number(fields, kind::NEXT_HOP_FACE),
            no_cache: find(fields, kind::CACHE_POLICY).is_some(),
            congestion_mark: find_number(fields, kind::CONGESTION_MARK),
            packet: find(fields, kind::FRAGMENT).unwrap_or_default().to_vec(),
        }
    }

    /// Takes the first frame from the bytes of a stream, if it is whole.
    pub fn take(stream: &mut Vec<u8>) -> Option<Self> {
        let length = stream.len() - split(stream)?.2.len();
        let frame = Self::decode(&stream[..length]);
        stream.drain(..length);
        Some(frame)
    }
}
