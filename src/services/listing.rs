//! Every entity in one group, for `GET /entities`.
//!
//! The signature comes first and covers everything after it, so the group is written to a scratch
//! file once, and each reply streams from that.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, BufWriter};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use futures_util::FutureExt;

use crate::blocking::blocking;
use crate::cache::{Freshness, HttpValidators, Scratch, SingleFlight};
use crate::clock::Moment;
use crate::error::{Code, Error, Result};
use crate::identifier::{Domain, sha1};
use crate::metadata::rendition::Group;
use crate::metadata::{ListMarks, Unserved, UnservedMark};
use crate::render::Renderer;
use crate::resolver::{Extent, Item, List, Resolver};
use crate::search::with_parents;
use crate::sources::Known;

/// Each listing that a slow client is still reading holds a file as large as all the feeds.
const MOST_SPOOLED: usize = 4;
/// How soon readers should come back for the entities that a listing marks as unavailable.
const WHILE_UNAVAILABLE: Duration = Duration::from_secs(60);
/// The marks are written before the members, so a member that turns out to need a mark starts a new
/// pass.
const MOST_PASSES: usize = 3;

type Marks = BTreeMap<[u8; 20], UnservedMark>;

pub struct Listings {
    resolver: Arc<Resolver>,
    renderer: Arc<Renderer>,
    latest: ArcSwapOption<Listing>,
    /// One at a time, so that callers who hang up cannot pile up the work.
    writing: SingleFlight<(), Arc<Listing>>,
}

pub struct Listing {
    pub validators: HttpValidators,
    /// What clients are told. No member that is fetched on demand can shorten it.
    fresh: Freshness,
    longest_max_age: Duration,
    pub length: u64,
    /// Until the first of its members lapses.
    reusable: Freshness,
    head: Vec<u8>,
    body: Scratch,
    /// The count of changes that it shows.
    revision: u64,
    /// Shared with the earlier listings that still exist, to count them.
    spooled: Arc<()>,
}

impl Listings {
    pub fn new(resolver: &Arc<Resolver>, renderer: &Arc<Renderer>) -> Arc<Self> {
        let (latest, writing) = Default::default();
        Arc::new(Self { resolver: resolver.clone(), renderer: renderer.clone(), latest, writing })
    }

    /// The entities of partners and feeds, and those others that are fresh in memory.
    pub async fn current(self: &Arc<Self>) -> Result<Arc<Listing>> {
        self.resolver.in_time(self.resolver.filled().map(Ok)).await?;
        let wanted = self.revision();
        loop {
            let this = self.clone();
            let writing = async move { blocking(move || this.reuse_or_write()).await? };
            let listing = self.writing.join((), writing).await?;
            // One that was begun earlier may show what has since been flushed.
            if listing.revision >= wanted {
                return Ok(listing);
            }
        }
    }

    fn revision(&self) -> u64 {
        self.resolver.context().shared.changes.of_any()
    }

    fn reuse_or_write(&self) -> Result<Arc<Listing>> {
        let (revision, now) = (self.revision(), self.resolver.now());
        let latest = self.latest.load_full();
        if let Some(it) =
            latest.as_ref().filter(|it| it.revision == revision && it.reusable.holds(now))
        {
            return Ok(it.clone());
        }
        let spooled = latest.map(|it| it.spooled.clone()).unwrap_or_default();
        if Arc::strong_count(&spooled) > MOST_SPOOLED {
            return Err(Code::Overloaded.because("earlier listings are still being read"));
        }
        let listing = Arc::new(self.write(revision, spooled)?);
        self.latest.store(Some(listing.clone()));
        Ok(listing)
    }

    fn write(&self, revision: u64, spooled: Arc<()>) -> Result<Listing> {
        let list = self.resolver.list(Extent::InMemory);
        list.gap.clone().map_or(Ok(()), Err)?;
        let mut marks = Marks::new();
        for item in list.doubtful() {
            if let Item::Unserved { entity, error } = item {
                self.mark(&mut marks, entity, &error);
            }
        }
        for _ in 0..MOST_PASSES {
            if let Some(listing) = self.write_once(&list, &mut marks, revision, &spooled)? {
                return Ok(listing);
            }
        }
        Err(Code::Overloaded.because("the sources keep changing while the listing is written"))
    }

