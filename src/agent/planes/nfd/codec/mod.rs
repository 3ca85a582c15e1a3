//! NDN's packets and names, to and from their bytes.

mod arrival;
pub(super) mod certificate;
pub(super) mod data;
pub(super) mod interest;
pub(super) mod name;
pub(super) mod packet;
#[cfg(test)]
mod tests;
pub(super) mod tlv;

pub(super) use self::arrival::{Arrival, FaceId};
pub(super) use self::certificate::Certificate;
pub(super) use self::data::Data;
pub(super) use self::interest::Interest;
pub(super) use self::name::{NAME, Name};
pub(super) use self::packet::{MAX_PACKET, Packet, Reason};
