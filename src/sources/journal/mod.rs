//! What has changed. Every copy that replaces another passes through here, and so does each change
//! in how a source stands. The log, the counters and the history all come from it.
//!
//! An entity's `facts` are on record, and each difference in them is a `change`.

mod change;
mod facts;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;

pub use self::change::Change;
use self::facts::Difference;
pub use self::facts::{Facts, keys_of};
use super::answer::{Answer, SourceName, Supply};
use super::context::SharedState;
use super::query::Key;
use crate::cache::{Disk, HistoryRow, Record, RecordKind, Share};
use crate::clock::Clock;
use crate::counters::Counters;
use crate::error::{Code, Result};
use crate::identifier::sha1;
use crate::lock::lock;
use crate::metadata::Entity;
use crate::wire::{ChangeKind, History, HistoryEntry, SourceKind};

/// Its methods wait for the disk, but for [`Journal::is_noted`] and [`Journal::enter`].
pub struct Journal {
    disk: Arc<Disk>,
    counters: Arc<Counters>,
    clock: Clock,
    /// How a source stands in a command's own process says nothing of the daemon's.
    is_temporary: bool,
    /// For entities in a source's own copy, a digest of the last answer that was compared with the
    /// record.
    noted: Mutex<HashMap<[u8; 20], [u8; 8]>>,
}

impl Journal {
    pub fn new(SharedState { disk, counters, clock, is_temporary, .. }: &SharedState) -> Self {
        let (disk, counters, clock) = (disk.clone(), counters.clone(), clock.clone());
        Self { disk, counters, clock, is_temporary: *is_temporary, noted: Mutex::default() }
    }

    /// For a source that keeps a copy. `entity_id` is None for what concerns a whole feed.
    pub fn enter(&self, source: &SourceName, entity_id: Option<&str>, change: Change<'_>) {
        self.enter_in(share_of(source.kind, true), source, entity_id, change);
    }

    pub fn is_noted(&self, sha1: &[u8; 20], answer: &Answer) -> bool {
        let digest = digest(answer);
        lock(&self.noted).get(sha1) == Some(&digest)
    }

    /// Enters how an answer differs from the last one for its entity.
    pub fn served(&self, key: Key, answer: &Answer) {
        let (entity, source) = (answer.entity(), &answer.origin.source);
        let (after, share) =
            (Facts::of(entity, source), share_of(source.kind, answer.is_vouched_for()));
        let general = || self.recall(key.role.map(|_| Key { role: None, ..key })?);
        let before = self.recall(key).or_else(general);
        before.iter().for_each(|it| self.compare(share, &it.head, &after, &entity.id, source));
        match answer.supply {
            Supply::OnDemand(_) => {
                lock(&self.noted).remove(&key.sha1);
                // Written even if unchanged, so that a full store gives up the unused names first.
                self.record(key, &after, entity.id.as_bytes());
            }
            Supply::Kept { .. } => {
                let digest = digest(answer);
                lock(&self.noted).insert(key.sha1, digest);
                if before.as_ref().is_none_or(|before| before.head != after) {
                    self.record(key, &after, &before.map(|it| it.body).unwrap_or_default());
                }
            }
        }
    }

    /// Enters how a source's new copy of an entity differs from its old one, or without that, from
    /// what the source last served.
    pub fn replaced(&self, before: Option<&Entity>, after: &Entity, source: &SourceName) {
        let (key, any) = (key_of(after), self.recall(key_of(after)));
        let record = any.as_ref().filter(|it| it.head.is_from(source));
        let before = before.map(|entity| Facts::of(entity, source));
        match before.as_ref().or(record.map(|it| &it.head)) {
            Some(before) => {
                let now = Facts::of(after, source);
                self.compare(share_of(source.kind, true), before, &now, &after.id, source);
                record.iter().for_each(|record| self.record(key, &now, &record.body));
            }
            // Not entered for a feed: it has thousands, and its own copy holds their first keys.
            None if source.kind != SourceKind::Partner => {}
            None => {
                let now = Facts::of(after, source);
                let keys = Difference::of(&Default::default(), &now.all_keys(&now));
                self.enter(source, Some(&after.id), Change::FirstCopy(keys));
                if any.is_none() {
                    self.record(key, &now, &[]);
                }
            }
        }
    }

    /// Keeps the keys of a copy that is about to go, for whichever comes next. That may be anyone's
    /// who has the entity's domain.
    pub fn remember(&self, entity: &Entity, source: &SourceName) {
        if self.recall(key_of(entity)).is_none_or(|it| it.head.is_from(source)) {
            self.record(key_of(entity), &Facts::of(entity, source), entity.id.as_bytes());
        }
    }

    /// Whether it has ever been served.
    pub fn knows(&self, sha1: [u8; 20]) -> bool {
        Key::for_each_role(sha1).any(|key| self.recall(key).is_some())
    }

    /// The entityID with this hash, if it has ever been fetched, or has left a source.
    pub fn name_of(&self, sha1: [u8; 20]) -> Option<String> {
        let mut records = Key::for_each_role(sha1).filter_map(|key| self.recall(key));
        String::from_utf8(records.find(|record| !record.body.is_empty())?.body).ok()
    }

