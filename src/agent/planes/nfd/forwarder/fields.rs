//! The types of the elements that several of NFD's commands and datasets share.

pub(crate) const FACE_ID: u64 = 105;
pub(crate) const COST: u64 = 106;
pub(crate) const STRATEGY: u64 = 107;
/// One item of any dataset.
pub(crate) const ENTRY: u64 = 128;
pub(crate) const CAPACITY: u64 = 131;
