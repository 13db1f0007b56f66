//! A `[[partner]]`, as it is written and with its files read.

use std::fmt;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize};
use url::Url;

use crate::error::{Error, SettingsError};
use crate::identifier::{Domain, EntityId, sha1};
use crate::limits::Limits;
use crate::metadata::{self, PartnerMark, Pin};
use crate::role::Role;
use crate::setting::{have_same_keys, operator_url, read_pins, shown};
use crate::sources::answer::SourceName;
use crate::sources::authorization::Authorization;
use crate::sources::context::short_digest;
use crate::trust::partner::Grant;
use crate::units::Span;
use crate::wire::SourceKind;

const MAX_STALE: Span = Span::secs(14 * 86_400);
pub const LONGEST_TITLE: usize = 140;

/// `[partners]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DirectorySettings {
    pub directory: Option<PathBuf>,
    pub recheck: Span,
}

impl Default for DirectorySettings {
    fn default() -> Self {
        Self { directory: None, recheck: Span::secs(60) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub name: String,
    pub entity_id: String,
    #[serde(deserialize_with = "urls")]
    pub url: Vec<Url>,
    #[serde(deserialize_with = "one_or_many")]
    pub file: Vec<PathBuf>,
    pub domains: Vec<Domain>,
    pub certs: Vec<PathBuf>,
    pub allow_weak: bool,
    pub authorization_file: Option<PathBuf>,
    pub refresh: Option<Span>,
    pub max_stale: Option<Span>,
    pub listed: bool,
    pub title: Option<String>,
    pub role: Option<String>,
    pub disabled: bool,
    pub approved_keys: Option<Vec<String>>,
    pub weak_assertions: bool,
}

#[derive(Clone)]
pub struct Definition {
    pub grant: Grant,
    pub disabled: bool,
    pub entity_id: String,
    pub sha1: [u8; 20],
    pub places: Box<[Place]>,
    pub pins: Vec<Pin>,
    /// See [`Self::authorization_for`].
    pub(super) authorization: Authorization,
    pub refresh: Option<Duration>,
    pub max_stale: Duration,
    /// A digest of this release and the settings that a document is judged by.
    pub terms: u64,
    /// A digest of all of the above.
    pub digest: u64,
}

#[derive(Clone)]
pub enum Place {
    Url(Url),
    File(PathBuf),
}

impl Settings {
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.file.iter_mut().chain(&mut self.certs).chain(&mut self.authorization_file)
    }

    pub fn places(&self) -> Result<Vec<Place>, SettingsError> {
        if self.url.is_empty() == self.file.is_empty() {
            return Err(SettingsError::new("partner", "set either url or file"));
        }
        if self.url.is_empty() && self.authorization_file.is_some() {
            return Err(SettingsError::new(
                "partner.authorization_file",
                "is for a url, not a file",
            ));
        }
        let urls = self.url.iter().map(|url| match operator_url("partner.url", url)? {
            url if url.scheme() == "https" || !self.certs.is_empty() => Ok(Place::Url(url)),
            _ => Err(SettingsError::new(
                "partner.url",
                "plain http authenticates nobody; use https, or name the signer in certs",
            )),
        });
        urls.chain(self.file.iter().map(|path| Ok(Place::File(path.clone())))).collect()
    }

    pub fn pins(&self) -> Result<Vec<Pin>, SettingsError> {
        match &self.certs[..] {
            [] => Ok(Vec::new()),
            certs => read_pins("partner.certs", certs, self.allow_weak),
        }
    }

    fn grant(&self) -> Result<Grant, SettingsError> {
        if let Some(suffix) = self.domains.iter().find(|it| it.registrable().is_none()) {
            let problem = format!("{suffix} is a public suffix, whose names belong to others");
            return Err(SettingsError::new("partner.domains", problem));
        }
        let title = self.title.as_ref().map(|title| title.trim().to_owned());
        if title.as_ref().is_some_and(|it| {
            !(1..=LONGEST_TITLE).contains(&it.chars().count()) || it.contains(char::is_control)
        }) {
            return Err(SettingsError::new(
                "partner.title",
                format!("must be one line of 1 to {LONGEST_TITLE} characters"),
            ));
        }
        let role = self.role.as_deref().map(str::parse).transpose();
        let role = role.map_err(|error| SettingsError::new("partner.role", error))?;
        let approved_keys =
            self.approved_keys.as_ref().map(|keys| keys.iter().map(|it| fingerprint(it)).collect());
        // An SP has no users.
        let domains = if role == Some(Role::Sp) { Vec::new() } else { self.domains.clone() };
        let name = self.name.clone();
        Ok(Grant {
            mark: PartnerMark { name, title, domains, weak_assertions: self.weak_assertions },
            listed: self.listed,
            role,
            ceded: Vec::new(),
            approved_keys: approved_keys.transpose()?,
        })
    }

    pub fn authorization(&self) -> Result<Authorization, SettingsError> {
        Authorization::new("partner.authorization_file", self.authorization_file.as_deref())
    }
}

impl Definition {
    pub fn new(settings: &Settings, limits: &Limits) -> Result<Self, SettingsError> {
        check_name(&settings.name).map_err(|why| SettingsError::new("partner.name", why))?;
        let id = EntityId::parse(settings.entity_id.trim_ascii(), limits.entity_id_length);
        let id = id.map_err(|error| SettingsError::new("partner.entity_id", error))?;
        if settings.refresh.is_some_and(|span| span.0.is_zero()) {
            return Err(SettingsError::new("partner.refresh", "must be above zero"));
        }
        let (pins, grant) = (settings.pins()?, settings.grant()?);
        let keys: Vec<_> = pins.iter().map(|pin| (pin.key.fingerprint(), pin.allow_weak)).collect();
        let sizes = (limits.document_size, limits.entity_size, limits.nesting);
        let terms = (env!("CARGO_PKG_VERSION"), keys, sizes, grant.role, &grant.approved_keys);
        let terms = short_digest(format!("{terms:?}").as_bytes());
        Ok(Self {
            grant,
            disabled: settings.disabled,
            entity_id: id.to_string(),
            sha1: sha1(id.as_str()),
            // Copied at its exact size, since shrinking thousands of vectors would fragment the heap.
            places: settings.places()?.as_slice().into(),
            pins,
            authorization: Authorization::unchecked(settings.authorization_file.as_deref()),
            refresh: settings.refresh.map(|span| span.0),
            max_stale: settings.max_stale.unwrap_or(MAX_STALE).0,
            terms,
            digest: short_digest(format!("{terms} {settings:?}").as_bytes()),
        })
    }

