//! The common extensions: `shibmd:Scope`, `mdui` and `mdrpi`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::value::{Localized, attribute, boolean, each, instant, language, number, text};
use crate::metadata::entity::extensions;
use crate::xml::{Element, ns};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
pub struct Scope {
    pub value: String,
    pub regexp: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UiInfo {
    pub display_names: Vec<Localized>,
    pub descriptions: Vec<Localized>,
    pub keywords: Vec<Localized>,
    pub logos: Vec<Logo>,
    pub information_urls: Vec<Localized>,
    pub privacy_statement_urls: Vec<Localized>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Logo {
    pub lang: Option<String>,
    pub url: String,
    pub width: Option<u32>,
    pub height: Option<u32>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DiscoHints {
    pub ip_hints: Vec<String>,
    pub domain_hints: Vec<String>,
    pub geolocation_hints: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Registration {
    pub authority: String,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub instant: Option<Timestamp>,
    pub policies: Vec<Localized>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Publication {
    pub publisher: String,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub creation_instant: Option<Timestamp>,
    pub publication_id: Option<String>,
}

impl Scope {
    pub fn all_of(descriptor: Element<'_>) -> Vec<Self> {
        let read = |e| Some(Self { value: text(e)?, regexp: boolean(e, "regexp") == Some(true) });
        extensions(descriptor, ns::SHIBMD, "Scope").filter_map(read).collect()
    }
}

impl UiInfo {
    pub fn of(role: Element<'_>) -> Option<Self> {
        let info = extensions(role, ns::MDUI, "UIInfo").next()?;
        let localized = |name| Localized::all_of(info, ns::MDUI, name);
        Some(Self {
            display_names: localized("DisplayName"),
            descriptions: localized("Description"),
            keywords: localized("Keywords"),
            logos: each(info, ns::MDUI, "Logo", Logo::read),
            information_urls: localized("InformationURL"),
            privacy_statement_urls: localized("PrivacyStatementURL"),
        })
    }
}

impl Logo {
    fn read(logo: Element<'_>) -> Option<Self> {
        let (width, height) = (number(logo, "width"), number(logo, "height"));
        Some(Self { lang: language(logo), url: text(logo)?, width, height })
    }
}

impl DiscoHints {
    pub fn of(role: Element<'_>) -> Option<Self> {
        let hints = extensions(role, ns::MDUI, "DiscoHints").next()?;
        Some(Self {
            ip_hints: each(hints, ns::MDUI, "IPHint", text),
            domain_hints: each(hints, ns::MDUI, "DomainHint", text),
            geolocation_hints: each(hints, ns::MDUI, "GeolocationHint", text),
        })
    }
}

impl Registration {
    pub fn of(entity: Element<'_>) -> Option<Self> {
        let info = extensions(entity, ns::MDRPI, "RegistrationInfo").next()?;
        Some(Self {
            authority: attribute(info, "registrationAuthority")?,
            instant: instant(info, "registrationInstant"),
            policies: Localized::all_of(info, ns::MDRPI, "RegistrationPolicy"),
        })
    }
}

impl Publication {
    pub fn path_of(entity: Element<'_>) -> Vec<Self> {
        let path = extensions(entity, ns::MDRPI, "PublicationPath").next();
        path.map(|path| each(path, ns::MDRPI, "Publication", Self::read)).unwrap_or_default()
    }

    fn read(step: Element<'_>) -> Option<Self> {
        Some(Self {
            // The specification spells it both ways (§2.3.2).
            publisher: attribute(step, "publisher").or_else(|| attribute(step, "publisherID"))?,
            creation_instant: instant(step, "creationInstant"),
            publication_id: attribute(step, "publicationId"),
        })
    }
}
