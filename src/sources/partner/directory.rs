//! `partners.directory`, in which NAME.toml defines one partner.
//!
//! A bad file keeps its last good version, and of two files with one entityID the one that held it
//! first keeps it. The store has the text of each version in force, so both outlast a restart.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use super::file::{salvage, settings_in};
use super::roster::{Blocked, Defined};
use super::settings::{Definition, Settings};
use crate::cache::{RecordKind, Store};
use crate::error::SettingsError;
use crate::identifier::sha1;
use crate::setting::decode_text;
use crate::sources::context::{Context, short_digest};
use crate::wire::RefusedFile;

/// All of its methods wait for the disk.
pub struct Directory {
    path: PathBuf,
    /// Those of the settings, which come first.
    fixed: Vec<Arc<Definition>>,
    files: BTreeMap<String, File>,
    /// The texts of versions that have come into force since the last [`Self::save`], by name.
    unsaved: BTreeMap<String, String>,
    /// The store has lost its texts, so each file that is read is saved again.
    saves_all: bool,
}

#[derive(Default)]
struct File {
    in_force: Option<Arc<Definition>>,
    /// The entity of a stored version that no longer loads, as when its certificates are gone.
    still_holds: Option<[u8; 20]>,
    /// Other files that its definition was made from.
    certs: Vec<PathBuf>,
    /// Changes when it or one of those does. None until it has been accepted as it is.
    stamp: Option<u64>,
    /// Boxed, since there may be thousands of files, and few are refused.
    refusal: Option<Box<Refusal>>,
}

#[derive(PartialEq)]
struct Refusal {
    problem: String,
    meant: Blocked,
}

/// A file's new content, which has yet to be given its entityID.
struct Candidate {
    text: String,
    definition: Arc<Definition>,
    certs: Vec<PathBuf>,
    stamp: u64,
    made: Option<SystemTime>,
}

impl Directory {
    /// Takes up the versions that were in force before. Only [`Self::save`] writes.
    pub fn open(path: &Path, fixed: &[Arc<Definition>], context: &Context) -> io::Result<Self> {
        let (files, unsaved) = Default::default();
        let mut this =
            Self { path: path.into(), fixed: fixed.to_vec(), files, unsaved, saves_all: false };
        let mut taken: HashSet<_> = fixed.iter().map(|it| it.sha1).collect();
        for name in this.names()? {
            let stored =
                context.shared.disk.partners.get::<()>(RecordKind::PartnerFiles, &this.key(&name));
            let text = stored.and_then(|record| String::from_utf8(record.body).ok());
            let Some(text) = text else { continue };
            let settings = this.settings_of(&name, &text);
            let file = match settings.and_then(|it| Definition::new(&it, &context.limits)) {
                Ok(it) if !taken.insert(it.sha1) => continue,
                Ok(it) => File { in_force: Some(it.into()), ..File::default() },
                Err(_) => File {
                    still_holds: salvage(&text, &name).entity_id.map(|id| sha1(&id)),
                    ..File::default()
                },
            };
            this.files.insert(name, file);
        }
        Ok(this)
    }

    /// Changes when a file comes, goes or is replaced, but not when one is edited in place.
    pub fn stamp(&self) -> u64 {
        stamp_of([&self.path])
    }

    pub fn len(&self) -> usize {
        self.files.len()
    }

    /// Applies what has changed, and says whether anything has.
    pub fn scan(&mut self, context: &Context) -> io::Result<bool> {
        let (names, known) = (self.names()?, self.files.len());
        self.files.retain(|name, _| names.binary_search(name).is_ok());
        let (mut has_changed, mut candidates) = (self.files.len() != known, Vec::new());
        for name in names {
            let (path, file) = (self.path_of(&name), self.files.entry(name.clone()).or_default());
            if file.stamp != Some(stamp_of([&path].into_iter().chain(&file.certs))) {
                match self.read(&name, context) {
                    Ok(candidate) => candidates.push(candidate),
                    Err(refusal) => has_changed |= self.refuse(&name, refusal),
                }
            }
        }
        // Without a record of who held an entityID, the older file did.
        candidates.sort_unstable_by(|a, b| {
            (a.made, a.definition.name()).cmp(&(b.made, b.definition.name()))
        });
        has_changed |= self.accept(candidates);
        self.saves_all = false;
        Ok(has_changed)
    }

