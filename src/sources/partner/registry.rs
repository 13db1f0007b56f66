//! Who the partners are at any moment: from the settings, and from the directory as it changes.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::ArcSwap;

use super::copy::Slot;
use super::directory::Directory;
use super::roster::{Defined, Roster};
use super::settings::{Definition, DirectorySettings, Settings};
use crate::blocking::blocking;
use crate::cache::RecordKind;
use crate::clock::Moment;
use crate::error::SettingsError;
use crate::lock::lock;
use crate::sources::context::Context;
use crate::sources::journal::Change;
use crate::sources::kept::TICK;

/// A file that is edited in place is noticed after this long, and a little more for each file.
const SCAN_PAUSE: Duration = Duration::from_secs(2);
const SCAN_PAUSE_PER_FILE: Duration = Duration::from_millis(2);

/// Its methods wait for the disk.
pub struct Registry {
    pub context: Arc<Context>,
    pub fixed: Vec<Arc<Definition>>,
    pub roster: ArcSwap<Roster>,
    /// Whether the settings name a partner or a directory.
    pub is_in_use: bool,
    watch: Mutex<Watch>,
}

struct Watch {
    /// None without `partners.directory`, and once a reload has handed that on.
    directory: Option<Directory>,
    /// The directory's stamp at the last scan, and when that was.
    scanned: Option<(u64, Moment)>,
    is_readable: bool,
    /// How often the store had been lost when that was last looked at.
    losses: u64,
}

impl Registry {
    pub fn new(
        settings: &[Settings],
        DirectorySettings { directory, .. }: &DirectorySettings,
        context: &Arc<Context>,
    ) -> Result<Self, SettingsError> {
        let (fixed, losses) = (define(settings, context)?, context.shared.disk.partners.losses());
        let directory = directory.as_ref().map(|path| {
            let opened = Directory::open(path, &fixed, context);
            opened.map_err(|error| SettingsError::in_file("partners.directory", path, error))
        });
        Ok(Self {
            context: context.clone(),
            is_in_use: directory.is_some() || !fixed.is_empty(),
            watch: Watch {
                directory: directory.transpose()?,
                scanned: None,
                is_readable: true,
                losses,
            }
            .into(),
            fixed,
            roster: ArcSwap::default(),
        })
    }

    /// Reads the directory, and says what is defined. It writes nothing. Call it only before the
    /// watching begins, which would miss a change that this has read.
    pub fn defined(&self) -> Defined {
        let Some(directory) = &mut lock(&self.watch).directory else {
            return Defined { partners: self.fixed.clone(), ..Defined::default() };
        };
        let _ = directory.scan(&self.context);
        directory.defined()
    }

    pub fn start(&self, replaced: Option<&Self>) {
        replaced.inspect(|old| lock(&old.watch).directory = None);
        if self.is_in_use || replaced.is_some_and(|old| old.is_in_use) {
            let defined = self.defined();
            self.apply(defined, lock(&self.watch).directory.as_mut(), replaced);
        }
    }

