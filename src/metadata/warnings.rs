//! What is wrong with a document that is used all the same.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::xml::excerpt;

const MOST: usize = 100;

/// Stored as JSON with a feed's entities, so a variant or a field is never renamed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Warning {
    NoLifetime,
    /// `signer` is the algorithm and the key, in words.
    WeakSignature {
        signer: String,
    },
    /// A broken signature inside the deciding one.
    InnerSignature {
        owner: String,
        reason: String,
    },
    /// Something that the publisher cannot prove.
    DroppedClaim {
        claim: String,
    },
    DuplicateEntityId,
    SpacedEntityId,
    ExpiredRole {
        role: String,
        end: Timestamp,
    },
    UnsignedGroupExtensions,
    RepeatedRpi {
        owner: String,
        element: String,
    },
    OverriddenRpi {
        element: String,
    },
    RpiBreach {
        owner: String,
        element: String,
        breach: String,
        clause: String,
    },
    MoreRpiBreaches(usize),
    /// About one entity among many.
    Member {
        entity_id: String,
        warning: Box<Warning>,
    },
    /// So many did not fit in the list.
    More(usize),
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoLifetime => {
                f.write_str("the root element has neither validUntil nor cacheDuration")
            }
            Self::WeakSignature { signer } => {
                write!(f, "the signature ({signer}) is weak: it uses SHA-1, or RSA under 2048 bits")
            }
            Self::InnerSignature { owner, reason } => {
                write!(f, "the inner signature on {owner} is ignored: {reason}")
            }
            Self::DroppedClaim { claim } => {
                write!(f, "dropped {claim}; a trust.pin or trust.keep_claims would keep it")
            }
            Self::DuplicateEntityId => {
                f.write_str("the document holds the entityID more than once; the first counts")
            }
            Self::SpacedEntityId => f.write_str("the white space around the entityID was removed"),
            Self::ExpiredRole { role, end } => {
                write!(f, "{role} expired at {end}, and was dropped")
            }
            Self::UnsignedGroupExtensions => {
                f.write_str("the Extensions of a group that no signature covers are ignored")
            }
            Self::RepeatedRpi { owner, element } => {
                write!(f, "{owner} has more than one mdrpi:{element}; the first counts (mdrpi §2)")
            }
            Self::OverriddenRpi { element } => write!(
                f,
                "mdrpi:{element} must not appear below a group that has one; the inner counts \
                 (mdrpi §2)"
            ),
            Self::RpiBreach { owner, element, breach, clause } => {
                write!(f, "{owner}: mdrpi:{element} {breach} (mdrpi §{clause})")
            }
            Self::MoreRpiBreaches(count) => write!(f, "and {count} more breaches of mdrpi"),
            Self::Member { entity_id, warning } => write!(f, "{}: {warning}", excerpt(entity_id)),
            Self::More(count) => write!(f, "and {count} more warnings"),
        }
    }
}

/// A bounded list.
#[derive(Default)]
pub struct Warnings {
    kept: Vec<Warning>,
    dropped: usize,
}

impl Warnings {
    pub fn push(&mut self, warning: Warning) {
        match warning {
            Warning::More(count) => self.dropped += count,
            _ if self.kept.len() < MOST => self.kept.push(warning),
            _ => self.dropped += 1,
        }
    }

    pub fn into_vec(mut self) -> Vec<Warning> {
        if self.dropped > 0 {
            self.kept.push(Warning::More(self.dropped));
        }
        self.kept
    }
}

impl Extend<Warning> for Warnings {
    fn extend<I: IntoIterator<Item = Warning>>(&mut self, warnings: I) {
        warnings.into_iter().for_each(|warning| self.push(warning));
    }
}
