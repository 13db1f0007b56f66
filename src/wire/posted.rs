//! The body of `POST /v1/assertion`. The reply is `saml::assertion::Assertion`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A message, and the circumstances in which it was presented.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Posted {
    /// XML, or XML in base64.
    pub xml: String,
    pub audience: String,
    /// The presenter's, in PEM.
    pub certificate: Option<String>,
}
