//! What an entity's keys are for: checking the things that it signs.
//!
//! [`assertion`] checks an assertion, with [`holder_of_key`] for a presenter's certificate, and
//! [`constituents`] a group representative's list. [`artifact`] and [`name_id`] turn two other
//! SAML constructs into something to look up.

pub mod artifact;
pub mod assertion;
pub mod constituents;
pub mod holder_of_key;
pub mod name_id;
#[cfg(test)]
mod testing;
