//! When a file is written again, and when it goes.

use jiff::Timestamp;

use super::folder::Written;
use crate::clock::between;
use crate::error::Error;
use crate::wire::{KnownEntity, Rendered};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Added,
    Updated,
    /// Only its `validUntil` is later.
    Renewed,
    Removed,
}

/// What becomes of the file of an entity that the daemon does not serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportAction {
    Keep,
    /// The file goes, and later exports ask for the entity again.
    Suspend,
    Forget,
}

/// Whether a file is up to date, so that no rendition need be made.
pub fn is_current(file: &Written, entity: &KnownEntity, now: Timestamp) -> bool {
    // An entity on demand is refreshed only when it is asked for.
    !entity.on_demand && has_same_content(file, entity) && !is_nearing_its_end(file, now)
}

/// None if the file is up to date.
pub fn change(file: &Written, new: &Rendered, now: Timestamp) -> Option<Change> {
    if !has_same_content(file, &new.entity) {
        return Some(Change::Updated);
    }
    (is_nearing_its_end(file, now) && new.valid_until > file.valid_until).then_some(Change::Renewed)
}

/// Nothing that has expired stays, since mellon does not read `validUntil`.
pub fn after_refusal(refusal: &Error, file: Option<&Written>, now: Timestamp) -> ExportAction {
    match (refusal.is_outage(), refusal.code.is_absence()) {
        (true, _) if file.is_none_or(|file| now < file.valid_until) => ExportAction::Keep,
        (false, true) => ExportAction::Forget,
        _ => ExportAction::Suspend,
    }
}

fn has_same_content(file: &Written, entity: &KnownEntity) -> bool {
    let is_cut_short = entity.valid_until.is_some_and(|end| end < file.valid_until);
    file.digest == entity.digest && !is_cut_short
}

/// In the second half of its life.
fn is_nearing_its_end(file: &Written, now: Timestamp) -> bool {
    between(now, file.valid_until) <= between(file.at, file.valid_until) / 2
}
