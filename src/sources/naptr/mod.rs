//! NAPTR rules (§4.2): `locate` follows them, `locations` caches where they lead, and `source`
//! tries what is there.

pub mod locate;
mod locations;
mod source;

pub use locations::{Locations, cached};
pub use source::Naptr;
