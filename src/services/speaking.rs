//! Whether an entity speaks for a mail domain.

use std::sync::Arc;

use crate::blocking::blocking;
use crate::error::{Code, Result};
use crate::identifier::Domain;
use crate::resolver::Resolver;
use crate::sources::{Answer, LookupClass};
use crate::trust::speaking::claims;

/// `wrong-issuer` unless it does, or an outage if a tier above cannot say whose the domain is.
pub async fn require(resolver: &Resolver, entity: &Arc<Answer>, domain: &Domain) -> Result<()> {
    let refuse = |why| {
        Err(Code::WrongIssuer.because(format!("the issuer does not speak for {domain}: {why}")))
    };
    let (own, wanted, is_partner) =
        (entity.clone(), domain.clone(), entity.verified.partner().is_some());
    let class = if entity.is_vouched_for() { LookupClass::Vouched } else { LookupClass::Known };
    match blocking(move || claims(&own.verified, &wanted)).await?? {
        false if is_partner => refuse("it is not within the partner's domains"),
        false => refuse("it is none of the entity's scopes"),
        true => match resolver.owners(domain, class).await? {
            Some(owners) if !owners.admit(&entity.verified) => refuse("a partner has it"),
            // The partner itself should be an owner, so the list of owners is older than its grant.
            None if is_partner => {
                Err(Code::FetchFailure.because(format!("it is not yet known whose {domain} is")))
            }
            Some(_) | None => Ok(()),
        },
    }
}
