//! Every entity in one group, for `GET /entities`.
//!
//! The signature comes first and covers everything after it, so the group is written to a scratch
//! file once, and each reply streams from that.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use futures_util::FutureExt;

use crate::blocking::blocking;
use crate::cache::{Freshness, HttpValidators, SingleFlight};
use crate::error::{Code, Error, Result};
use crate::metadata::rendition::Group;
use crate::render::Renderer;
use crate::resolver::Resolver;

/// Each listing that a slow client is still reading holds a file as large as all the feeds.
const MOST_SPOOLED: usize = 4;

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
    pub fresh: Freshness,
    pub length: u64,
    /// Until the first of its members lapses.
    reusable: Freshness,
    head: Vec<u8>,
    body: File,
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
        let (context, signer) = (self.resolver.context(), &self.renderer.signer);
        let now = context.now();
        let left = self.resolver.freshness_left().unwrap_or(context.cache.freshness(None, None));
        let file = context.shared.store.scratch_file().map_err(no_room)?;
        let mut body = BufWriter::new(&file);
        let terms = signer.terms(now, left);
        let mut group = Group::new(&terms, &mut body);
        let fresh = Freshness::new(now, signer.reusable_for(left));
        let mut reusable = fresh;
        self.resolver.for_each(|answer| {
            let outline = &answer.entity().outline;
            let lapse = answer.retrieval.as_ref().map(|_| answer.fresh.end());
            let ends = [outline.valid_until, outline.role_valid_until, lapse];
            reusable = ends.into_iter().fold(reusable, Freshness::ending_by);
            group.push(&answer.verified)
        })?;
        let head = group.finish()?.into_bytes();
        body.flush().map_err(no_room)?;
        drop(body);
        let length = head.len() as u64 + file.metadata().map_err(no_room)?.len();
        let tag = HttpValidators::tag_of(&[&head[..], &fastrand::u128(..).to_be_bytes()].concat());
        let validators = HttpValidators::new(tag, now.wall);
        Ok(Listing { validators, fresh, length, reusable, head, body: file, revision, spooled })
    }
}

impl Listing {
    /// The next piece from `offset` on, which is empty at the end. This waits for the disk.
    pub fn read(&self, offset: u64) -> io::Result<Vec<u8>> {
        const PIECE: u64 = 64 << 10;
        let Some(in_body) = offset.checked_sub(self.head.len() as u64) else {
            return Ok(self.head.get(offset as usize..).unwrap_or_default().to_vec());
        };
        let mut piece = vec![0; self.length.saturating_sub(offset).min(PIECE) as usize];
        self.body.read_exact_at(&mut piece, in_body)?;
        Ok(piece)
    }
}

fn no_room(error: io::Error) -> Error {
    Code::Overloaded.because(format!("cannot spool the listing (cache.directory): {error}"))
}
