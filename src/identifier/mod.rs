//! What callers ask about: entityIDs, email addresses, and the domain names within them.

mod domain;
mod email;
mod entity_id;
#[cfg(test)]
mod tests;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

pub use domain::Domain;
pub use email::Email;
pub use entity_id::EntityId;

/// The hash by which artifacts and MDQ's `{sha1}` form name an entity.
pub fn sha1(entity_id: &str) -> [u8; 20] {
    let mut hash = [0; 20];
    hash.copy_from_slice(digest(&SHA1_FOR_LEGACY_USE_ONLY, entity_id.as_bytes()).as_ref());
    hash
}
