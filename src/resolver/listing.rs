//! Every entity in one group, for `GET /entities`.
//!
//! The signature comes first and covers everything after it, so the group is written to a scratch
//! file once, and each reply streams from that.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::FutureExt;

use super::answer::Source;
use super::http_validators::{HttpValidators, tag_of};
use super::{Resolver, blocking};
use crate::cache::Freshness;
use crate::error::{Code, Error, Result};
use crate::identifier::sha1;
use crate::metadata::rendition::Group;

/// Each listing that a slow client is still reading holds a file as large as all the feeds.
const MOST_SPOOLED: usize = 4;

pub struct Listing {
    pub edition: HttpValidators,
    pub length: u64,
    head: Vec<u8>,
    body: File,
    /// The feeds' epoch and the answers' revision that it shows.
    state: (u64, u64),
    /// Shared with the earlier listings that still exist, to count them.
    spooled: Arc<()>,
}

impl Resolver {
    /// The feeds' entities, and those others that are fresh in memory.
    pub async fn listing(self: &Arc<Self>) -> Result<Arc<Listing>> {
        self.in_time(self.settled().map(Ok)).await?;
        let this = self.clone();
        // One flight at a time, so that callers who hang up cannot pile up the work.
        let flight = self.listing_flight.join((), async move {
            let state = (this.feeds.epoch(), this.revision.load(Relaxed));
            let held = this.listing.load_full();
            if let Some(listing) =
                held.filter(|it| it.state == state && it.edition.lease.holds(this.now()))
            {
                return Ok(listing);
            }
            blocking(move || {
                let listing = Arc::new(this.write_listing(state)?);
                this.listing.store(Some(listing.clone()));
                Ok(listing)
            })
            .await?
        });
        flight.await
    }

    fn write_listing(&self, state: (u64, u64)) -> Result<Listing> {
        let spooled = self.listing.load().as_ref().map(|it| it.spooled.clone()).unwrap_or_default();
        if Arc::strong_count(&spooled) > MOST_SPOOLED {
            return Err(Code::Overloaded.because("earlier listings are still being read"));
        }
        let now = self.now();
        let mut others: Vec<_> = self.answers.values().collect();
        others.retain(|answer| answer.source != Source::Feed && answer.holds(now));
        // Of an entity's documents for several roles, the fullest stands for it.
        others.sort_by(|a, b| {
            let (a, b) = (a.entity(), b.entity());
            a.id.cmp(&b.id).then(b.outline.roles.len().cmp(&a.outline.roles.len()))
        });
        let lefts = others.iter().map(|answer| answer.fresh.left(now));
        let left = lefts.chain(self.feeds.freshness_left(now)).min().unwrap_or(Duration::ZERO);

        let file = self.means.store.scratch_file().map_err(no_room)?;
        let mut body = BufWriter::new(&file);
        let terms = self.signer.terms(now, left);
        let mut group = Group::new(&terms, &mut body);
        let mut listed = HashSet::new();
        let mut lease = Freshness::new(now, self.signer.reusable_for(left));
        self.feeds.for_each(now, |answer| {
            let outline = &answer.entity().outline;
            lease = lease.ending_by(outline.valid_until).ending_by(outline.role_valid_until);
            if listed.insert(sha1(&answer.entity().id)) {
                group.push(&answer.verified)
            } else {
                Ok(())
            }
        })?;
        for answer in others {
            let name = sha1(&answer.entity().id);
            if matches!(self.feeds.find(&name), Ok(None)) && listed.insert(name) {
                group.push(&answer.verified)?;
            }
        }
        let head = group.finish()?.into_bytes();
        body.flush().map_err(no_room)?;
        drop(body);
        let length = head.len() as u64 + file.metadata().map_err(no_room)?.len();
        let tag = tag_of(&[&head[..], &fastrand::u128(..).to_be_bytes()].concat());
        Ok(Listing {
            edition: HttpValidators::new(&tag, lease),
            length,
            head,
            body: file,
            state,
            spooled,
        })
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