    /// An entity in `trust.deny_entities` is named in no list, so its mark has only the hash.
    fn mark(&self, marks: &mut Marks, Known { sha1, entity_id, .. }: Known, error: &Error) {
        let entity_id =
            entity_id.filter(|_| self.resolver.context().policy.permit_entity(&sha1).is_ok());
        marks.insert(
            sha1,
            UnservedMark {
                state: Unserved::because_of(error),
                sha1,
                entity_id: entity_id.map(Into::into),
            },
        );
    }

    /// None if it has had to add to `marks`, so that another pass is needed.
    fn write_once(
        &self,
        list: &List<'_>,
        marks: &mut Marks,
        revision: u64,
        spooled: &Arc<()>,
    ) -> Result<Option<Listing>> {
        let (context, signer) = (self.resolver.context(), &self.renderer.signer);
        let (now, written): (_, Vec<_>) = (context.now(), marks.values().cloned().collect());
        let unavailable = written.iter().filter(|mark| mark.state == Unserved::Unavailable).count();
        let longest_max_age = if unavailable > 0 { WHILE_UNAVAILABLE } else { Duration::MAX };
        let left = list.fresh_for.unwrap_or(context.cache.freshness(None, None));
        // A stale listing promises no freshness, and so need not be made again to stay true.
        let lasts = signer.reusable_for(if left.is_zero() { Duration::MAX } else { left });
        let (mut reusable, mut members) = (Freshness::new(now, lasts), 0);
        let (mut body, terms) =
            (context.shared.disk.scratch(), signer.terms(now, left.min(longest_max_age)));
        let mut group = Group::new(
            &terms,
            &ListMarks { unserved: written.clone(), domains: reserved(list, marks) },
            BufWriter::new(&mut body),
        )?;
        for item in list.items() {
            match item {
                Item::Served { answer, .. } if group.push(&answer.verified)? => {
                    (reusable, members) = (reusable.shorter(answer.life(), now), members + 1);
                }
                Item::Served { answer, .. } if answer.is_self_published() => {}
                Item::Served { answer, .. } => {
                    let (id, source) = (answer.entity().id.as_str(), answer.origin.source.kind);
                    let entity = Known { sha1: sha1(id), entity_id: Some(id.into()), source };
                    self.mark(marks, entity, &Code::BadDocument.because("it cannot be in a group"));
                }
                Item::Unserved { entity, error } => self.mark(marks, entity, &error),
            }
        }
        let head = group.finish()?.into_bytes();
        match (members, unavailable) {
            _ if !marks.values().eq(&written) => return Ok(None),
            (0, 1..) => return Err(Code::FetchFailure.because("every known entity is unavailable")),
            (0, 0) if written.is_empty() => {
                return Err(Code::NotFound.because("no entity is known"));
            }
            _ => {}
        }
        let tag = HttpValidators::tag_of(&[&head[..], &fastrand::u128(..).to_be_bytes()].concat());
        Ok(Some(Listing {
            validators: HttpValidators::new(tag, now.wall),
            fresh: Freshness::new(now, signer.reusable_for(left)),
            longest_max_age,
            length: head.len() as u64 + body.len(),
            reusable,
            head,
            body,
            revision,
            spooled: spooled.clone(),
        }))
    }
}

/// The domains whose users a reader might send to another partner, if it lacks their own.
fn reserved(list: &List<'_>, marks: &Marks) -> Vec<(Domain, [u8; 20])> {
    let all: HashSet<_> = list.domains.iter().map(|(domain, _)| domain).collect();
    let is_nested = |domain| with_parents(domain).iter().skip(1).any(|it| all.contains(it));
    list.domains
        .iter()
        .filter(|(domain, owner)| marks.contains_key(owner) || is_nested(domain))
        .cloned()
        .collect()
}

impl Listing {
    pub fn max_age(&self, now: Moment) -> Duration {
        self.fresh.left(now).min(self.longest_max_age)
    }

    /// The next piece from `offset` on, which is empty at the end. This waits for the disk.
    pub fn read(&self, offset: u64) -> io::Result<Vec<u8>> {
        const PIECE: u64 = 64 << 10;
        let Some(in_body) = offset.checked_sub(self.head.len() as u64) else {
            return Ok(self.head.get(offset as usize..).unwrap_or_default().to_vec());
        };
        let mut piece = vec![0; self.length.saturating_sub(offset).min(PIECE) as usize];
        self.body.read_at(&mut piece, in_body)?;
        Ok(piece)
    }
}
