//! The signatures over an assertion: its own, and the one that it inherits from its Response.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::envelope::Envelope;
use crate::crypto::{Certificate, PublicKey};
use crate::error::{Code, Result};
use crate::metadata::model::Model;
use crate::xml::signature::CheckedSignature;
use crate::xml::{Element, ns};

/// A refusal names no more keys than this, and no more certificates are read for it.
const MOST_NAMED: usize = 8;

/// At least one of the two.
pub struct Signatures {
    assertion: Option<CheckedSignature>,
    response: Option<CheckedSignature>,
    /// The certificates that they carry, in base64. They only serve to name an unknown signer.
    certificates: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Signed {
    Assertion,
    Response,
    Both,
}

impl Signatures {
    pub fn of(&Envelope { dialect, response, assertion }: &Envelope<'_>) -> Result<Self> {
        let own = CheckedSignature::of(assertion, dialect.assertion_id());
        let inherited =
            response.map_or(Ok(None), |it| CheckedSignature::of(it, dialect.response_id()));
        let certificates =
            [assertion].into_iter().chain(response).flat_map(certificates_in).collect();
        let assertion = own.map_err(|error| error.at("the Assertion's signature"))?;
        let response = inherited.map_err(|error| error.at("the Response's signature"))?;
        if assertion.is_none() && response.is_none() {
            return Err(Code::BadSignature
                .because("the assertion is not signed, and not within a signed Response"));
        }
        Ok(Self { assertion, response, certificates })
    }

    pub fn signed(&self) -> Signed {
        match (&self.assertion, &self.response) {
            (Some(_), Some(_)) => Signed::Both,
            (Some(_), None) => Signed::Assertion,
            (None, _) => Signed::Response,
        }
    }

    /// Each signature must be by one of `keys`. Says whether any is weak.
    pub fn verify(&self, keys: &[&PublicKey], allow_weak: bool) -> Result<bool> {
        let mut any_weak = false;
        for (name, signature) in [("Assertion", &self.assertion), ("Response", &self.response)] {
            let Some(signature) = signature else { continue };
            let key = keys.iter().find(|key| signature.is_by(key)).ok_or_else(|| {
                Code::BadSignature.because(format!(
                    "the {name} is not signed by a key that the issuer's metadata lists for it"
                ))
            })?;
            any_weak |= signature.is_weak() || key.is_weak();
            if any_weak && !allow_weak {
                return Err(Code::BadSignature.because(format!(
                    "the {name}'s signature uses SHA-1 or RSA under 2048 bits; \
                     assertion.allow_weak accepts it"
                )));
            }
        }
        Ok(any_weak)
    }

    /// If a signature is by none of `keys`, a sentence that names its key and those. The fingerprints
    /// are the ones that `samlmd resolve` shows.
    pub fn compare_keys(&self, keys: &[&PublicKey], issuer: &Model) -> Option<String> {
        let mut signatures = self.assertion.iter().chain(&self.response);
        let signature = signatures.find(|it| !keys.iter().any(|key| it.is_by(key)))?;
        let signer = match signature.embedded_keys().iter().find(|key| signature.is_by(key)) {
            Some(key) => format!("It is signed by sha256 {}", self.fingerprint_of(key)),
            None => "It does not carry the key that signed it".into(),
        };
        let mut listed = Vec::new();
        for key in issuer.roles.iter().flat_map(|role| &role.keys) {
            let is_meant = key.public_key.as_ref().is_some_and(|it| keys.contains(&it));
            let name = key.sha256.as_deref().or(key.public_key_sha256.as_deref());
            listed.extend(name.filter(|name| is_meant && !listed.contains(name)));
            if listed.len() > MOST_NAMED {
                listed[MOST_NAMED] = "and more";
                break;
            }
        }
        Some(format!(". {signer}, and the metadata has sha256 {}", listed.join(", ")))
    }

    /// The certificate's fingerprint if there is one, since that is what an IdP's console shows.
    fn fingerprint_of(&self, key: &PublicKey) -> String {
        let mut certificates = self.certificates.iter().flat_map(|it| Certificate::from_base64(it));
        let own = certificates.find(|certificate| certificate.public_key() == key);
        hex::encode(own.map_or_else(|| key.fingerprint(), |it| it.sha256()))
    }
}

fn certificates_in(signed: Element<'_>) -> impl Iterator<Item = String> {
    let parts = signed.child(ns::DS, "Signature").into_iter().flat_map(Element::descendants);
    parts.filter(|it| it.is(ns::DS, "X509Certificate")).take(MOST_NAMED).map(|it| it.text().into())
}
