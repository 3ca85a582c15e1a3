//! The files that say who the daemon is and whom it trusts, as read at one moment.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{RootCertStore, ServerConfig};
use x509_parser::parse_x509_certificate;

use crate::formats::{Fingerprint, Role, fingerprint, read_access};
use crate::wire::{cryptography, is_token};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct KeyFiles {
    /// The daemon's certificate and its key.
    pub(crate) identity: Option<(PathBuf, PathBuf)>,
    pub(crate) client_ca: Option<PathBuf>,
    pub(crate) access: Option<PathBuf>,
}

impl KeyFiles {
    /// What `credentials init` makes.
    pub(crate) fn in_folder(folder: &Path) -> Self {
        Self {
            identity: Some((folder.join("manager.pem"), folder.join("manager-key.pem"))),
            client_ca: Some(folder.join("ca.pem")),
            access: Some(folder.join("access.csv")),
        }
    }

    pub(crate) fn authenticates(&self) -> bool {
        self.client_ca.is_some() || self.access.is_some()
    }

    /// Differs whenever a file does.
    pub(super) fn contents(&self) -> Vec<Option<Fingerprint>> {
        let paths = self
            .identity
            .iter()
            .flat_map(|(certificate, key)| [certificate, key])
            .chain(&self.client_ca)
            .chain(&self.access);
        paths.map(|path| Some(fingerprint(&std::fs::read(path).ok()?))).collect()
    }

    pub(crate) fn check(&self) -> Result<()> {
        Keys::read(self).map(drop)
    }
}

#[derive(Default)]
pub(super) struct Keys {
    pub(super) tls: Option<Arc<ServerConfig>>,
    /// When the daemon's certificate expires, in seconds since the Unix epoch.
    pub(super) expiry: Option<i64>,
    verifier: Option<Arc<dyn ClientCertVerifier>>,
    grants: HashMap<Fingerprint, (Role, String)>,
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let pem = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let found =
        CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    ensure!(!found.is_empty(), "{} holds no certificate in PEM form", path.display());
    Ok(found)
}

impl Keys {
    pub(super) fn read(files: &KeyFiles) -> Result<Self> {
        let mut keys = Self::default();
        if let Some(path) = &files.access {
            for grant in read_access(&path.as_path().into())? {
                let new = (grant.role, grant.name);
                let known = keys.grants.entry(grant.fingerprint).or_insert(new.clone());
                if new.0 == Role::Revoked {
                    *known = new;
                } else {
                    ensure!(
                        known.0 == Role::Revoked || *known == new,
                        "{}: {:?} and {:?} share a credential",
                        path.display(),
                        known.1,
                        new.1
                    );
                }
            }
        }
        if let Some(path) = &files.client_ca {
            let mut roots = RootCertStore::empty();
            certificates(path)?
                .into_iter()
                .try_for_each(|root| roots.add(root))
                .with_context(|| path.display().to_string())?;
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), cryptography());
            keys.verifier = Some(verifier.allow_unauthenticated().build()?);
        }
        if let Some((certificate, key)) = &files.identity {
            let chain = certificates(certificate)?;
            keys.expiry = parse_x509_certificate(&chain[0])
                .ok()
                .map(|(_, own)| own.validity().not_after.timestamp());
            let pem =
                std::fs::read(key).with_context(|| format!("cannot read {}", key.display()))?;
            // The parser's own error may quote a line of the key.
            let secret = PrivateKeyDer::from_pem_slice(&pem)
                .map_err(|_| anyhow!("{} holds no private key in PEM form", key.display()))?;
            let verifier =
                keys.verifier.clone().unwrap_or_else(WebPkiClientVerifier::no_client_auth);
            let builder = ServerConfig::builder_with_provider(cryptography())
                .with_safe_default_protocol_versions()?;
            let tls = builder.with_client_cert_verifier(verifier).with_single_cert(chain, secret);
            keys.tls = Some(
                tls.with_context(|| {
                    format!("{} does not go with {}", key.display(), certificate.display())
                })?
                .into(),
            );
        }
        Ok(keys)
    }

    /// Only the token's hash is compared, so the time taken tells nothing of any token.
    pub(super) fn token_holder(&self, token: &[u8]) -> Result<(Role, String), &'static str> {
        // A public key is no secret, and must not pass for a token. None is printable.
        let grant = self.grants.get(&fingerprint(token)).filter(|_| is_token(token));
        grant
            .filter(|(role, _)| *role != Role::Revoked)
            .cloned()
            .ok_or("the token is unknown or revoked")
    }

    /// The chain is verified anew, because a connection may outlive a certificate or its authority.
    pub(super) fn certificate_holder(
        &self,
        chain: &[CertificateDer<'_>],
    ) -> Result<(Role, String), &'static str> {
        let (own, intermediates) = chain
            .split_first()
            .ok_or("this manager needs a token (--token-file) or a client certificate")?;
        let verified = self.verifier.as_ref().and_then(|verifier| {
            verifier.verify_client_cert(own, intermediates, UnixTime::now()).ok()
        });
        let (_, certificate) = verified
            .and(parse_x509_certificate(own).ok())
            .ok_or("the certificate has expired or is no longer trusted")?;
        let subject = certificate.subject();
        let named = || {
            let role = subject
                .iter_organizational_unit()
                .find_map(|unit| unit.as_str().ok()?.parse().ok());
            Some((
                role.unwrap_or(Role::Router),
                subject.iter_common_name().next()?.as_str().ok()?.to_owned(),
            ))
        };
        match self.grants.get(&fingerprint(certificate.public_key().raw)).cloned().or_else(named) {
            Some((Role::Revoked, _)) => Err("the certificate is revoked"),
            holder => holder.ok_or("the certificate has no common name"),
        }
    }
}
