//! `GET /v1/entities` and `GET /v1/rendition`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::source::SourceKind;
use crate::error::Error;
use crate::role::Role;

/// Every known entity.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(bound = "")]
pub struct Inventory<Entities = Vec<KnownEntity>, Outage = Option<Error>> {
    #[schema(value_type = String, format = DateTime)]
    pub now: Timestamp,
    #[schema(value_type = Vec<KnownEntity>)]
    pub entities: Entities,
    /// Set if a source cannot say what it holds, so that entities may be missing.
    #[schema(value_type = Option<Error>)]
    pub outage: Outage,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct KnownEntity {
    pub entity_id: String,
    pub display_name: Option<String>,
    pub source: SourceKind,
    pub location: String,
    pub roles: Vec<Role>,
    /// Whether anybody but the entity stands behind it.
    pub vouched: bool,
    /// Whether it is fetched when it is asked for, as opposed to being kept current.
    pub on_demand: bool,
    /// Set if it is known only from look-ups for this role.
    pub found_as: Option<Role>,
    #[schema(value_type = String, format = DateTime)]
    pub fresh_until: Timestamp,
    /// The earliest `validUntil` of the entity, its groups and its roles.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub valid_until: Option<Timestamp>,
    /// When the first of its roles is left without a signing certificate that is in date.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub certificate_until: Option<Timestamp>,
    /// Names its content and samlmd's signing settings, but no lifetime or time of publication.
    pub digest: String,
}

/// An entity as `/entities/{id}` serves it, with what is known of it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Rendered {
    pub entity: KnownEntity,
    /// The earliest in `xml`.
    #[schema(value_type = String, format = DateTime)]
    pub valid_until: Timestamp,
    pub xml: String,
}
