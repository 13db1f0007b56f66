//! How a new copy's entities differ from those of the copy before it, for the log.

use super::state::Shared;
use crate::cache::{FeedCopy, StoreError};

/// `changed` names the entities whose roles differ.
pub fn log(
    feed: &Shared,
    old: &FeedCopy,
    new: &FeedCopy,
    changed: &[[u8; 20]],
) -> Result<(), StoreError> {
    let (history, definition) = (&feed.context.history, &feed.definition);
    for sha1 in changed {
        if let (Some(before), Some(after)) = (old.get(sha1)?, new.get(sha1)?) {
            history.replace(&before.entity, &after.entity, &feed.title, &definition.name);
        }
    }
    let staying = new.names()?;
    for sha1 in old.names()?.into_iter().filter(|name| staying.binary_search(name).is_err()) {
        // What a filter left out was never the feed's.
        if let Some(member) = old.get(&sha1)?.filter(|it| definition.filter.selects(&it.entity)) {
            let entity_id = &member.entity.id;
            tracing::info!(feed = definition.name, entity_id, "an entity has left the feed");
            history.leave(&member.entity, &feed.title);
        }
    }
    Ok(())
}
