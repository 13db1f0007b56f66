//! The story of one look-up, for `--trace`.

use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::lock::lock;

/// Collects steps when it is on, and costs nothing when it is off (the default).
#[derive(Clone, Debug, Default)]
pub(crate) struct Trace(Option<Arc<Mutex<Vec<Step>>>>);

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Step {
    pub stage: Stage,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Stage {
    Source,
    Dns,
    Rule,
    Fetch,
    Signature,
    Ground,
    Lifetime,
}

impl Trace {
    pub fn on() -> Self {
        Self(Some(Arc::default()))
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    pub fn note(&self, stage: Stage, text: impl FnOnce() -> String) {
        if let Some(steps) = &self.0 {
            lock(steps).push(Step { stage, text: text() });
        }
    }

    pub fn steps(&self) -> Vec<Step> {
        let Some(steps) = &self.0 else { return Vec::new() };
        lock(steps).clone()
    }
}
