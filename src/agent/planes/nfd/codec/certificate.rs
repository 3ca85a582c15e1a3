//! NDN certificates: Data whose content is a public key, named `<identity>/KEY/<id>/<issuer>/<version>`.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::signature::{self, UnparsedPublicKey, VerificationAlgorithm};
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};

use super::data::Data;
use super::name::{GENERIC, Name};
use super::tlv::find;
use crate::model::Timestamp;

pub(crate) const VALIDITY_PERIOD: u64 = 253;
pub(crate) const NOT_BEFORE: u64 = 254;
pub(crate) const NOT_AFTER: u64 = 255;

const SHA256_WITH_RSA: u64 = 1;
pub(crate) const SHA256_WITH_ECDSA: u64 = 3;
const ED25519: u64 = 5;

/// The length of an uncompressed point on the curve P-384.
const P384_POINT: usize = 97;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Certificate {
    pub(crate) data: Data,
    pub(crate) identity: Name,
    /// `<identity>/KEY/<id>`
    pub(crate) key_name: Name,
    pub(crate) public_key: Vec<u8>,
    not_before: Timestamp,
    pub(crate) not_after: Timestamp,
}

impl Certificate {
    pub(crate) fn of(data: Data) -> Option<Self> {
        let key_name = data.name.parent().parent();
        let marked = key_name.parent();
        let (identity, b"KEY") = marked.split_last(GENERIC)? else { return None };
        let (_, key) = SubjectPublicKeyInfo::from_der(data.content()).ok()?;
        let validity = find(data.signature_info(), VALIDITY_PERIOD)?;
        Some(Self {
            public_key: key.subject_public_key.data.to_vec(),
            not_before: time(find(validity, NOT_BEFORE)?)?,
            not_after: time(find(validity, NOT_AFTER)?)?,
            identity,
            key_name,
            data,
        })
    }

    /// From a file as `ndnsec cert-dump` writes it, or from the packet itself.
    pub(crate) fn from_file(bytes: &[u8]) -> Option<Self> {
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let text: Vec<_> =
            text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
        Self::of(Data::parse(BASE64_STANDARD.decode(text).unwrap_or_else(|_| bytes.into()).into())?)
    }

    pub(crate) fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.not_before..=self.not_after).contains(&now)
    }

    /// Whether a key locator names this key, or any certificate of it.
    pub(crate) fn is_named_by(&self, locator: &Name) -> bool {
        self.key_name == *locator || self.key_name == locator.parent().parent()
    }

    pub(crate) fn has_signed(&self, data: &Data) -> bool {
        let algorithm: &dyn VerificationAlgorithm = match data.signature_type() {
            Some(SHA256_WITH_RSA) => &signature::RSA_PKCS1_2048_8192_SHA256,
            Some(SHA256_WITH_ECDSA) if self.public_key.len() == P384_POINT => {
                &signature::ECDSA_P384_SHA256_ASN1
            }
            Some(SHA256_WITH_ECDSA) => &signature::ECDSA_P256_SHA256_ASN1,
            Some(ED25519) => &signature::ED25519,
            _ => return false,
        };
        let (signed, signature) = data.signature();
        UnparsedPublicKey::new(algorithm, &self.public_key).verify(signed, signature).is_ok()
    }
}

/// Reads a time in UTC, such as `20260131T235959`.
fn time(text: &[u8]) -> Option<Timestamp> {
    let time = jiff::civil::DateTime::strptime("%Y%m%dT%H%M%S", text).ok()?;
    let since_1970 = time.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0));
    Some(Timestamp(since_1970.as_millis().try_into().unwrap_or(0)))
}
