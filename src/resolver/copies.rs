//! Asking the sources that keep a copy of their own, in order.

use std::collections::HashMap;
use std::sync::Arc;

use crate::blocking::blocking;
use crate::cache::{Cached, Loader, Reuse};
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, near_spellings, sha1};
use crate::role::Role;
use crate::sources::{Answer, Blocks, Claim, Key, Manner, Scope, Source, Sources, Verdict};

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

/// Either the last word on an entity, or leave to ask on. That comes with the outage, if any, which
/// keeps self-published copies out.
pub type Finding = Result<Result<Arc<Answer>>, Option<Error>>;

impl Copies {
    pub fn new(sources: &Arc<Sources>, answers: &Loader<Key, Answer>) -> Self {
        Self { sources: sources.clone(), answers: answers.clone() }
    }

    pub fn is_empty(&self) -> bool {
        self.all().next().is_none()
    }

    /// An answer of any source, fresh or not, if no copy has changed in a way that concerns it.
    pub fn in_memory(&self, key: &Key) -> Option<Arc<Answer>> {
        let changes = &self.sources.context.shared.changes;
        self.answers.peek(key).filter(|answer| answer.stamp() == changes.stamp(&key.sha1))
    }

    /// The first source that has the entity answers, unless an earlier one's trouble blocks it. A
    /// copy that says it is self-published gives way to any that is vouched for.
    pub async fn ask(&self, sha1: [u8; 20]) -> Verdict {
        let policy = &self.sources.context.policy;
        if let Err(denied) = policy.permit_entity(&sha1) {
            return Verdict::CannotSay(denied, Blocks::Everything);
        }
        let permitted = |answer: Box<Answer>| match policy.permit_entity_id(&answer.entity().id) {
            Ok(()) => Verdict::Found(answer),
            Err(denied) => Verdict::CannotSay(denied, Blocks::Everything),
        };
        let (mut outage, mut unvouched) = (None, None);
        for source in self.all() {
            match source.find(sha1).await {
                Verdict::NotMine => {}
                Verdict::Found(it) if it.is_self_published() => unvouched = unvouched.or(Some(it)),
                Verdict::Found(answer) => return permitted(answer),
                Verdict::CannotSay(error, Blocks::SelfPublished) => outage = outage.or(Some(error)),
                verdict @ Verdict::CannotSay(_, Blocks::Everything) => return verdict,
            }
        }
        match outage {
            Some(error) => Verdict::CannotSay(error, Blocks::SelfPublished),
            None => unvouched.map_or(Verdict::NotMine, permitted),
        }
    }

    /// As [`Self::ask`], and what is found is kept in memory and noted in the history.
    pub async fn find(&self, key: Key) -> Finding {
        let context = &self.sources.context;
        let (ticket, stamp) =
            (context.shared.flushes.ticket(), context.shared.changes.stamp(&key.sha1));
        let answer: Arc<Answer> = match self.ask(key.sha1).await {
            Verdict::Found(answer) => answer.into(),
            Verdict::CannotSay(error, Blocks::Everything) => return Ok(Err(error)),
            Verdict::CannotSay(error, Blocks::SelfPublished) => return Err(Some(error)),
            Verdict::NotMine => return Err(None),
        };
        // An earlier source may have the entity that a spelling with white space stands for.
        let own = sha1(&answer.entity().id);
        if own != key.sha1 {
            return Box::pin(self.find(Key { sha1: own, ..key })).await;
        }
        if !context.history.is_noted(&key.sha1, &answer) {
            let (context, answer) = (context.clone(), answer.clone());
            let _ =
                blocking(move || context.history.note(Key { role: None, ..key }, &answer)).await;
        }
        Ok(answer.require(key.role).map(|()| {
            answer.set_stamp(stamp);
            self.answers.insert(&ticket, key, answer.clone());
            answer
        }))
    }

    pub async fn refetch(&self, sha1: [u8; 20]) {
        for source in self.all() {
            source.refetch(sha1).await;
        }
    }

    /// Adds to a miss the entityID that may have been meant.
    pub async fn with_near_match(&self, mut error: Error, id: &str) -> Error {
        if !matches!(error.code, Code::NotFound | Code::BadDocument) {
            return error;
        }
        for near in near_spellings(id) {
            if let Some(source) = self.all().find_map(|source| source.holder_of(&sha1(&near))) {
                error.detail +=
                    &format!("; {source} has {near:?}, and entityIDs must match exactly");
                break;
            }
        }
        error
    }

