//! What becomes of a record.

use std::fmt;

use super::destination::{Destination, Protocol};
use crate::identifier::Domain;

/// What became of a record. It prints without an email address's local part.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Taken(Lead),
    OtherService,
    OtherRole,
    /// It is for one service type, none was asked for, and an untyped rule matched.
    Typed,
    NoMatch,
    /// A rule of this lower order matched.
    Shadowed(u16),
    Malformed(&'static str),
    Unsupported(&'static str),
}

/// Where a rule that matched leads.
#[derive(Clone, Debug, PartialEq)]
pub enum Lead {
    /// The flag U, or A.
    Url(Destination, Protocol),
    /// No flag: to the NAPTR records of another name.
    Rules(Domain),
    /// The flag S: to SRV records, whose hosts offer this resolution service.
    Servers(Domain, &'static str),
}

impl Lead {
    /// Whether metadata may lie that way.
    pub(super) fn is_usable(&self) -> bool {
        !matches!(self, Self::Url(_, Protocol::Uddi | Protocol::Soap))
    }
}

impl Verdict {
    /// Whether the publisher should hear of it.
    pub fn is_flaw(&self) -> bool {
        matches!(self, Self::Malformed(_) | Self::Unsupported(_))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Taken(Lead::Url(url, Protocol::Https)) => write!(f, "taken: {url}"),
            Self::Taken(Lead::Url(url, _)) => write!(f, "reported, but never fetched: {url}"),
            Self::Taken(Lead::Rules(name)) => write!(f, "taken: on to the rules of {name}"),
            Self::Taken(Lead::Servers(name, _)) => write!(f, "taken: on to the servers of {name}"),
            Self::OtherService => f.write_str("skipped: it is for another service"),
            Self::OtherRole => f.write_str("skipped: it is for another role"),
            Self::Typed => f.write_str("skipped: no role was asked for, and an untyped rule fits"),
            Self::NoMatch => f.write_str("skipped: its regexp does not match"),
            Self::Shadowed(order) => write!(f, "skipped: a rule of order {order} matched"),
            Self::Malformed(why) => write!(f, "skipped as malformed: {why}"),
            Self::Unsupported(why) => write!(f, "skipped as unsupported: {why}"),
        }
    }
}
