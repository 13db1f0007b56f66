//! Asking the sources that keep a copy of their own, in order.

use std::sync::Arc;

use super::precedence::{Decision, Finding};
use crate::blocking::blocking;
use crate::cache::Loader;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, near_spellings, sha1};
use crate::role::Role;
use crate::search::with_parents;
use crate::sources::{Answer, Claim, Key, Need, Scope, Sources};
use crate::trust::speaking::Owners;

pub struct Copies {
    sources: Arc<Sources>,
    answers: Loader<Key, Answer>,
}

/// What the sources say of a mail domain.
#[derive(Default)]
pub struct Idps {
    /// In order of entityID.
    pub found: Vec<Arc<Answer>>,
    /// Of IdPs that are known to serve the domain, and cannot be had.
    pub unavailable: Vec<Error>,
    /// Of sources that cannot say whether they have any.
    pub outages: Vec<Error>,
}

impl Copies {
    pub fn new(sources: &Arc<Sources>, answers: &Loader<Key, Answer>) -> Self {
        Self { sources: sources.clone(), answers: answers.clone() }
    }

    /// An answer of any source, fresh or not, if no copy has changed in a way that concerns it.
    pub fn in_memory(&self, key: &Key) -> Option<Arc<Answer>> {
        let changes = &self.sources.context.shared.changes;
        self.answers.peek(key).filter(|answer| answer.stamp() == changes.stamp(&key.sha1))
    }

    pub async fn ask(&self, sha1: [u8; 20], need: Need) -> Finding<Arc<Answer>> {
        let mut decision = unless_denied(&self.sources, &sha1);
        for source in &self.sources.kept {
            if !decision.is_final() {
                decision = decision.then(source.find(sha1, need).await);
            }
        }
        permitted(&self.sources, decision)
    }

    /// As [`Self::ask`], and what is found is kept in memory and entered in the journal.
    pub async fn find(&self, key: Key) -> Finding<Arc<Answer>> {
        let context = &self.sources.context;
        let (ticket, stamp) =
            (context.shared.flushes.ticket(), context.shared.changes.stamp(&key.sha1));
        let answer = match self.ask(key.sha1, Need::Usable).await {
            Finding::Found(answer) => answer,
            other => return other,
        };
        // An earlier source may have the entity that a spelling with white space stands for.
        let own = sha1(&answer.entity().id);
        if own != key.sha1 {
            return Box::pin(self.find(Key { sha1: own, ..key })).await;
        }
        if !context.journal.is_noted(&key.sha1, &answer) {
            let (context, answer) = (context.clone(), answer.clone());
            let _ =
                blocking(move || context.journal.served(Key { role: None, ..key }, &answer)).await;
        }
        if let Err(miss) = answer.require(key.role) {
            return Finding::Refused(miss);
        }
        answer.set_stamp(stamp);
        self.answers.insert(&ticket, key, answer.clone());
        Finding::Found(answer)
    }

    /// Says of an entity that is not found that it has left a source, if it has.
    pub async fn with_departure(&self, mut error: Error, id: &str) -> Error {
        let (context, id) = (self.sources.context.clone(), id.to_owned());
        if let Ok(Some(departure)) = blocking(move || context.journal.departure(&id)).await {
            error = error.at(format_args!("{departure}, and is not found elsewhere"));
        }
        error
    }

    /// Adds to a miss the entityID that may have been meant.
    pub async fn with_near_match(&self, mut error: Error, id: &str) -> Error {
        if !matches!(error.code, Code::NotFound | Code::BadDocument) {
            return error;
        }
        let (sources, spellings) = (self.sources.clone(), near_spellings(id));
        let found = blocking(move || {
            spellings.into_iter().find_map(|near| {
                match held(&sources, sha1(&near), Scope::Listed) {
                    Finding::Found(answer) => {
                        Some(format!("{} has {near:?}", answer.origin.source))
                    }
                    Finding::Refused(_) | Finding::AskOn { .. } => None,
                }
            })
        });
        if let Ok(Some(found)) = found.await {
            error.detail += &format!("; {found}, and entityIDs must match exactly");
        }
        error
    }

