//! What is published at this moment, and what is out of order.

use std::collections::HashMap;
use std::fmt;

use crate::sources::{Kind, Layout, Source};

pub const ENTITIES: usize = 3;

/// Time passes in ticks. Every lifetime ends half-way through one, so that the real time which a
/// run takes decides nothing.
pub type Ticks = u64;
pub const TICK_SECONDS: u64 = 20 * 60;
/// The greatest age of a document that is fresh.
pub const FRESH: Ticks = 4;
/// Likewise, of what DNS has said.
pub const TTL: Ticks = 2;
/// The `max_stale` of the sources' settings.
pub const MAX_STALE: Ticks = 3;

pub struct Truth {
    pub sources: Vec<&'static Source>,
    pub now: Ticks,
    pub documents: HashMap<(&'static Source, usize), Document>,
    pub troubles: HashMap<&'static Source, Trouble>,
    pub rules: [Option<&'static Source>; ENTITIES],
    pub dns_troubles: [Option<DnsTrouble>; ENTITIES],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Document {
    /// No two have the same.
    pub version: usize,
    pub source: &'static Source,
    /// The last tick before its `validUntil`.
    pub last_tick: Option<Ticks>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    Unavailable,
    Reset,
    MaintenancePage,
    Forbidden,
    Truncated,
    AnotherEntity,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DnsTrouble {
    ServFail,
    Bogus,
}

/// What a source says of an entity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reply {
    Has(Document),
    NotMine,
    Down,
    /// An outage for an entity that has a copy from there.
    WebPage,
    Bad,
}

/// What DNS says of one: the source that its rule names, if it has a rule.
pub type DnsReply = Result<Option<&'static Source>, DnsTrouble>;

impl Truth {
    pub fn new(sources: Vec<&'static Source>) -> Self {
        Self {
            sources,
            now: 0,
            documents: HashMap::new(),
            troubles: HashMap::new(),
            rules: Default::default(),
            dns_troubles: Default::default(),
        }
    }

    pub fn sources_for(&self, entity: usize) -> impl Iterator<Item = &'static Source> {
        self.sources.iter().copied().filter(move |source| source.is_for(entity))
    }

    pub fn reply(&self, source: &'static Source, entity: usize) -> Reply {
        match (self.troubles.get(source), self.documents.get(&(source, entity))) {
            (Some(Trouble::Unavailable | Trouble::Reset), _) => Reply::Down,
            (Some(Trouble::MaintenancePage), _) => Reply::WebPage,
            (Some(_), _) => Reply::Bad,
            (None, Some(document)) => Reply::Has(*document),
            // The rule says that the entity is in there.
            (None, None) if source.kind == Kind::BehindRule && source.is_group() => Reply::Bad,
            (None, None) => Reply::NotMine,
        }
    }

    pub fn dns_reply(&self, entity: usize) -> DnsReply {
        self.dns_troubles[entity].map_or(Ok(self.rules[entity]), Err)
    }

    /// Whether a source that keeps a copy would get a good one now.
    pub fn would_load(&self, source: &'static Source) -> bool {
        match self.reply(source, 0) {
            Reply::Has(document) => source.kind == Kind::Feed || document.is_valid(self.now),
            Reply::NotMine => source.kind == Kind::Feed,
            _ => false,
        }
    }

    /// The sources that are asked on demand, and have the entity.
    pub fn holders(&self, entity: usize) -> impl Iterator<Item = &'static Source> {
        self.sources_for(entity).filter(move |source| {
            let is_asked = source.kind != Kind::BehindRule || self.rules[entity] == Some(source);
            is_asked && !source.keeps_copy() && self.documents.contains_key(&(source, entity))
        })
    }
}

impl Document {
    /// A file that has expired leaves its last good version serving, which the model lacks.
    pub fn may_end_in(source: &Source) -> bool {
        source.layout != Layout::Folder
    }

    pub fn is_valid(&self, now: Ticks) -> bool {
        self.last_tick.is_none_or(|last| now <= last)
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "version {} from {:?}", self.version, self.source)
    }
}

/// The seconds of a lifetime whose greatest age is `ticks`.
pub fn seconds_of(ticks: Ticks) -> u64 {
    ticks * TICK_SECONDS + TICK_SECONDS / 2
}
