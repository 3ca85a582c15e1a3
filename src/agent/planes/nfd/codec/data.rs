//! Data packets. Each keeps the bytes that it came as, which its signature covers.

use std::time::Duration;

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::arrival::Arrival;
use super::name::{self, NAME, Name};
use super::tlv::{element, elements, find, find_number, number};

pub(crate) const DATA: u64 = 6;
const META_INFO: u64 = 20;
const CONTENT: u64 = 21;
const SIGNATURE_INFO: u64 = 22;
const SIGNATURE_VALUE: u64 = 23;
pub(crate) const CONTENT_TYPE: u64 = 24;
pub(crate) const FRESHNESS_PERIOD: u64 = 25;
pub(crate) const FINAL_BLOCK_ID: u64 = 26;
pub(crate) const SIGNATURE_TYPE: u64 = 27;
pub(crate) const KEY_LOCATOR: u64 = 28;

pub(crate) const DIGEST_SHA256: u64 = 0;
const APPLICATION_NACK: u64 = 3;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Data {
    pub(crate) name: Name,
    pub(crate) wire: Bytes,
    pub(crate) arrival: Arrival,
}

impl Data {
    pub(crate) fn parse(wire: Bytes) -> Option<Self> {
        let name = Name(find(find(&wire, DATA)?, NAME)?.into());
        Some(Self { name, wire, arrival: Arrival::default() })
    }

    /// `meta_info` and `signature_info` are the values of those elements.
    pub(crate) fn signed(
        name: Name,
        meta_info: &[u8],
        content: &[u8],
        signature_info: &[u8],
        sign: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Self {
        let mut fields = [
            element(NAME, &name.0),
            element(META_INFO, meta_info),
            element(CONTENT, content),
            element(SIGNATURE_INFO, signature_info),
        ]
        .concat();
        fields.extend(element(SIGNATURE_VALUE, &sign(&fields)));
        Self { name, wire: element(DATA, &fields).into(), arrival: Arrival::default() }
    }

    /// Signed with a plain digest.
    pub(crate) fn digested(name: Name, meta_info: &[u8], content: &[u8]) -> Self {
        let info = number(SIGNATURE_TYPE, DIGEST_SHA256);
        Self::signed(name, meta_info, content, &info, |signed| Sha256::digest(signed).to_vec())
    }

    fn fields(&self) -> &[u8] {
        find(&self.wire, DATA).unwrap_or_default()
    }

    fn field(&self, kind: u64) -> &[u8] {
        find(self.fields(), kind).unwrap_or_default()
    }

    pub(crate) fn content(&self) -> &[u8] {
        self.field(CONTENT)
    }

    pub(crate) fn freshness(&self) -> Duration {
        Duration::from_millis(find_number(self.field(META_INFO), FRESHNESS_PERIOD).unwrap_or(0))
    }

    pub(crate) fn last_segment(&self) -> Option<u64> {
        name::segment_number(find(self.field(META_INFO), FINAL_BLOCK_ID)?)
    }

    /// Whether the producer says that there is no such content.
    pub(crate) fn is_denial(&self) -> bool {
        find_number(self.field(META_INFO), CONTENT_TYPE) == Some(APPLICATION_NACK)
    }

    /// The version that it names, if it answers version discovery.
    pub(crate) fn discovered(&self) -> Option<Name> {
        let unversioned = self.name.discovers()?;
        let (version, _) = Name(find(self.content(), NAME)?.into()).object()?;
        version
            .split_last(name::VERSION)
            .is_some_and(|(rest, _)| rest == unversioned)
            .then_some(version)
    }

    pub(crate) fn signature_info(&self) -> &[u8] {
        self.field(SIGNATURE_INFO)
    }

    pub(crate) fn signature_type(&self) -> Option<u64> {
        find_number(self.signature_info(), SIGNATURE_TYPE)
    }

    /// The name of the key that signed it, or of a certificate for that key.
    pub(crate) fn key_locator(&self) -> Option<Name> {
        Some(Name(find(find(self.signature_info(), KEY_LOCATOR)?, NAME)?.into()))
    }

    /// The bytes that are signed, and the signature.
    pub(crate) fn signature(&self) -> (&[u8], &[u8]) {
        let signed = elements(self.fields()).take_while(|field| field.kind != SIGNATURE_VALUE);
        let length = signed.map(|field| field.whole.len()).sum();
        (&self.fields()[..length], self.field(SIGNATURE_VALUE))
    }

    /// Whether it has a signature, which is right if it is a plain digest. Others need a key.
    pub(crate) fn is_intact(&self) -> bool {
        let (signed, signature) = self.signature();
        match self.signature_type() {
            Some(DIGEST_SHA256) => Sha256::digest(signed)[..] == *signature,
            other => other.is_some(),
        }
    }
}
