//! The simple types, each kept to the values that libxml2 and Xerces both accept.

use crate::xml::{Element, datatype, is_any_uri};

const XS: &str = "http://www.w3.org/2001/XMLSchema";

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Base64,
    Boolean,
    ContactKind,
    DateTime,
    Duration,
    EntityId,
    Id,
    Integer,
    KeyUse,
    Language,
    PositiveInteger,
    String,
    /// The name of a type that any text has.
    StringTypeName,
    UnsignedShort,
    Uri,
    Uris,
}

impl Type {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "base64" => Self::Base64,
            "boolean" => Self::Boolean,
            "contactType" => Self::ContactKind,
            "dateTime" => Self::DateTime,
            "duration" => Self::Duration,
            "entityID" => Self::EntityId,
            "id" => Self::Id,
            "integer" => Self::Integer,
            "keyUse" => Self::KeyUse,
            "language" => Self::Language,
            "positiveInteger" => Self::PositiveInteger,
            "string" => Self::String,
            "stringType" => Self::StringTypeName,
            "unsignedShort" => Self::UnsignedShort,
            "uri" => Self::Uri,
            "uris" => Self::Uris,
            _ => return None,
        })
    }

    /// `owner` is the element that holds the value.
    pub fn allows(self, value: &str, owner: Element<'_>) -> bool {
        let is_digits =
            |most| (1..=most).contains(&value.len()) && value.bytes().all(|b| b.is_ascii_digit());
        let longest_number = || value.split(|c: char| !c.is_ascii_digit()).map(str::len).max();
        let is_trimmed = value.trim_ascii() == value;
        match self {
            Self::Base64 => datatype::is_base64(value),
            Self::Boolean => datatype::boolean(value).is_some(),
            Self::ContactKind => {
                matches!(value, "technical" | "support" | "administrative" | "billing" | "other")
            }
            Self::DateTime => {
                let is_past_last_zone = value
                    .rsplit_once(['+', '-'])
                    .is_some_and(|(_, zone)| zone.starts_with("14:") && zone != "14:00");
                is_trimmed
                    && value.find('-') == Some(4)
                    && !value.starts_with("0000")
                    && !is_past_last_zone
                    && longest_number() <= Some(9)
                    && datatype::date_time(value).is_some()
            }
            Self::Duration => {
                is_trimmed && longest_number() <= Some(9) && datatype::duration(value).is_some()
            }
            Self::EntityId => value.encode_utf16().count() <= 1024 && is_any_uri(value),
            Self::Id => {
                value.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
                    && value.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b))
            }
            // libxml2 reads no longer number.
            Self::Integer => is_digits(24),
            Self::KeyUse => matches!(value, "signing" | "encryption"),
            Self::Language => value.split('-').enumerate().all(|(index, part)| {
                let is_allowed = |b: u8| b.is_ascii_alphabetic() || index > 0 && b.is_ascii_digit();
                (1..=8).contains(&part.len()) && part.bytes().all(is_allowed)
            }),
            Self::PositiveInteger => is_digits(9) && value.bytes().any(|b| b != b'0'),
            Self::String => true,
            Self::StringTypeName => {
                let (prefix, name) = value.split_once(':').unwrap_or(("", value));
                owner.resolve_prefix(prefix) == Some(XS) && matches!(name, "string" | "anyType")
            }
            Self::UnsignedShort => is_digits(5) && value.parse::<u16>().is_ok(),
            Self::Uri => is_any_uri(value),
            Self::Uris => value.split_ascii_whitespace().all(is_any_uri),
        }
    }
}