    pub fn defined(&self) -> Defined {
        let mut defined = Defined { partners: self.fixed.clone(), ..Defined::default() };
        let holders = self.holders();
        for (name, file) in &self.files {
            let Some(Refusal { problem, meant }) = file.refusal.as_deref() else {
                defined.partners.extend(file.in_force.clone());
                continue;
            };
            let mut meant = meant.clone();
            if let Some(last_good) = &file.in_force {
                let disabled = last_good.disabled || meant.is_disabled;
                defined
                    .partners
                    .push(Arc::new(Definition { disabled, ..Definition::clone(last_good) }));
                meant.domains.retain(|domain| !last_good.domains().contains(domain));
                meant.entity_id.take_if(|id| *id == last_good.entity_id);
            }
            let file = format!("{name}.toml");
            // Domains need an owner, so the file stands in for an entityID that is missing or taken.
            let is_anothers = |hash| {
                holders.get(&hash).is_some_and(|it| it != name)
                    || defined.blocked.contains_key(&hash)
            };
            meant.entity_id.take_if(|id| is_anothers(sha1(id)));
            if meant.entity_id.is_some() || !meant.domains.is_empty() {
                defined.blocked.insert(sha1(meant.entity_id.as_ref().unwrap_or(&file)), meant);
            }
            defined.refused.push(RefusedFile { file, error: problem.clone() });
        }
        defined
    }

    /// Has the store hold the version in force of each file, and nothing else.
    pub fn save(&mut self, store: &Store) {
        for (name, text) in std::mem::take(&mut self.unsaved) {
            store.keep(RecordKind::PartnerFiles, &self.key(&name), &(), text.as_bytes());
        }
        store.keep_only(
            RecordKind::PartnerFiles,
            &self.files.keys().map(|it| self.key(it)).collect(),
        );
    }

    /// For when the store has lost the texts.
    pub fn read_all_again(&mut self) {
        self.files.values_mut().for_each(|file| file.stamp = None);
        self.saves_all = true;
    }

    /// The name of the partner that has each entityID.
    fn holders(&self) -> HashMap<[u8; 20], String> {
        let lapsed =
            self.files.iter().filter_map(|(name, it)| Some((it.still_holds?, name.clone())));
        let in_force =
            self.fixed.iter().chain(self.files.values().filter_map(|it| it.in_force.as_ref()));
        lapsed.chain(in_force.map(|it| (it.sha1, it.name().to_owned()))).collect()
    }

    fn accept(&mut self, mut candidates: Vec<Candidate>) -> bool {
        if candidates.is_empty() {
            return false;
        }
        let mut holders = self.holders();
        let mut has_changed = false;
        // A file that moves to another entityID frees its old one for the next round.
        loop {
            let waiting = candidates.len();
            for candidate in std::mem::take(&mut candidates) {
                let (name, sha1) = (candidate.definition.name(), &candidate.definition.sha1);
                if holders.entry(*sha1).or_insert_with(|| name.into()) != name {
                    candidates.push(candidate);
                    continue;
                }
                let (new, old) = (*sha1, self.put_in_force(candidate));
                old.filter(|old| *old != new).and_then(|old| holders.remove(&old));
                has_changed = true;
            }
            if candidates.len() == waiting {
                break;
            }
        }
        for Candidate { definition, text, .. } in candidates {
            let holder = holders.get(&definition.sha1).map_or("", String::as_str);
            let problem = format!("the partner {holder} already has its entity_id");
            has_changed |= self.refuse(
                definition.name(),
                Refusal { problem, meant: salvage(&text, definition.name()) },
            );
        }
        has_changed
    }