    /// Of one entity, or of all.
    pub fn history(
        &self,
        id: Option<&str>,
        since: Timestamp,
        offset: usize,
        count: usize,
    ) -> Result<History> {
        let rows = self.disk.history.read(id.map(sha1), since.as_second(), offset, count + 1);
        let rows = rows.map_err(|error| {
            Code::Overloaded.because(format!("cannot read the history (cache.directory): {error}"))
        })?;
        let changes = rows.iter().take(count).filter_map(|json| serde_json::from_str(json).ok());
        Ok(History { changes: changes.collect(), more: rows.len() > count })
    }

    /// The entityID of the partner that had this name until it was removed.
    pub fn former_partner(&self, name: &str) -> Option<String> {
        let json = self
            .disk
            .history
            .removal_of(&SourceName::new(SourceKind::Partner, name).to_string())?;
        serde_json::from_str::<HistoryEntry>(&json).ok()?.entity_id
    }

    /// When and where an entity has left, in words, unless it has come back.
    pub fn departure(&self, id: &str) -> Option<String> {
        use ChangeKind::{Appeared, Disabled, Left};
        // An entity without a record has never left, so a flood of misses does not read the history.
        self.recall(Key { sha1: sha1(id), role: None })?;
        let mut entries = self.history(Some(id), Timestamp::MIN, 0, 100).ok()?.changes.into_iter();
        let HistoryEntry { kind, source, at, .. } =
            entries.find(|it| matches!(it.kind, Appeared | Left | Disabled))?;
        (kind == Left).then(|| match kind_of(&source) {
            Some(SourceKind::Partner) => format!("it was removed as {source} on {at}"),
            _ => format!("it left the {source} on {at}"),
        })
    }

    fn compare(&self, share: Share, before: &Facts, after: &Facts, id: &str, source: &SourceName) {
        // A change away from a trusted source counts in that source's share of the history, where
        // strangers' entries cannot push it out.
        let share = before
            .source
            .as_deref()
            .and_then(kind_of)
            .map_or(share, |it| share.min(share_of(it, false)));
        let from = before.source.as_deref().filter(|_| !before.is_from(source));
        let scopes = before.scopes.as_ref().zip(after.scopes.as_ref());
        let (old_keys, new_keys) = (before.all_keys(after), after.all_keys(after));
        let changes = [
            from.map(|from| Change::Source { from, keys: Difference::of(&old_keys, &new_keys) }),
            Difference::between(&old_keys, &new_keys).map(Change::Keys),
            Difference::between(&before.addresses, &after.addresses).map(Change::Addresses),
            scopes
                .and_then(|(before, after)| Difference::between(before, after))
                .map(Change::Scopes),
        ];
        for change in changes.into_iter().flatten() {
            self.enter_in(share, source, Some(id), change);
            // Before the change is served, so that a kill cannot hide it.
            self.disk.history.write();
        }
    }

    fn enter_in(&self, share: Share, source: &SourceName, id: Option<&str>, change: Change<'_>) {
        if self.is_temporary && matches!(change, Change::State { .. } | Change::Expired(_)) {
            return;
        }
        change.log(source, id);
        let Some(entry) = change.entry(source, id, self.clock.now().wall) else { return };
        self.counters.changed(entry.kind, source.kind);
        self.disk.history.add(HistoryRow {
            share,
            subject: sha1(id.unwrap_or(&entry.source)),
            kind: entry.kind.as_str(),
            at: entry.at.as_second(),
            json: serde_json::to_string(&entry).unwrap_or_default(),
            is_once: matches!(change, Change::Expired(_)),
        });
    }

    /// The record's body is the entityID, if the entity is to be found by its hash.
    fn recall(&self, key: Key) -> Option<Record<Facts>> {
        self.disk.store.get(RecordKind::Names, &key.to_bytes())
    }

    fn record(&self, key: Key, facts: &Facts, name: &[u8]) {
        self.disk.store.put(RecordKind::Names, &key.to_bytes(), facts, name);
    }
}

fn share_of(source: SourceKind, is_vouched_for: bool) -> Share {
    use SourceKind::{Dns, Feed, Partner, Rewrite, Upstream, WellKnown};
    match source {
        Partner => Share::Partners,
        Feed => Share::Feeds,
        Upstream | Dns | Rewrite | WellKnown if is_vouched_for => Share::Vouched,
        Upstream | Dns | Rewrite | WellKnown => Share::Strangers,
    }
}

/// Of a [`SourceName`] as it is stored.
fn kind_of(source: &str) -> Option<SourceKind> {
    SourceKind::ALL.into_iter().find(|it| source.split(' ').next() == Some(it.as_str()))
}

fn digest(answer: &Answer) -> [u8; 8] {
    let (mut content, mut digest) = (answer.verified.digest(&[0; 32]), [0; 8]);
    content.update(answer.origin.source.to_string().as_bytes()).finalize_xof().fill(&mut digest);
    digest
}

fn key_of(entity: &Entity) -> Key {
    Key { sha1: sha1(&entity.id), role: None }
}
