//! The confirmation method, and the ways in which it names a certificate.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub const METHOD: &str = "urn:oasis:names:tc:SAML:2.0:cm:holder-of-key";

/// The child of `ds:X509Data` by which a certificate is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum By {
    #[serde(rename = "X509Certificate")]
    Certificate,
    #[serde(rename = "X509SKI")]
    Ski,
    #[serde(rename = "X509SubjectName")]
    SubjectName,
    #[serde(rename = "X509IssuerSerial")]
    IssuerSerial,
}
