//! The servers that the agent asks: origins and peers, at configured addresses only. It follows no
//! redirect.

mod client;
mod origin;
mod peers;
mod proof;

pub(super) use self::client::{SendError, Upload, authorities};
pub(super) use self::origin::{OriginClient, OriginRouter};
pub(super) use self::peers::{Peer, Peers};
pub(super) use self::proof::Ask;
