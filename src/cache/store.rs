//! Records on disk, bounded in size.
//!
//! No failure of the store fails a look-up: it is logged, and reads as a miss. A removal, or a
//! write that must last, waits in the backlog until the file can take it.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rusqlite::{Connection, OptionalExtension, Row, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backlog::{Backlog, last_key_from};
use super::database::{self, StoreError};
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

/// Strangers can cause removals. Beyond this many pending ones, all documents are removed instead.
const MOST_PENDING: usize = 256;

pub struct Store {
    path: Option<PathBuf>,
    state: Mutex<State>,
    capacity: AtomicU64,
    errors: AtomicU64,
    losses: AtomicU64,
    /// Held for its lock, so that no other daemon opens the file while this one has it.
    _directory: Option<Arc<Directory>>,
}

struct State {
    /// None while the file cannot be opened.
    connection: Option<Connection>,
    backlog: Backlog,
    /// An upper bound on the bytes in use. Measuring them costs as much as writing a record.
    used_at_most: u64,
    is_failing: bool,
}

/// The numbers are those of the store's format.
#[derive(Clone, Copy, PartialEq)]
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
    /// The last good document from each place of each partner. From here on, no kind is evicted.
    Partners = 6,
    /// The version in force of each file in `partners.directory`.
    PartnerFiles = 7,
    /// When each of a partner's documents was last found unchanged.
    PartnerChecks = 8,
}

/// A head that is stored as JSON, and a body that is stored as it is.
pub struct Record<H> {
    pub head: H,
    pub body: Vec<u8>,
}

/// All of its methods wait for the disk.
impl Store {
    /// Without a directory, records last as long as the process.
    pub fn new(directory: Option<Arc<Directory>>, file_name: &str, capacity: Size) -> Self {
        let backlog = directory.as_ref().map(|it| Backlog::of(it, file_name)).unwrap_or_default();
        let state = State { connection: None, backlog, used_at_most: u64::MAX, is_failing: false };
        Self {
            path: directory.as_ref().map(|directory| directory.path().join(file_name)),
            state: state.into(),
            capacity: capacity.0.into(),
            errors: 0.into(),
            losses: 0.into(),
            _directory: directory,
        }
    }

    pub fn set_capacity(&self, capacity: Size) {
        self.capacity.store(capacity.0, Relaxed);
    }

    pub fn get<H: DeserializeOwned>(&self, kind: RecordKind, key: &[u8]) -> Option<Record<H>> {
        let mut state = lock(&self.state);
        if let Some((head, body)) = state.backlog.writes.get(&(kind as u8, key.into())) {
            return Some(Record { head: serde_json::from_str(head).ok()?, body: body.clone() });
        }
        if state.backlog.is_removed(kind as u8, key) {
            return None;
        }
        let sql = "SELECT checksum, head, body FROM records WHERE shelf = ? AND key = ?";
        let row = self.with(&mut state, |connection| {
            let mut query = connection.prepare_cached(sql)?;
            Ok(query.query_row(params![kind as u8, key], |row| Ok(record(key, row))).optional()?)
        });
        // Damage to one record is no reason to give the others up.
        let drop_record = |damage: StoreError| {
            tracing::warn!(file = ?self.path, %damage, "dropping a damaged record");
            self.errors.fetch_add(1, Relaxed);
            self.remove_in(&mut state, kind, key);
        };
        row??.map_err(drop_record).ok()
    }

    /// The key of every record of a kind. None if the store is failing.
    pub fn keys(&self, kind: RecordKind) -> Option<Vec<Vec<u8>>> {
        let mut state = lock(&self.state);
        let stored = self.with(&mut state, |connection| {
            let mut query =
                connection.prepare("SELECT key FROM records WHERE shelf = ? ORDER BY key")?;
            Ok(query.query_map([kind as u8], |row| row.get(0))?.collect::<Result<_, _>>()?)
        });
        // A disk that was full from the start has not let the file be made.
        let is_empty = |path: &PathBuf| path.metadata().map_or(true, |file| file.len() == 0);
        let mut keys: Vec<Vec<u8>> =
            stored.or_else(|| self.path.iter().any(is_empty).then(Vec::new))?;
        keys.retain(|key| !state.backlog.is_removed(kind as u8, key));
        let unwritten = state.backlog.writes.keys().filter(|(own, _)| *own == kind as u8);
        keys.extend(unwritten.map(|(_, key)| key.clone()));
        Some(keys)
    }

    /// Returns whether it was stored. If not, the record that it was to replace stays.
    pub fn put(&self, kind: RecordKind, key: &[u8], head: &impl Serialize, body: &[u8]) -> bool {
        let head = serde_json::to_string(head);
        head.is_ok_and(|head| self.put_in(&mut lock(&self.state), kind, key, &head, body))
    }

