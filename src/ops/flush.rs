//! A flush, with what came of it.

use std::sync::Arc;

use crate::blocking::blocking;
use crate::error::Result;
use crate::identifier::{EntityId, sha1};
use crate::resolver::Resolver;
use crate::sources::Warning;
use crate::wire::{FlushOutcome, Flushed, SourceKind};

/// Flushes one entity, or all. If a source keeps a copy of that one, this waits for its check.
pub async fn flush(resolver: &Arc<Resolver>, id: Option<&EntityId>) -> Result<Flushed> {
    let (own, hash) = (resolver.clone(), id.map(|id| sha1(id.as_str())));
    let outcome = blocking(move || hash.map(|hash| outcome_for(&own, hash))).await?;
    let (is_removed, mut warnings) = (resolver.flush(id).await?, Vec::new());
    if let Some(id) = id {
        match resolver.kept(id).await {
            Ok(Some(answer)) if answer.stale => {
                let cause = answer.warnings.iter().find_map(|it| match it {
                    Warning::Stale(cause) => Some(cause.detail.as_str()),
                    _ => None,
                });
                let cause = cause.unwrap_or("there is no reply yet");
                warnings
                    .push(format!("the fetch failed, so the old copy serves as stale: {cause}"));
            }
            Ok(_) => {}
            Err(error) => warnings.push(format!("it is not served: {error}")),
        }
    }
    let disk = resolver.context().shared.disk.clone();
    if !is_removed || !blocking(move || disk.partners.retry_backlog()).await? {
        let problem = "cache.directory cannot be written to, so the old copy is still on disk; it is removed once there is room";
        warnings.push(problem.into());
    }
    Ok(Flushed { warnings, outcome })
}

fn outcome_for(resolver: &Resolver, hash: [u8; 20]) -> FlushOutcome {
    match resolver.known(hash) {
        _ if resolver.sources().partners.report_of(&hash).is_some_and(|it| it.1.is_some()) => {
            FlushOutcome::Checked
        }
        Some(Ok(answer)) if answer.origin.source.kind == SourceKind::Feed => FlushOutcome::InFeed,
        Some(Ok(_)) => FlushOutcome::Forgotten,
        Some(Err(_)) | None => FlushOutcome::Unknown,
    }
}
