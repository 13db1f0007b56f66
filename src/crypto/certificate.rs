//! X.509 certificates.

use std::collections::HashSet;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use jiff::Timestamp;
use x509_parser::nom::Parser;
use x509_parser::prelude::{ASN1Time, X509CertificateParser, X509Version};

use super::algorithm::sha256;
use super::public_key::PublicKey;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    der: Arc<[u8]>,
    key: PublicKey,
    subject: String,
    issuer: Option<String>,
    not_before: Timestamp,
    not_after: Timestamp,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self, String> {
        let mut parser = X509CertificateParser::new().with_deep_parse_extensions(false);
        let (rest, parsed) =
            parser.parse(der).map_err(|error| format!("not an X.509 certificate: {error}"))?;
        // RFC 5280's "no expiry", 9999-12-31, lies just past the last `Timestamp`.
        let time = |at: ASN1Time| Timestamp::from_second(at.timestamp()).unwrap_or(Timestamp::MAX);
        // As text, since one name can be written in several of ASN.1's kinds of string.
        let (subject, issuer) = (parsed.subject().to_string(), parsed.issuer().to_string());
        Ok(Self {
            der: der.strip_suffix(rest).unwrap_or(der).into(),
            key: PublicKey::from_spki(parsed.public_key().raw)?,
            issuer: (issuer != subject).then_some(issuer),
            subject,
            not_before: time(parsed.validity().not_before),
            not_after: time(parsed.validity().not_after),
        })
    }

    /// White space is ignored.
    pub fn from_base64(text: &str) -> Result<Self, String> {
        Self::from_der(&from_base64(text).ok_or("not a certificate in base64")?)
    }

    /// Those that issued none of the others, and are no repeat of an earlier one.
    pub fn leaves(all: &[Self]) -> impl Iterator<Item = &Self> {
        let issuers: HashSet<_> = all.iter().filter_map(Self::issuer).collect();
        let mut seen = HashSet::new();
        all.iter().filter(move |it| !issuers.contains(it.subject()) && seen.insert(it.der()))
    }

    /// Whether it could have issued another. Version 1 has no basic constraints, and keytool leaves
    /// them out of its roots, so either counts as a possible issuer.
    pub fn may_issue(&self) -> bool {
        let Ok((_, parsed)) = x509_parser::parse_x509_certificate(&self.der) else { return true };
        match parsed.basic_constraints() {
            Ok(Some(constraints)) => constraints.value.ca,
            Ok(None) => parsed.version() != X509Version::V3 || self.issuer.is_none(),
            Err(_) => true,
        }
    }

    /// Whether it says that it is an authority's. So do most self-signed ones from OpenSSL.
    pub fn is_authority(&self) -> bool {
        x509_parser::parse_x509_certificate(&self.der).is_ok_and(|(_, parsed)| parsed.is_ca())
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }

    /// The fingerprint of the whole certificate.
    pub fn sha256(&self) -> [u8; 32] {
        sha256(&self.der)
    }

    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// The issuer's name, unless that is the subject's own.
    pub fn issuer(&self) -> Option<&str> {
        self.issuer.as_deref()
    }

    pub fn not_before(&self) -> Timestamp {
        self.not_before
    }

    pub fn not_after(&self) -> Timestamp {
        self.not_after
    }
}

/// Decodes base64 as people write it: wrapped, indented, and with or without padding.
pub fn from_base64(text: &str) -> Option<Vec<u8>> {
    let mut compact = String::with_capacity(text.len());
    compact.extend(text.split_ascii_whitespace());
    STANDARD_PAD_INDIFFERENT.decode(compact).ok()
}