    /// As [`Self::put`], but what the file cannot take waits in memory.
    pub fn keep(&self, kind: RecordKind, key: &[u8], head: &impl Serialize, body: &[u8]) {
        let (head, mut state) = (serde_json::to_string(head), lock(&self.state));
        if !head.as_ref().is_ok_and(|head| self.put_in(&mut state, kind, key, head, body)) {
            self.remove_in(&mut state, kind, key);
            let unwritten = head.map(|head| ((kind as u8, key.into()), (head, body.into())));
            state.backlog.writes.extend(unwritten);
        }
    }

    /// Removes every record whose key starts with `prefix`. Returns whether that reached the disk.
    pub fn remove(&self, kind: RecordKind, prefix: &[u8]) -> bool {
        self.remove_in(&mut lock(&self.state), kind, prefix)
    }

    /// Removes every record of a kind but those with these keys.
    pub fn keep_only(&self, kind: RecordKind, kept: &HashSet<Vec<u8>>) {
        for key in self.keys(kind).unwrap_or_default().iter().filter(|key| !kept.contains(*key)) {
            self.remove(kind, key);
        }
    }

    /// Tries again whatever the file could not take. Returns whether the backlog is now empty.
    pub fn retry_backlog(&self) -> bool {
        let mut state = lock(&self.state);
        if self.retry_removals(&mut state) {
            let mut writes: Vec<_> =
                std::mem::take(&mut state.backlog.writes).into_iter().collect();
            // The smallest first, since after one that does not fit, no later one will.
            writes.sort_by_key(|(_, (_, body))| body.len());
            let unwritten = writes.into_iter().skip_while(|((kind, key), (head, body))| {
                self.write(&mut state, *kind, key, head, body)
            });
            state.backlog.writes = unwritten.collect();
        }
        state.backlog.is_empty()
    }

    /// This does not wait.
    pub fn is_behind(&self) -> bool {
        self.state.try_lock().is_ok_and(|state| !state.backlog.is_empty())
    }

