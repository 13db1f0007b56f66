//! The visible IdPs at one moment: their index in memory, and their cards in a scratch file.
//!
//! Cards are many times the size of the index, since hundreds of logos are `data:` URLs.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::clock::later;
use crate::error::{Code, Error, Result};
use crate::identifier::sha1;
use crate::resolver::Resolver;
use crate::role::Role;
use crate::search::{Card, Index, IndexBuilder, Localized, Patterns};
use crate::sources::Answer;

/// So that stale copies do not have it made again for every search.
const SHORTEST_LIFE: Duration = Duration::from_secs(600);

pub struct Catalog {
    pub index: Index,
    pub patterns: Patterns,
    pub cards: Arc<Cards>,
    /// Each IdP's number, sorted by the hash of its entityID.
    numbers: Vec<([u8; 20], u32)>,
    sources: SourcesState,
    /// When the first of the IdPs is past its freshness, after which it may be dropped unannounced.
    fresh_until: Timestamp,
    /// When the first of the IdPs expires, or has been past its freshness for a while.
    current_until: Timestamp,
}

/// On their own, so that a slow reader of them all holds on to no index.
pub struct Cards {
    /// None without IdPs, so that a daemon without feeds needs no disk.
    file: Option<File>,
    ends: Vec<u64>,
    pub digest: blake3::Hash,
}

/// The resolver's revision, and whether every feed can say what it holds.
type SourcesState = (u64, bool);

/// How an IdP is shown, with what the operator has said of it.
pub fn card_of(idp: &Answer) -> Result<Card> {
    let mut card = Card::of(idp.entity(), Role::Idp)?;
    if let Some(listed) = &idp.listed_as {
        let name = Localized { lang: None, value: listed.name.clone() };
        let is_nameless = card.name(&[]).is_none();
        (if is_nameless { &mut card.display_names } else { &mut card.keywords }).push(name);
        card.domains.extend(listed.domains.iter().map(ToString::to_string));
        card.domains.sort_unstable();
        card.domains.dedup();
    }
    Ok(card)
}

impl Catalog {
    /// This waits for the disk.
    pub fn of(resolver: &Resolver) -> Result<Self> {
        let (sources, began) = (state_of(resolver), resolver.now().wall);
        let (mut file, mut digest) = (None, blake3::Hasher::new());
        let (mut index, mut patterns) = (IndexBuilder::default(), Patterns::default());
        let (mut numbers, mut ends) = (Vec::new(), Vec::new());
        let (mut fresh_until, mut expires) = (Timestamp::MAX, Timestamp::MAX);
        resolver.for_each_listed(|answer| {
            let entity = answer.entity();
            let card = answer.has_role(Role::Idp).then(|| card_of(answer).ok());
            let Some(card) = card.flatten().filter(|card| !card.is_hidden) else { return Ok(()) };
            let number = numbers.len() as u32;
            index.add(card.texts().iter().map(|(field, text)| (*field, text.as_str())));
            patterns.add(&card.scope_patterns, number);
            numbers.push((sha1(&card.id), number));
            let limits = [entity.outline.valid_until, entity.outline.role_valid_until];
            expires = limits.into_iter().flatten().fold(expires, Timestamp::min);
            fresh_until = fresh_until.min(answer.fresh.end());

            let json = serde_json::to_vec(&card).map_err(|error| no_room(error.into()))?;
            ends.push(digest.update(&json).count());
            let file = match &mut file {
                Some(file) => file,
                None => {
                    file.insert(resolver.context().shared.store.scratch_file().map_err(no_room)?)
                }
            };
            file.write_all(&json).map_err(no_room)
        })?;
        numbers.sort_unstable();
        numbers.shrink_to_fit();
        let cards = Arc::new(Cards { file, ends, digest: digest.finalize() });
        let current_until = expires.min(fresh_until.max(later(began, SHORTEST_LIFE)));
        Ok(Self {
            index: index.finish(),
            patterns,
            cards,
            numbers,
            sources,
            fresh_until,
            current_until,
        })
    }

    pub fn is_current(&self, resolver: &Resolver) -> bool {
        self.sources == state_of(resolver) && resolver.now().wall < self.current_until
    }

    /// Whether the resolver is sure to serve each of its IdPs.
    pub fn is_exact(&self, resolver: &Resolver) -> bool {
        self.is_current(resolver) && resolver.now().wall < self.fresh_until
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
        self.file.iter().try_for_each(|it| it.read_exact_at(&mut json, start)).map_err(no_room)?;
        serde_json::from_slice(&json).map_err(|error| no_room(error.into()))
    }
}

fn state_of(resolver: &Resolver) -> SourcesState {
    (resolver.listed_revision(), resolver.readiness().is_ok())
}

fn no_room(error: io::Error) -> Error {
    Code::Overloaded.because(format!("cannot keep the search's cards (cache.directory): {error}"))
}
