//! The changes that wait in memory until a store's file can take them.
//!
//! Each removal also leaves an empty file in the directory, for which a full disk has room. So what
//! was removed or replaced does not come back after a restart.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::PathBuf;

use super::directory::Directory;

/// The number of a kind of record, and a key or the start of one.
pub type Key = (u8, Vec<u8>);

#[derive(Default)]
pub struct Backlog {
    /// The folder of the empty files, and how their names begin.
    markers: Option<(PathBuf, String)>,
    removals: BTreeSet<Key>,
    /// Each head and body. They are applied after the removals.
    pub writes: BTreeMap<Key, (String, Vec<u8>)>,
}

impl Backlog {
    /// Starts with the removals that the previous daemon left pending.
    pub fn of(directory: &Directory, file_name: &str) -> Self {
        let start = format!("removed-from-{file_name}-");
        let removal = |marker: PathBuf| {
            let (kind, key) =
                marker.file_name()?.to_str()?.strip_prefix(&start)?.split_once('-')?;
            Some((kind.parse().ok()?, hex::decode(key).ok()?))
        };
        let removals = directory.files(&start).filter_map(removal).collect();
        Self { markers: Some((directory.path().into(), start)), removals, writes: BTreeMap::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.removals.is_empty() && self.writes.is_empty()
    }

    pub fn removals(&self) -> &BTreeSet<Key> {
        &self.removals
    }

    pub fn is_removed(&self, kind: u8, key: &[u8]) -> bool {
        let mut starts = (0..=key.len()).filter_map(|length| key.get(..length));
        !self.removals.is_empty()
            && starts.any(|start| self.removals.contains(&(kind, start.into())))
    }

    pub fn forget_writes(&mut self, kind: u8, start: &[u8]) {
        let keys = (kind, start.to_vec())..=(kind, last_key_from(start));
        self.writes.extract_if(keys, |_, _| true).for_each(drop);
    }

    pub fn add_removal(&mut self, removal: Key) {
        if !self.is_removed(removal.0, &removal.1) {
            self.marker_of(&removal).map(File::create);
            self.removals.insert(removal);
        }
    }

    pub fn forget_removal(&mut self, removal: &Key) {
        self.marker_of(removal).map(fs::remove_file);
        self.removals.remove(removal);
    }

    fn marker_of(&self, (kind, key): &Key) -> Option<PathBuf> {
        let (folder, start) = self.markers.as_ref()?;
        Some(folder.join(format!("{start}{kind}-{}", hex::encode(key))))
    }
}

/// The upper bound of the keys that begin with `start`.
pub fn last_key_from(start: &[u8]) -> Vec<u8> {
    [start, &[0xff; 64]].concat()
}