    pub fn used_bytes(&self) -> u64 {
        self.with(&mut lock(&self.state), used_bytes).unwrap_or(0)
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    /// How often the whole file has been lost to damage.
    pub fn losses(&self) -> u64 {
        self.losses.load(Relaxed)
    }

    fn put_in(
        &self,
        state: &mut State,
        kind: RecordKind,
        key: &[u8],
        head: &str,
        body: &[u8],
    ) -> bool {
        let is_stored =
            self.retry_removals(state) && self.write(state, kind as u8, key, head, body);
        if is_stored && !state.backlog.writes.is_empty() {
            state.backlog.writes.remove(&(kind as u8, key.into()));
        }
        is_stored
    }

    /// Returns whether all pending removals have now been made.
    fn retry_removals(&self, state: &mut State) -> bool {
        while let Some(removal) = state.backlog.removals().first().cloned() {
            if self.with(state, |connection| delete(connection, removal.0, &removal.1)).is_none() {
                return false;
            }
            state.backlog.forget_removal(&removal);
        }
        true
    }

    fn write(&self, state: &mut State, kind: u8, key: &[u8], head: &str, body: &[u8]) -> bool {
        // A record may also split a page of the table, and one of each index.
        let growth = (key.len() + head.len() + body.len()) as u64 * 9 / 8 + (32 << 10);
        let (at_most, capacity) = (state.used_at_most, self.capacity.load(Relaxed));
        let used = self.with(state, |connection| {
            let checksum = database::checksum(&[key, head.as_bytes(), body]);
            connection
                .prepare_cached("INSERT OR REPLACE INTO records VALUES (?, ?, ?, ?, ?)")?
                .execute(params![kind, key, checksum, head, body])?;
            match at_most.saturating_add(growth) {
                used if used > capacity => make_room(connection, capacity),
                used => Ok(used),
            }
        });
        let Some(used) = used else { return false };
        state.used_at_most = used;
        if std::mem::take(&mut state.is_failing) {
            tracing::info!("the store works again");
        }
        true
    }

    fn remove_in(&self, state: &mut State, kind: RecordKind, prefix: &[u8]) -> bool {
        state.backlog.forget_writes(kind as u8, prefix);
        let is_removed = self.with(state, |it| delete(it, kind as u8, prefix)).is_some();
        if !is_removed {
            let is_flood =
                kind == RecordKind::Documents && state.backlog.removals().len() > MOST_PENDING;
            state.backlog.add_removal((kind as u8, if is_flood { &[] } else { prefix }.into()));
        }
        is_removed
    }

    fn with<T>(
        &self,
        state: &mut State,
        work: impl Fn(&Connection) -> Result<T, StoreError>,
    ) -> Option<T> {
        let attempt = |slot: &mut Option<Connection>| match slot {
            Some(connection) => work(connection),
            None => work(slot.insert(database::open_for_writing(self.path.as_deref(), SCHEMA)?)),
        };
        let mut result = attempt(&mut state.connection);
        if let Err(damage @ StoreError::Damaged(_)) = &result {
            self.errors.fetch_add(1, Relaxed);
            self.losses.fetch_add(1, Relaxed);
            state.connection = None;
            self.path.iter().for_each(|path| database::set_aside(path, damage));
            result = attempt(&mut state.connection);
        }
        let complain = |error: StoreError| {
            self.errors.fetch_add(1, Relaxed);
            if !std::mem::replace(&mut state.is_failing, true) {
                tracing::warn!(%error, "the store is failing; look-ups go on without it");
            }
        };
        result.map_err(complain).ok()
    }
}

fn record<H: DeserializeOwned>(key: &[u8], row: &Row<'_>) -> Result<Record<H>, StoreError> {
    let (checksum, head, body): (u32, String, Vec<u8>) = row.try_into()?;
    database::verify(&[key, head.as_bytes(), &body], checksum)?;
    Ok(Record { head: serde_json::from_str(&head)?, body })
}

fn delete(connection: &Connection, kind: u8, prefix: &[u8]) -> Result<usize, StoreError> {
    let sql = "DELETE FROM records WHERE shelf = ? AND key BETWEEN ? AND ?";
    Ok(connection.prepare_cached(sql)?.execute(params![kind, prefix, last_key_from(prefix)])?)
}

/// Evicts renditions, then documents, then names, each oldest first, and gives the bytes in use. It
/// frees a sixteenth at a time, since measuring the names means reading them all.
///
/// Names are what a change of keys is noticed by. But strangers can mint them, so they are spared
/// only while they take less than half of the store.
fn make_room(connection: &Connection, capacity: u64) -> Result<u64, StoreError> {
    use RecordKind::{Documents, Groups, Names, Renditions};
    const OLDEST: &str = "DELETE FROM records WHERE rowid = (
        SELECT min(oldest) FROM (
            SELECT min(rowid) AS oldest FROM records INDEXED BY records_by_age WHERE shelf = ?1
            UNION ALL SELECT min(rowid) FROM records INDEXED BY records_by_age WHERE shelf = ?2
        ) WHERE oldest != ?3) RETURNING octet_length(head) + length(body)";
    const NAME_BYTES: &str = "SELECT coalesce(sum(octet_length(head) + length(body)), 0)
        FROM records WHERE shelf = ?";
    let (newest, used) = (connection.last_insert_rowid(), used_bytes(connection)?);
    if used <= capacity {
        return Ok(used);
    }
    let transaction = connection.unchecked_transaction()?;
    // Returns whether that has made room. No more is evicted once `most` bytes have been.
    let evict = |kinds: [RecordKind; 2], spared: i64, mut most: i64| -> Result<bool, StoreError> {
        let mut oldest = connection.prepare_cached(OLDEST)?;
        let parameters = params![kinds[0] as u8, kinds[1] as u8, spared];
        while used_bytes(connection)? > capacity - capacity / 16 {
            let evicted =
                (most > 0).then(|| oldest.query_row(parameters, |row| row.get::<_, i64>(0)));
            let Some(bytes) = evicted.transpose().optional()?.flatten() else { return Ok(false) };
            most -= bytes;
        }
        Ok(true)
    };
    let excess_names = || -> Result<i64, StoreError> {
        let bytes: i64 = connection.query_row(NAME_BYTES, [Names as u8], |row| row.get(0))?;
        Ok(bytes - (capacity / 2).cast_signed())
    };
    let _ = evict([Renditions; 2], 0, i64::MAX)?
        || evict([Names; 2], newest, excess_names()?)?
        || evict([Documents, Groups], newest, i64::MAX)?
        || evict([Documents, Groups], 0, i64::MAX)?
        || evict([Names; 2], 0, i64::MAX)?;
    transaction.commit()?;
    used_bytes(connection)
}

fn used_bytes(connection: &Connection) -> Result<u64, StoreError> {
    let number =
        |pragma| connection.prepare_cached(pragma)?.query_row([], |row| row.get::<_, u32>(0));
    let pages = number("PRAGMA page_count")?.saturating_sub(number("PRAGMA freelist_count")?);
    Ok(u64::from(pages) * u64::from(number("PRAGMA page_size")?))
}