    pub fn name(&self) -> &str {
        &self.grant.mark.name
    }

    /// The mail domains whose users are its own.
    pub fn domains(&self) -> &[Domain] {
        &self.grant.mark.domains
    }

    /// The same, with other partners' domains below its own.
    pub fn ceding(&self, ceded: Vec<Domain>) -> Self {
        let digest = short_digest(format!("{} {ceded:?}", self.digest).as_bytes());
        Self { grant: Grant { ceded, ..self.grant.clone() }, digest, ..self.clone() }
    }

    /// A token was issued for one server, so only the first URL's origin gets it.
    pub fn authorization_for(&self, place: &Place) -> Authorization {
        let origin = |place: &Place| place.url().map(Url::origin);
        let is_first = self.places.first().is_some_and(|first| origin(first) == origin(place));
        if is_first { self.authorization.clone() } else { Authorization::default() }
    }

    pub fn has_origin_of(&self, other: &Self) -> bool {
        self.places.iter().map(Place::key).eq(other.places.iter().map(Place::key))
            && have_same_keys(&self.pins, &other.pins)
    }

    pub fn source(&self) -> SourceName {
        SourceName::new(SourceKind::Partner, self.name())
    }
}

impl Place {
    /// Tells this place's stored copy from any other's.
    pub fn key(&self) -> &str {
        match self {
            Self::Url(url) => url.as_str(),
            Self::File(path) => text_of(path),
        }
    }

    pub fn shown(&self) -> &str {
        match self {
            Self::Url(url) => shown(url),
            Self::File(path) => text_of(path),
        }
    }

    /// Says where the `body` that caused an error came from.
    pub fn blame(&self, mut error: Error, body: &[u8]) -> Error {
        if self.url().is_some() && metadata::is_web_page(body) {
            error.detail += ". A partner needs a URL that gives the XML without signing in";
        }
        error.at(self.shown())
    }

    pub fn url(&self) -> Option<&Url> {
        match self {
            Self::Url(url) => Some(url),
            Self::File(_) => None,
        }
    }
}

/// A name is that of a file, and appears in logs.
pub fn check_name(name: &str) -> Result<(), String> {
    let is_plain = name.chars().all(|it| it.is_alphanumeric() || "-_.".contains(it));
    if is_plain && name.starts_with(char::is_alphanumeric) && name.len() <= 100 {
        return Ok(());
    }
    Err(format!(
        "{name:?} is no name: use up to 100 letters, digits, dots, hyphens and underscores, \
         beginning with a letter or a digit"
    ))
}

/// As consoles show one: in either case, and perhaps with colons or spaces.
fn fingerprint(text: &str) -> Result<String, SettingsError> {
    let digits = text.replace([':', ' '], "").to_ascii_lowercase();
    let refuse = || {
        SettingsError::new(
            "partner.approved_keys",
            format!("{text:?} is no SHA-256 of 64 hex digits"),
        )
    };
    hex::decode(&digits).is_ok_and(|it| it.len() == 32).then_some(digits).ok_or_else(refuse)
}

fn text_of(path: &Path) -> &str {
    path.to_str().unwrap_or_default()
}

/// The error does not quote a URL, which may hold a token.
fn urls<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Url>, D::Error> {
    let parse = |text: &String| Url::parse(text).map_err(de::Error::custom);
    one_or_many(from)?.iter().map(parse).collect()
}

fn one_or_many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
) -> Result<Vec<T>, D::Error> {
    struct Visitor<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Visitor<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("text in quotes, or a list of such")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            Ok(vec![T::deserialize(text.into_deserializer())?])
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(items))
        }
    }

    from.deserialize_any(Visitor(PhantomData))
}
