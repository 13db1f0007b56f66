//! Finds, verifies, caches and serves SAML metadata.

mod clock;
mod crypto;
mod ddds;
mod dns;
mod error;
mod fetch;
mod identifier;
mod limits;
mod metadata;
mod resolver;
mod role;
mod trace;
mod units;
mod xml;

pub use clock::Clock;
pub use error::{Code, Error};
