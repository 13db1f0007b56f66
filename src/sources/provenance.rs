//! How an answer was come by: what DNS said, which URL was asked, and what it sent.
//!
//! These are stored as JSON, so their names are those of the store's format.

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use url::Url;

use super::naptr::locate::{Located, Location};
use crate::cache::{Cached, Freshness, Reuse, Weigh};
use crate::clock::Moment;
use crate::ddds::Shaping;
use crate::dns::Security;
use crate::fetch::{ResponseHead, Validators};
use crate::identifier::{Domain, EntityId};
use crate::wire::SourceKind;

#[derive(Clone, Serialize, Deserialize)]
pub struct Retrieval {
    pub document: Document,
    /// None where DNS had no say.
    #[serde(rename = "pointer")]
    pub locations: Option<CachedLocations>,
}

/// What DNS said, and for how long.
#[derive(Clone, Serialize, Deserialize)]
pub struct CachedLocations {
    pub located: Located,
    #[serde(rename = "lease")]
    pub fresh: Freshness,
}

/// A URL to try, and who named it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Target {
    pub url: Url,
    pub named_by: NamedBy,
    #[serde(default)]
    pub shaping: Shaping,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NamedBy {
    /// The index of the upstream in the settings.
    Upstream(usize),
    Dns(Security),
    Rewrite,
    EntityId,
}

/// A document as it was received. Nothing about it has been checked.
#[derive(Clone, Serialize, Deserialize)]
pub struct Document {
    pub place: Target,
    pub retrieved: Moment,
    pub tls: bool,
    /// Whether redirects ended outside the registrable domain of `place`.
    pub left_domain: bool,
    pub content_type: Option<String>,
    pub max_age: Option<Duration>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale_if_error: Option<Duration>,
    /// How long before `retrieved` an upstream had checked it with its publisher.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check_age: Option<Duration>,
    /// When an upstream made it. This is read from `body`.
    #[serde(skip)]
    pub created: Option<Timestamp>,
    pub validators: Validators,
    /// Set in place of `body`, for a group that is stored once for all its members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<[u8; 16]>,
    #[serde(skip)]
    pub body: Bytes,
}

impl NamedBy {
    /// The DNSSEC status of the way to the rule, if a rule named the place.
    pub fn rule_security(self) -> Option<Security> {
        match self {
            Self::Dns(security) => Some(security),
            Self::Upstream(_) | Self::Rewrite | Self::EntityId => None,
        }
    }

    pub fn kind(self) -> SourceKind {
        match self {
            Self::Upstream(_) => SourceKind::Upstream,
            Self::Dns(_) => SourceKind::Dns,
            Self::Rewrite => SourceKind::Rewrite,
            Self::EntityId => SourceKind::WellKnown,
        }
    }
}

impl CachedLocations {
    pub fn repeats(&self, other: &Self) -> bool {
        let (this, other) = (&self.located, &other.located);
        this.locations == other.locations
            && this.dnssec == other.dnssec
            && this.by_registrable_domain == other.by_registrable_domain
    }
}

impl Target {
    pub fn all_in(located: &Located) -> Vec<Self> {
        located.locations.iter().filter(|it| it.is_fetchable()).map(Self::of).collect()
    }

    pub fn of(location: &Location) -> Self {
        let Location { dnssec, shaping, .. } = *location;
        Self { url: location.url.clone(), named_by: NamedBy::Dns(dnssec), shaping }
    }

    /// The entityID's own URL (§4.1).
    pub fn well_known(id: &EntityId) -> Option<Self> {
        let url = id.well_known()?.clone();
        Some(Self { url, named_by: NamedBy::EntityId, shaping: Shaping::Shaped })
    }
}

impl Document {
    pub fn new(place: Target, head: ResponseHead, body: Vec<u8>, retrieved: Moment) -> Self {
        let ResponseHead { url, tls, content_type, max_age, stale_if_error, check_age, validators } =
            head;
        let is_same_owner =
            Domain::owning(&url).is_some_and(|it| Some(it) == Domain::owning(&place.url));
        let left_domain = url.host() != place.url.host() && !is_same_owner;
        let (body, group) = (body.into_boxed_slice().into(), None);
        Self {
            place,
            retrieved,
            tls,
            left_domain,
            content_type,
            max_age,
            stale_if_error,
            check_age,
            created: None,
            validators,
            group,
            body,
        }
    }

    /// The same document, as a 304 has confirmed it.
    pub fn confirmed(self, head: &ResponseHead, retrieved: Moment) -> Self {
        let (tls, max_age) = (self.tls && head.tls, head.max_age.or(self.max_age));
        Self {
            retrieved,
            tls,
            max_age,
            stale_if_error: head.stale_if_error,
            check_age: head.check_age,
            ..self
        }
    }
}

impl Cached for CachedLocations {
    fn serves(&self, reuse: Reuse, now: Moment) -> bool {
        reuse.allows(&self.fresh, now)
    }
}

impl Weigh for CachedLocations {
    fn weight(&self) -> usize {
        let Located { locations, warnings, shadowed, .. } = &self.located;
        let locations = locations.iter().map(|it| 200 + it.url.as_str().len());
        locations.chain(warnings.iter().chain(shadowed).map(String::len)).sum()
    }
}
