//! What one router asks of another, and its proof that it is no user.

use http::HeaderMap;

use crate::agent::peer_secrets::PeerSecrets;
use crate::agent::planes::nginx::http::fields::{self, set, text};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ask {
    pub(crate) site: String,
    pub(crate) target: String,
    /// The slice, as a `Range`.
    pub(crate) range: String,
    pub(crate) must_be_whole: bool,
    pub(crate) is_partial: bool,
    /// The peer must have carried out the purges up to this number.
    pub(crate) purged: u64,
}

impl Ask {
    fn text(&self) -> String {
        let Self { site, target, range, must_be_whole, is_partial, purged } = self;
        format!("{must_be_whole} {is_partial} {purged} {range} {site} {target}")
    }

    fn parse(text: &str) -> Option<Self> {
        let mut words = text.splitn(6, ' ');
        Some(Self {
            must_be_whole: words.next()?.parse().ok()?,
            is_partial: words.next()?.parse().ok()?,
            purged: words.next()?.parse().ok()?,
            range: words.next()?.into(),
            site: words.next()?.into(),
            target: words.next()?.into(),
        })
    }
}

/// The receiver is part of it, and so is the user's address, by which an origin may decide.
fn signed_text(receiver: &str, headers: &HeaderMap) -> String {
    [receiver, text(headers, fields::ASK), text(headers, fields::FORWARDED_FOR)].join("\n")
}

impl PeerSecrets {
    /// Adds what is asked, and the proof, to a request's headers.
    pub(crate) fn sign(&self, ask: &Ask, receiver: &str, headers: &mut HeaderMap) {
        set(headers, fields::ASK, ask.text());
        let proofs = self.proofs(signed_text(receiver, headers).as_bytes());
        set(headers, fields::PROOF, Vec::from_iter(proofs.iter().map(hex::encode)).join(" "));
    }

    /// What a request asks, if it is a peer's and is meant for `receiver`.
    pub(crate) fn verify(&self, receiver: &str, headers: &HeaderMap) -> Option<Ask> {
        let proofs = text(headers, fields::PROOF).split(' ').flat_map(hex::decode);
        let is_proven = self.is_proven(signed_text(receiver, headers).as_bytes(), proofs);
        Ask::parse(text(headers, fields::ASK)).filter(|_| is_proven)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proof_holds_for_one_request_to_one_router_and_across_a_change_of_secret() {
        let folders = [(); 3].map(|()| tempfile::tempdir().unwrap());
        let [sender, receiver, stranger] =
            folders.each_ref().map(|f| PeerSecrets::open(f.path()).unwrap());
        sender.adopt(b"old".into());
        receiver.adopt(b"old".into());
        sender.adopt(b"new".into());
        let ask = Ask::parse("false true 7   /a b").unwrap();
        let mut headers = fields::parse("x-forwarded-for: 192.0.2.1");
        sender.sign(&ask, "b", &mut headers);

        let restarted = PeerSecrets::open(folders[1].path()).unwrap();
        assert_eq!(restarted.verify("b", &headers), Some(ask));
        assert_eq!(receiver.verify("c", &headers), None);
        assert_eq!(stranger.verify("b", &headers), None);
        for (field, forged) in
            [(fields::FORWARDED_FOR, "10.0.0.1"), (fields::ASK, "false true 7   /c")]
        {
            let mut headers = headers.clone();
            set(&mut headers, field, forged);
            assert_eq!(receiver.verify("b", &headers), None);
        }
    }
}
