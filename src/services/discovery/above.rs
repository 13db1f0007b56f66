//! Discovery by an upstream with `tier = true`, which knows the partners and the feeds.

use futures_util::future::join_all;

use super::{Candidate, Candidates, Discovery, DomainWalk};
use crate::error::{Cause, Code, Result};
use crate::identifier::{Domain, sha1};
use crate::sources::LookupClass;
use crate::trust::speaking::Owners;

impl Discovery {
    pub(super) async fn above(
        &self,
        domain: &Domain,
        walk: &mut DomainWalk<'_>,
    ) -> Result<Option<Candidates>> {
        for tier in self.resolver.sources().tiers() {
            let own = self.resolver.own_owners(domain).await?;
            let theirs = match tier.owners(domain, LookupClass::Unknown).await {
                // Version 0.2 lacks the route, and discovers all the same.
                Err(error) if error.cause == Some(Cause::Refused) => None,
                outcome => outcome?,
            };
            // A partner here comes first, unless the tier's partner has the domain more exactly.
            if own.is_some_and(|own| {
                theirs.as_ref().is_none_or(|it| own.domain.is_within(&it.domain))
            }) {
                continue;
            }
            let mut idps = match tier.idps(domain).await {
                Ok(idps) if idps.entity_ids.is_empty() && theirs.is_none() => continue,
                Ok(idps) => idps,
                Err(error) if theirs.is_some() => return Err(error),
                Err(error) => {
                    walk.failures.extend((error.code != Code::Denied).then_some(error));
                    continue;
                }
            };
            // The reply may be from before a partner was given the domain.
            if let Some(Owners { partners, .. }) = &theirs {
                idps.entity_ids.retain(|id| partners.contains(&sha1(id)));
                idps.unavailable = idps.unavailable.max(idps.entity_ids.is_empty().into());
            }
            walk.note(|| format!("the tier above has {} IdPs for {domain}", idps.entity_ids.len()));
            let (ids, offset) = walk.wanted.among(&idps.entity_ids, String::as_str);
            let lacking = Code::FetchFailure.because("the tier above has no copy of an IdP");
            let (mut page, mut failures) =
                (Vec::new(), vec![lacking; idps.unavailable.min(super::PAGE)]);
            for outcome in join_all(ids.iter().map(|id| self.resolver.resolve(id, None))).await {
                match outcome {
                    Ok(answer) => page.push(Candidate { answer, confirmed: true }),
                    Err(error) => failures.insert(0, error),
                }
            }
            let total = idps.entity_ids.len().saturating_add(idps.unavailable);
            let found = Candidates::new(page, offset, total, failures)?;
            return Ok(Some(Candidates { paged: idps.entity_ids.len(), ..found }));
        }
        Ok(None)
    }
}
