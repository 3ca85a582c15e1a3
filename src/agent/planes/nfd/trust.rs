//! Decides which Data may be stored. With a trust anchor, that is Data with a chain of signatures up to it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use super::codec::{Certificate, Data, Name};
use crate::agent::recent::Recent;
use crate::model::Timestamp;

const MAX_CHAIN: usize = 8;

/// How long a certificate is remembered, and how long that there was none.
const FOUND_FOR: Duration = Duration::from_secs(3600);
const MISSING_FOR: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(super) enum Distrust {
    #[error("it fails its digest")]
    Damaged,
    #[error("it is not signed with a key, as nfd.trust_anchor demands")]
    Unsigned,
    #[error("the certificate for {0} cannot be fetched")]
    NoCertificate(Name),
    #[error("the certificate for {0} is not valid now")]
    Expired(Name),
    #[error("{0} may not sign names outside its own")]
    OutsideIdentity(Name),
    #[error("the signature by {0} is wrong")]
    WrongSignature(Name),
    #[error("its certificates do not lead to the trust anchor")]
    NoChain,
}

pub(super) struct Trust {
    anchor: Option<Arc<Certificate>>,
    /// Certificates whose own chain holds, by key locator. None lasts longer than those above it.
    trusted: Recent<Name, Arc<Certificate>>,
    missing: Recent<Name, Distrust>,
}

impl Trust {
    pub(super) fn load(anchor: Option<&Path>) -> Result<Self> {
        let read = |path: &Path| {
            let certificate = Certificate::from_file(&std::fs::read(path)?);
            let certificate = certificate
                .context("it is no NDN certificate, as `ndnsec cert-dump` writes one")?;
            ensure!(
                certificate.is_valid_at(Timestamp::wall()),
                "it has expired, or is not valid yet"
            );
            Ok(certificate)
        };
        let anchor = anchor.map(|path| {
            read(path).with_context(|| format!("nfd.trust_anchor: {}", path.display()))
        });
        Ok(Self::new(anchor.transpose()?))
    }

    fn new(anchor: Option<Certificate>) -> Self {
        Self {
            anchor: anchor.map(Arc::new),
            trusted: Recent::new(FOUND_FOR),
            missing: Recent::new(MISSING_FOR),
        }
    }

    /// Empty without an anchor.
    pub(super) fn anchor_digest(&self) -> Vec<u8> {
        self.anchor.iter().flat_map(|anchor| Sha256::digest(&anchor.public_key)).collect()
    }

    /// The key locator of Data that cannot be checked before certificates have been fetched.
    pub(super) fn unknown_signer(&self, data: &Data) -> Option<Name> {
        let anchor = self.anchor.as_ref()?;
        let locator = data.key_locator()?;
        let is_known =
            self.known(anchor, &locator).is_some() || self.missing.get(&locator).is_some();
        (!is_known).then_some(locator)
    }

    fn known(&self, anchor: &Arc<Certificate>, locator: &Name) -> Option<Arc<Certificate>> {
        let fetched = || self.trusted.get(locator).filter(|it| it.is_valid_at(Timestamp::wall()));
        anchor.is_named_by(locator).then(|| anchor.clone()).or_else(fetched)
    }

    pub(super) async fn check<F: Future<Output = Option<Data>>>(
        &self,
        data: &Data,
        fetch: impl Fn(Name) -> F,
    ) -> Result<(), Distrust> {
        let Some(anchor) = &self.anchor else {
            return data.is_intact().then_some(()).ok_or(Distrust::Damaged);
        };
        let locator = data.key_locator().ok_or(Distrust::Unsigned)?;
        if let Some(distrust) = self.missing.get(&locator) {
            return Err(distrust);
        }
        let signer = self.signer(anchor, &locator, fetch).await;
        let signer =
            signer.inspect_err(|distrust| self.missing.insert(locator, distrust.clone()))?;
        check_signature(&signer, data, anchor)
    }