    pub async fn idps_of(&self, domain: &Domain, claim: Claim) -> Idps {
        let (mut idps, mut hashes) = (Idps::default(), Vec::new());
        for source in self.all() {
            // It waits for a first load as it would for any entity.
            if source.loading().is_some() {
                source.find([0; 20]).await;
            }
            match source.idps_of(domain, claim) {
                Ok(found) => hashes.extend(found),
                Err(error) => idps.outages.push(error),
            }
        }
        hashes.sort_unstable();
        hashes.dedup();
        for sha1 in hashes {
            let (key, now) = (Key { sha1, role: None }, self.sources.context.now());
            let finding = match self.in_memory(&key).filter(|it| it.serves(Reuse::Fresh, now)) {
                Some(answer) if answer.retrieval.is_none() => Ok(Ok(answer)),
                _ => self.find(key).await,
            };
            match finding {
                // An earlier source's version of an entity wins, and may not make the claim.
                Ok(Ok(it)) if claim == Claim::Declared && !it.entity().outline.claims(domain) => {}
                // Whoever can put a file on one host must not be sent all the domain's users.
                Ok(Ok(it)) if claim == Claim::Declared && !it.is_vouched_for() => {}
                Ok(Ok(answer)) => idps.found.extend(answer.has_role(Role::Idp).then_some(answer)),
                Ok(Err(error)) | Err(Some(error)) if error.code != Code::Denied => {
                    idps.unavailable.push(error);
                }
                _ => {}
            }
        }
        idps.found.sort_by(|a, b| a.entity().id.cmp(&b.entity().id));
        idps
    }

    /// Each entity once, as [`Self::ask`] would find it, and then those of `fetched` that no copy
    /// stands in the way of.
    pub fn for_each(
        &self,
        scope: Scope,
        fetched: &[Arc<Answer>],
        each: &mut dyn FnMut(&Answer) -> Result<()>,
    ) -> Result<()> {
        let mut blocked = HashMap::new();
        let mut offer = |hash: [u8; 20], outcome: Result<&Answer, Blocks>| {
            let blocks = blocked.get(&hash).copied();
            match outcome {
                _ if blocks == Some(Blocks::Everything) => Ok(()),
                Ok(answer) if blocks.is_some() && answer.is_self_published() => Ok(()),
                Ok(answer) => {
                    blocked.insert(hash, Blocks::Everything);
                    let permitted =
                        self.sources.context.policy.permit_entity_id(&answer.entity().id);
                    permitted.map_or(Ok(()), |()| each(answer))
                }
                Err(blocks) => {
                    blocked.insert(hash, blocks);
                    Ok(())
                }
            }
        };
        let sources = || self.all().filter(|it| scope == Scope::All || it.readiness().is_ok());
        let mut with_unvouched = Vec::new();
        for source in sources() {
            let mut has_unvouched = false;
            source.for_each(scope, &mut |hash, verdict| match verdict {
                Verdict::Found(answer) if answer.is_self_published() => {
                    has_unvouched = true;
                    Ok(())
                }
                Verdict::Found(answer) => offer(hash, Ok(&answer)),
                Verdict::CannotSay(_, blocks) => offer(hash, Err(blocks)),
                Verdict::NotMine => Ok(()),
            })?;
            with_unvouched.extend(has_unvouched.then_some(source));
        }
        // They are read again, since there may be too many to hold.
        for source in with_unvouched {
            source.for_each(scope, &mut |hash, verdict| match verdict {
                Verdict::Found(answer) if answer.is_self_published() => offer(hash, Ok(&answer)),
                _ => Ok(()),
            })?;
        }
        // Of an entity's documents for several roles, the fullest stands for it.
        let mut fetched: Vec<_> = fetched.iter().collect();
        fetched.sort_by_key(|it| (&it.entity().id, usize::MAX - it.entity().outline.roles.len()));
        fetched.into_iter().try_for_each(|answer| offer(sha1(&answer.entity().id), Ok(answer)))
    }

    fn all(&self) -> impl Iterator<Item = &Arc<dyn Source>> {
        self.sources.of(Manner::KeepsCopy)
    }
}
