//! Group Representative Information Exchange: the organisations that an entity speaks for.
//!
//! The entity's metadata names a JSON Web Signature and holds the key to it. `jws` checks the
//! signature, and this file the claims (§3, §5).

mod json;
mod jws;
#[cfg(test)]
mod tests;

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;

use self::json::Object;
use self::jws::Jws;
use crate::error::{Code, Error, Result};
use crate::metadata::model::Model;
use crate::units::Span;
use crate::wire::Constituent;
use crate::xml::excerpt;

/// A stranger's metadata must not turn one request into many fetches.
const MOST_LOCATIONS: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Follow only the locations with this `namespace`. The specification fixes none.
    pub namespace: Option<String>,
    /// How far in the future `iat` may lie.
    pub clock_skew: Span,
}

/// What a verified document says of one entity.
#[derive(Debug)]
pub struct Representation {
    pub issuer: String,
    pub issued_at: Timestamp,
    pub valid_until: Timestamp,
    pub cache_ttl: Duration,
    pub constituents: Vec<Constituent>,
}

#[derive(Deserialize)]
struct Claims {
    iss: String,
    iat: i64,
    exp: i64,
    version: String,
    cache_ttl: u64,
    entities: Vec<Object<Entry>>,
}

#[derive(Deserialize)]
struct Entry {
    entity_id: String,
    constituents: Vec<Object<Constituent>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { namespace: None, clock_skew: Span::secs(180) }
    }
}

/// Where an entity may publish its constituents, in the order to try.
pub fn locations(entity: &Model, settings: &Settings) -> Vec<Url> {
    (entity.additional_locations.iter())
        .filter(|it| settings.namespace.is_none() || it.namespace == settings.namespace)
        .filter_map(|it| Url::parse(&it.location).ok())
        .filter(|url| matches!(url.scheme(), "https" | "http"))
        .take(MOST_LOCATIONS)
        .collect()
}

/// Reads a document that the metadata of `entity_id` names.
pub fn read(
    bytes: &[u8],
    entity_id: &str,
    entity: &Model,
    settings: &Settings,
    now: Timestamp,
) -> Result<Representation> {
    let Some(jws) = Jws::parse(bytes)? else {
        // With no namespace to go by, the location may well be meant for something else.
        let code = if settings.namespace.is_some() { Code::BadDocument } else { Code::NotFound };
        return Err(code.because("this is no JSON Web Signature in JSON serialization"));
    };
    let claims: Claims = json::parse(&jws.verify(entity)?).map_err(off_schema)?;
    claims.check_formats()?;

    let (issued_at, valid_until) = (time("iat", claims.iat)?, time("exp", claims.exp)?);
    if now >= valid_until {
        return Err(Code::Expired.because(format!("the document expired at {valid_until}")));
    }
    if now.checked_add(settings.clock_skew.0).is_ok_and(|latest| issued_at > latest) {
        return Err(Code::Expired.because(format!(
            "the document is issued at {issued_at}, in the future (constituents.clock_skew)"
        )));
    }

    // The key was this entity's, so what the document says of any other counts for nothing.
    let mut own = claims.entities.into_iter().filter(|entry| entry.0.entity_id == entity_id);
    let (Some(Object(entry)), None) = (own.next(), own.next()) else {
        return Err(Code::BadDocument.because("the document does not list the entity exactly once"));
    };
    Ok(Representation {
        issuer: claims.iss,
        issued_at,
        valid_until,
        cache_ttl: Duration::from_secs(claims.cache_ttl),
        constituents: entry.constituents.into_iter().map(|Object(it)| it).collect(),
    })
}

impl Claims {
    fn check_formats(&self) -> Result<()> {
        let expect = |is_sound: bool, name, value: &str, form| match is_sound {
            true => Ok(()),
            false => Err(off_schema(format!("{name} is {}, not {form}", excerpt(value)))),
        };
        let is_version = self.version.split('.').map(is_number).eq([true; 3]);
        expect(is_version, "version", &self.version, "three numbers with dots")?;
        expect(is_uri(&self.iss), "iss", &self.iss, "a URI")?;
        for Object(Entry { entity_id, constituents }) in &self.entities {
            expect(is_uri(entity_id), "entity_id", entity_id, "a URI")?;
            for Object(Constituent { organization_id: id, .. }) in constituents {
                expect(
                    is_organization_id(id),
                    "organization_id",
                    id,
                    "two capitals and ten digits",
                )?;
            }
        }
        Ok(())
    }
}

/// The schema asks for ten digits, which catches a time in milliseconds.
fn time(name: &str, seconds: i64) -> Result<Timestamp> {
    let has_ten_digits = (1_000_000_000..10_000_000_000).contains(&seconds);
    let time = Timestamp::from_second(seconds).ok().filter(|_| has_ten_digits);
    time.ok_or_else(|| off_schema(format!("{name} is {seconds}, not ten digits")))
}

fn is_organization_id(text: &str) -> bool {
    text.split_at_checked(2).is_some_and(|(country, number)| {
        country.bytes().all(|it| it.is_ascii_uppercase()) && number.len() == 10 && is_number(number)
    })
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_uri(text: &str) -> bool {
    !text.contains(|it: char| it.is_whitespace() || it.is_control()) && Url::parse(text).is_ok()
}

fn off_schema(problem: String) -> Error {
    Code::BadDocument.because(problem).at("the claims do not fit the schema")
}
