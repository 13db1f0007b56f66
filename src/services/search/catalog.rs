//! The visible IdPs at one moment: their index in memory, and their cards in a scratch file.
//!
//! Cards are many times the size of the index, since hundreds of logos are `data:` URLs.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use super::curation::{Curation, SpList};
use crate::cache::{Freshness, Scratch};
use crate::error::{Code, Error, Result};
use crate::identifier::sha1;
use crate::resolver::{Extent, Item, Resolver};
use crate::role::Role;
use crate::search::{Card, Field, Index, IndexBuilder, Localized, Patterns};
use crate::sources::Answer;
use crate::wire::SourceKind;

pub struct Catalog {
    pub index: Index,
    pub patterns: Patterns,
    pub cards: Arc<Cards>,
    /// For each SP's list, whether each IdP is on it.
    lists: Vec<Vec<bool>>,
    /// Each IdP's number, sorted by the hash of its entityID.
    numbers: Vec<([u8; 20], u32)>,
    /// Listed entities that cannot be had for now.
    pub unavailable: HashMap<[u8; 20], Error>,
    /// The count of changes that it shows.
    revision: u64,
    /// Until the first of the IdPs ends, unless its source has been checked.
    life: Freshness,
}

/// Apart from the catalog, so that a slow reader of all the cards does not keep an old index alive.
pub struct Cards {
    file: Scratch,
    ends: Vec<u64>,
    pub digest: blake3::Hash,
}

/// How an IdP is shown, with what the operator has said of it.
pub fn card_of(idp: &Answer) -> Result<Card> {
    card_in_role(idp, Role::Idp)
}

pub fn card_in_role(entity: &Answer, role: Role) -> Result<Card> {
    let mut card = Card::of(entity.entity(), role)?;
    let Some(partner) = entity.verified.partner() else {
        // One that publishes for itself, pinned or not, shows its own host, so that it cannot pose as another.
        let is_checked =
            matches!(entity.origin.source.kind, SourceKind::Feed | SourceKind::Upstream);
        card.home = card.best_known_domain().filter(|_| is_checked && entity.is_vouched_for());
        return Ok(card);
    };
    let text = |value: &String| Localized { lang: None, value: value.clone() };
    if let Some(title) = &partner.title {
        // The title replaces the document's texts, or a customer could be found by another's name.
        let Card { id, scopes, domains, .. } = card;
        card = Card { id, scopes, domains, display_names: vec![text(title)], ..Card::default() };
    }
    card.home = partner.domains.first().map(ToString::to_string);
    let is_nameless = card.name(&[]).is_none();
    (if is_nameless { &mut card.display_names } else { &mut card.keywords })
        .push(text(&partner.name));
    Ok(card)
}

impl Catalog {
    /// This waits for the disk.
    pub fn of(resolver: &Resolver, curation: &Curation) -> Result<Self> {
        let shared = &resolver.context().shared;
        let (revision, mut file, mut digest) =
            (shared.changes.of_listed(), shared.disk.scratch(), blake3::Hasher::new());
        let (mut index, mut patterns) = (IndexBuilder::default(), Patterns::default());
        let (mut numbers, mut ends, mut unavailable) = (Vec::new(), Vec::new(), HashMap::new());
        let (now, mut lists) = (resolver.now(), vec![Vec::new(); curation.lists.len()]);
        let mut life = Freshness::new(now, Duration::MAX);
        for item in resolver.list(Extent::Listed).items() {
            let answer = match item {
                Item::Served { answer, .. } => answer,
                Item::Unserved { entity, error } => {
                    unavailable.extend(error.is_outage().then_some((entity.sha1, error)));
                    continue;
                }
            };
            let card = answer.has_role(Role::Idp).then(|| card_of(&answer).ok());
            let Some(card) = card.flatten().filter(|card| !card.is_hidden) else { continue };
            let number = numbers.len() as u32;
            let given = curation
                .names
                .get(&card.id)
                .into_iter()
                .flatten()
                .map(|it| (Field::Given, it.as_str()));
            index
                .add(card.texts().iter().map(|(field, text)| (*field, text.as_str())).chain(given));
            let tree = OnceCell::new();
            for ((_, filter), list) in curation.lists.iter().zip(&mut lists) {
                list.push(filter.selects_with(answer.entity(), &tree));
            }
            patterns.add(&card.scope_patterns, number);
            numbers.push((sha1(&card.id), number));
            life = life.shorter(answer.life(), now);

            let json = serde_json::to_vec(&card).map_err(|error| no_room(error.into()))?;
            ends.push(digest.update(&json).count());
            file.write_all(&json).map_err(no_room)?;
        }
        numbers.sort_unstable();
        numbers.shrink_to_fit();
        let (index, cards) =
            (index.finish(), Arc::new(Cards { file, ends, digest: digest.finalize() }));
        Ok(Self { index, patterns, cards, lists, numbers, unavailable, revision, life })
    }

    /// Whether the resolver is sure to serve each of its IdPs.
    pub fn is_current(&self, resolver: &Resolver) -> bool {
        self.revision == resolver.context().shared.changes.of_listed()
            && self.life.holds(resolver.now())
    }

    pub fn is_on(&self, SpList(place): SpList, number: u32) -> bool {
        self.lists.get(place).and_then(|list| list.get(number as usize)) == Some(&true)
    }

    pub fn number_of(&self, hash: &[u8; 20]) -> Option<u32> {
        let place = self.numbers.binary_search_by_key(&hash, |(hash, _)| hash).ok()?;
        self.numbers.get(place).map(|(_, number)| *number)
    }
}

impl Cards {
    pub fn len(&self) -> u32 {
        self.ends.len() as u32
    }

    /// This waits for the disk.
    pub fn get(&self, number: u32) -> Result<Card> {
        let end = |number: u32| self.ends.get(number as usize).copied().unwrap_or(0);
        let start = number.checked_sub(1).map_or(0, end);
        let mut json = vec![0; end(number).saturating_sub(start) as usize];
        self.file.read_at(&mut json, start).map_err(no_room)?;
        serde_json::from_slice(&json).map_err(|error| no_room(error.into()))
    }
}

fn no_room(error: io::Error) -> Error {
    Code::Overloaded
        .because(format!("cannot keep the search's cards (cache.directory, TMPDIR): {error}"))
}
