//! What a tree keeps of the elements that it was cut out of.

use std::sync::Arc;

use crate::error::{Code, Result};
use crate::xml::event::Tag;
use crate::xml::ns;

const MOST_INHERITED_BYTES: usize = 4 << 10;
/// What holding an attribute costs, beside its text.
const OVERHEAD: usize = 24;

/// The `xml:*` attributes of the elements around a tree, which inclusive canonical forms inherit.
#[derive(Clone, Debug, Default)]
pub struct Enclosure(Option<Arc<[(String, String)]>>);

impl Enclosure {
    /// The enclosure of the children of `tag`, which stands in this one.
    pub fn within(&self, tag: &Tag<'_>) -> Result<Self> {
        let own = tag.attributes().filter(|attribute| attribute.namespace == ns::XML);
        let mut all: Vec<(String, String)> =
            own.map(|attribute| (attribute.local_name.into(), attribute.value.into())).collect();
        if all.is_empty() {
            return Ok(self.clone());
        }
        all.extend(self.attributes().map(|(name, value)| (name.into(), value.into())));
        let cost = |(name, value): &(String, String)| name.len() + value.len() + OVERHEAD;
        if all.iter().map(cost).sum::<usize>() > MOST_INHERITED_BYTES {
            return Err(Code::TooLarge.because("the inherited xml:* attributes exceed 4 KiB"));
        }
        Ok(Self(Some(all.into())))
    }

    /// Local names and values, from the innermost element outwards.
    pub(super) fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        let all = self.0.as_deref().unwrap_or_default();
        all.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}
