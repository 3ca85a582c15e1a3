//! The API.

#[allow(clippy::all, dead_code, reason = "generated code")]
pub mod v1 {
    tonic::include_proto!("icn.manager.v1");
}

/// The updates that one router was sent.
#[derive(Clone, prost::Message)]
pub struct Recording {
    #[prost(message, repeated, tag = 1)]
    pub messages: Vec<v1::FollowResponse>,
}

impl Recording {
    pub fn updates(&self) -> impl Iterator<Item = &[v1::FollowResponse]> {
        let end = |it: &v1::FollowResponse| {
            matches!(it.message, Some(v1::follow_response::Message::End(_)))
        };
        self.messages.split_inclusive(end)
    }
}
