//! Verifying and indexing a new copy of a feed, in one pass and in constant memory.

use std::collections::{BTreeMap, HashMap};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::copy::{Edition, end_of, ended_part};
use super::head::{CopyHead, Part, RefusedFile};
use super::state::Feed;
use super::{files, turnover};
use crate::cache::{FeedDraft, SHORTEST, Skip, StoreError};
use crate::clock::later;
use crate::error::{Cause, Code, Error, Result};
use crate::fetch::Download;
use crate::identifier::sha1;
use crate::metadata::{self, Entity, Reading, Skipped, Unserved, UnservedMark, Warning};
use crate::sources::kept::Dated;

/// In place of a document's index, for what is known only from a file that was refused.
const NO_DOCUMENT: u32 = u32::MAX;
/// An edition that is dated further ahead than this comes from a wrong clock.
const CLOCK_SKEW: Duration = Duration::from_secs(300);

pub enum Input {
    Download(Box<Download>),
    Files(Vec<PathBuf>, String),
}

pub enum Imported {
    /// `changed` names the entities whose roles differ from those in the copy held.
    New {
        edition: Edition,
        changed: Vec<[u8; 20]>,
    },
    Unchanged {
        max_age: Option<Duration>,
    },
}

struct Import<'a> {
    feed: &'a Feed,
    /// Nobody waits for the outcome any more.
    is_abandoned: &'a dyn Fn() -> bool,
    held: Option<&'a Dated<Edition>>,
    /// The index and the record of each document in the copy held, by name.
    held_parts: HashMap<&'a str, (u32, &'a Part)>,
    /// What those documents held. It is read when the first file is refused.
    held_contents: Option<Contents>,
    draft: FeedDraft,
    head: CopyHead,
    changed: Vec<[u8; 20]>,
    /// EntityIDs of the present document that an earlier one has.
    repeated: Vec<String>,
    /// The entities that their publisher has no copy of for now.
    unavailable: Vec<[u8; 20]>,
}

struct Contents {
    members: HashMap<u32, Vec<[u8; 20]>>,
    skipped: HashMap<u32, Vec<Skip>>,
}

/// With `keep`, the copy goes in `cache.directory`.
pub async fn import(feed: &Arc<Feed>, input: Input, keep: bool) -> Result<Imported> {
    let (feed, runtime, (sender, imported)) = (feed.clone(), Handle::current(), oneshot::channel());
    let thread = std::thread::Builder::new().name("feed".into()).spawn(move || {
        // On Linux this lowers the one thread, so that look-ups come first on a busy core.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(10);
        let _runtime = runtime.enter();
        let outcome = import_here(&feed, input, keep, &|| sender.is_closed());
        let _ = sender.send(outcome);
    });
    thread.map_err(|error| Code::Overloaded.because(format!("cannot start a thread: {error}")))?;
    imported.await.unwrap_or_else(|_| Err(Code::FetchFailure.because("loading was cut short")))
}

fn import_here(
    feed: &Feed,
    input: Input,
    keep: bool,
    is_abandoned: &dyn Fn() -> bool,
) -> Result<Imported> {
    let (origin, shared) = (&feed.definition.origin, &feed.context.shared);
    let held = feed.state().kept.copy().cloned();
    // Of the parts with one name, the first is the document itself.
    let parts = held.iter().flat_map(|held| held.value.head.documents.iter().enumerate().rev());
    let mut import = Import {
        feed,
        is_abandoned,
        held: held.as_ref(),
        held_parts: parts.map(|(index, part)| (part.name.as_str(), (index as u32, part))).collect(),
        held_contents: None,
        draft: FeedDraft::new(shared.disk.directory().filter(|_| keep))?,
        head: CopyHead::empty(feed.context.now(), &feed.definition),
        changed: Vec::new(),
        repeated: Vec::new(),
        unavailable: Vec::new(),
    };
    match input {
        Input::Download(download) => {
            import.head.validators = download.head.validators.clone();
            import.head.max_age = download.head.max_age;
            let mut body = download.into_reader(Handle::current(), (shared.watch_download)());
            let outcome = import.add(origin.shown(), &mut body);
            // A transfer's error comes first, since the parser would report a broken document.
            body.finish()?;
            outcome?;
        }
        Input::Files(files, stamp) => {
            import.head.stamp = stamp;
            files.iter().try_for_each(|file| import.add_file(file))?;
        }
    }
    import.finish()
}

