//! What a caller should know about an answer.

use std::fmt;

use crate::error::{Attempt, Error};
use crate::identifier::Domain;
use crate::metadata;

#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    Document(metadata::Warning),
    /// §4.1.1 forbids a group at the well-known location, but some products wrap their one entity.
    WrappedInGroup,
    /// What DNS said that was of no use.
    Rule(String),
    TriedFirst(Attempt),
    Stale(Error),
    /// The mail domain whose copy this is.
    Unconfirmed(Domain),
    /// Something else that might have added to the answer.
    Unavailable(Error),
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Document(warning) => warning.fmt(f),
            Self::WrappedInGroup => {
                f.write_str("the well-known location wraps the entity in an EntitiesDescriptor")
            }
            Self::Rule(flaw) => f.write_str(flaw),
            Self::TriedFirst(Attempt { location, detail, .. }) => {
                write!(f, "{location} was tried first: {detail}")
            }
            Self::Stale(cause) => write!(f, "this copy is stale: {cause}"),
            Self::Unconfirmed(domain) => {
                write!(f, "the IdP publishes nothing of its own: this is {domain}'s copy")
            }
            Self::Unavailable(error) => error.fmt(f),
        }
    }
}
