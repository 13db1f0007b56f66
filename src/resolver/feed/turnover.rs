//! How a new copy's entities differ from those of the copy before it, for the log.

use super::state::Feed;
use crate::cache::{FeedCopy, StoreError};
use crate::resolver::answer::Key;
use crate::resolver::changes::KeysAndEndpoints;

impl Feed {
    /// `changed` names the entities that are new, or whose roles differ.
    pub fn log_turnover(
        &self,
        old: &FeedCopy,
        new: &FeedCopy,
        changed: &[[u8; 20]],
    ) -> Result<(), StoreError> {
        let store = &self.means.store;
        let selected = |copy: &FeedCopy, sha1| -> Result<_, StoreError> {
            let entity = copy.get(&sha1)?.map(|member| member.entity);
            Ok(entity.filter(|entity| self.settings.selects(&entity.outline)))
        };
        for &sha1 in changed {
            let Some(after) = selected(new, sha1)? else { continue };
            let before = selected(old, sha1)?.as_ref().map(KeysAndEndpoints::of);
            if let Some(before) =
                before.or_else(|| KeysAndEndpoints::recall(store, Key { sha1, role: None }))
            {
                before.log_change(&KeysAndEndpoints::of(&after), &after.id, &self.name);
            }
        }
        // Whoever has the domain of an entity that left can now publish it, with any keys.
        let staying = new.names()?;
        for sha1 in old.names()?.into_iter().filter(|name| staying.binary_search(name).is_err()) {
            if let Some(entity) = selected(old, sha1)? {
                KeysAndEndpoints::of(&entity).record(store, Key { sha1, role: None }, &entity.id);
            }
        }
        Ok(())
    }
}
