//! Key descriptors (§2.4.1.1).

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::value::{attribute, each, text};
use crate::crypto::{Certificate, PublicKey, sha256};
use crate::metadata::keys;
use crate::xml::signature::key_value_in;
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
    /// Base64 DER, or null for a bare key or a key name. Metadata vouches for the key whatever the
    /// certificate's dates.
    pub certificate: Option<String>,
    /// The certificate's fingerprint, in lower-case hex.
    pub sha256: Option<String>,
    pub subject: Option<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub not_before: Option<Timestamp>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub not_after: Option<Timestamp>,
    /// That of the SubjectPublicKeyInfo, which stays the same when a certificate is renewed.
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

    pub fn is_unreadable(&self) -> bool {
        self.certificate.is_some() && self.public_key.is_none()
    }

    pub fn can_sign(&self) -> bool {
        self.usage != KeyUse::Encryption && self.public_key.is_some()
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
        let all = keys::read(descriptor);
        let parsed = all.own();
        let mut elements = keys::certificates(descriptor).peekable();
        let public_key = match elements.peek() {
            Some(_) => parsed.map(|parsed| parsed.public_key().clone()),
            None => key_value_in(key_info),
        };
        let unreadable = || datatype::base64(&elements.next().filter(|_| all.is_empty())?.text());
        let der = parsed.map(|it| it.der().to_vec()).or_else(unreadable);
        let (der, chain) =
            (der.as_deref(), all.certificates.iter().filter(|&it| Some(it) != parsed));
        Some(Self {
            usage,
            certificate: der.map(|der| BASE64_STANDARD.encode(der)),
            sha256: der.map(|der| hex::encode(sha256(der))),
            subject: parsed.map(|parsed| parsed.subject().to_owned()),
            not_before: parsed.map(Certificate::not_before),
            not_after: parsed.map(Certificate::not_after),
            public_key_sha256: public_key.as_ref().map(|key| hex::encode(key.fingerprint())),
            public_key,
            chain: chain.map(|it| BASE64_STANDARD.encode(it.der())).collect(),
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
