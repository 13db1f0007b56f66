//! One copy of one feed, indexed on disk.
//!
//! A copy is written once, as a draft that nobody reads, and renamed into place when the whole
//! feed has verified. So a crash leaves the old copy or the new one, and memory does not grow with
//! the feed.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OptionalExtension, Row, params};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use super::Directory;
use super::database::{self, FORMAT, StoreError};
use crate::error::Error;
use crate::identifier::sha1;
use crate::metadata::Entity;

const SCHEMA: &str = "
    CREATE TABLE head (checksum INTEGER NOT NULL, json TEXT NOT NULL);
    CREATE TABLE entities (
        sha1 BLOB NOT NULL UNIQUE,
        document INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        id TEXT NOT NULL,
        outline TEXT NOT NULL,
        xml TEXT NOT NULL
    );
    CREATE TABLE skipped (
        sha1 BLOB PRIMARY KEY,
        document INTEGER NOT NULL,
        error TEXT NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE domains (domain TEXT, sha1 BLOB, PRIMARY KEY (domain, sha1)) WITHOUT ROWID;
";
const MEMBER: &str = "SELECT rowid, document, checksum, id, outline, xml FROM entities";

type Result<T> = std::result::Result<T, StoreError>;

pub struct FeedCopy {
    connection: Mutex<Connection>,
    path: Option<PathBuf>,
}

pub struct FeedDraft {
    connection: Connection,
    /// The draft's file, and the name that it will take.
    file: Option<(NamedTempFile, PathBuf)>,
}

/// An entity, and which of the feed's documents it came from.
pub struct Member {
    position: i64,
    pub document: u32,
    pub entity: Entity,
}

impl FeedCopy {
    /// The stored copy of the feed at `location`, with the head that it was published under.
    pub fn open<H: DeserializeOwned>(directory: &Directory, location: &str) -> Option<(Self, H)> {
        let path = Some(directory.feed(location)).filter(|path| path.exists())?;
        let opened = database::open(Some(&path), "").and_then(|connection| {
            // A damaged index reads as a miss, which would let a self-published copy answer.
            let verdict: String =
                connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
            if verdict != "ok" {
                return Err(StoreError::Damaged(verdict.replace('\n', " ")));
            }
            let copy = Self::reading(connection, Some(path.clone()))?;
            let (checksum, json): (u32, String) =
                copy.lock()
                    .query_row("SELECT checksum, json FROM head", [], |row| row.try_into())?;
            database::verify(&[json.as_bytes()], checksum)?;
            Ok((copy, serde_json::from_str(&json)?))
        });
        match &opened {
            Err(damage @ StoreError::Damaged(_)) => database::set_aside(&path, damage),
            Err(error) => tracing::warn!(file = ?path, %error, "cannot open a stored feed"),
            Ok(_) => {}
        }
        opened.ok()
    }

    fn reading(connection: Connection, path: Option<PathBuf>) -> Result<Self> {
        // A shared lock that is never released, which spares system calls on every read.
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA query_only = ON")?;
        Ok(Self { connection: connection.into(), path })
    }

    pub fn get(&self, sha1: &[u8; 20]) -> Result<Option<Member>> {
        self.member(&format!("{MEMBER} WHERE sha1 = ?"), sha1)
    }

    /// Why the feed's entity of this name was left out, if it was.
    pub fn skipped(&self, sha1: &[u8; 20]) -> Result<Option<Error>> {
        let connection = self.lock();
        let mut query = connection.prepare_cached("SELECT error FROM skipped WHERE sha1 = ?")?;
        let json: Option<String> = query.query_row([sha1], |row| row.get(0)).optional()?;
        Ok(json.as_deref().map(serde_json::from_str).transpose()?)
    }

    /// The entities that were left out of one document, and why.
    pub fn skipped_in(&self, document: u32) -> Result<Vec<([u8; 20], Error)>> {
        let connection = self.lock();
        let mut query = connection.prepare("SELECT sha1, error FROM skipped WHERE document = ?")?;
        let rows = query.query_and_then([document], |row| {
            Ok((row.get(0)?, serde_json::from_str(&row.get::<_, String>(1)?)?))
        })?;
        rows.collect()
    }

    /// The IdPs that name `domain` as a scope or a hint.
    pub fn serving(&self, domain: &str) -> Result<Vec<[u8; 20]>> {
        let connection = self.lock();
        let mut query = connection.prepare_cached("SELECT sha1 FROM domains WHERE domain = ?")?;
        Ok(query.query_map([domain], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    /// The hash of every member's entityID, sorted.
    pub fn names(&self) -> Result<Vec<[u8; 20]>> {
        let connection = self.lock();
        let mut query = connection.prepare("SELECT sha1 FROM entities ORDER BY sha1")?;
        Ok(query.query_map([], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    /// Every member, in the feed's order. Look-ups are not held up in between.
    pub fn members(&self) -> impl Iterator<Item = Result<Member>> {
        let sql = format!("{MEMBER} WHERE rowid > ? ORDER BY rowid LIMIT 1");
        let mut after = Some(0);
        std::iter::from_fn(move || {
            let next = self.member(&sql, after.take()?).transpose()?;
            after = next.as_ref().ok().map(|member| member.position);
            Some(next)
        })
    }

    pub fn set_aside(&self, why: &StoreError) {
        if let Some(path) = &self.path {
            database::set_aside(path, why);
        }
    }

    fn member(&self, sql: &str, parameter: impl rusqlite::ToSql) -> Result<Option<Member>> {
        let connection = self.lock();
        let mut query = connection.prepare_cached(sql)?;
        query.query([parameter])?.next()?.map(Member::from_row).transpose()
    }

    fn lock(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Member {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let (position, document, checksum, id, outline, xml): (_, _, _, String, String, String) =
            row.try_into()?;
        database::verify(&[id.as_bytes(), outline.as_bytes(), xml.as_bytes()], checksum)?;
        let outline = serde_json::from_str(&outline)?;
        Ok(Self { position, document, entity: Entity { id, xml, outline } })
    }
}

impl FeedDraft {
    /// Without a directory, the copy is a temporary one.
    pub fn new(directory: Option<&Directory>, location: &str) -> Result<Self> {
        let file = match directory {
            Some(directory) => Some((directory.draft()?, directory.feed(location))),
            None => None,
        };
        // A draft that fails is thrown away, so it needs no journal.
        let pragmas = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF";
        let connection = database::open(file.as_ref().map(|(file, _)| file.path()), pragmas)?;
        connection.execute_batch(&format!(
            "PRAGMA cache_size = -4096; BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT};"
        ))?;
        Ok(Self { connection, file })
    }

    /// Adds an entity, unless one of that name came first.
    pub fn add(&self, document: u32, entity: &Entity) -> Result<bool> {
        let Entity { id, xml, outline } = entity;
        let (name, json) = (sha1(id), serde_json::to_string(outline)?);
        let checksum = database::checksum(&[id.as_bytes(), json.as_bytes(), xml.as_bytes()]);
        let sql = "INSERT OR IGNORE INTO entities VALUES (?, ?, ?, ?, ?, ?)";
        if self.execute(sql, params![name, document, checksum, id, json, xml])? == 0 {
            return Ok(false);
        }
        for domain in &outline.idp_domains {
            self.execute("INSERT OR IGNORE INTO domains VALUES (?, ?)", params![domain, name])?;
        }
        Ok(true)
    }

    pub fn skip(&self, document: u32, sha1: &[u8; 20], error: &Error) -> Result<()> {
        let row = params![sha1, document, serde_json::to_string(error)?];
        self.execute("INSERT OR IGNORE INTO skipped VALUES (?, ?, ?)", row).map(drop)
    }

    /// Takes back the entities of a document that failed to verify.
    pub fn withdraw(&self, document: u32) -> Result<()> {
        let theirs = "FROM entities WHERE document = ?";
        self.execute(
            &format!("DELETE FROM domains WHERE sha1 IN (SELECT sha1 {theirs})"),
            [document],
        )?;
        self.execute(&format!("DELETE {theirs}"), [document]).map(drop)
    }

    pub fn entities(&self) -> Result<u32> {
        Ok(self.connection.query_row("SELECT count(*) FROM entities", [], |row| row.get(0))?)
    }

    pub fn publish(self, head: &impl Serialize) -> Result<FeedCopy> {
        let json = serde_json::to_string(head)?;
        let row = params![database::checksum(&[json.as_bytes()]), json];
        self.execute("INSERT INTO head VALUES (?, ?)", row)?;
        self.connection.execute_batch("COMMIT; PRAGMA cache_size = -512; PRAGMA shrink_memory")?;
        let path = self.file.as_ref().map(|(_, path)| path.clone());
        if let Some((file, path)) = self.file {
            file.as_file().sync_all()?;
            file.persist(path).map_err(|failure| failure.error)?;
        }
        FeedCopy::reading(self.connection, path)
    }

    fn execute(&self, sql: &str, row: impl rusqlite::Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(row)?)
    }
}