impl Import<'_> {
    /// In a folder, a bad file spoils no other, and its last good version goes on serving.
    fn add_file(&mut self, path: &Path) -> Result<()> {
        let (name, position) = (path.to_string_lossy(), self.draft.position()?);
        let CopyHead { cache_duration, partly_untimed, first_end, .. } = self.head;
        let aliases = self.head.aliases.len();
        let opened = files::open(path, self.feed.context.limits.feed_size);
        let is_in_folder = name != self.feed.definition.origin.shown();
        let error = match opened.and_then(|file| self.add(&name, file)) {
            Err(error) if is_in_folder && error.cause != Some(Cause::NoRoom) => error,
            outcome => return outcome,
        };
        self.draft.withdraw(position)?;
        // What its members added to the head was never verified either.
        self.head.aliases.truncate(aliases);
        (self.head.cache_duration, self.head.partly_untimed, self.head.first_end) =
            (cache_duration, partly_untimed, first_end);
        self.head.skipped += 1;
        let refused = self.held.and_then(|held| held.value.head.refusal_of(&name));
        if refused.is_none_or(|it| it.error.code != error.code || !self.feed.state().is_settled) {
            let Error { code, detail, .. } = &error;
            tracing::warn!(feed = self.name(), file = &*name, %code, detail, "refusing a file");
        }
        let end = self.carry_over(&name)?.or(refused.and_then(|it| it.end));
        // Its entityIDs stay reserved, so that no self-published copy answers for them.
        let flaw = error.clone().at(&name).leaving_no_copy();
        let (feed, context) = (&self.feed.definition, &self.feed.context);
        let selected = (error.code == Code::Expired)
            .then(|| files::selected_ids(path, context.reading(&feed.pins), &feed.filter));
        for id in selected.flatten().unwrap_or_else(|| files::entity_ids(path)) {
            if feed.filter.selects_id(&id) {
                self.draft.skip(NO_DOCUMENT, &skip(&id, flaw.clone()))?;
            }
        }
        self.head.refused.push(RefusedFile { name: name.into(), error, end });
        Ok(())
    }

    fn add(&mut self, name: &str, input: impl Read) -> Result<()> {
        let (feed, now) = (&self.feed.definition, self.head.loaded.wall);
        let reading = Reading { pins: &feed.pins, limits: &self.feed.context.limits, now };
        self.repeated.clear();
        let add = |entity| Ok(self.add_entity(&entity)?);
        let document = metadata::read_selected(input, &reading, &feed.filter, add)?;
        self.head.shorten(document.cache_duration);
        let metadata::Overview {
            receipt,
            valid_until,
            created,
            mut warnings,
            skipped,
            list_marks,
            ..
        } = document;
        feed.check_validity(valid_until, now)?;
        let created = self.refuse_rollback(name, created)?;
        for warning in &warnings {
            tracing::info!(feed = feed.name(), document = name, %warning, "reading a document");
        }
        for Skipped { entity_id, code, reason } in &skipped {
            tracing::info!(feed = feed.name(), entity_id, reason, "skipping an entity");
            self.draft.skip(self.index(), &skip(entity_id.trim_ascii(), code.because(reason)))?;
        }
        for (domain, owner) in &list_marks.domains {
            self.draft.reserve(domain, owner)?;
        }
        for mark in list_marks.unserved {
            let (error, UnservedMark { state, sha1, entity_id }) = (mark.error(), mark);
            if entity_id.as_ref().is_none_or(|id| feed.filter.selects_id(id)) {
                self.draft.skip(self.index(), &Skip { sha1, entity_id, error })?;
                self.unavailable.extend((state == Unserved::Unavailable).then_some(sha1));
                self.head.skipped += 1;
            }
        }
        for entity_id in &self.repeated {
            let reason = "an earlier file has this entityID";
            tracing::warn!(
                feed = feed.name(),
                entity_id,
                file = name,
                reason,
                "skipping an entity"
            );
        }
        self.head.skipped += skipped.len() + self.repeated.len();
        // Members' warnings are stored with them. A feed without lifetimes is refreshed anyway.
        warnings.retain(|it| {
            !matches!(it, Warning::Member { .. } | Warning::More(_) | Warning::NoLifetime)
        });
        let (name, last_good) = (name.into(), None);
        self.head.documents.push(Part { name, receipt, valid_until, created, last_good, warnings });
        Ok(())
    }

    fn add_entity(&mut self, entity: &Entity) -> Result<(), StoreError> {
        self.check_wanted()?;
        if !self.draft.add(self.index(), entity)? {
            self.repeated.push(entity.id.clone());
            return Ok(());
        }
        let outline = &entity.outline;
        // No one member has the whole feed polled faster than this.
        self.head.shorten(outline.cache_duration.map(|it| it.max(SHORTEST)));
        self.head.partly_untimed |= outline.cache_duration.is_none();
        self.head.note_end(outline.valid_until.filter(|end| self.head.loaded.wall < *end));
        self.head
            .aliases
            .extend(outline.spelling.as_ref().map(|old| (sha1(old), sha1(&entity.id))));
        let Some(held) = self.held else { return Ok(()) };
        let name = sha1(&entity.id);
        let may_differ = |before: &[u8]| turnover::may_differ(before, entity.xml.as_bytes());
        if held.value.entities.has_xml(&name, may_differ).unwrap_or(false) {
            self.changed.push(name);
        }
        Ok(())
    }

    /// Takes a file's last good version from the copy held, and says when that ends. One that has
    /// ended still keeps its entityIDs from others.
    fn carry_over(&mut self, name: &str) -> Result<Option<Timestamp>> {
        let (Some(&(index, part)), Some(held)) = (self.held_parts.get(name), self.held) else {
            return Ok(None);
        };
        let (members, skipped) = self.take_contents(&held.value, index)?;
        skipped.iter().try_for_each(|skip| self.draft.skip(self.index(), skip))?;
        self.keep_part(held, part, &members).map(Some)
    }

    /// Keeps the copies of the entities that their publisher lacks for now, each until it would have
    /// ended had the whole feed been down.
    fn keep_unavailable(&mut self) -> Result<()> {
        let Some(held @ Dated { value: edition, .. }) = self.held else { return Ok(()) };
        let mut by_part = BTreeMap::<_, Vec<_>>::new();
        for hash in std::mem::take(&mut self.unavailable) {
            if let Some(member) = self.feed.read(edition, edition.entities.get(&hash))? {
                by_part.entry(member.document as usize).or_default().push(hash);
            }
        }
        for (index, members) in by_part {
            if let Some(part) = edition.head.documents.get(index) {
                self.keep_part(held, part, &members)?;
            }
        }
        Ok(())
    }

    /// Takes these members of a part from the copy held, and says when they end.
    fn keep_part(
        &mut self,
        held: &Dated<Edition>,
        part: &Part,
        members: &[[u8; 20]],
    ) -> Result<Timestamp> {
        let (edition, name) = (&held.value, &part.name);
        let last_good = part.last_good.unwrap_or(held.lifetime.checked.wall);
        let end = end_of(part, last_good, held.lifetime);
        let has_ended = end <= self.head.loaded.wall;
        if has_ended && !members.is_empty() {
            tracing::error!(feed = self.name(), file = name, %end, "a file has expired");
        }
        for hash in members {
            let member = self.feed.read(edition, edition.entities.get(hash))?;
            match member.filter(|it| self.feed.definition.filter.selects(&it.entity)) {
                Some(it) if has_ended => {
                    self.draft.skip(self.index(), &skip(&it.entity.id, ended_part(name, end)))?
                }
                Some(it) => self.add_entity(&it.entity)?,
                None => {}
            }
        }
        self.head.note_end(Some(end).filter(|_| !has_ended));
        self.head.documents.push(Part { last_good: Some(last_good), ..part.clone() });
        Ok(end)
    }

    fn take_contents(&mut self, held: &Edition, index: u32) -> Result<(Vec<[u8; 20]>, Vec<Skip>)> {
        let Contents { members, skipped } = match &mut self.held_contents {
            Some(contents) => contents,
            unread => unread.insert(Contents {
                members: self.feed.read(held, held.entities.names_by_document())?,
                skipped: self.feed.read(held, held.entities.skipped_by_document())?,
            }),
        };
        Ok((members.remove(&index).unwrap_or_default(), skipped.remove(&index).unwrap_or_default()))
    }

    /// An old copy is as well signed as a new one, and may hold a key that has since been revoked.
    /// Returns the date that later editions must reach.
    fn refuse_rollback(&self, name: &str, created: Option<Timestamp>) -> Result<Option<Timestamp>> {
        let is_past =
            |date: Timestamp, head: &CopyHead| date <= later(head.loaded.wall, CLOCK_SKEW);
        let floor = self.held_parts.get(name).and_then(|(_, part)| part.created);
        // Earlier releases stored any date.
        let floor =
            floor.filter(|&date| self.held.is_some_and(|held| is_past(date, &held.value.head)));
        match (created, floor) {
            (Some(new), Some(held)) if new < held => Err(Code::BadDocument.because(format!(
                "it was created at {new}, so it is older than the copy held ({held})"
            ))),
            (Some(new), _) if is_past(new, &self.head) => Ok(created),
            _ => Ok(floor),
        }
    }

    /// The index that the document being read will have.
    fn index(&self) -> u32 {
        self.head.documents.len() as u32
    }

    fn name(&self) -> &str {
        self.feed.definition.name()
    }

    fn check_wanted(&self) -> Result<(), StoreError> {
        if (self.is_abandoned)() {
            return Err(StoreError::Unavailable("the settings have been replaced".into()));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Imported> {
        self.keep_unavailable()?;
        self.head.entities = self.draft.entities()?;
        self.head.refused.sort_by(|a, b| a.name.cmp(&b.name));
        let (entities, max_age) = (self.draft.finish(&self.head)?.into(), self.head.max_age);
        let edition = Edition { entities, head: self.head.into(), max_age };
        Ok(Imported::New { edition, changed: self.changed })
    }
}

fn skip(entity_id: &str, error: Error) -> Skip {
    Skip { sha1: sha1(entity_id), entity_id: Some(entity_id.into()), error }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Code::FetchFailure.because(format!("cannot store it: {error}")).caused_by(Cause::NoRoom)
    }
}
