//! `GET /v1/constituents`.

use std::borrow::Cow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The organisations that an entity represents.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Represented<'a> {
    pub entity_id: String,
    pub issuer: String,
    pub location: String,
    #[schema(value_type = String, format = DateTime)]
    pub issued_at: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub fresh_until: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub valid_until: Timestamp,
    #[schema(value_type = Vec<Constituent>)]
    pub constituents: Cow<'a, [Constituent]>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Constituent {
    pub organization_id: String,
    pub organization_name: String,
}
