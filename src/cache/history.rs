//! The journal's entries, in a database of their own, which earlier releases pass over.
//!
//! Entries wait in memory until they are written, so adding one holds nothing up, and a failing disk
//! loses none at once.

use std::path::PathBuf;
use std::sync::Mutex;

use rusqlite::{Connection, OptionalExtension, params};

use super::database::{self, StoreError};
use super::directory::{Directory, HISTORY_FILE};
use crate::lock::lock;

const SCHEMA: &str = "
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY,
        share INTEGER NOT NULL,
        subject BLOB NOT NULL,
        kind TEXT NOT NULL,
        at INTEGER NOT NULL,
        json TEXT NOT NULL
    );
    CREATE INDEX entries_by_subject ON entries (subject, kind);
    CREATE INDEX entries_by_share ON entries (share);
    CREATE INDEX entries_by_time ON entries (at);
";

/// The most entries of one kind for one subject. So repeated failures push out neither that
/// subject's changes of key nor the entries of others.
const MOST_OF_A_KIND: u32 = 20;
/// The most entries that wait in memory while the disk fails.
const MOST_WAITING: usize = 4096;
/// Shares are cut back once in so many entries, since that means counting them.
const BATCH: usize = 256;

pub struct History {
    path: Option<PathBuf>,
    waiting: Mutex<Vec<HistoryRow>>,
    file: Mutex<File>,
}

#[derive(Default)]
struct File {
    connection: Option<Connection>,
    is_failing: bool,
}

#[derive(Clone)]
pub struct HistoryRow {
    pub share: Share,
    pub subject: [u8; 20],
    pub kind: &'static str,
    /// In seconds since 1970.
    pub at: i64,
    pub json: String,
    /// Not added if the same entry is there, since each restart notices an expired certificate
    /// anew.
    pub is_once: bool,
}

/// Each has room of its own, which the others cannot take. The numbers are those of the format.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Share {
    Partners = 1,
    Feeds = 2,
    /// Of entities that are fetched on demand, and that somebody vouches for.
    Vouched = 3,
    Strangers = 4,
}

impl Share {
    const ROOM: [(Self, u32); 4] = [
        (Self::Partners, 100_000),
        (Self::Feeds, 50_000),
        (Self::Vouched, 20_000),
        (Self::Strangers, 2_000),
    ];
}

impl History {
    /// Without a directory, entries last as long as the process.
    pub fn new(directory: Option<&Directory>) -> Self {
        let path = directory.map(|it| it.path().join(HISTORY_FILE));
        Self { path, waiting: Mutex::default(), file: Mutex::default() }
    }

    /// This waits for the disk only when the entry completes a batch.
    pub fn add(&self, row: HistoryRow) {
        let mut waiting = lock(&self.waiting);
        waiting.push(row);
        if waiting.len().is_multiple_of(BATCH) {
            drop(waiting);
            self.write();
        }
    }

    pub fn is_behind(&self) -> bool {
        !lock(&self.waiting).is_empty()
    }

    /// Writes the entries that wait. This waits for the disk.
    pub fn write(&self) {
        if !self.is_behind() {
            return;
        }
        let mut file = lock(&self.file);
        let mut rows = std::mem::take(&mut *lock(&self.waiting));
        let outcome = self.with(&mut file, |connection| insert(connection, &rows));
        let was_failing = std::mem::replace(&mut file.is_failing, outcome.is_err());
        let Err(error) = outcome else { return };
        if !was_failing {
            tracing::warn!(%error, "the history cannot be written; look-ups go on without it");
        }
        let mut waiting = lock(&self.waiting);
        rows.append(&mut waiting);
        if rows.len() > MOST_WAITING {
            rows.sort_by_key(|row| (row.share, -row.at));
            rows.truncate(MOST_WAITING - BATCH);
            rows.sort_by_key(|row| row.at);
        }
        *waiting = rows;
    }

    /// The JSON of `count` entries, the newest first. This waits for the disk.
    pub fn read(
        &self,
        subject: Option<[u8; 20]>,
        since: i64,
        offset: usize,
        count: usize,
    ) -> Result<Vec<String>, StoreError> {
        self.write();
        let mut file = lock(&self.file);
        let is_wanted =
            |row: &&HistoryRow| row.at >= since && subject.is_none_or(|it| it == row.subject);
        let mut found: Vec<_> =
            lock(&self.waiting).iter().rev().filter(is_wanted).map(|it| it.json.clone()).collect();
        let stored_offset = offset.saturating_sub(found.len());
        found.drain(..offset.min(found.len()));
        let sql = format!(
            "SELECT json FROM entries WHERE {} AND at >= ?2 ORDER BY at DESC, id DESC LIMIT ?3 OFFSET ?4",
            if subject.is_some() { "subject = ?1" } else { "?1 IS NULL" }
        );
        let [limit, skipped] =
            [count, stored_offset].map(|it| u32::try_from(it).unwrap_or(u32::MAX));
        found.extend(self.with(&mut file, |connection| {
            let mut query = connection.prepare_cached(&sql)?;
            let rows =
                query.query_map(params![subject, since, limit, skipped], |row| row.get(0))?;
            Ok(rows.collect::<Result<Vec<String>, _>>()?)
        })?);
        found.truncate(count);
        Ok(found)
    }