    /// Returns the hash of the entityID that the file held before.
    fn put_in_force(&mut self, candidate: Candidate) -> Option<[u8; 20]> {
        let Candidate { text, definition, certs, stamp, .. } = candidate;
        let name = definition.name().to_owned();
        let old = self.files.remove(&name).and_then(|file| file.in_force);
        let same = old.clone().filter(|old| old.digest == definition.digest);
        if same.is_none() || self.saves_all {
            self.unsaved.insert(name.clone(), text);
        }
        let in_force = Some(same.unwrap_or(definition));
        self.files.insert(name, File { in_force, certs, stamp: Some(stamp), ..File::default() });
        old.map(|old| old.sha1)
    }

    /// Returns whether that is news.
    fn refuse(&mut self, name: &str, refusal: Refusal) -> bool {
        let (path, file) = (self.path_of(name), self.files.entry(name.into()).or_default());
        file.stamp = None;
        if file.refusal.as_deref() == Some(&refusal) {
            return false;
        }
        let (detail, keeping_last_good) = (&refusal.problem, file.in_force.is_some());
        tracing::warn!(file = ?path, detail, keeping_last_good, "refusing a partner's file");
        file.refusal = Some(refusal.into());
        true
    }

    fn read(&self, name: &str, context: &Context) -> Result<Candidate, Refusal> {
        let path = self.path_of(name);
        // Taken first, so that a change during the reading is not missed.
        let (before, made) = (stamp_of([&path]), fs::metadata(&path).ok().and_then(|it| made(&it)));
        let refusal = |problem, text: &str| Refusal { problem, meant: salvage(text, name) };
        let bytes = fs::read(&path).map_err(|error| refusal(error.to_string(), ""))?;
        let text =
            decode_text(&bytes).map_err(|it| refusal(it, &String::from_utf8_lossy(&bytes)))?;
        let mistake = |error: SettingsError| refusal(error.to_string(), &text);
        let settings = self.settings_of(name, &text).map_err(mistake)?;
        // The certificates too are stamped before they are read.
        let stamp = stamp_of([&path].into_iter().chain(&settings.certs));
        let stamp = if before == stamp_of([&path]) { stamp } else { 0 };
        let definition = Definition::new(&settings, &context.limits).map_err(mistake)?.into();
        Ok(Candidate { text, definition, certs: settings.certs, stamp, made })
    }

    fn settings_of(&self, name: &str, text: &str) -> Result<Settings, SettingsError> {
        let settings = settings_in(text, name, &self.path)?;
        if self.fixed.iter().any(|other| other.name() == name) {
            return Err(SettingsError::new("name", "a [[partner]] in the settings has this name"));
        }
        Ok(settings)
    }

    /// In order. A Kubernetes volume's own entries begin with a dot, as editors' drafts do.
    fn names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let name = entry?.file_name().into_string().unwrap_or_default();
            names.extend(
                name.strip_suffix(".toml").filter(|it| !it.starts_with('.')).map(String::from),
            );
        }
        names.sort_unstable();
        Ok(names)
    }

    fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.toml"))
    }

    fn key(&self, name: &str) -> Vec<u8> {
        self.path_of(name).into_os_string().into_encoded_bytes()
    }
}

fn stamp_of<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> u64 {
    let status = |it: fs::Metadata| [it.ino(), it.len(), it.ctime() as u64, it.ctime_nsec() as u64];
    let numbers =
        paths.into_iter().flat_map(|path| fs::metadata(path).map(status).unwrap_or_default());
    short_digest(&numbers.flat_map(u64::to_le_bytes).collect::<Vec<_>>())
}

fn made(status: &fs::Metadata) -> Option<SystemTime> {
    [status.created(), status.modified()].into_iter().flatten().min()
}
