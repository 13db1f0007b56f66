//! Everything that is kept on disk, and catching up once a full disk has room again.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use super::directory::{Directory, PARTNERS_FILE, STORE_FILE};
use super::feed_copy::FeedCopy;
use super::history::History;
use super::scratch::Scratch;
use super::store::Store;
use crate::blocking::blocking;
use crate::lock::lock;
use crate::units::Size;

const CATCH_UP_PAUSE: Duration = Duration::from_millis(500);
/// The pause after a failed attempt to copy a feed, which may fail only after much work.
const FEED_PAUSE: Duration = Duration::from_secs(30);

pub struct Disk {
    pub store: Store,
    /// A store of their own, which `cache.disk` does not bound and strangers cannot crowd.
    pub partners: Store,
    pub history: History,
    directory: Option<Arc<Directory>>,
    unsaved: Mutex<HashMap<PathBuf, Unsaved>>,
}

/// A feed's copy that the directory could not take.
struct Unsaved {
    copy: Weak<FeedCopy>,
    not_before: Instant,
}

impl Disk {
    pub fn new(directory: Option<Directory>, capacity: Size) -> Self {
        let directory = directory.map(Arc::new);
        let store = Store::new(directory.clone(), STORE_FILE, capacity);
        if directory.is_some() {
            // So that trouble shows at start-up, and not at the first look-up.
            store.used_bytes();
        }
        let partners = Store::new(directory.clone(), PARTNERS_FILE, Size(u64::MAX));
        let history = History::new(directory.as_deref());
        Self { store, partners, history, directory, unsaved: Mutex::default() }
    }

    pub fn directory(&self) -> Option<&Directory> {
        self.directory.as_deref()
    }

    pub fn scratch(&self) -> Scratch {
        Scratch::new(self.directory())
    }

    pub fn errors(&self) -> u64 {
        self.store.errors() + self.partners.errors()
    }

    /// Makes this the copy of the feed at `location` that a restart finds. This waits for the disk.
    pub fn keep_feed(&self, location: &str, copy: &Arc<FeedCopy>) {
        let Some(directory) = self.directory() else { return };
        let (path, mut unsaved) = (directory.feed(location), lock(&self.unsaved));
        unsaved.remove(&path);
        if !copy.save(directory, &path).unwrap_or(false) {
            // The old copy may hold a key that has been retired, and takes the room.
            let _ = fs::remove_file(&path);
            unsaved
                .insert(path, Unsaved { copy: Arc::downgrade(copy), not_before: Instant::now() });
        }
    }

    pub fn is_saving_a_feed(&self) -> bool {
        self.unsaved.try_lock().is_err()
    }

    /// Deletes the copies of feeds that are no longer configured.
    pub fn keep_only_feeds<'a>(&self, locations: impl Iterator<Item = &'a str>) {
        if let Some(directory) = self.directory() {
            directory.keep_only_feeds(locations);
        }
    }

    /// Never ends.
    pub async fn keep_catching_up(self: Arc<Self>) {
        loop {
            tokio::time::sleep(CATCH_UP_PAUSE).await;
            let has_unsaved = self.unsaved.try_lock().is_ok_and(|it| !it.is_empty());
            if has_unsaved
                || self.store.is_behind()
                || self.partners.is_behind()
                || self.history.is_behind()
            {
                let this = self.clone();
                let _ = blocking(move || this.catch_up()).await;
            }
        }
    }

    /// Writes what memory knows and the directory could not take. This waits for the disk.
    pub fn catch_up(&self) {
        let _ = (self.store.retry_backlog(), self.partners.retry_backlog());
        self.history.write();
        let Some(directory) = self.directory() else { return };
        lock(&self.unsaved).retain(|path, Unsaved { copy, not_before }| {
            let Some(copy) = copy.upgrade() else { return false };
            if Instant::now() < *not_before {
                return true;
            }
            let is_saved = copy.save(directory, path);
            *not_before =
                Instant::now() + if is_saved.is_ok() { Duration::ZERO } else { FEED_PAUSE };
            !is_saved.unwrap_or(false)
        });
    }
}
