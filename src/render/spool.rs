//! Finished replies for the entities of partners and feeds, each one probe and one read away.
//!
//! Memory holds a fraction of a federation. The rest would otherwise be read from its feed, hashed,
//! and then found in the store. Here the bytes are in a file without a name, which the kernel
//! caches, and memory has only the place of each.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use jiff::Timestamp;

use super::caching::Caching;
use crate::cache::{Freshness, HttpValidators, Rendition, checksum};
use crate::clock::Moment;
use crate::identifier::sha1;
use crate::lock::lock;
use crate::sources::{Answer, Key, SharedState};
use crate::units::Size;
use crate::wire::SourceKind;

/// After so many reads an entity is looked up again, which offers it to memory. That costs as much
/// as a few reads.
const READS_IN_A_ROW: u16 = 512;

pub struct Spool {
    shared: SharedState,
    size: Size,
    /// Opened when the first reply is kept, and replaced when it is full.
    contents: Mutex<Option<Contents>>,
}

/// Which reply: that for an entity, plain or compressed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Wanted {
    pub key: Key,
    pub gzip: bool,
}

pub struct Finished {
    pub validators: HttpValidators,
    pub caching: Caching,
    file: Arc<File>,
    extent: Extent,
}

struct Contents {
    file: Arc<File>,
    length: u64,
    entries: HashMap<Wanted, Box<Entry>>,
}

struct Entry {
    entity_id: Box<str>,
    stamp: u64,
    /// How long both the answer and the rendition may be given again.
    reusable: Freshness,
    caching: Caching,
    source: SourceKind,
    tag: Box<str>,
    made: Timestamp,
    extent: Extent,
    reads: u16,
}

#[derive(Clone, Copy)]
struct Extent {
    offset: u64,
    length: usize,
    checksum: u32,
}

impl Spool {
    pub fn new(size: Size, shared: &SharedState) -> Self {
        Self { shared: shared.clone(), size, contents: Mutex::default() }
    }

    /// `id` is the entityID, if the caller knows it.
    pub fn get(&self, wanted: &Wanted, id: Option<&str>, now: Moment) -> Option<Finished> {
        let stamp = self.shared.changes.stamp(&wanted.key.sha1);
        let mut contents = lock(&self.contents);
        let Contents { file, entries, .. } = contents.as_mut()?;
        let entry =
            entries.get_mut(wanted).filter(|it| it.stamp == stamp && it.reusable.holds(now))?;
        entry.reads = (entry.reads + 1) % READS_IN_A_ROW;
        if entry.reads == 0 || id.is_some_and(|id| *id != *entry.entity_id) {
            return None;
        }
        self.shared.counters.hit(entry.source);
        Some(Finished {
            validators: HttpValidators::new(entry.tag.to_string(), entry.made),
            caching: entry.caching,
            file: file.clone(),
            extent: entry.extent,
        })
    }

    /// Keeps `bytes`, a form of `rendition`. An answer that was fetched on demand is not kept,
    /// since its cache refreshes it only if look-ups reach that cache.
    pub fn keep(&self, wanted: Wanted, answer: &Answer, rendition: &Rendition, bytes: &[u8]) {
        let is_alias = sha1(&answer.entity().id) != wanted.key.sha1;
        if answer.is_on_demand() || is_alias {
            return;
        }
        let (mut contents, tag) = (lock(&self.contents), rendition.validators.tag.as_str());
        let held = contents.as_ref().and_then(|it| it.entries.get(&wanted));
        let held = held.filter(|entry| *entry.tag == *tag).map(|entry| entry.extent);
        let Some(extent) = held.or_else(|| self.append(&mut contents, bytes)) else { return };
        let now = self.shared.clock.now();
        let entry = Entry {
            entity_id: answer.entity().id.as_str().into(),
            stamp: answer.stamp(),
            reusable: answer.reusable().shorter(rendition.fresh, now),
            caching: Caching::of(answer, rendition, now),
            source: answer.origin.source.kind,
            tag: tag.into(),
            made: rendition.fresh.start(),
            extent,
            reads: 0,
        };
        if let Some(contents) = contents.as_mut() {
            contents.entries.insert(wanted, entry.into());
        }
    }

    /// A failed read or a wrong checksum empties the spool.
    pub fn read(&self, Finished { file, extent, .. }: &Finished) -> Option<Bytes> {
        let mut bytes = vec![0; extent.length];
        if file.read_exact_at(&mut bytes, extent.offset).is_ok()
            && checksum(&[&bytes]) == extent.checksum
        {
            return Some(bytes.into());
        }
        *lock(&self.contents) = None;
        None
    }

    fn append(&self, contents: &mut Option<Contents>, bytes: &[u8]) -> Option<Extent> {
        contents.take_if(|it| it.length + bytes.len() as u64 > self.size.0);
        let held = match contents {
            Some(held) => held,
            None => {
                let file = self.shared.disk.directory().map(|it| tempfile::tempfile_in(it.path()));
                let file = file.unwrap_or_else(tempfile::tempfile).ok()?.into();
                contents.insert(Contents { file, length: 0, entries: HashMap::new() })
            }
        };
        let offset = held.length;
        if held.file.write_all_at(bytes, offset).is_err() {
            // On a full disk, the store has more need of the room.
            *contents = None;
            return None;
        }
        held.length += bytes.len() as u64;
        Some(Extent { offset, length: bytes.len(), checksum: checksum(&[bytes]) })
    }
}
