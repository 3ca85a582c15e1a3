//! The key with which the agent signs its commands, and its certificate for NFD to trust.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Context, Result, anyhow};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rcgen::PublicKeyData;
use rcgen::SigningKey;
use sha2::{Digest, Sha256};

use crate::agent::planes::nfd::codec::certificate::{
    NOT_AFTER, NOT_BEFORE, SHA256_WITH_ECDSA, VALIDITY_PERIOD,
};
use crate::agent::planes::nfd::codec::data::{
    CONTENT_TYPE, DIGEST_SHA256, FRESHNESS_PERIOD, KEY_LOCATOR, SIGNATURE_TYPE,
};
use crate::agent::planes::nfd::codec::name::{GENERIC, VERSION};
use crate::agent::planes::nfd::codec::tlv::{element, number};
use crate::agent::planes::nfd::codec::{Data, Interest, NAME, Name};
use crate::agent::records;
use crate::model::Timestamp;
use crate::wire::stored;

const KEY_FILE: &str = "nfd-key";
const CERTIFICATE_FILE: &str = "nfd.ndncert";

const PUBLIC_KEY: u64 = 2;

/// A key on the curve P-256.
pub(crate) struct Key {
    pair: rcgen::KeyPair,
    name: Name,
}

impl Key {
    pub(crate) fn generate(identity: &Name) -> Result<Self> {
        Ok(Self::of(identity, rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?))
    }

    fn of(identity: &Name, pair: rcgen::KeyPair) -> Self {
        let id = element(GENERIC, &Sha256::digest(pair.public_key_raw())[..8]);
        Self { name: identity.with(&element(GENERIC, b"KEY")).with(&id), pair }
    }

    /// The first fields of a SignatureInfo element.
    pub(crate) fn signer(&self) -> Vec<u8> {
        let locator = element(KEY_LOCATOR, &element(NAME, &self.name.0));
        [number(SIGNATURE_TYPE, SHA256_WITH_ECDSA), locator].concat()
    }

    /// It fails only without random numbers, and then gives a signature that nobody accepts.
    pub(crate) fn sign(&self, bytes: &[u8]) -> Vec<u8> {
        self.pair.sign(bytes).unwrap_or_default()
    }

    /// Vouches for a key, which may be this one, until a time such as `20260131T235959`.
    pub(crate) fn certify(&self, subject: &Self, not_after: &str) -> Data {
        let name = subject.name.with(&element(GENERIC, b"self")).with(&number(VERSION, 1));
        let meta_info = [number(CONTENT_TYPE, PUBLIC_KEY), number(FRESHNESS_PERIOD, 3_600_000)];
        let validity =
            [element(NOT_BEFORE, b"19700101T000000"), element(NOT_AFTER, not_after.as_bytes())];
        let info = [self.signer(), element(VALIDITY_PERIOD, &validity.concat())].concat();
        let content = subject.pair.subject_public_key_info();
        Data::signed(name, &meta_info.concat(), &content, &info, |signed| self.sign(signed))
    }
}

pub(crate) struct CommandSigner {
    key: Key,
    pub(crate) certificate_file: PathBuf,
    /// NFD wants the time to rise from one command to the next.
    last_time_ms: AtomicU64,
}

impl CommandSigner {
    /// Takes the key that a folder keeps, or makes one there, with its certificate beside it.
    pub(crate) fn open(folder: &Path) -> Result<Self> {
        let identity = Name::of(&["icn-manager", "agent"]);
        let kept = records::load::<stored::NfdKey>(folder, KEY_FILE)?;
        let key = match &kept {
            Some(kept) => {
                let pair = rcgen::KeyPair::try_from(&kept.pkcs8[..]);
                Key::of(
                    &identity,
                    pair.map_err(|cause| anyhow!("{KEY_FILE} holds no key: {cause}"))?,
                )
            }
            None => Key::generate(&identity)?,
        };
        let certificate_file = folder.join(CERTIFICATE_FILE);
        if kept.is_none() || !certificate_file.exists() {
            let text = BASE64_STANDARD.encode(key.certify(&key, "21991231T235959").wire);
            let lines: Vec<_> = text.as_bytes().chunks(64).flat_map(|line| [line, b"\n"]).collect();
            std::fs::write(&certificate_file, lines.concat())
                .with_context(|| format!("cannot write {}", certificate_file.display()))?;
            records::store(folder, KEY_FILE, &stored::NfdKey { pkcs8: key.pair.serialize_der() })?;
        }
        Ok(Self { key, certificate_file, last_time_ms: 0.into() })
    }

    pub(crate) fn with_key(&self, command: &Name) -> Interest {
        let now = Timestamp::wall().0;
        self.last_time_ms.fetch_max(now, Relaxed);
        let time_ms = self.last_time_ms.fetch_add(1, Relaxed);
        Interest::signed(command, &self.key.signer(), time_ms, |signed| self.key.sign(signed))
    }

    pub(crate) fn with_digest(command: &Name, time: Timestamp) -> Interest {
        let signer = number(SIGNATURE_TYPE, DIGEST_SHA256);
        Interest::signed(command, &signer, time.0, |signed| Sha256::digest(signed).to_vec())
    }
}