    /// The JSON of the entry that says that the partner `source` was removed. This waits for the
    /// disk.
    pub fn removal_of(&self, source: &str) -> Option<String> {
        const SQL: &str = "SELECT json FROM entries WHERE share = ? AND kind = 'left'
            AND json ->> 'source' = ? ORDER BY id DESC LIMIT 1";
        self.write();
        let query = |it: &Connection| {
            Ok(it
                .query_row(SQL, params![Share::Partners as u8, source], |row| row.get(0))
                .optional()?)
        };
        self.with(&mut lock(&self.file), query).ok()?
    }

    fn with<T>(
        &self,
        file: &mut File,
        work: impl Fn(&Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let attempt = |slot: &mut Option<Connection>| match slot {
            Some(connection) => work(connection),
            None => {
                let connection = database::open_for_writing(self.path.as_deref(), SCHEMA)?;
                // It is seldom read.
                connection.pragma_update(None, "cache_size", -64)?;
                work(slot.insert(connection))
            }
        };
        let outcome = attempt(&mut file.connection);
        let Err(damage @ StoreError::Damaged(_)) = &outcome else { return outcome };
        file.connection = None;
        self.path.iter().for_each(|path| database::set_aside(path, damage));
        attempt(&mut file.connection)
    }
}

fn insert(connection: &Connection, rows: &[HistoryRow]) -> Result<(), StoreError> {
    const INSERT: &str = "INSERT INTO entries SELECT NULL, ?1, ?2, ?3, ?4, ?5 WHERE NOT EXISTS
        (SELECT 1 FROM entries WHERE subject = ?2 AND kind = ?3 AND json = ?5 AND ?6)";
    const OF_A_KIND: &str = "DELETE FROM entries WHERE id IN (SELECT id FROM entries
        WHERE subject = ?1 AND kind = ?2 AND +share = ?3 ORDER BY id DESC LIMIT -1 OFFSET ?4)";
    const OF_A_SHARE: &str = "DELETE FROM entries WHERE id IN (SELECT id FROM entries
        WHERE share = ?1 ORDER BY id DESC LIMIT -1 OFFSET ?2)";
    let transaction = connection.unchecked_transaction()?;
    for HistoryRow { share, subject, kind, at, json, is_once } in rows {
        let row = params![*share as u8, subject, kind, at, json, is_once];
        let is_new = connection.prepare_cached(INSERT)?.execute(row)? > 0;
        if is_new && connection.last_insert_rowid() % BATCH as i64 == 0 {
            for (share, room) in Share::ROOM {
                connection.execute(OF_A_SHARE, params![share as u8, room])?;
            }
        }
        connection.prepare_cached(OF_A_KIND)?.execute(params![
            subject,
            kind,
            *share as u8,
            MOST_OF_A_KIND
        ])?;
    }
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identifier::sha1;

    fn add(history: &History, share: Share, subject: &str, kind: &'static str, at: i64) {
        let json = format!("{subject} {kind} {at}");
        history.add(HistoryRow { share, subject: sha1(subject), kind, at, json, is_once: false });
    }

    #[test]
    fn neither_strangers_nor_a_flapping_partner_push_other_entries_out() {
        let history = History::new(None);
        add(&history, Share::Partners, "calm", "keys", 1);
        add(&history, Share::Partners, "flapping", "keys", 2);
        for at in 3..3000 {
            add(&history, Share::Strangers, "calm", "keys", 2);
            add(&history, Share::Strangers, &at.to_string(), "keys", at);
            add(&history, Share::Partners, "flapping", "failing", at);
        }
        let all = history.read(None, 0, 0, usize::MAX).unwrap();
        assert!(all.contains(&"flapping keys 2".into()) && all.contains(&"calm keys 1".into()));
        assert!((2_000..2_022 + BATCH).contains(&all.len()), "{}", all.len());
        let own = history.read(Some(sha1("flapping")), 2990, 1, 2).unwrap();
        assert_eq!(own, ["flapping failing 2998", "flapping failing 2997"]);
    }

    #[test]
    fn entries_wait_for_a_file_that_cannot_be_opened_and_a_damaged_one_is_set_aside() {
        let folder = tempfile::tempdir().unwrap();
        let (path, directory) =
            (folder.path().join(HISTORY_FILE), Directory::claim(folder.path()).unwrap());
        let history = History::new(Some(&directory));
        std::fs::create_dir(&path).unwrap();
        add(&history, Share::Partners, "acme", "keys", 1);
        (2..9000).for_each(|at| add(&history, Share::Strangers, "stranger", "keys", at));
        assert!(history.read(None, 0, 0, 1).is_err());
        assert!(lock(&history.waiting).len() <= MOST_WAITING + BATCH);

        std::fs::remove_dir(&path).unwrap();
        std::fs::write(&path, [7; 8192]).unwrap();
        assert_eq!(history.read(Some(sha1("acme")), 0, 0, 9).unwrap(), ["acme keys 1"]);
    }
}
