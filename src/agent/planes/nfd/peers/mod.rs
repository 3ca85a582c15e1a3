//! What agents say to each other, under a prefix that no forwarder passes on by itself.

mod copies;
mod hellos;
pub(super) mod neighbours;

#[cfg(any(test, fuzzing))]
pub(super) use self::copies::{Ask, unwrap};
use super::codec::{Interest, Name, Reason};
use super::state::Relay;

const PREFIX: [&str; 2] = ["localhop", "icn-manager"];

pub(super) fn prefix() -> Name {
    Name::of(&PREFIX)
}

/// `<prefix>/<verb>/<router>`
fn message_name(verb: &str, router: &str) -> Name {
    Name::of(&[PREFIX[0], PREFIX[1], verb, router])
}

impl Relay {
    pub(super) async fn answer_router(&self, interest: Interest) {
        let mut words = interest
            .name
            .components()
            .skip(PREFIX.len())
            .flat_map(|word| str::from_utf8(word.value));
        let reply = match (words.next(), words.next()) {
            (Some(hellos::HELLO), Some(_)) => {
                self.answer_hello(&interest).map(Some).ok_or(Reason::NO_ROUTE)
            }
            (Some(copies::COPY), Some(holder)) => self.answer_ask(&interest, holder).await,
            _ => Err(Reason::NO_ROUTE),
        };
        match reply {
            Ok(Some(data)) => self.session.face.send(data.frame()).await,
            Ok(None) => {}
            Err(reason) => self.session.face.send(interest.nack(reason)).await,
        }
    }
}
