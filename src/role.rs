//! The roles that a caller can ask for, named as the service types of §4.2.1.5.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::{Code, Error};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
pub(crate) enum Role {
    #[serde(rename = "idpsso")]
    Idp,
    #[serde(rename = "spsso")]
    Sp,
    #[serde(rename = "authnauth")]
    AuthnAuthority,
    #[serde(rename = "attrauth")]
    AttributeAuthority,
    #[serde(rename = "pdp")]
    Pdp,
}

impl Role {
    pub const ALL: [Self; 5] =
        [Self::Idp, Self::Sp, Self::AuthnAuthority, Self::AttributeAuthority, Self::Pdp];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Idp => "idpsso",
            Self::Sp => "spsso",
            Self::AuthnAuthority => "authnauth",
            Self::AttributeAuthority => "attrauth",
            Self::Pdp => "pdp",
        }
    }

    /// The local name of the metadata element that describes this role.
    pub fn element(self) -> &'static str {
        match self {
            Self::Idp => "IDPSSODescriptor",
            Self::Sp => "SPSSODescriptor",
            Self::AuthnAuthority => "AuthnAuthorityDescriptor",
            Self::AttributeAuthority => "AttributeAuthorityDescriptor",
            Self::Pdp => "PDPDescriptor",
        }
    }
}

impl FromStr for Role {
    type Err = Error;

    /// Also takes the spellings of the committee draft and its examples. `authn` stands for a
    /// `SingleSignOnService`, which only an IdP has.
    fn from_str(text: &str) -> Result<Self, Error> {
        match text.to_ascii_lowercase().as_str() {
            "idpsso" | "idpssso" | "idp" | "authn" => Ok(Self::Idp),
            "spsso" | "spssso" | "sp" => Ok(Self::Sp),
            "authnauth" => Ok(Self::AuthnAuthority),
            "attrauth" => Ok(Self::AttributeAuthority),
            "pdp" => Ok(Self::Pdp),
            _ => Err(Code::InvalidRequest
                .because(format!("{text:?} is no role; use idp, sp, authnauth, attrauth or pdp"))),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
