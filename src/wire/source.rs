//! The names of the sources.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Which kind of source gave an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SourceKind {
    Partner,
    Feed,
    Upstream,
    Dns,
    Rewrite,
    WellKnown,
}

impl SourceKind {
    pub const ALL: [Self; 6] =
        [Self::Partner, Self::Feed, Self::Upstream, Self::Dns, Self::Rewrite, Self::WellKnown];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Partner => "partner",
            Self::Feed => "feed",
            Self::Upstream => "upstream",
            Self::Dns => "dns",
            Self::Rewrite => "rewrite",
            Self::WellKnown => "well-known",
        }
    }
}
