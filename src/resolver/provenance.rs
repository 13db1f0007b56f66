//! How an answer was come by: what DNS said, which URL was asked, and what it sent.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use url::Url;

use super::locate::Located;
use crate::cache::Freshness;
use crate::clock::Moment;
use crate::dns::Security;
use crate::fetch::{ResponseHead, Validators};
use crate::identifier::{Domain, EntityId};

/// What DNS said, and for how long.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Pointer {
    pub located: Located,
    pub lease: Freshness,
}

/// A URL to try, and who named it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Place {
    pub url: Url,
    pub named_by: NamedBy,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum NamedBy {
    /// The index of the upstream in the settings.
    Upstream(usize),
    Dns(Security),
    EntityId,
}

/// A document as it was received. Nothing about it has been checked.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Document {
    pub place: Place,
    pub retrieved: Moment,
    pub tls: bool,
    /// Whether redirects ended outside the registrable domain of `place`.
    pub left_domain: bool,
    pub content_type: Option<String>,
    pub max_age: Option<Duration>,
    pub validators: Validators,
    #[serde(skip)]
    pub body: Bytes,
}

impl Pointer {
    pub fn repeats(&self, other: &Self) -> bool {
        let (this, other) = (&self.located, &other.located);
        this.locations == other.locations && this.dnssec == other.dnssec
    }
}

impl Place {
    pub fn all_in(located: &Located) -> Vec<Self> {
        let fetchable = located.locations.iter().filter(|location| location.is_fetchable());
        fetchable
            .map(|it| Self { url: it.url.clone(), named_by: NamedBy::Dns(it.dnssec) })
            .collect()
    }

    /// The entityID's own URL (§4.1).
    pub fn well_known(id: &EntityId) -> Option<Self> {
        Some(Self { url: id.well_known()?.clone(), named_by: NamedBy::EntityId })
    }
}

impl Document {
    pub fn new(place: Place, head: ResponseHead, body: Vec<u8>, retrieved: Moment) -> Self {
        let ResponseHead { url, tls, content_type, max_age, validators } = head;
        let owner = |url: &Url| url.domain()?.parse::<Domain>().ok()?.registrable();
        let left_domain = owner(&url) != owner(&place.url);
        let body = body.into_boxed_slice().into();
        Self { place, retrieved, tls, left_domain, content_type, max_age, validators, body }
    }
}
