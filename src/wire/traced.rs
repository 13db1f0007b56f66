//! What `trace=1` adds to a reply.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::trace::{Step, Trace};

#[derive(Serialize)]
pub struct Traced<T> {
    #[serde(flatten)]
    pub value: T,
    #[serde(flatten)]
    pub steps: Steps,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Steps {
    /// With `trace=1`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<Step>,
}

impl<T> Traced<T> {
    pub fn new(value: T, trace: &Trace) -> Self {
        Self { value, steps: Steps { trace: trace.steps() } }
    }
}

/// Any reply, as its steps and every other field in its order.
#[derive(Deserialize)]
pub struct Untraced {
    #[serde(flatten)]
    pub steps: Steps,
    #[serde(flatten)]
    pub rest: Map<String, Value>,
}
