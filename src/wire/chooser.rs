//! IdPs in the forms that existing choosers read. Numbers and flags are strings in both.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// An IdP in the "discojson" form of pyFF and SeamlessAccess.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DiscoJson {
    #[serde(rename = "entityID")]
    pub saml_entity_id: String,
    /// The same as `entityID`.
    pub entity_id: String,
    /// `{sha1}` and the hash of the entityID.
    pub id: String,
    /// Its name, in English if it has one.
    pub title: String,
    /// Its names, by language.
    pub title_langs: BTreeMap<String, String>,
    /// Its description, or else its organisation's URL.
    pub descr: String,
    pub descr_langs: BTreeMap<String, String>,
    /// Always `saml`.
    pub auth: String,
    /// Always `idp`.
    #[serde(rename = "type")]
    pub kind: String,
    /// Always `false`, since a hidden IdP is not listed.
    pub hidden: String,
    /// Its literal scopes, with commas between them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
    /// Its scope, if it has only one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<String>,
    /// The first label of `domain`, in capitals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name_tag: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entity_icon_url: Option<DiscoIcon>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keywords: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub privacy_statement_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geo: Option<DiscoPlace>,
    #[serde(rename = "registrationAuthority", skip_serializing_if = "Option::is_none")]
    pub registration_authority: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entity_category: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub entity_category_support: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub assurance_certification: Vec<String>,
}

/// A logo.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DiscoIcon {
    /// An `http` or `https` URL, or the `data` URL of an image.
    pub url: String,
    pub width: Option<String>,
    pub height: Option<String>,
}

/// Where an IdP is, in degrees.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DiscoPlace {
    pub lat: String,
    pub long: String,
}

/// An IdP in the form of Shibboleth's discovery feed.
#[derive(Debug, Serialize, ToSchema)]
pub struct DiscoFeedEntry {
    #[serde(rename = "entityID")]
    pub entity_id: String,
    #[serde(rename = "DisplayNames", skip_serializing_if = "Vec::is_empty")]
    pub display_names: Vec<DiscoFeedValue>,
    #[serde(rename = "Descriptions", skip_serializing_if = "Vec::is_empty")]
    pub descriptions: Vec<DiscoFeedValue>,
    #[serde(rename = "Keywords", skip_serializing_if = "Vec::is_empty")]
    pub keywords: Vec<DiscoFeedValue>,
    #[serde(rename = "InformationURLs", skip_serializing_if = "Vec::is_empty")]
    pub information_urls: Vec<DiscoFeedValue>,
    #[serde(rename = "PrivacyStatementURLs", skip_serializing_if = "Vec::is_empty")]
    pub privacy_statement_urls: Vec<DiscoFeedValue>,
    #[serde(rename = "Logos", skip_serializing_if = "Vec::is_empty")]
    pub logos: Vec<DiscoFeedValue>,
}

/// A text or a URL. Only a logo has a size.
#[derive(Debug, Serialize, ToSchema)]
pub struct DiscoFeedValue {
    pub value: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub height: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lang: Option<String>,
}