    /// Fetches certificates up to one that is trusted, and checks them on the way back down.
    async fn signer<F: Future<Output = Option<Data>>>(
        &self,
        anchor: &Arc<Certificate>,
        locator: &Name,
        fetch: impl Fn(Name) -> F,
    ) -> Result<Arc<Certificate>, Distrust> {
        let (mut chain, mut locator) = (Vec::new(), locator.clone());
        let mut signer = loop {
            if let Some(trusted) = self.known(anchor, &locator) {
                break trusted;
            } else if chain.len() == MAX_CHAIN || chain.iter().any(|(seen, _)| *seen == locator) {
                return Err(Distrust::NoChain);
            }
            let fetched = fetch(locator.clone()).await.and_then(Certificate::of);
            let certificate = fetched.filter(|fetched| fetched.is_named_by(&locator));
            let certificate =
                certificate.ok_or_else(|| Distrust::NoCertificate(locator.clone()))?;
            let above = certificate.data.key_locator().ok_or(Distrust::NoChain)?;
            chain.push((std::mem::replace(&mut locator, above), certificate));
        };
        for (locator, mut certificate) in chain.into_iter().rev() {
            check_signature(&signer, &certificate.data, anchor)?;
            certificate.not_after = certificate.not_after.min(signer.not_after);
            if !certificate.is_valid_at(Timestamp::wall()) {
                return Err(Distrust::Expired(certificate.key_name));
            }
            signer = certificate.into();
            self.trusted.insert(locator, signer.clone());
        }
        Ok(signer)
    }
}

/// The anchor may sign anything, and any other key only names under its identity.
fn check_signature(
    signer: &Certificate,
    data: &Data,
    anchor: &Certificate,
) -> Result<(), Distrust> {
    let key = || signer.key_name.clone();
    if !signer.is_valid_at(Timestamp::wall()) {
        Err(Distrust::Expired(key()))
    } else if signer.key_name != anchor.key_name && !signer.identity.is_prefix_of(&data.name) {
        Err(Distrust::OutsideIdentity(key()))
    } else if !signer.has_signed(data) {
        Err(Distrust::WrongSignature(key()))
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::planes::nfd::forwarder::key::Key;

    const LATE: &str = "21000101T000000";

    fn key(identity: &str) -> Key {
        Key::generate(&Name::from_uri(identity).unwrap()).unwrap()
    }

    fn signed(key: &Key, uri: &str) -> Data {
        Data::signed(Name::from_uri(uri).unwrap(), &[], b"x", &key.signer(), |bytes| {
            key.sign(bytes)
        })
    }

    #[tokio::test]
    async fn only_data_with_a_valid_chain_within_its_signers_names_is_trusted() {
        let [root, site, camera, old, stranger, rogue] =
            ["/n", "/n/site", "/n/site/cam", "/n/old", "/n/site", "/n/other"].map(key);
        let published = [
            root.certify(&site, LATE),
            site.certify(&camera, LATE),
            root.certify(&old, "20000101T000000"),
            stranger.certify(&stranger, LATE),
            site.certify(&rogue, LATE),
        ];
        let trust = Trust::new(Certificate::of(root.certify(&root, LATE)));
        let fetch = |locator: Name| {
            std::future::ready(
                published.iter().find(|data| locator.is_prefix_of(&data.name)).cloned(),
            )
        };
        let forged =
            Data::signed(Name::of(&["n", "site", "x"]), &[], b"x", &site.signer(), |bytes| {
                stranger.sign(bytes)
            });
        let cases = [
            (signed(&camera, "/n/site/cam/1"), ""),
            (signed(&root, "/elsewhere"), ""),
            (signed(&camera, "/n/site/news"), "may not sign"),
            (signed(&rogue, "/n/other/1"), "may not sign"),
            (signed(&old, "/n/old/1"), "not valid now"),
            (signed(&stranger, "/n/site/1"), "do not lead to the trust anchor"),
            (signed(&key("/n/lost"), "/n/lost/1"), "cannot be fetched"),
            (forged, "is wrong"),
            (Data::digested(Name::of(&["n", "1"]), &[], b"x"), "not signed with a key"),
        ];
        for (data, cause) in cases {
            let found = trust
                .check(&data, fetch)
                .await
                .err()
                .map(|cause| cause.to_string())
                .unwrap_or_default();
            assert!(
                found.contains(cause) && found.is_empty() == cause.is_empty(),
                "{}: {found}",
                data.name
            );
        }
    }
}
