//! A message that is encoded once and sent to many.

use bytes::{Buf, BufMut, Bytes};
use prost::encoding::{DecodeContext, WireType, skip_field};
use prost::{DecodeError, Message};

use super::v1;

/// The bytes of a `FollowResponse`. Cloning it shares them.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Encoded(Bytes);

impl From<v1::follow_response::Message> for Encoded {
    fn from(message: v1::follow_response::Message) -> Self {
        Self(v1::FollowResponse { message: Some(message) }.encode_to_vec().into())
    }
}

impl Message for Encoded {
    fn encode_raw(&self, buffer: &mut impl BufMut) {
        buffer.put_slice(&self.0);
    }

    fn encoded_len(&self) -> usize {
        self.0.len()
    }

    /// It is only ever sent; a receiver decodes a `FollowResponse`.
    fn merge_field(
        &mut self,
        tag: u32,
        kind: WireType,
        buffer: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), DecodeError> {
        skip_field(kind, tag, buffer, context)
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}
