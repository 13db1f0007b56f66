//! Records on disk, bounded in size.
//!
//! The store is a cache, so no failure of it fails a look-up: it is logged, and reads as a miss.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rusqlite::{Connection, OptionalExtension, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::database::{self, FORMAT, StoreError};
use super::directory::Directory;
use crate::lock::lock;
use crate::units::Size;

const SCHEMA: &str = "
    CREATE TABLE records (
        shelf INTEGER NOT NULL,
        key BLOB NOT NULL,
        checksum INTEGER NOT NULL,
        head TEXT NOT NULL,
        body BLOB NOT NULL
    );
    CREATE UNIQUE INDEX records_by_key ON records (shelf, key);
    CREATE INDEX records_by_age ON records (shelf);
";

pub struct Store {
    directory: Option<Arc<Directory>>,
    file_name: &'static str,
    /// None while the file cannot be opened.
    connection: Mutex<Option<Connection>>,
    capacity: AtomicU64,
    /// No fewer than the bytes in use. Measuring those costs as much as writing a record.
    used_at_most: AtomicU64,
    errors: AtomicU64,
    failing: AtomicBool,
    /// A bit for each kind of which a removal failed. Such a kind reads as empty until it is.
    disowned: AtomicU8,
}

/// The numbers are those of the store's format.
#[derive(Clone, Copy)]
pub enum RecordKind {
    Renditions = 1,
    /// Each with the location that led to it.
    Documents = 2,
    /// EntityIDs by their SHA-1, each with its last keys and source.
    Names = 3,
    /// When each feed was last found unchanged.
    FeedChecks = 4,
    /// Documents that hold many entities, by their URL.
    Groups = 5,
    /// The last good document from each place of each partner. These two kinds are never evicted.
    Partners = 6,
    /// The version in force of each file in `partners.directory`.
    PartnerFiles = 7,
}

/// A head that is stored as JSON, and a body that is stored as it is.
pub struct Record<H> {
    pub head: H,
    pub body: Vec<u8>,
}

impl Store {
    /// Without a directory, records last as long as the process.
    pub fn new(directory: Option<Arc<Directory>>, file_name: &'static str, capacity: Size) -> Self {
        Self {
            directory,
            file_name,
            connection: Mutex::default(),
            capacity: capacity.0.into(),
            used_at_most: u64::MAX.into(),
            errors: 0.into(),
            failing: false.into(),
            disowned: 0.into(),
        }
    }

    /// Opens the file now, so that trouble shows at start-up and not at the first look-up.
    pub fn check(&self) {
        self.with(used_bytes);
    }

    pub fn directory(&self) -> Option<&Directory> {
        self.directory.as_deref()
    }

    /// A file without a name, for what is too large to keep in memory.
    pub fn scratch_file(&self) -> io::Result<File> {
        match self.directory() {
            Some(directory) => tempfile::tempfile_in(directory.path()),
            None => tempfile::tempfile(),
        }
    }

    pub fn set_capacity(&self, capacity: Size) {
        self.capacity.store(capacity.0, Relaxed);
    }

    pub fn get<H: DeserializeOwned>(&self, kind: RecordKind, key: &[u8]) -> Option<Record<H>> {
        self.with(|connection| read(connection, kind, key))?.filter(|_| self.owns(kind))
    }

    /// As [`Self::get`], but never waits for a writer, so that an I/O thread may call it.
    pub fn peek<H: DeserializeOwned>(&self, kind: RecordKind, key: &[u8]) -> Option<Record<H>> {
        let record = read(self.connection.try_lock().ok()?.as_ref()?, kind, key).ok()?;
        record.filter(|_| self.owns(kind))
    }

    /// The key of every record of a kind, sorted. None if the store is failing.
    pub fn keys(&self, kind: RecordKind) -> Option<Vec<Vec<u8>>> {
        self.with(|connection| {
            let mut query =
                connection.prepare("SELECT key FROM records WHERE shelf = ? ORDER BY key")?;
            Ok(query.query_map([kind as u8], |row| row.get(0))?.collect::<Result<_, _>>()?)
        })
    }

    /// Returns whether it was stored.
    pub fn put(&self, kind: RecordKind, key: &[u8], head: &impl Serialize, body: &[u8]) -> bool {
        let capacity = self.capacity.load(Relaxed);
        let stored = self.with(|connection| {
            if !self.owns(kind) {
                connection.execute("DELETE FROM records WHERE shelf = ?", [kind as u8])?;
                self.disowned.fetch_and(!(1 << kind as u8), Relaxed);
            }
            let head = serde_json::to_string(head)?;
            let checksum = database::checksum(&[key, head.as_bytes(), body]);
            connection
                .prepare_cached("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)")?
                .execute(params![kind as u8, key, checksum, head, body])?;
            // A record may also split a page of the table, and one of each index.
            let growth = (key.len() + head.len() + body.len()) as u64 * 9 / 8 + (32 << 10);
            let mut used = self.used_at_most.load(Relaxed).saturating_add(growth);
            if used > capacity {
                make_room(connection, capacity)?;
                used = used_bytes(connection)?;
            }
            self.used_at_most.store(used, Relaxed);
            Ok(())
        });
        if stored.is_some() && self.failing.swap(false, Relaxed) {
            tracing::info!("the store works again");
        }
        stored.is_some()
    }

    /// Removes every record whose key starts with `prefix`.
    pub fn remove(&self, kind: RecordKind, prefix: &[u8]) {
        let beyond = [prefix, &[0xff; 64]].concat();
        let removed = self.with(|connection| {
            let sql = "DELETE FROM records WHERE shelf = ? AND key BETWEEN ? AND ?";
            Ok(connection.prepare_cached(sql)?.execute(params![kind as u8, prefix, beyond])?)
        });
        if removed.is_none() {
            self.disowned.fetch_or(1 << kind as u8, Relaxed);
        }
    }

