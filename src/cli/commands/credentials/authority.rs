//! A small certificate authority, whose key lies in a folder.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, PublicKeyData,
};
use time::{Duration, OffsetDateTime};
use x509_parser::extensions::GeneralName;

use crate::formats::{Fingerprint, Role, fingerprint};
use crate::model::Timestamp;
use crate::wire::router_tls_name;

pub(super) const CERTIFICATE: &str = "ca.pem";
pub(super) const KEY: &str = "ca-key.pem";

const AUTHORITY_DAYS: u32 = 7305;

pub(super) struct Authority(Issuer<'static, KeyPair>);

/// A certificate and its key, as PEM.
pub(super) struct Issued {
    pub(super) certificate: String,
    pub(super) key: String,
    pub(super) fingerprint: Fingerprint,
}

fn parameters(name: &str, hosts: &[String], days: u32) -> Result<CertificateParams> {
    let mut parameters =
        CertificateParams::new(hosts).context("a host must be a DNS name or an IP address")?;
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, name);
    // A day's slack for machines whose clocks are behind.
    parameters.not_before = OffsetDateTime::now_utc() - Duration::days(1);
    parameters.not_after = OffsetDateTime::now_utc() + Duration::days(days.into());
    Ok(parameters)
}

/// A handshake on P-384 takes over ten times as long, which is minutes when a large fleet reconnects.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

fn issued(certificate: &rcgen::Certificate, key: &KeyPair) -> Issued {
    Issued {
        certificate: certificate.pem(),
        key: key.serialize_pem(),
        fingerprint: fingerprint(&key.subject_public_key_info()),
    }
}

pub(super) fn hosts_in(certificate: &[u8]) -> Option<Vec<String>> {
    let (_, pem) = x509_parser::pem::parse_x509_pem(certificate).ok()?;
    let host = |name: &GeneralName| match *name {
        GeneralName::DNSName(name) => Some(name.to_owned()),
        GeneralName::IPAddress(bytes) => {
            let address = <[u8; 4]>::try_from(bytes)
                .map(IpAddr::from)
                .or(<[u8; 16]>::try_from(bytes).map(IpAddr::from));
            Some(address.ok()?.to_string())
        }
        _ => None,
    };
    Some(
        pem.parse_x509()
            .ok()?
            .subject_alternative_name()
            .ok()??
            .value
            .general_names
            .iter()
            .filter_map(host)
            .collect(),
    )
}

/// The hash of a certificate's public key, and when it expires.
pub(super) fn key_and_end(certificate: &[u8]) -> Option<(Fingerprint, Timestamp)> {
    let (_, pem) = x509_parser::pem::parse_x509_pem(certificate).ok()?;
    let certificate = pem.parse_x509().ok()?;
    let seconds = u64::try_from(certificate.validity().not_after.timestamp()).ok()?;
    Some((fingerprint(certificate.public_key().raw), Timestamp(seconds * 1000)))
}

impl Authority {
    pub(super) fn create() -> Result<(Self, Issued)> {
        let name = format!("icn-manager authority {:08x}", rand::random::<u32>());
        let (mut parameters, key) = (parameters(&name, &[], AUTHORITY_DAYS)?, new_key()?);
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let own = issued(&parameters.self_signed(&key)?, &key);
        Ok((Self(Issuer::new(parameters, key)), own))
    }

    pub(super) fn open(folder: &Path) -> Result<Self> {
        let read = |name| {
            std::fs::read_to_string(folder.join(name))
                .with_context(|| format!("cannot read {}", folder.join(name).display()))
        };
        let key = KeyPair::from_pem(&read(KEY)?).with_context(|| format!("{KEY} holds no key"))?;
        Ok(Self(Issuer::from_ca_cert_pem(&read(CERTIFICATE)?, key).context(CERTIFICATE)?))
    }

    pub(super) fn for_manager(&self, hosts: &[String], days: u32) -> Result<Issued> {
        self.sign(
            parameters("icn-manager", hosts, days)?,
            vec![ExtendedKeyUsagePurpose::ServerAuth],
        )
    }

    /// A router's certificate also lets it serve its peers.
    pub(super) fn for_client(&self, role: Role, name: &str, expires: Timestamp) -> Result<Issued> {
        let (mut hosts, mut purposes) = (Vec::new(), vec![ExtendedKeyUsagePurpose::ClientAuth]);
        if role == Role::Router {
            hosts.push(router_tls_name(name));
            purposes.push(ExtendedKeyUsagePurpose::ServerAuth);
        }
        let mut parameters = parameters(name, &hosts, 0)?;
        parameters.not_after = OffsetDateTime::from_unix_timestamp((expires.0 / 1000) as i64)?;
        parameters.distinguished_name.push(DnType::OrganizationalUnitName, role.name());
        self.sign(parameters, purposes)
    }

    fn sign(
        &self,
        mut parameters: CertificateParams,
        purposes: Vec<ExtendedKeyUsagePurpose>,
    ) -> Result<Issued> {
        parameters.extended_key_usages = purposes;
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        (parameters.is_ca, parameters.use_authority_key_identifier_extension) =
            (IsCa::ExplicitNoCa, true);
        let key = new_key()?;
        Ok(issued(&parameters.signed_by(&key, &self.0)?, &key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_certificate_gives_its_names_back() {
        let hosts = ["manager.example.net", "192.0.2.1", "::1"].map(String::from);
        let issued = Authority::create().unwrap().0.for_manager(&hosts, 1).unwrap();
        assert_eq!(hosts_in(issued.certificate.as_bytes()).unwrap(), hosts);
    }
}
