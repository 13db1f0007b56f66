//! Verified entities, published again under samlmd's own name, lifetimes and signature.
//!
//! Equal input gives equal bytes, but for the value of an ECDSA signature, which is random.

mod group;
#[cfg(test)]
mod tests;

use std::time::Duration;

use jiff::Timestamp;

pub use self::group::Group;
use super::Verified;
use super::entity::extensions_block;
use super::sign::{date_time_text, id_for, set_lifetime};
use crate::crypto::SigningKey;
use crate::error::{Code, Result};
use crate::xml::{Place, Tree, ns, signature};

/// What samlmd says about a rendition. The entity's own lifetimes win where they are shorter.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    pub now: Timestamp,
    pub cache_duration: Duration,
    pub valid_until: Timestamp,
    pub publisher: &'a str,
    pub key: Option<&'a SigningKey>,
}

/// One `EntityDescriptor`, as a whole document.
pub fn render(verified: &Verified, terms: &Terms<'_>) -> Result<String> {
    let entity = verified.entity();
    let (own_end, own_duration) = (entity.outline.valid_until, entity.outline.cache_duration);
    if let Some(end) = own_end.filter(|&end| end <= terms.now) {
        return Err(Code::Expired.because(format!("the metadata expired at {end}")));
    }
    let terms = Terms {
        valid_until: terms.valid_until.min(own_end.unwrap_or(Timestamp::MAX)),
        cache_duration: terms.cache_duration.min(own_duration.unwrap_or(Duration::MAX)),
        ..*terms
    };
    let mut tree = entity.tree()?;
    stamp(&mut tree, &id_for(entity.xml.as_bytes()), &terms);
    if let Some(key) = terms.key {
        signature::sign(&mut tree, key)?;
    }
    Ok(tree.to_xml())
}

/// Makes the root samlmd's publication.
fn stamp(tree: &mut Tree, id: &str, terms: &Terms<'_>) {
    let root = tree.root().id();
    tree.set_attribute(root, "ID", id);
    set_lifetime(tree, Some(terms.valid_until), Some(terms.cache_duration));

    let extensions = extensions_block(tree);
    let info = tree.add(Place::FirstIn(extensions), "mdrpi", ns::MDRPI, "PublicationInfo");
    tree.set_attribute(info, "publisher", terms.publisher);
    tree.set_attribute(info, "creationInstant", &date_time_text(terms.now));
}
