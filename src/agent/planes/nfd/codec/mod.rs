//! NDN's packets and names, to and from their bytes.

pub(super) mod certificate;
pub(super) mod data;
pub(super) mod interest;
pub(super) mod name;
pub(super) mod packet;
#[cfg(test)]
mod tests;
pub(super) mod tlv;

pub(super) use self::certificate::Certificate;
pub(super) use self::data::Data;
pub(super) use self::interest::Interest;
pub(super) use self::name::Name;
pub(super) use self::packet::{FaceId, MAX_PACKET, NAME, Packet, Reason};
