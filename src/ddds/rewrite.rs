//! A terminal rule that the operator wrote, and that needs no delimiters.

use super::destination::Destination;
use super::substitution::Substitution;
use crate::identifier::EntityId;

pub struct Rewrite(Substitution);

impl Rewrite {
    pub fn new(expression: &str, url: &str) -> Result<Self, &'static str> {
        if !["https://", "http://", "\\"].iter().any(|start| url.starts_with(start)) {
            return Err("the url must begin with https://, or with a group such as \\1");
        }
        let substitution = Substitution::of(expression.as_bytes(), url.as_bytes(), 0, false)?;
        // It is compiled only when it is applied.
        substitution.apply("", 0)?;
        Ok(Self(substitution))
    }

    pub fn apply(&self, id: &EntityId) -> Result<Option<Destination>, &'static str> {
        let output = self.0.apply(id.as_str(), 0)?;
        output.map(|output| Destination::of(&output, id.host())).transpose()
    }
}
