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
    let Some(retrieval) = answer.retrieval.clone() else { return };
    let head = RecordHead { settings_digest: sources.settings_digest.clone(), retrieval };
    let store = &sources.context.shared.store;
    if !store.put(RecordKind::Documents, &key.to_bytes(), &head, &head.retrieval.document.body) {
        // Or the version before it would come back.
        remove(store, key);
    }
}

pub fn read(sources: &Sources, query: &Query) -> Option<Answer> {
    let (context, key) = (&sources.context, query.key().to_bytes());
    let Record::<RecordHead> { head, body } =
        context.shared.store.get(RecordKind::Documents, &key)?;
    if head.settings_digest != sources.settings_digest {
        return None;
    }
    let (Retrieval { mut document, mut pointer }, now) = (head.retrieval, context.now());
    (document.body, document.retrieved) = (body.into(), document.retrieved.resumed(now)?);
    if let Some(pointer) = &mut pointer {
        pointer.fresh = pointer.fresh.resumed(now)?;
    }
    let (group, document) = (document.group, sources.documents.with_body(document)?);
    if document.body.len() as u64 > context.limits.document_size.0 {
        return None;
    }
    let stored = Retrieval { document, pointer };
    let mut answer = sources.all.iter().find_map(|source| source.restore(&query.id, &stored))?;
    group.inspect(|key| leave_body_in_store(&mut answer, *key));
    answer.require(query.role).ok().map(|()| answer)
}

/// Each stored entity that is still admitted, fresh or not, with the role that it was asked for.
/// Of an entity's several documents, that for any role comes first, and only one is given.
pub fn for_each(sources: &Sources, mut each: impl FnMut(&Answer, Option<Role>)) -> Result<()> {
    let context = &sources.context;
    let keys = context.shared.store.keys(RecordKind::Documents);
    let keys = keys.ok_or_else(|| Code::FetchFailure.because("the store is failing"))?;
    let mut hashes: Vec<[u8; 20]> =
        keys.iter().filter_map(|it| it.first_chunk().copied()).collect();
    hashes.dedup();
    for hash in hashes {
        let name = context.history.name_of(hash);
        let id = name.and_then(|id| EntityId::parse(&id, context.limits.entity_id_length).ok());
        let found = Key::for_each_role(hash).find_map(|Key { role, .. }| {
            Some((read(sources, &Query { id: id.clone()?, role })?, role))
        });
        if let Some((answer, role)) = found {
            each(&answer, role);
        }
    }
    Ok(())
}

pub fn remove(store: &Store, key: Key) {
    store.remove(RecordKind::Documents, &key.to_bytes());
}

/// Removes one entity's documents, or all.
pub fn flush(store: &Store, entity: Option<&EntityId>) {
    match entity {
        Some(id) => store.remove(RecordKind::Documents, &sha1(id.as_str())),
        None => [RecordKind::Documents, RecordKind::Groups]
            .into_iter()
            .for_each(|kind| store.remove(kind, &[])),
    }
}
