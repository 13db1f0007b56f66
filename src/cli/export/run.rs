//! One export under way: what each of the daemon's replies does to the folder.

use std::collections::HashSet;
use std::io;

use jiff::Timestamp;
use serde::Serialize;

use super::Export;
use super::decisions::{self, Change, ExportAction};
use super::folder::{Entry, Folder, Written, checksum};
use crate::error::Error;
use crate::metadata::Unserved;
use crate::wire::{KnownEntity, Rendered, SourceKind, Tombstone, UnservedEntity};

/// In place of the digest of an entity's content.
const TOMBSTONE: &str = "tombstone";

#[derive(Default, Serialize)]
pub struct Report {
    pub changed: bool,
    pub entities: usize,
    pub added: usize,
    pub updated: usize,
    pub renewed: usize,
    pub removed: usize,
    pub warnings: Vec<String>,
}

pub struct Run<'a> {
    pub folder: Folder,
    pub options: &'a Export,
    /// By the daemon's clock.
    pub now: Timestamp,
    pub report: Report,
    /// The entities whose files are to become tombstones.
    pub tombstones_due: Vec<Entry>,
}

impl Run<'_> {
    /// Skips the entities in the ledger, since they are asked for later and warned of then.
    pub fn warn_of_missing(&mut self, unserved: &[UnservedEntity]) {
        let known: HashSet<_> = self.folder.entries().map(|it| it.entity_id.as_str()).collect();
        for UnservedEntity { entity_id: id, source, state, error } in unserved {
            if *state == Unserved::Unavailable
                && self.options.selection.takes_source(*source)
                && !known.contains(id.as_str())
            {
                self.report.warnings.push(format!("{id} is left out: {}: {error}", error.code));
            }
        }
    }

    /// The entities to ask for.
    pub fn plan(&mut self, entities: Vec<KnownEntity>) -> io::Result<Vec<Entry>> {
        let listed: HashSet<_> = entities.iter().map(|it| it.entity_id.as_str()).collect();
        let unlisted = self.folder.entries().filter(|it| !listed.contains(it.entity_id.as_str()));
        let mut wanted: Vec<_> = unlisted.cloned().collect();
        for entity in &entities {
            // Only a look-up tells the daemon that a partner is in use.
            let is_to_be_used = entity.source == SourceKind::Partner
                && (self.options.recheck || self.options.follow.is_some());
            let file = self.folder.intact(&entity.entity_id).filter(|_| !is_to_be_used);
            if !self.options.selection.takes(entity) {
                self.remove(&entity.entity_id, false)?;
            } else if let Some(file) = file.filter(|it| decisions::is_current(it, entity, self.now))
            {
                self.folder.note(entry_of(entity, Some(file.clone())));
            } else {
                wanted.push(entry_of(entity, None));
            }
        }
        Ok(wanted)
    }

    pub fn update(&mut self, new: Rendered) -> io::Result<()> {
        let id = &new.entity.entity_id;
        if !self.options.selection.takes(&new.entity) {
            return self.remove(id, false);
        }
        if self.folder.is_taken(id) {
            let file = self.folder.file_of(id);
            let warning = format!("{id} is left out: {} is somebody else's file", file.display());
            self.report.warnings.push(warning);
            return Ok(());
        }
        let intact = self.folder.intact(id).cloned();
        let change = match (&intact, self.folder.written(id)) {
            (Some(file), _) => decisions::change(file, &new, self.now),
            (None, Some(_)) => Some(Change::Updated),
            (None, None) => Some(Change::Added),
        };
        let Some(change) = change else {
            self.folder.note(entry_of(&new.entity, intact));
            return Ok(());
        };
        let (digest, checksum) = (new.entity.digest.clone(), checksum(new.xml.as_bytes()));
        let file = Written { digest, checksum, at: self.now, valid_until: new.valid_until };
        self.folder.write(entry_of(&new.entity, Some(file)), &new.xml)?;
        self.count(change);
        Ok(())
    }

    pub fn refuse(&mut self, id: &str, refusal: &Error) -> io::Result<()> {
        let action = decisions::after_refusal(refusal, self.folder.written(id), self.now);
        let verdict = match action {
            ExportAction::Forget => return self.remove(id, false),
            ExportAction::Keep if self.folder.written(id).is_some() => "keeps its old file",
            ExportAction::Keep | ExportAction::Suspend => "is left out",
        };
        self.report.warnings.push(format!("{id} {verdict}: {}: {refusal}", refusal.code));
        if action == ExportAction::Suspend { self.remove(id, true) } else { Ok(()) }
    }

    pub fn remove(&mut self, id: &str, remember: bool) -> io::Result<()> {
        match self
            .folder
            .intact(id)
            .filter(|file| self.options.tombstones && self.now < file.valid_until)
        {
            Some(file) if file.digest == TOMBSTONE => {}
            Some(_) => self.tombstones_due.extend(self.folder.entry(id).cloned()),
            None => self.delete(id, remember)?,
        }
        Ok(())
    }

    /// The tombstone stays for as long as a reader can hold the file that it replaces. A daemon of
    /// version 0.2 has none.
    pub fn write_tombstone(
        &mut self,
        entry: Entry,
        tombstone: Result<Tombstone, Error>,
    ) -> io::Result<()> {
        let Tombstone { valid_until, xml } = match tombstone {
            Ok(tombstone) => tombstone,
            // Without its file, the next export would not know that a tombstone is due.
            Err(error) if error.is_outage() => {
                let (id, why) =
                    (entry.entity_id, "its file stays until the daemon gives a tombstone");
                self.report.warnings.push(format!("{id} is withdrawn, but {why}: {error}"));
                return Ok(());
            }
            Err(_) => return self.delete(&entry.entity_id, false),
        };
        let file = Written {
            digest: TOMBSTONE.into(),
            checksum: checksum(xml.as_bytes()),
            at: self.now,
            valid_until,
        };
        self.count(Change::Removed);
        self.folder.write(Entry { file: Some(file), ..entry }, &xml)
    }

    fn delete(&mut self, id: &str, remember: bool) -> io::Result<()> {
        let (was_written, file) = (self.folder.written(id).is_some(), self.folder.file_of(id));
        if self.folder.remove(id, remember)? {
            self.count(Change::Removed);
        } else if was_written && file.exists() {
            let warning = format!("{id} is gone, but {} was edited, so it stays", file.display());
            self.report.warnings.push(warning);
        }
        Ok(())
    }

    fn count(&mut self, change: Change) {
        self.report.changed = true;
        *match change {
            Change::Added => &mut self.report.added,
            Change::Updated => &mut self.report.updated,
            Change::Renewed => &mut self.report.renewed,
            Change::Removed => &mut self.report.removed,
        } += 1;
    }

    pub fn finish(self) -> io::Result<Report> {
        let entities = self
            .folder
            .entries()
            .flat_map(|entry| &entry.file)
            .filter(|file| file.digest != TOMBSTONE)
            .count();
        self.folder.close().map(|()| Report { entities, ..self.report })
    }
}

fn entry_of(entity: &KnownEntity, file: Option<Written>) -> Entry {
    let KnownEntity { vouched, found_as, .. } = *entity;
    let is_partner = entity.source == SourceKind::Partner;
    Entry { entity_id: entity.entity_id.clone(), vouched, is_partner, found_as, file }
}