    pub async fn idps_of(&self, domain: &Domain, claim: Claim) -> Idps {
        let ((hashes, outages), policy) =
            (self.claimants(domain, claim).await, &self.sources.context.policy);
        let mut idps = Idps { outages, ..Idps::default() };
        for sha1 in hashes {
            let (key, now) = (Key { sha1, role: None }, self.sources.context.now());
            let finding = match self.in_memory(&key) {
                Some(it) if !it.is_on_demand() && it.reusable().holds(now) => Finding::Found(it),
                _ => self.find(key).await,
            };
            match finding {
                // An earlier source's version of an entity wins, and may not make the claim.
                Finding::Found(it)
                    if claim == Claim::Declared && !it.entity().outline.claims(domain) => {}
                // Whoever can put a file on one host must not be sent all the domain's users.
                Finding::Found(it) if claim == Claim::Declared && !it.is_vouched_for() => {}
                Finding::Found(it) if it.has_role(Role::Idp) => idps.found.push(it),
                Finding::Refused(_)
                    if claim == Claim::Declared && policy.permit_entity(&sha1).is_err() => {}
                Finding::Refused(error) | Finding::AskOn { outage: Some(error) } => {
                    idps.unavailable.push(error)
                }
                // Counted as unavailable, so that the domain's users are not sent to another IdP.
                Finding::Found(_) | Finding::AskOn { outage: None } => idps.unavailable.push(
                    Code::FetchFailure
                        .because(format!("the partner that has {domain} is not served as an IdP")),
                ),
            }
        }
        idps.found.sort_by(|a, b| a.entity().id.cmp(&b.entity().id));
        idps
    }

    /// An error if a tier's list, which may name others, cannot be read.
    pub async fn owners(&self, domain: &Domain) -> Result<Option<Owners>> {
        for domain in with_parents(domain) {
            match self.claimants(&domain, Claim::Assigned).await {
                (partners, _) if !partners.is_empty() => {
                    return Ok(Some(Owners { domain, partners }));
                }
                (_, outages) => outages.into_iter().next().map_or(Ok(()), Err)?,
            }
        }
        Ok(None)
    }

    /// The hashes of the entities, and the errors of the sources that cannot say.
    async fn claimants(&self, domain: &Domain, claim: Claim) -> (Vec<[u8; 20]>, Vec<Error>) {
        let (mut hashes, mut outages) = (Vec::new(), Vec::new());
        for source in &self.sources.kept {
            match source.idps_of(domain, claim).await {
                Ok(found) => hashes.extend(found),
                Err(error) => outages.push(error),
            }
        }
        hashes.sort_unstable();
        hashes.dedup();
        (hashes, outages)
    }
}

/// As [`Copies::ask`], from the copies as they are. This waits for the disk.
pub fn held(sources: &Sources, sha1: [u8; 20], scope: Scope) -> Finding<Arc<Answer>> {
    let mut decision = unless_denied(sources, &sha1);
    for source in &sources.kept {
        if !decision.is_final() {
            decision = decision.then(source.held(sha1, scope));
        }
    }
    permitted(sources, decision)
}

fn unless_denied(sources: &Sources, sha1: &[u8; 20]) -> Decision<Arc<Answer>> {
    sources.context.policy.permit_entity(sha1).map_or_else(Decision::Blocked, |()| Decision::Open)
}

/// Checks the entityID that was found against the policy too, since the hash that was asked for may
/// be that of a spelling with white space.
fn permitted(sources: &Sources, decision: Decision<Arc<Answer>>) -> Finding<Arc<Answer>> {
    match decision.of_copies() {
        Finding::Found(answer) => {
            match sources.context.policy.permit_entity_id(&answer.entity().id) {
                Ok(()) => Finding::Found(answer),
                Err(denied) => Finding::Refused(denied),
            }
        }
        other => other,
    }
}
