//! Key descriptors (§2.4.1.1).

use std::collections::HashSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::value::{attribute, each, text};
use crate::crypto::{Certificate, PublicKey, sha256};
use crate::xml::signature::keys_in;
use crate::xml::{Element, datatype, ns};

const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Key {
    #[serde(rename = "use")]
    pub usage: KeyUse,
    /// None where the descriptor only names a key, or holds one of a kind that is not supported.
    #[serde(skip)]
    pub public_key: Option<PublicKey>,
    pub certificate: Option<String>,
    pub sha256: Option<String>,
    pub subject: Option<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub not_before: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub not_after: Option<Timestamp>,
    pub public_key_sha256: Option<String>,
    /// A descriptor describes one key. Further certificates are its issuers', which may not sign
    /// for the entity.
    pub chain: Vec<String>,
    pub names: Vec<String>,
    pub encryption_methods: Vec<EncryptionMethod>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyUse {
    Signing,
    Encryption,
    Both,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EncryptionMethod {
    pub algorithm: String,
    pub key_size: Option<u32>,
    pub digest: Option<String>,
    pub mask_generation: Option<String>,
}

impl Key {
    pub fn all_of(descriptor: Element<'_>) -> Vec<Self> {
        each(descriptor, ns::MD, "KeyDescriptor", Self::read)
    }

    fn read(descriptor: Element<'_>) -> Option<Self> {
        let usage = match descriptor.attribute("use").map(str::trim_ascii) {
            Some("signing") => KeyUse::Signing,
            Some("encryption") => KeyUse::Encryption,
            None => KeyUse::Both,
            // A guess could let a key sign that was never meant to.
            Some(_) => return None,
        };
        let key_info = descriptor.child(ns::DS, "KeyInfo")?;
        let mut certificates = certificates_in(key_info).into_iter();
        let first = certificates.next();
        let der = first.as_ref().and_then(Option::as_deref);
        let parsed = der.and_then(|der| Certificate::from_der(der).ok());
        let public_key = match first {
            Some(_) => parsed.as_ref().map(|parsed| parsed.public_key().clone()),
            None => keys_in(key_info).into_iter().next(),
        };
        Some(Self {
            usage,
            certificate: der.map(|der| BASE64_STANDARD.encode(der)),
            sha256: der.map(|der| hex::encode(sha256(der))),
            subject: parsed.as_ref().map(|parsed| parsed.subject().to_owned()),
            not_before: parsed.as_ref().map(Certificate::not_before),
            not_after: parsed.as_ref().map(Certificate::not_after),
            public_key_sha256: public_key.as_ref().map(|key| hex::encode(key.fingerprint())),
            public_key,
            chain: certificates.flatten().map(|der| BASE64_STANDARD.encode(der)).collect(),
            names: each(key_info, ns::DS, "KeyName", text),
            encryption_methods: each(
                descriptor,
                ns::MD,
                "EncryptionMethod",
                EncryptionMethod::read,
            ),
        })
    }
}

/// The key's own certificate first. XML Signature §4.5.4 implies no order, so that is the first
/// which issued none of the others. `None` stands for one that is not base64.
fn certificates_in(key_info: Element<'_>) -> Vec<Option<Vec<u8>>> {
    let mut all: Vec<_> = (key_info.children_named(ns::DS, "X509Data"))
        .flat_map(|data| data.children_named(ns::DS, "X509Certificate"))
        .map(|element| datatype::base64(&element.text()).filter(|der| !der.is_empty()))
        .collect();
    if all.len() > 1 {
        let parsed: Vec<_> =
            all.iter().map(|der| Certificate::from_der(der.as_ref()?).ok()).collect();
        let issuers: HashSet<_> = parsed.iter().flatten().filter_map(Certificate::issuer).collect();
        let is_issuer = |certificate: &Certificate| issuers.contains(certificate.subject());
        let own = parsed.iter().position(|parsed| !parsed.as_ref().is_some_and(is_issuer));
        all.swap(0, own.unwrap_or_default());
    }
    all
}

impl EncryptionMethod {
    fn read(method: Element<'_>) -> Option<Self> {
        let algorithm_of = |namespace, name| attribute(method.child(namespace, name)?, "Algorithm");
        Some(Self {
            algorithm: attribute(method, "Algorithm")?,
            key_size: method.child(XENC, "KeySize").and_then(|size| text(size)?.parse().ok()),
            digest: algorithm_of(ns::DS, "DigestMethod"),
            mask_generation: algorithm_of(XENC11, "MGF"),
        })
    }
}
