//! The link layer around Interests and Data.

use bytes::Bytes;

use super::arrival::{Arrival, FaceId};
use super::data::{DATA, Data};
use super::interest::{INTEREST, Interest};
use super::tlv::{element, elements, find, find_number, number, write_head};

const FRAGMENT: u64 = 80;
const LP_PACKET: u64 = 100;
const NACK: u64 = 800;
const NACK_REASON: u64 = 801;
const INCOMING_FACE: u64 = 812;
const NEXT_HOP_FACE: u64 = 816;
const CACHE_POLICY: u64 = 820;
const CACHE_POLICY_TYPE: u64 = 821;
const CONGESTION_MARK: u64 = 832;

const NO_CACHE: u64 = 1;

/// NFD closes the socket of an application that sends more, link header included.
pub(crate) const MAX_PACKET: usize = 8800;

/// Why an Interest got a Nack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Reason(u64);

impl Reason {
    pub(crate) const NO_ROUTE: Self = Self(150);
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Packet {
    Interest(Interest),
    Data(Data),
    Nack(Interest, Reason),
}

impl Packet {
    /// Takes a link packet or a bare one. There is none for anything else, as for an idle packet.
    pub(crate) fn parse(frame: &Bytes) -> Option<Self> {
        let outer = elements(frame).next()?;
        let header = if outer.kind == LP_PACKET { outer.value } else { &[] };
        let inner =
            if outer.kind == LP_PACKET { elements(find(header, FRAGMENT)?).next()? } else { outer };
        let arrival = Arrival {
            face: find_number(header, INCOMING_FACE),
            congestion_mark: find_number(header, CONGESTION_MARK),
        };
        match inner.kind {
            DATA => {
                Some(Self::Data(Data { arrival, ..Data::parse(frame.slice_ref(inner.whole))? }))
            }
            INTEREST => {
                let interest = Interest { arrival, ..Interest::parse(inner.value)? };
                Some(match find(header, NACK) {
                    Some(nack) => {
                        Self::Nack(interest, Reason(find_number(nack, NACK_REASON).unwrap_or(0)))
                    }
                    None => Self::Interest(interest),
                })
            }
            _ => None,
        }
    }
}

fn link_packet(header: &[Option<Vec<u8>>], packet: &[u8]) -> Vec<u8> {
    let mut fields: Vec<u8> = header.iter().flatten().flatten().copied().collect();
    if fields.is_empty() {
        return packet.into();
    }
    write_head(&mut fields, FRAGMENT, packet.len());
    let mut head = Vec::new();
    write_head(&mut head, LP_PACKET, fields.len() + packet.len());
    [&head, &fields, packet].concat()
}

impl Arrival {
    fn mark(self) -> Option<Vec<u8>> {
        self.congestion_mark.map(|mark| number(CONGESTION_MARK, mark))
    }
}

impl Interest {
    /// Ready to send, through a face of the sender's choice if one is given.
    pub(crate) fn frame(&self, hop: Option<FaceId>) -> Vec<u8> {
        let hop = hop.map(|hop| number(NEXT_HOP_FACE, hop));
        link_packet(&[hop, self.arrival.mark()], &self.encode())
    }

    pub(crate) fn nack(&self, Reason(reason): Reason) -> Vec<u8> {
        let reason = if reason == 0 { Vec::new() } else { number(NACK_REASON, reason) };
        link_packet(&[Some(element(NACK, &reason))], &self.encode())
    }
}

impl Data {
    /// Ready to send. NFD is asked not to keep it, so that the agent sees the next request too.
    pub(crate) fn frame(&self) -> Vec<u8> {
        let policy = element(CACHE_POLICY, &number(CACHE_POLICY_TYPE, NO_CACHE));
        let framed = link_packet(&[Some(policy), self.arrival.mark()], &self.wire);
        if framed.len() <= MAX_PACKET { framed } else { self.wire.to_vec() }
    }
}
