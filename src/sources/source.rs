//! The two kinds of source, and what they can say.

use std::any::Any;
use std::borrow::Borrow;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::task::JoinSet;

use super::answer::Answer;
use super::lookup::Lookup;
use super::provenance::Retrieval;
use crate::error::{Error, Result};
use crate::identifier::{Domain, EntityId};
use crate::wire::{SourceKind, Status};

/// A source that keeps a copy of its own current. It tells [`Changes`](super::changes::Changes) whenever an
/// answer may have changed, and the [`Journal`](super::journal::Journal) what did.
pub trait KeptSource: Any + Send + Sync {
    /// What [`Self::held`] says, once the copy is as current as `need` asks, or the wait is over.
    fn find(&self, sha1: [u8; 20], need: Need) -> BoxFuture<'_, Verdict<Arc<Answer>>>;

    /// Answers from the copy as it is. This waits for the disk.
    fn held(&self, sha1: [u8; 20], scope: Scope) -> Verdict<Arc<Answer>>;

    /// Every entity of which [`Self::held`] has something to say. This waits for the disk.
    fn holdings(&self, scope: Scope) -> Holdings;

    /// The hashes of its IdPs for a mail domain.
    fn idps_of<'a>(
        &'a self,
        domain: &'a Domain,
        claim: Claim,
    ) -> BoxFuture<'a, Result<Vec<[u8; 20]>>>;

    fn readiness(&self) -> Readiness;

    /// Has the copy checked at once: for one entity, or for all.
    fn flush(&self, sha1: Option<[u8; 20]>);

    fn report(&self, status: &mut Status);

    /// Tries whatever the settings name for it, for `samlmd doctor`.
    fn check(&self) -> BoxFuture<'_, Vec<Check>>;

    /// Refuses a reload that would put this source, with a mistake in it, in place of `replaced`.
    /// It must leave no trace, since another source may yet refuse.
    fn try_out<'a>(&'a self, replaced: &'a [Arc<dyn KeptSource>]) -> BoxFuture<'a, Result<()>>;

    /// Takes over from `replaced`, or from the store, and begins its background work.
    fn start(self: Arc<Self>, replaced: &[Arc<dyn KeptSource>], tasks: &mut JoinSet<()>);
}

/// A source that is asked for one entity at a time. The resolver caches what it finds.
pub trait OnDemandSource: Send + Sync {
    fn server_choice(&self) -> ServerChoice;

    fn fetch<'a>(&'a self, lookup: &'a mut Lookup) -> BoxFuture<'a, Verdict<Answer>>;

    /// Judges a stored document again, if [`Self::fetch`] is where it came from.
    fn restore(&self, id: &EntityId, stored: &Retrieval) -> Option<Answer>;
}

/// Who has chosen the server that a source asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServerChoice {
    Operator,
    /// So what is found there is self-published.
    Entity,
}

/// What one source says of one entity.
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict<A> {
    Vouched(A),
    SelfPublished(A),
    NotMine,
    /// It may be this source's. Only a copy that somebody vouches for may answer instead.
    Perhaps(Error),
    /// It is this source's, and cannot be had. No other may answer.
    Withheld(Error),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Any copy that may be served, though a fresh one is worth a moment's wait.
    Usable,
    /// One from a new check, where that takes no more than one entity's download.
    Checked,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    All,
    /// Only what may be found by name.
    Listed,
}

/// Who says that an IdP serves a mail domain.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Claim {
    /// The operator, here or at a tier above.
    Assigned,
    /// Its metadata, with a scope or a domain hint.
    Declared,
}

#[derive(Default)]
pub struct Holdings {
    pub entities: Vec<Known>,
    /// Each domain that the operator has given to a partner.
    pub domains: Vec<(Domain, [u8; 20])>,
    /// Why there may be more.
    pub gap: Option<Error>,
    /// How much longer a list of them is fresh, if the source has a say in that.
    pub fresh_for: Option<Duration>,
}

#[derive(Clone)]
pub struct Known {
    pub sha1: [u8; 20],
    /// Set for an entity that may not be served, since no answer will then name it.
    pub entity_id: Option<Box<str>>,
    pub source: SourceKind,
}

pub struct Readiness {
    pub progress: Progress,
    /// Whether it can say what it holds.
    pub outcome: Result<()>,
}

/// How far a source has come since it started.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// It does not yet know which entities are its own.
    Loading,
    /// It has yet to try some of them.
    Filling,
    Done,
}

/// The outcome of trying one thing that the settings name.
pub struct Check {
    /// Such as `feed federation`.
    pub subject: String,
    /// What was found, in words.
    pub outcome: Result<String>,
}

impl<A: Borrow<Answer>> Verdict<A> {
    pub fn found(answer: A) -> Self {
        match answer.borrow().is_self_published() {
            true => Self::SelfPublished(answer),
            false => Self::Vouched(answer),
        }
    }
}

/// Those of `sources` that are of one kind, for a source that takes over from its predecessor.
pub fn of_kind<S: KeptSource>(sources: &[Arc<dyn KeptSource>]) -> impl Iterator<Item = &S> {
    sources.iter().filter_map(|source| (&**source as &dyn Any).downcast_ref())
}
