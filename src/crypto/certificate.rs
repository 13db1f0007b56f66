//! X.509 certificates, in the forms that metadata and operators' files hold them.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use jiff::Timestamp;
use x509_parser::nom::Parser;
use x509_parser::prelude::{ASN1Time, X509CertificateParser};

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
        Ok(Self {
            der: der.strip_suffix(rest).unwrap_or(der).into(),
            key: PublicKey::from_spki(parsed.public_key().raw)?,
            subject: parsed.subject().to_string(),
            issuer: (parsed.issuer().as_raw() != parsed.subject().as_raw())
                .then(|| parsed.issuer().to_string()),
            not_before: time(parsed.validity().not_before),
            not_after: time(parsed.validity().not_after),
        })
    }

    /// White space is ignored.
    pub fn from_base64(text: &str) -> Result<Self, String> {
        Self::from_der(&from_base64(text).ok_or("not a certificate in base64")?)
    }

    /// Reads a PEM bundle, DER or bare base64. Finding no certificate is an error.
    pub fn all_from_file_bytes(bytes: &[u8]) -> Result<Vec<Self>, String> {
        if let Ok(certificate) = Self::from_der(bytes) {
            return Ok(vec![certificate]);
        }
        let text = file_text(bytes);
        let certificates: Vec<Self> = if text.contains("-----BEGIN") {
            let blocks = pem::parse_many(text.as_bytes());
            let blocks = blocks.map_err(|error| format!("malformed PEM: {error}"))?;
            let blocks = blocks.iter().filter(|block| block.tag().ends_with("CERTIFICATE"));
            blocks.map(|block| Self::from_der(block.contents())).collect::<Result<_, _>>()?
        } else {
            Self::from_base64(&text).into_iter().collect()
        };
        if certificates.is_empty() {
            return Err("holds no certificate in PEM, DER or base64".into());
        }
        Ok(certificates)
    }

    /// Those that issued none of the others, and are no repeat of an earlier one.
    pub fn leaves(all: &[Self]) -> impl Iterator<Item = &Self> {
        let issuers: HashSet<_> = all.iter().filter_map(Self::issuer).collect();
        let mut seen = HashSet::new();
        all.iter().filter(move |it| !issuers.contains(it.subject()) && seen.insert(it.der()))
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

/// Windows tools write a byte-order mark, and often UTF-16.
pub(super) fn file_text(bytes: &[u8]) -> Cow<'_, str> {
    encoding_rs::UTF_8.decode(bytes).0
}
