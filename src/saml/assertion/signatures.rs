//! The signatures over an assertion: its own, and the one that it inherits from its Response.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::envelope::Envelope;
use crate::crypto::PublicKey;
use crate::error::{Code, Result};
use crate::xml::signature::CheckedSignature;

/// At least one of the two.
pub struct Signatures {
    assertion: Option<CheckedSignature>,
    response: Option<CheckedSignature>,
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
        let assertion = own.map_err(|error| error.at("the Assertion's signature"))?;
        let response = inherited.map_err(|error| error.at("the Response's signature"))?;
        if assertion.is_none() && response.is_none() {
            return Err(Code::BadSignature
                .because("the assertion is not signed, and not within a signed Response"));
        }
        Ok(Self { assertion, response })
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
}
