//! Every known entity, as a look-up would find it now: served, unavailable or refused.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::precedence::{Decision, Finding};
use super::{Resolver, copies};
use crate::error::Error;
use crate::identifier::{Domain, sha1};
use crate::role::Role;
use crate::sources::{Answer, Key, Known, Scope, Verdict, stored};
use crate::wire::SourceKind;

/// Which entities count as known.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// Those that may be found by name: somebody vouches for them, and they are listed.
    Listed,
    /// All in the sources' own copies, and the others that are fresh in memory.
    InMemory,
    /// And those that are in the store, fresh or not.
    Stored,
}

/// Its methods wait for the disk, and fetch nothing.
pub struct List<'a> {
    /// Why there may be more entities than it has.
    pub gap: Option<Error>,
    /// How much longer it is fresh, if a source has a say in that.
    pub fresh_for: Option<Duration>,
    /// Each domain that the operator has given to a partner.
    pub domains: Vec<(Domain, [u8; 20])>,
    resolver: &'a Resolver,
    extent: Extent,
    kept: Vec<Known>,
    /// None for one that is only in the store.
    fetched: BTreeMap<[u8; 20], Option<Arc<Answer>>>,
}

pub enum Item {
    /// `found_as` is set if it is known only from look-ups for that role.
    Served { answer: Arc<Answer>, found_as: Option<Role> },
    /// It is unavailable if the error is an outage, and else refused.
    Unserved { entity: Known, error: Error },
}

impl<'a> List<'a> {
    pub(super) fn new(resolver: &'a Resolver, extent: Extent) -> Self {
        let (domains, kept, fetched) = Default::default();
        let mut list =
            Self { gap: None, fresh_for: None, domains, resolver, extent, kept, fetched };
        let mut seen = HashSet::new();
        for source in &resolver.sources.kept {
            let holdings = source.holdings(list.scope());
            list.kept.extend(holdings.entities.into_iter().filter(|it| seen.insert(it.sha1)));
            list.domains.extend(holdings.domains);
            list.gap = list.gap.or(holdings.gap);
            list.fresh_for = list.fresh_for.into_iter().chain(holdings.fresh_for).min();
        }
        for known in list.kept.iter_mut().filter(|known| known.entity_id.is_none()) {
            known.entity_id = resolver.context().policy.denied_name(&known.sha1).map(Into::into);
        }
        if extent == Extent::Stored {
            match stored::hashes(&resolver.context().shared.disk.store) {
                Ok(hashes) => list.fetched.extend(hashes.into_iter().map(|hash| (hash, None))),
                Err(error) => list.gap = list.gap.or(Some(error)),
            }
        }
        if extent != Extent::Listed {
            let (mut fresh, now) = (resolver.answers.values().collect::<Vec<_>>(), resolver.now());
            fresh.retain(|answer| answer.is_on_demand() && answer.is_fresh(now));
            // Of an entity's documents for several roles, the fullest stands for it.
            fresh.sort_by_key(|answer| answer.entity().outline.roles.len());
            list.fetched.extend(fresh.into_iter().map(|it| (sha1(&it.entity().id), Some(it))));
        }
        list
    }

    /// The item that a list of [`Extent::Stored`] would have, without listing the others.
    pub(super) fn one(resolver: &'a Resolver, sha1: [u8; 20]) -> Option<Item> {
        let in_memory =
            resolver.answers.peek(&Key { sha1, role: None }).filter(|it| it.is_on_demand());
        let (domains, kept, fetched) = (Vec::new(), Vec::new(), [(sha1, in_memory)].into());
        let list = Self {
            gap: None,
            fresh_for: None,
            domains,
            resolver,
            extent: Extent::Stored,
            kept,
            fetched,
        };
        // Without a `Known`, a refusal would be dropped. The caller reads only its error.
        list.item(sha1, Some(&Known { sha1, entity_id: None, source: SourceKind::Feed }))
    }

    /// Each entity once, with one in memory at a time.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let kept: HashSet<_> = self.kept.iter().map(|it| it.sha1).collect();
        let others = self.fetched.keys().filter(move |hash| !kept.contains(*hash));
        let kept = self.kept.iter().filter_map(|known| self.item(known.sha1, Some(known)));
        kept.chain(others.filter_map(|hash| self.item(*hash, None)))
    }

    /// Those that their sources may be unable to serve. They are few, so this is quick.
    pub fn doubtful(&self) -> impl Iterator<Item = Item> {
        let doubtful = self.kept.iter().filter(|known| known.entity_id.is_some());
        doubtful.filter_map(|known| self.item(known.sha1, Some(known)))
    }

    fn item(&self, hash: [u8; 20], known: Option<&Known>) -> Option<Item> {
        let unserved = |error, fetched: Option<&Answer>| {
            let entity = known.cloned().or_else(|| {
                let (id, source) =
                    fetched.map(|it| (it.entity().id.as_str(), it.origin.source.kind))?;
                Some(Known { sha1: hash, entity_id: Some(id.into()), source })
            });
            Some(Item::Unserved { entity: entity?, error })
        };
        let before = match copies::held(&self.resolver.sources, hash, self.scope()) {
            Finding::Found(it) if self.extent == Extent::Listed && !it.is_listed() => {
                return None;
            }
            Finding::Found(answer) => return Some(Item::Served { answer, found_as: None }),
            Finding::Refused(error) => Decision::Blocked(error),
            Finding::AskOn { outage } => outage.map_or(Decision::Open, Decision::OnlyVouched),
        };
        let (fetched, found_as) = self.fetched(hash).unzip();
        match before.then(fetched.clone().map_or(Verdict::NotMine, Verdict::found)) {
            Decision::Served(answer) | Decision::SelfPublished(answer) => {
                Some(Item::Served { answer, found_as: found_as.flatten() })
            }
            Decision::OnlyVouched(error) | Decision::Blocked(error) => {
                unserved(error, fetched.as_deref())
            }
            Decision::Open => None,
        }
    }

    /// The store knows for which role each answer was fetched, so it is asked before memory.
    fn fetched(&self, hash: [u8; 20]) -> Option<(Arc<Answer>, Option<Role>)> {
        let in_memory = self.fetched.get(&hash)?.clone().map(|answer| (answer, None));
        let stored =
            (self.extent == Extent::Stored).then(|| stored::any_of(&self.resolver.sources, hash));
        stored.flatten().map(|(answer, role)| (answer.into(), role)).or(in_memory)
    }

    fn scope(&self) -> Scope {
        match self.extent {
            Extent::Listed => Scope::Listed,
            Extent::InMemory | Extent::Stored => Scope::All,
        }
    }
}
