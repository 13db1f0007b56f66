//! The names of the sources.

use serde::{Deserialize, Serialize};

/// Which kind of source gave an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SourceKind {
    Feed,
    Upstream,
    Dns,
    WellKnown,
}

impl SourceKind {
    pub const ALL: [Self; 4] = [Self::Feed, Self::Upstream, Self::Dns, Self::WellKnown];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Feed => "feed",
            Self::Upstream => "upstream",
            Self::Dns => "dns",
            Self::WellKnown => "well-known",
        }
    }
}
