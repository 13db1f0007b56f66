//! The folder of an export, and the ledger of which files in it are ours.
//!
//! A line goes into the ledger before its file goes into place, so an export that is killed leaves
//! no file that the next would take for somebody else's.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use crate::identifier::sha1;
use crate::role::Role;

const LEDGER: &str = ".samlmd-export";
const DRAFT: &str = ".samlmd-draft-";

pub struct Folder {
    path: PathBuf,
    /// By entityID.
    entries: BTreeMap<String, Entry>,
    ledger_is_outdated: bool,
    _lock: File,
}

/// One line of the ledger.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub entity_id: String,
    pub vouched: bool,
    #[serde(default)]
    pub is_partner: bool,
    pub found_as: Option<Role>,
    /// None while the daemon refuses the entity for a reason that may pass.
    pub file: Option<Written>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Written {
    /// The daemon's name for the content.
    pub digest: String,
    /// Of the file's bytes.
    pub checksum: String,
    pub at: Timestamp,
    /// The earliest `validUntil` in the file.
    pub valid_until: Timestamp,
}

impl Folder {
    /// Makes the folder if need be, and keeps other exports out of it.
    pub fn open(path: &Path) -> io::Result<Self> {
        if path.is_file() {
            return Err(io::Error::other("it is a file, and export needs a folder"));
        }
        create_readable(path)?;
        let lock = File::open(path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("another samlmd is using it"),
            TryLockError::Error(error) => error,
        })?;
        for file in fs::read_dir(path)?.flatten() {
            if file.file_name().to_string_lossy().starts_with(DRAFT) {
                fs::remove_file(file.path())?;
            }
        }
        let entries = BTreeMap::new();
        let mut folder =
            Self { path: path.into(), entries, ledger_is_outdated: false, _lock: lock };
        folder.read_ledger()?;
        Ok(folder)
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    pub fn entry(&self, id: &str) -> Option<&Entry> {
        self.entries.get(id)
    }

    /// What was written for the entity, if its file is still just that.
    pub fn intact(&self, id: &str) -> Option<&Written> {
        let written = self.written(id)?;
        let found = fs::read(self.file_of(id)).ok()?;
        (checksum(&found) == written.checksum).then_some(written)
    }

    pub fn written(&self, id: &str) -> Option<&Written> {
        self.entries.get(id)?.file.as_ref()
    }

    /// Whether somebody else's file has the entity's name.
    pub fn is_taken(&self, id: &str) -> bool {
        self.written(id).is_none() && fs::symlink_metadata(self.file_of(id)).is_ok()
    }

    pub fn file_of(&self, id: &str) -> PathBuf {
        self.path.join(format!("{}.xml", hex::encode(sha1(id))))
    }

    /// Puts the whole file in place at once.
    pub fn write(&mut self, entry: Entry, xml: &str) -> io::Result<()> {
        let mut draft = self.draft()?;
        draft.write_all(xml.as_bytes())?;
        draft.as_file().set_permissions(Permissions::from_mode(0o644))?;
        let mut options = OpenOptions::new();
        let mut ledger =
            options.append(true).create(true).mode(0o600).open(self.path.join(LEDGER))?;
        // The line end comes first, since the line before may have been cut short.
        ledger.write_all(format!("\n{}", serde_json::to_string(&entry)?).as_bytes())?;
        draft.persist(self.file_of(&entry.entity_id))?;
        self.note(entry);
        self.ledger_is_outdated = true;
        Ok(())
    }

    /// Changes the ledger alone.
    pub fn note(&mut self, entry: Entry) {
        let old = self.entries.insert(entry.entity_id.clone(), entry.clone());
        self.ledger_is_outdated |= old != Some(entry);
    }

    /// Returns whether a file was removed. One that somebody has replaced is theirs, and stays.
    /// With `remember`, the entity stays in the ledger, so that later exports ask for it again.
    pub fn remove(&mut self, id: &str, remember: bool) -> io::Result<bool> {
        let is_ours = self.intact(id).is_some();
        if is_ours {
            fs::remove_file(self.file_of(id))?;
        }
        match self.entries.get(id).cloned() {
            Some(entry) if remember => self.note(Entry { file: None, ..entry }),
            _ => self.ledger_is_outdated |= self.entries.remove(id).is_some(),
        }
        Ok(is_ours)
    }

    /// Touches nothing if nothing has changed, for the sake of whatever watches the folder.
    pub fn close(self) -> io::Result<()> {
        if !self.ledger_is_outdated {
            return Ok(());
        }
        let mut draft = BufWriter::new(self.draft()?);
        for entry in self.entries() {
            writeln!(draft, "{}", serde_json::to_string(entry)?)?;
        }
        let draft = draft.into_inner()?;
        draft.as_file().sync_all()?;
        draft.persist(self.path.join(LEDGER))?;
        Ok(())
    }

    fn read_ledger(&mut self) -> io::Result<()> {
        let ledger = match File::open(self.path.join(LEDGER)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            ledger => ledger.map_err(|it| io::Error::new(it.kind(), format!("{LEDGER}: {it}")))?,
        };
        for line in BufReader::new(ledger).split(b'\n') {
            let Ok(entry) = serde_json::from_slice::<Entry>(&line?) else { continue };
            // A later line's write may not have happened, so an entry that matches its file stays.
            if self.intact(&entry.entity_id).is_none() {
                self.entries.insert(entry.entity_id.clone(), entry);
            }
        }
        Ok(())
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        tempfile::Builder::new().prefix(DRAFT).tempfile_in(&self.path)
    }
}

pub fn checksum(bytes: &[u8]) -> String {
    hex::encode(&blake3::hash(bytes).as_bytes()[..16])
}

/// A web server must get through each new folder, whatever the umask. Old ones stay as they are.
fn create_readable(path: &Path) -> io::Result<()> {
    let is_new = |it: &&Path| !it.as_os_str().is_empty() && !it.exists();
    let new: Vec<_> = path.ancestors().take_while(is_new).collect();
    DirBuilder::new().recursive(true).create(path)?;
    new.into_iter().try_for_each(|it| fs::set_permissions(it, Permissions::from_mode(0o755)))
}
