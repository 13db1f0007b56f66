//! Verifying and indexing a new copy of a feed, in one pass and in constant memory.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::files;
use super::state::{Feed, Head, Held, Part};
use crate::cache::{FeedCopy, FeedDraft, StoreError};
use crate::clock::{Moment, between};
use crate::error::{Code, Error, Result};
use crate::fetch::{self, Download, Validators};
use crate::identifier::sha1;
use crate::metadata::{self, Entity, Reading};
use crate::resolver::changes;

/// Neither one member's `cacheDuration` nor `no-cache` has the whole feed polled faster than this.
pub(super) const POLITE: Duration = Duration::from_secs(60);

pub(super) enum Input {
    Download(Box<Download>),
    Files(Vec<PathBuf>, String),
}

pub(super) enum Loaded {
    New(Arc<FeedCopy>, Arc<Head>),
    Unchanged { max_age: Option<Duration> },
    NoRoom(StoreError),
}

enum Failure {
    Document(Error),
    Store(StoreError),
}

struct Loader<'a> {
    feed: &'a Feed,
    /// After a reload the feed's file is another's, and this copy must not replace it.
    is_abandoned: &'a dyn Fn() -> bool,
    held: Option<Held>,
    draft: FeedDraft,
    head: Head,
    /// Entities that are new, or whose roles differ from those in the copy held.
    changed: Vec<[u8; 20]>,
}

impl Feed {
    /// With `keep`, the copy goes in `cache.directory`.
    pub async fn load(self: &Arc<Self>, input: Input, keep: bool) -> Result<Loaded> {
        let (this, runtime, (sender, loaded)) =
            (self.clone(), Handle::current(), oneshot::channel());
        let thread = std::thread::Builder::new().name("feed".into()).spawn(move || {
            // On Linux this lowers the one thread, so that look-ups come first on a busy core.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(10);
            let _runtime = runtime.enter();
            let outcome = this.load_here(input, keep, &|| sender.is_closed());
            let _ = sender.send(match outcome {
                Ok((copy, head)) => Ok(Loaded::New(copy.into(), head.into())),
                Err(Failure::Store(error)) => Ok(Loaded::NoRoom(error)),
                Err(Failure::Document(error)) => Err(error),
            });
        });
        thread
            .map_err(|error| Code::Overloaded.because(format!("cannot start a thread: {error}")))?;
        loaded.await.unwrap_or_else(|_| Err(Code::FetchFailure.because("loading was cut short")))
    }

    /// A signed copy that is valid for years could be replayed for years.
    pub fn check_validity(&self, part: &Part, now: Timestamp) -> Result<()> {
        let Some(longest) = self.settings.max_validity else { return Ok(()) };
        let claim = match part.valid_until {
            Some(end) if between(now, end) <= longest.0 => return Ok(()),
            Some(end) => format!("is valid until {end}"),
            None => "has no validUntil".into(),
        };
        Err(Code::Untrusted.because(format!("it {claim}, and feed.max_validity is {longest}")))
    }

    fn load_here(
        &self,
        input: Input,
        keep: bool,
        is_abandoned: &dyn Fn() -> bool,
    ) -> Result<(FeedCopy, Head), Failure> {
        let directory = self.means.store.directory().filter(|_| keep);
        let mut loader = Loader {
            feed: self,
            is_abandoned,
            held: self.state.load().held.clone(),
            draft: FeedDraft::new(directory, self.origin.key())?,
            head: Head::empty(self.means.clock.now(), &self.terms),
            changed: Vec::new(),
        };
        match input {
            Input::Download(download) => {
                loader.head.validators = download.head.validators.clone();
                loader.head.max_age = max_age(&download.head);
                let mut body = download.into_reader(Handle::current());
                let outcome = loader.add(self.origin.shown(), &mut body);
                // A broken transfer looks like a broken document from the inside.
                body.finish()?;
                outcome?;
            }
            Input::Files(files, stamp) => {
                loader.head.stamp = stamp;
                files.iter().try_for_each(|file| loader.add_file(file))?;
            }
        }
        loader.finish()
    }
}

