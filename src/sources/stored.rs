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
use crate::identifier::{EntityId, sha1};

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
