//! SAML metadata: reading it, checking its signatures, and cutting entities out of their groups.
//!
//! [`find`] and [`read_all`] make one pass over a document (`scan`), holding one entity at a time.
//! `signer` says which signature counts, `heritage` what an entity takes from its groups, and
//! `entity` what is kept of it. Only this room can make a [`Verified`].
//!
//! [`model`] describes an entity as data, and [`rendition`] publishes it again. [`sign`] and
//! [`lint`] work on a publisher's own document.

mod budget;
mod entity;
mod group;
mod heritage;
mod lifetime;
pub mod lint;
pub mod model;
mod read;
pub mod rendition;
mod scan;
pub mod sign;
mod signer;
mod sniff;
#[cfg(test)]
pub mod testing;
mod verified;
mod warnings;

pub use entity::{Entity, Outline};
pub use read::{Document, Found, Reading, Skipped, find, read_all};
pub use signer::{Pin, Signature};
pub use sniff::is_web_page;
pub use verified::{Receipt, Verified};

pub const MEDIA_TYPE: &str = "application/samlmetadata+xml";

#[cfg(test)]
mod tests;
