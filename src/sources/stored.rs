//! Answers from the network, into the store and back.
//!
//! What is stored is the document as received, never a verdict: it is verified and admitted again,
//! under the settings of the day.

use serde::{Deserialize, Serialize};

use super::answer::Answer;
use super::documents::leave_body_in_store;
use super::order::Sources;
use super::provenance::Retrieval;
use super::query::{Key, Query};
use crate::cache::{Record, RecordKind, Store};
use crate::error::{Code, Result};
use crate::identifier::{EntityId, sha1};
use crate::role::Role;

#[derive(Serialize, Deserialize)]
struct RecordHead {
    #[serde(rename = "basis")]
    settings_digest: String,
    #[serde(flatten)]
    retrieval: Retrieval,
}

pub fn write(sources: &Sources, key: Key, answer: &Answer) {
    let Some(retrieval) = answer.retrieval().cloned() else { return };
    let head = RecordHead { settings_digest: sources.settings_digest.clone(), retrieval };
    let store = &sources.context.shared.disk.store;
    if !store.put(RecordKind::Documents, &key.to_bytes(), &head, &head.retrieval.document.body) {
        // Otherwise the version before it would be read back.
        remove(store, key);
    }
}

pub fn read(sources: &Sources, query: &Query) -> Option<Answer> {
    let (context, key) = (&sources.context, query.key().to_bytes());
    let Record::<RecordHead> { head, body } =
        context.shared.disk.store.get(RecordKind::Documents, &key)?;
    if head.settings_digest != sources.settings_digest {
        return None;
    }
    let (Retrieval { mut document, mut locations }, now) = (head.retrieval, context.now());
    (document.body, document.retrieved) = (body.into(), document.retrieved.resumed(now)?);
    if let Some(locations) = &mut locations {
        locations.fresh = locations.fresh.resumed(now)?;
    }
    let (group, document) = (document.group, sources.documents.with_body(document)?);
    if document.body.len() as u64 > context.limits.document_size.0 {
        return None;
    }
    let stored = Retrieval { document, locations };
    let mut answer =
        sources.on_demand.iter().find_map(|source| source.restore(&query.id, &stored))?;
    group.inspect(|key| leave_body_in_store(&mut answer, *key));
    answer.require(query.role).ok().map(|()| answer)
}

/// The hash of each entity that has a document.
pub fn hashes(store: &Store) -> Result<Vec<[u8; 20]>> {
    let keys = store.keys(RecordKind::Documents);
    let keys = keys.ok_or_else(|| Code::FetchFailure.because("the store is failing"))?;
    Ok(keys.iter().filter_map(|it| it.first_chunk().copied()).collect())
}

/// A stored answer that is still admitted, fresh or not, with the role that it was asked for. That
/// for any role comes first.
pub fn any_of(sources: &Sources, hash: [u8; 20]) -> Option<(Answer, Option<Role>)> {
    let name = sources.context.journal.name_of(hash)?;
    let id = EntityId::parse(&name, sources.context.limits.entity_id_length).ok()?;
    Key::for_each_role(hash)
        .find_map(|Key { role, .. }| Some((read(sources, &Query { id: id.clone(), role })?, role)))
}

pub fn remove(store: &Store, key: Key) {
    store.remove(RecordKind::Documents, &key.to_bytes());
}

/// Removes one entity's documents, or all. Returns whether the store's file has let them go.
pub fn flush(store: &Store, entity: Option<&EntityId>) -> bool {
    match entity {
        Some(id) => store.remove(RecordKind::Documents, &sha1(id.as_str())),
        None => store.remove(RecordKind::Documents, &[]) & store.remove(RecordKind::Groups, &[]),
    }
}
