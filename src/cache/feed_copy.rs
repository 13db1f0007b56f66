//! One copy of one feed, indexed on disk, so that memory does not grow with the feed.

use std::collections::HashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use rusqlite::{Connection, OptionalExtension, Row};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::database::{self, StoreError};
use super::directory::Directory;
use crate::error::Error;
use crate::identifier::Domain;
use crate::lock::lock;
use crate::metadata::Entity;

type Result<T> = std::result::Result<T, StoreError>;

/// How the table of domains has one that is a partner's.
pub(super) fn assigned_key(domain: impl Display) -> String {
    format!("={domain}")
}

/// An entity that was left out, and why.
#[derive(Serialize, Deserialize)]
pub struct Skip {
    #[serde(skip)]
    pub sha1: [u8; 20],
    /// Earlier releases kept only the hash.
    #[serde(default)]
    pub entity_id: Option<String>,
    #[serde(flatten)]
    pub error: Error,
}

pub struct FeedCopy {
    connection: Mutex<Connection>,
    file: Mutex<CopyFile>,
}

pub(super) enum CopyFile {
    Stored(PathBuf),
    /// In the directory, and yet to be renamed.
    Draft(NamedTempFile),
    /// Under `TMPDIR`.
    Unnamed,
}

/// An entity, and which of the feed's documents it came from.
pub struct Member {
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
            let copy = Self::reading(connection, CopyFile::Stored(path.clone()))?;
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

    pub(super) fn reading(connection: Connection, file: CopyFile) -> Result<Self> {
        // A shared lock that is never released, which spares system calls on every read.
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA query_only = ON")?;
        Ok(Self { connection: connection.into(), file: file.into() })
    }

    /// Makes it the directory's copy at `path`, if there is room.
    pub(super) fn save(&self, directory: &Directory, path: &Path) -> Result<bool> {
        let mut file = lock(&self.file);
        let draft = match std::mem::replace(&mut *file, CopyFile::Unnamed) {
            CopyFile::Draft(draft) => draft,
            CopyFile::Stored(_) | CopyFile::Unnamed => {
                let size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
                let connection = self.lock();
                let size: i64 = connection.query_row(size, [], |row| row.get(0))?;
                let has_room = directory.has_room_for(size.unsigned_abs());
                let Some(Ok(draft)) = has_room.then(|| directory.draft()) else { return Ok(false) };
                connection.pragma_update(None, "query_only", false)?;
                let copied = connection.execute("VACUUM INTO ?", [draft.path().to_string_lossy()]);
                connection.pragma_update(None, "query_only", true).and(copied)?;
                drop(connection);
                draft.as_file().sync_all().map(|()| draft)?
            }
        };
        draft.persist(path).map_err(|failure| failure.error)?;
        *file = CopyFile::Stored(path.into());
        Ok(true)
    }

    pub fn get(&self, sha1: &[u8; 20]) -> Result<Option<Member>> {
        let sql = "SELECT document, checksum, id, outline, xml FROM entities WHERE sha1 = ?";
        let connection = self.lock();
        let mut query = connection.prepare_cached(sql)?;
        query.query([sha1])?.next()?.map(Member::from_row).transpose()
    }

    /// Whether there is such a member, and its XML passes `test`. Nothing is copied or checked.
    pub fn has_xml(&self, sha1: &[u8; 20], test: impl FnOnce(&[u8]) -> bool) -> Result<bool> {
        let connection = self.lock();
        let mut query = connection.prepare_cached("SELECT xml FROM entities WHERE sha1 = ?")?;
        let passes = query.query_row([sha1], |row| Ok(test(row.get_ref(0)?.as_bytes()?)));
        Ok(passes.optional()?.unwrap_or(false))
    }

    /// Why the feed's entity of this name was left out, if it was.
    pub fn skipped(&self, sha1: &[u8; 20]) -> Result<Option<Error>> {
        let connection = self.lock();
        let mut query = connection.prepare_cached("SELECT error FROM skipped WHERE sha1 = ?")?;
        let json: Option<String> = query.query_row([sha1], |row| row.get(0)).optional()?;
        Ok(json.as_deref().map(serde_json::from_str).transpose()?)
    }

    /// The entities that were left out, and why, by the document that they were in.
    pub fn skipped_by_document(&self) -> Result<HashMap<u32, Vec<Skip>>> {
        let (connection, mut all) = (self.lock(), HashMap::<_, Vec<_>>::new());
        let mut query = connection.prepare("SELECT document, sha1, error FROM skipped")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let (document, sha1, error): (_, _, String) = row.try_into()?;
            all.entry(document).or_default().push(Skip { sha1, ..serde_json::from_str(&error)? });
        }
        Ok(all)
    }

    /// The hashes of the members, in the feed's order, by the document that they were in.
    pub fn names_by_document(&self) -> Result<HashMap<u32, Vec<[u8; 20]>>> {
        let (connection, mut all) = (self.lock(), HashMap::<_, Vec<_>>::new());
        let mut query = connection.prepare("SELECT document, sha1 FROM entities ORDER BY rowid")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            all.entry(row.get(0)?).or_default().push(row.get(1)?);
        }
        Ok(all)
    }

    /// The IdPs that name `domain` as a scope or a hint.
    pub fn serving(&self, domain: &str) -> Result<Vec<[u8; 20]>> {
        let connection = self.lock();
        let mut query = connection.prepare_cached("SELECT sha1 FROM domains WHERE domain = ?")?;
        Ok(query.query_map([domain], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    /// The partners that are marked as having `domain`.
    pub fn assigned(&self, domain: &Domain) -> Result<Vec<[u8; 20]>> {
        self.serving(&assigned_key(domain))
    }

    pub fn all_assigned(&self) -> Result<Vec<(Domain, [u8; 20])>> {
        let connection = self.lock();
        let mut query = connection
            .prepare("SELECT substr(domain, 2), sha1 FROM domains WHERE domain GLOB ?")?;
        let rows = query.query_map([assigned_key("*")], |row| row.try_into())?;
        let rows = rows.collect::<rusqlite::Result<Vec<(String, _)>>>()?.into_iter();
        Ok(rows.filter_map(|(domain, owner)| Some((domain.parse().ok()?, owner))).collect())
    }

    /// The hash of every member's entityID, in the feed's order.
    pub fn names(&self) -> Result<Vec<[u8; 20]>> {
        let connection = self.lock();
        // From the index, which is a hundredth of the table.
        let mut query = connection.prepare("SELECT sha1 FROM entities ORDER BY +rowid")?;
        Ok(query.query_map([], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    pub fn set_aside(&self, why: &StoreError) {
        if let CopyFile::Stored(path) = &*lock(&self.file) {
            database::set_aside(path, why);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Connection> {
        lock(&self.connection)
    }
}

impl Member {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let (document, checksum, id, outline, xml): (_, _, String, String, String) =
            row.try_into()?;
        database::verify(&[id.as_bytes(), outline.as_bytes(), xml.as_bytes()], checksum)?;
        let outline = serde_json::from_str(&outline)?;
        Ok(Self { document, entity: Entity { id, xml, outline } })
    }
}
