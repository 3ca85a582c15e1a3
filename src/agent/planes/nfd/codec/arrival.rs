//! How a packet has reached the agent.

pub(crate) type FaceId = u64;

/// What the link header said of a packet that has arrived.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Arrival {
    /// The face on which NFD got it.
    pub(crate) face: Option<FaceId>,
    pub(crate) congestion_mark: Option<u64>,
}
