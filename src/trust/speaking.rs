//! Who speaks for a mail domain. DNS and domain hints play no part.

use crate::error::Result;
use crate::identifier::{Domain, sha1};
use crate::metadata::Verified;
use crate::metadata::model::Model;
use crate::search::{Patterns, with_parents};

/// The partners that have a domain most exactly, whether or not they are served.
#[derive(Clone, Debug, PartialEq)]
pub struct Owners {
    /// That domain, or one above it.
    pub domain: Domain,
    pub partners: Vec<[u8; 20]>,
}

impl Owners {
    /// Of two answers for one domain, the more exact. Equally exact ones are joined.
    pub fn nearest(self, other: Self) -> Self {
        match self.domain.as_str().len().cmp(&other.domain.as_str().len()) {
            std::cmp::Ordering::Greater => self,
            std::cmp::Ordering::Less => other,
            std::cmp::Ordering::Equal => {
                Self { partners: [self.partners, other.partners].concat(), ..self }
            }
        }
    }

    /// An owner takes the domain from every other entity, and gives it to none that does not
    /// [claim](claims) it. So an unsigned reply that names owners can only restrict.
    pub fn admit(&self, entity: &Verified) -> bool {
        entity.partner().is_some() && self.partners.contains(&sha1(&entity.entity().id))
    }
}

/// A partner claims its domains and those below them, and any other entity its scopes.
pub fn claims(entity: &Verified, domain: &Domain) -> Result<bool> {
    if let Some(partner) = entity.partner() {
        return Ok(with_parents(domain).iter().any(|it| partner.domains.contains(it)));
    }
    let (expressions, literals): (Vec<_>, Vec<_>) =
        Model::of(entity.entity())?.scopes.into_iter().partition(|it| it.regexp);
    let mut patterns = Patterns::default();
    patterns.add(&expressions.into_iter().map(|it| it.value).collect::<Vec<_>>(), 0);
    Ok(literals.iter().any(|it| it.value.parse().as_ref() == Ok(domain))
        || !patterns.matching(domain).is_empty())
}
