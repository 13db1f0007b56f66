//! A feed's copy while it is written.
//!
//! Nobody reads a draft until the whole feed has verified, and only then is it renamed into place.
//! So a crash leaves the old copy or the new one.

use rusqlite::{Connection, params};
use serde::Serialize;
use tempfile::NamedTempFile;

use super::database::{self, FORMAT, StoreError};
use super::directory::Directory;
use super::feed_copy::{CopyFile, FeedCopy, Skip, assigned_key};
use crate::identifier::{Domain, sha1};
use crate::metadata::{Entity, Outline};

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

/// The page cache begins at the first size, and grows with the indexes up to the second.
const CACHE_KIB: i64 = 1 << 10;
const MOST_CACHE_KIB: i64 = 20 << 10;

type Result<T> = std::result::Result<T, StoreError>;

pub struct FeedDraft {
    connection: Connection,
    file: Option<NamedTempFile>,
}

impl FeedDraft {
    /// Without a directory, the copy is a temporary one.
    pub fn new(directory: Option<&Directory>) -> Result<Self> {
        let file = directory.map(Directory::draft).transpose()?;
        // A draft that fails is thrown away, so it needs no journal.
        // Large pages take a third of the kernel's time to write.
        let pragmas =
            "PRAGMA page_size = 32768; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF";
        let connection = database::open(file.as_ref().map(NamedTempFile::path), pragmas)?;
        connection.execute_batch(&format!(
            "PRAGMA cache_size = -{CACHE_KIB}; BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT};"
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
        let count = self.connection.last_insert_rowid();
        if count % 4096 == 0 {
            let kib = (CACHE_KIB + count / 6).min(MOST_CACHE_KIB);
            self.connection.pragma_update(None, "cache_size", -kib)?;
        }
        domain_keys(outline).try_for_each(|key| self.index(&key, &name))?;
        Ok(true)
    }

    /// Notes that a domain is a partner's, which the feed may not hold.
    pub fn reserve(&self, domain: &Domain, owner: &[u8; 20]) -> Result<()> {
        self.index(domain.as_str(), owner).and(self.index(&assigned_key(domain), owner))
    }

    pub fn skip(&self, document: u32, skip: &Skip) -> Result<()> {
        let row = params![skip.sha1, document, serde_json::to_string(skip)?];
        self.execute("INSERT OR IGNORE INTO skipped VALUES (?, ?, ?)", row).map(drop)
    }

    /// How far the draft has come.
    pub fn position(&self) -> Result<i64> {
        let mut query = self.connection.prepare_cached("SELECT max(rowid) FROM entities")?;
        Ok(query.query_row([], |row| row.get::<_, Option<i64>>(0))?.unwrap_or(0))
    }

    /// Takes back the entities after `position`, whose document failed to verify.
    pub fn withdraw(&self, position: i64) -> Result<()> {
        let sql = "DELETE FROM entities WHERE rowid > ? RETURNING sha1, outline";
        let mut query = self.connection.prepare_cached(sql)?;
        let mut rows = query.query([position])?;
        while let Some(row) = rows.next()? {
            let (name, outline): ([u8; 20], String) = row.try_into()?;
            for domain in domain_keys(&serde_json::from_str(&outline)?) {
                let sql = "DELETE FROM domains WHERE domain = ? AND sha1 = ?";
                self.execute(sql, params![domain, name])?;
            }
        }
        Ok(())
    }

    pub fn entities(&self) -> Result<u32> {
        Ok(self.connection.query_row("SELECT count(*) FROM entities", [], |row| row.get(0))?)
    }

    pub fn finish(self, head: &impl Serialize) -> Result<FeedCopy> {
        let json = serde_json::to_string(head)?;
        let row = params![database::checksum(&[json.as_bytes()]), json];
        self.execute("INSERT INTO head VALUES (?, ?)", row)?;
        self.connection.execute_batch("COMMIT; PRAGMA cache_size = -512; PRAGMA shrink_memory")?;
        self.file.iter().try_for_each(|file| file.as_file().sync_all())?;
        FeedCopy::reading(self.connection, self.file.map_or(CopyFile::Unnamed, CopyFile::Draft))
    }

    fn index(&self, domain_key: &str, name: &[u8; 20]) -> Result<()> {
        self.execute("INSERT OR IGNORE INTO domains VALUES (?, ?)", params![domain_key, name])
            .map(drop)
    }

    fn execute(&self, sql: &str, row: impl rusqlite::Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(row)?)
    }
}

fn domain_keys(outline: &Outline) -> impl Iterator<Item = String> {
    let assigned = outline.marks.partner.iter().flat_map(|partner| &partner.domains);
    outline.idp_domains.iter().cloned().chain(assigned.map(assigned_key))
}
