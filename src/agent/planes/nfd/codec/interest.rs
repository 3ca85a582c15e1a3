//! Interests.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::arrival::Arrival;
use super::data::Data;
use super::name::{IMPLICIT_DIGEST, NAME, Name, PARAMETERS_DIGEST};
use super::tlv::{self, element, elements, find, number};

pub(crate) const INTEREST: u64 = 5;
const NONCE: u64 = 10;
const LIFETIME: u64 = 12;
const MUST_BE_FRESH: u64 = 18;
const FORWARDING_HINT: u64 = 30;
const CAN_BE_PREFIX: u64 = 33;
const HOP_LIMIT: u64 = 34;
const PARAMETERS: u64 = 36;
const SIGNATURE_NONCE: u64 = 38;
const SIGNATURE_TIME: u64 = 40;
const SIGNATURE_INFO: u64 = 44;
const SIGNATURE_VALUE: u64 = 46;

const DEFAULT_LIFETIME: Duration = Duration::from_secs(4);

/// Every agent must use the same. See [`Interest::relayed`].
const NONCE_MASK: u32 = 0x9e37_79b9;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Interest {
    pub(crate) name: Name,
    pub(crate) can_be_prefix: bool,
    pub(crate) must_be_fresh: bool,
    /// The value of its ForwardingHint element, which is empty if it has none.
    pub(crate) hint: Vec<u8>,
    pub(crate) nonce: u32,
    pub(crate) lifetime: Duration,
    pub(crate) hop_limit: Option<u8>,
    /// Its parameters, its signature and any unknown elements, as they came.
    pub(crate) rest: Vec<u8>,
    pub(crate) arrival: Arrival,
}

impl Interest {
    pub(crate) fn new(name: Name, lifetime: Duration) -> Self {
        Self {
            name,
            can_be_prefix: false,
            must_be_fresh: false,
            hint: Vec::new(),
            nonce: rand::random(),
            lifetime,
            hop_limit: None,
            rest: Vec::new(),
            arrival: Arrival::default(),
        }
    }

    /// An Interest for any fresh Data under a name.
    pub(crate) fn for_latest(name: Name, lifetime: Duration) -> Self {
        Self { can_be_prefix: true, must_be_fresh: true, ..Self::new(name, lifetime) }
    }

    pub(crate) fn with_parameters(name: &Name, parameters: &[u8], lifetime: Duration) -> Self {
        Self::with_digest_of(name, element(PARAMETERS, parameters), lifetime)
    }

    /// A command. `signer` has the type of the signature and any key locator.
    pub(crate) fn signed(
        name: &Name,
        signer: &[u8],
        time_ms: u64,
        sign: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Self {
        // Without a nonce, the Content Store would answer a repeated command.
        let nonce = element(SIGNATURE_NONCE, &rand::random::<[u8; 8]>());
        let info = [signer, &nonce, &number(SIGNATURE_TIME, time_ms)].concat();
        let mut rest = [element(PARAMETERS, &[]), element(SIGNATURE_INFO, &info)].concat();
        let signature = sign(&[&name.0[..], &rest].concat());
        rest.extend(element(SIGNATURE_VALUE, &signature));
        Self::with_digest_of(name, rest, DEFAULT_LIFETIME)
    }

    fn with_digest_of(name: &Name, rest: Vec<u8>, lifetime: Duration) -> Self {
        let name = name.with(&element(PARAMETERS_DIGEST, &Sha256::digest(&rest)));
        Self { rest, must_be_fresh: true, ..Self::new(name, lifetime) }
    }

    /// From the value of its element.
    pub(crate) fn parse(fields: &[u8]) -> Option<Self> {
        let mut fields = elements(fields);
        let name = fields.next().filter(|first| first.kind == NAME)?;
        let mut interest =
            Self { nonce: 0, ..Self::new(Name(name.value.into()), DEFAULT_LIFETIME) };
        let mut is_digested = false;
        for field in fields {
            is_digested |= field.kind == PARAMETERS;
            match field.kind {
                _ if is_digested => interest.rest.extend(field.whole),
                CAN_BE_PREFIX => interest.can_be_prefix = true,
                MUST_BE_FRESH => interest.must_be_fresh = true,
                FORWARDING_HINT => interest.hint = field.value.into(),
                NONCE => interest.nonce = u32::from_be_bytes(field.value.try_into().ok()?),
                LIFETIME => interest.lifetime = Duration::from_millis(tlv::to_number(field.value)?),
                HOP_LIMIT => interest.hop_limit = Some(*field.value.first()?),
                _ => interest.rest.extend(field.whole),
            }
        }
        Some(interest)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let lifetime = self.lifetime.as_millis() as u64;
        let fields = [
            Some(element(NAME, &self.name.0)),
            self.can_be_prefix.then(|| element(CAN_BE_PREFIX, &[])),
            self.must_be_fresh.then(|| element(MUST_BE_FRESH, &[])),
            (!self.hint.is_empty()).then(|| element(FORWARDING_HINT, &self.hint)),
            Some(element(NONCE, &self.nonce.to_be_bytes())),
            (self.lifetime != DEFAULT_LIFETIME).then(|| number(LIFETIME, lifetime)),
            self.hop_limit.map(|limit| element(HOP_LIMIT, &[limit])),
            Some(self.rest.clone()),
        ];
        element(INTEREST, &fields.map(Option::unwrap_or_default).concat())
    }

    /// The Interest that the agent hands back to NFD, once it has had this one for some time.
    ///
    /// NFD would take the same nonce for a loop, and a random one would hide real loops. So the
    /// nonce alternates between two values. Each forwarder with an agent records both, and knows
    /// the Interest again after any number of hops.
    pub(crate) fn relayed(&self, delay: Duration) -> Self {
        let delay = Duration::from_millis(delay.as_millis() as u64);
        Self {
            nonce: self.nonce ^ NONCE_MASK,
            lifetime: self.lifetime.saturating_sub(delay),
            // NFD has lowered it once, and will do so again.
            hop_limit: self.hop_limit.map(|limit| limit.saturating_add(1)),
            ..self.clone()
        }
    }

    /// The same question with another nonce.
    pub(crate) fn renewed(&self) -> Self {
        Self { nonce: rand::random(), ..self.clone() }
    }

    pub(crate) fn parameters(&self) -> Option<&[u8]> {
        find(&self.rest, PARAMETERS)
    }

    /// The names in its forwarding hint. An older format wraps each in an element of its own.
    pub(crate) fn delegations(&self) -> impl Iterator<Item = Name> {
        let names = elements(&self.hint)
            .filter_map(|e| if e.kind == NAME { Some(e.value) } else { find(e.value, NAME) });
        names.map(|name| Name(name.into()))
    }

    /// Whether Data matches its name. How fresh that is, only its holder knows.
    pub(crate) fn is_answered_by(&self, data: &Data) -> bool {
        match self.name.split_last(IMPLICIT_DIGEST) {
            Some((name, digest)) => name == data.name && Sha256::digest(&data.wire)[..] == *digest,
            None => {
                self.name == data.name || (self.can_be_prefix && self.name.is_prefix_of(&data.name))
            }
        }
    }

    /// What the name of its Data starts with.
    pub(crate) fn data_prefix(&self) -> Name {
        self.name.split_last(IMPLICIT_DIGEST).map_or_else(|| self.name.clone(), |(name, _)| name)
    }

    /// Interests that agree in this are one pending Interest to NFD.
    pub(crate) fn question(&self) -> (&Name, bool, bool) {
        (&self.name, self.can_be_prefix, self.must_be_fresh)
    }
}