    /// Removes every record of a kind but those with these keys.
    pub fn keep_only(&self, kind: RecordKind, kept: &HashSet<Vec<u8>>) {
        let unwanted = self.with(|connection| {
            let mut query = connection.prepare_cached("SELECT key FROM records WHERE shelf = ?")?;
            let keys = query.query_map([kind as u8], |row| row.get::<_, Vec<u8>>(0))?;
            let keys = keys.filter(|key| key.as_ref().is_ok_and(|key| !kept.contains(key)));
            Ok(keys.collect::<rusqlite::Result<Vec<_>>>()?)
        });
        for key in unwanted.unwrap_or_default() {
            self.with(|connection| {
                let sql = "DELETE FROM records WHERE shelf = ? AND key = ?";
                Ok(connection.prepare_cached(sql)?.execute(params![kind as u8, key])?)
            });
        }
    }

    /// Bytes in use, and failures so far.
    pub fn usage(&self) -> (u64, u64) {
        (self.with(used_bytes).unwrap_or(0), self.errors())
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    fn with<T>(&self, work: impl Fn(&Connection) -> Result<T, StoreError>) -> Option<T> {
        let mut slot = lock(&self.connection);
        let attempt = |slot: &mut Option<Connection>| match slot {
            Some(connection) => work(connection),
            None => work(slot.insert(open(self.path().as_deref())?)),
        };
        let mut result = attempt(&mut slot);
        if let Err(damage @ StoreError::Damaged(_)) = &result {
            self.errors.fetch_add(1, Relaxed);
            *slot = None;
            self.path().inspect(|path| database::set_aside(path, damage));
            result = attempt(&mut slot);
        }
        result.map_err(|error| self.complain(&error)).ok()
    }

    fn owns(&self, kind: RecordKind) -> bool {
        self.disowned.load(Relaxed) & (1 << kind as u8) == 0
    }

    fn path(&self) -> Option<PathBuf> {
        self.directory().map(|directory| directory.path().join(self.file_name))
    }

    fn complain(&self, error: &StoreError) {
        self.errors.fetch_add(1, Relaxed);
        if !self.failing.swap(true, Relaxed) {
            tracing::warn!(%error, "the store is failing; look-ups go on without it");
        }
    }
}

fn open(path: Option<&Path>) -> Result<Connection, StoreError> {
    // The directory has one owner. An exclusive lock spares two system calls on every read, and
    // the log's index file, for which a full disk would have no room.
    let connection =
        database::open(path, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = NORMAL")?;
    if database::format_of(&connection)? == 0 {
        connection
            .execute_batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT"))?;
    }
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 4194304")?;
    Ok(connection)
}

fn read<H: DeserializeOwned>(
    connection: &Connection,
    kind: RecordKind,
    key: &[u8],
) -> Result<Option<Record<H>>, StoreError> {
    let row: Option<(u32, String, Vec<u8>)> = connection
        .prepare_cached("SELECT checksum, head, body FROM records WHERE shelf = ? AND key = ?")?
        .query_row(params![kind as u8, key], |row| row.try_into())
        .optional()?;
    let Some((checksum, head, body)) = row else { return Ok(None) };
    database::verify(&[key, head.as_bytes(), &body], checksum)?;
    Ok(Some(Record { head: serde_json::from_str(&head)?, body }))
}

/// Evicts renditions, then documents, then names, each oldest first.
///
/// Names are what a change of keys is noticed by. But strangers can mint them, so they are spared
/// only while they take less than half of the store.
fn make_room(connection: &Connection, capacity: u64) -> Result<(), StoreError> {
    const OLDEST: &str = "DELETE FROM records WHERE rowid = (
        SELECT min(oldest) FROM (
            SELECT min(rowid) AS oldest FROM records WHERE shelf = ?1
            UNION ALL SELECT min(rowid) FROM records WHERE shelf = ?2
        ) WHERE oldest != ?3)";
    const NAME_BYTES: &str = "SELECT coalesce(sum(octet_length(head) + length(body)), 0)
        FROM records WHERE shelf = ?";
    use RecordKind::{Documents, Groups, Names, Renditions};
    let newest = connection.last_insert_rowid();
    let evict = |kinds: [RecordKind; 2], spared: i64| -> rusqlite::Result<bool> {
        let parameters = params![kinds[0] as u8, kinds[1] as u8, spared];
        connection.prepare_cached(OLDEST)?.execute(parameters).map(|evicted| evicted > 0)
    };
    let has_many_names = || -> rusqlite::Result<bool> {
        let mut query = connection.prepare_cached(NAME_BYTES)?;
        let bytes: i64 = query.query_row([Names as u8], |row| row.get(0))?;
        Ok(bytes.unsigned_abs() > capacity / 2)
    };
    while used_bytes(connection)? > capacity
        && (evict([Renditions; 2], 0)?
            || has_many_names()? && evict([Names; 2], newest)?
            || evict([Documents, Groups], newest)?
            || evict([Documents, Groups], 0)?
            || evict([Names; 2], 0)?)
    {}
    Ok(())
}

fn used_bytes(connection: &Connection) -> Result<u64, StoreError> {
    let number =
        |pragma| connection.prepare_cached(pragma)?.query_row([], |row| row.get::<_, u32>(0));
    let pages = number("PRAGMA page_count")?.saturating_sub(number("PRAGMA freelist_count")?);
    Ok(u64::from(pages) * u64::from(number("PRAGMA page_size")?))
}
