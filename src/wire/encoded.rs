//! A message that is encoded once and sent to many.

use bytes::{BufMut, Bytes};
use prost::Message;

use super::v1;

/// gRPC puts a byte for compression and four for the length before each message.
const HEADER_BYTES: usize = 5;

/// A `FollowResponse` as gRPC frames it. Cloning it shares the bytes.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Encoded(Bytes);

impl From<v1::follow_response::Message> for Encoded {
    fn from(message: v1::follow_response::Message) -> Self {
        let response = v1::FollowResponse { message: Some(message) };
        let length = response.encoded_len();
        let mut frame = Vec::with_capacity(HEADER_BYTES + length);
        frame.put_u8(0);
        frame.put_u32(length as u32);
        response.encode(&mut frame).expect("a vector grows as needed");
        Self(frame.into())
    }
}

impl Encoded {
    /// The bytes of the message alone.
    pub(crate) fn message(&self) -> &[u8] {
        self.0.get(HEADER_BYTES..).unwrap_or_default()
    }

    pub(crate) fn into_frame(self) -> Bytes {
        self.0
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn decode(&self) -> v1::FollowResponse {
        v1::FollowResponse::decode(self.message()).unwrap()
    }
}