    /// It never ends.
    pub async fn keep_watching(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TICK).await;
            let this = self.clone();
            let _ = blocking(move || {
                this.notice_losses();
                this.scan();
            })
            .await;
        }
    }

    /// After damage to the store, has every partner fetched again and every file saved again.
    pub fn notice_losses(&self) {
        let (mut watch, losses) = (lock(&self.watch), self.context.shared.disk.partners.losses());
        if std::mem::replace(&mut watch.losses, losses) != losses {
            watch.directory.iter_mut().for_each(Directory::read_all_again);
            self.roster.load().partners.values().for_each(|it| it.notice_losses(&self.context));
        }
    }

    fn scan(&self) {
        let Watch { directory: Some(directory), scanned, is_readable, .. } =
            &mut *lock(&self.watch)
        else {
            return;
        };
        let (stamp, now) = (directory.stamp(), self.context.now());
        let pause = SCAN_PAUSE + SCAN_PAUSE_PER_FILE * directory.len() as u32;
        if scanned.is_some_and(|(old, at)| old == stamp && now.since(at) < pause) {
            return;
        }
        let outcome = directory.scan(&self.context);
        match &outcome {
            Ok(true) => self.apply(directory.defined(), Some(directory), Some(self)),
            Err(error) if *is_readable => {
                tracing::warn!(%error, "cannot read partners.directory; its partners stay as they are");
            }
            Ok(false) | Err(_) => {}
        }
        (*scanned, *is_readable) = (Some((stamp, now)), outcome.is_ok());
    }

    /// `old` has the partners from before, unless the daemon has just started.
    fn apply(&self, mut defined: Defined, directory: Option<&mut Directory>, old: Option<&Self>) {
        let (context, before) =
            (&*self.context, old.map(|it| it.roster.load_full()).unwrap_or_default());
        // The copies of the disabled stay, for when they are enabled.
        let slots = defined.partners.iter().flat_map(|partner| {
            partner.places.iter().map(move |place| Slot { partner, place, context })
        });
        let keys = slots.map(Slot::key).collect();
        defined.settle();
        let old_context = old.map_or(context, |old| &old.context);
        let is_alike = judges_alike(context, old_context);
        let definitions: HashMap<_, _> = defined.partners.iter().map(|it| (it.sha1, it)).collect();
        let (mut carried_on, mut changed) = (HashMap::new(), Vec::new());
        for (sha1, partner) in &before.partners {
            let new = definitions.get(sha1).copied();
            let is_unchanged = new.is_some_and(|it| it.digest == partner.definition.digest);
            if is_unchanged && is_alike {
                carried_on.insert(*sha1, partner.clone());
                continue;
            }
            partner.retire();
            if !is_unchanged {
                let last = partner.last_good(old_context, None);
                last.inspect(|it| {
                    context.journal.remember(it.entity(), &partner.definition.source())
                });
                let is_disabled = defined.blocked.get(sha1).is_some_and(|it| it.is_disabled);
                let end = if is_disabled { Change::Disabled } else { Change::Left };
                changed.push(new.map_or((partner.definition.clone(), end), |it| {
                    (it.clone(), Change::Redefined)
                }));
            }
        }
        let added = defined
            .partners
            .iter()
            .filter(|it| old.is_some() && !before.partners.contains_key(&it.sha1));
        changed.extend(added.map(|it| (it.clone(), Change::Appeared)));

        let after = Arc::new(Roster::new(defined, &carried_on, context));
        self.roster.store(after.clone());
        // Each may hide, or reveal, an entity that a feed lists.
        for (definition, change) in changed {
            context.shared.changes.one(&definition.sha1, true);
            context.journal.enter(&definition.source(), Some(&definition.entity_id), change);
        }
        for sha1 in before.blocked.keys().chain(after.blocked.keys()) {
            if before.blocked.get(sha1) != after.blocked.get(sha1) {
                context.shared.changes.one(sha1, true);
            }
        }

        let store = &context.shared.disk.partners;
        store.keep_only(RecordKind::Partners, &keys);
        store.keep_only(RecordKind::PartnerChecks, &keys);
        match directory {
            Some(directory) => directory.save(store),
            None => drop(store.remove(RecordKind::PartnerFiles, &[])),
        }
    }
}

/// Whether a copy is taken up and dated in the same way under both.
fn judges_alike(one: &Context, other: &Context) -> bool {
    let terms = |it: &Context| (it.tls_terms, it.cache.default_duration, it.cache.max_duration);
    terms(one) == terms(other)
}

fn define(all: &[Settings], context: &Context) -> Result<Vec<Arc<Definition>>, SettingsError> {
    let (mut names, mut hashes) = (HashSet::new(), HashSet::new());
    let define = |settings: &Settings| {
        let refuse =
            |problem: String| SettingsError::new(format!("partner {}", settings.name), problem);
        let new =
            Definition::new(settings, &context.limits).map_err(|it| refuse(it.to_string()))?;
        settings.authorization().map_err(|it| refuse(it.to_string()))?;
        if !names.insert(new.name().to_owned()) {
            return Err(refuse("another has this name; give each its own".into()));
        }
        if !hashes.insert(new.sha1) {
            return Err(refuse(
                "another has this entity_id; give one partner a list of URLs".into(),
            ));
        }
        Ok(Arc::new(new))
    };
    all.iter().map(define).collect()
}