impl Loader<'_> {
    /// In a folder, a bad file spoils no other, and its last good version goes on serving.
    fn add_file(&mut self, path: &Path) -> Result<(), Failure> {
        let name = path.to_string_lossy();
        let opened = files::open(path, self.feed.means.limits.feed_size).map_err(Failure::Document);
        let index = self.index();
        match opened.and_then(|file| self.add(&name, file)) {
            Err(Failure::Document(Error { code, detail, .. }))
                if name != self.feed.origin.shown() =>
            {
                tracing::warn!(feed = self.feed.name, file = &*name, %code, detail, "refusing a file");
                self.head.skipped += 1;
                self.draft.withdraw(index)?;
                self.carry_over(&name)
            }
            outcome => outcome,
        }
    }

    fn add(&mut self, name: &str, input: impl Read) -> Result<(), Failure> {
        let (feed, now) = (self.feed, self.head.loaded.wall);
        let reading = Reading { pins: &feed.pins, limits: &feed.means.limits, now };
        let mut no_room = None;
        let document = metadata::read_all(input, &reading, |entity| {
            self.add_entity(&entity).map_err(|error| {
                no_room = Some(error);
                Code::FetchFailure.because("cannot store the feed")
            })
        });
        if let Some(error) = no_room {
            return Err(Failure::Store(error));
        }
        let document = document?;
        let (valid_until, created) = (document.valid_until, document.created);
        let part = Part { name: name.into(), receipt: document.receipt, valid_until, created };
        feed.check_validity(&part, now)?;
        self.refuse_rollback(&part)?;
        for warning in &document.warnings {
            tracing::info!(feed = feed.name, document = name, %warning, "reading a document");
        }
        for skipped in &document.skipped {
            let (entity_id, reason) = (&skipped.entity_id, &skipped.reason);
            tracing::info!(feed = feed.name, entity_id, reason, "skipping an entity");
            self.draft.skip(self.index(), &sha1(entity_id), &skipped.code.because(reason))?;
        }
        self.head.skipped += document.skipped.len();
        self.head.shorten(document.cache_duration);
        self.head.documents.push(part);
        Ok(())
    }

    fn add_entity(&mut self, entity: &Entity) -> Result<(), StoreError> {
        self.check_wanted()?;
        if !self.draft.add(self.index(), entity)? {
            return Ok(());
        }
        self.head.shorten(entity.outline.cache_duration.map(|it| it.max(POLITE)));
        self.head.partly_untimed |= entity.outline.cache_duration.is_none();
        let Some(held) = &self.held else { return Ok(()) };
        let name = sha1(&entity.id);
        let before = held.copy.get(&name).ok().flatten();
        if before.is_none_or(|before| changes::may_differ(&before.entity, entity)) {
            self.changed.push(name);
        }
        Ok(())
    }

    fn carry_over(&mut self, name: &str) -> Result<(), Failure> {
        let (Some((index, part)), Some(held)) = (self.held_part(name), self.held.clone()) else {
            return Ok(());
        };
        for member in held.copy.members() {
            let member = self.feed.read(&held, member)?;
            if member.document as usize == index {
                self.add_entity(&member.entity)?;
            }
        }
        for (name, flaw) in self.feed.read(&held, held.copy.skipped_in(index as u32))? {
            self.draft.skip(self.index(), &name, &flaw)?;
        }
        self.head.documents.push(part);
        Ok(())
    }

    /// An old copy is as well signed as a new one, and may hold a key that has since been revoked.
    fn refuse_rollback(&self, part: &Part) -> Result<()> {
        match (part.created, self.held_part(&part.name).and_then(|(_, held)| held.created)) {
            (Some(new), Some(held)) if new < held => Err(Code::BadDocument.because(format!(
                "it was created at {new}, so it is older than the copy held ({held})"
            ))),
            _ => Ok(()),
        }
    }

    fn held_part(&self, name: &str) -> Option<(usize, Part)> {
        let parts = &self.held.as_ref()?.head.documents;
        let (index, part) = parts.iter().enumerate().find(|(_, part)| part.name == name)?;
        Some((index, part.clone()))
    }

    /// The index that the document being read will have.
    fn index(&self) -> u32 {
        self.head.documents.len() as u32
    }

    fn check_wanted(&self) -> Result<(), StoreError> {
        if (self.is_abandoned)() {
            return Err(StoreError::Unavailable("the settings have been replaced".into()));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<(FeedCopy, Head), Failure> {
        self.check_wanted()?;
        self.head.entities = self.draft.entities()?;
        let copy = self.draft.publish(&self.head)?;
        if let Some(held) = &self.held
            && let Err(error) = self.feed.log_turnover(&held.copy, &copy, &self.changed)
        {
            tracing::warn!(feed = self.feed.name, %error, "cannot compare the new copy with the old");
        }
        Ok((copy, self.head))
    }
}

impl Head {
    fn empty(loaded: Moment, terms: &str) -> Self {
        Self {
            loaded,
            terms: terms.into(),
            validators: Validators::default(),
            stamp: String::new(),
            max_age: None,
            cache_duration: None,
            partly_untimed: false,
            entities: 0,
            skipped: 0,
            documents: Vec::new(),
        }
    }

    fn shorten(&mut self, cache_duration: Option<Duration>) {
        self.cache_duration = self.cache_duration.into_iter().chain(cache_duration).min();
    }
}

pub(super) fn max_age(reply: &fetch::ResponseHead) -> Option<Duration> {
    reply.max_age.map(|it| if it.is_zero() { POLITE } else { it })
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Document(error)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}
