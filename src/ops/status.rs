//! The resolver's state.

use std::sync::Arc;

use super::diagnosis;
use crate::blocking::blocking;
use crate::clock::whole_seconds;
use crate::error::Result;
use crate::resolver::Resolver;
use crate::wire::Status;

pub async fn status(resolver: &Arc<Resolver>) -> Result<Status> {
    let resolver = resolver.clone();
    blocking(move || {
        let context = resolver.context();
        let (cache_entries, cache_bytes) = resolver.usage();
        let (store_bytes, store_errors) =
            (context.shared.disk.store.used_bytes(), context.shared.disk.errors());
        let mut status = Status {
            version: env!("CARGO_PKG_VERSION").into(),
            now: whole_seconds(resolver.now().wall),
            ready: resolver.check_ready().is_ok(),
            lookups_in_flight: context.lookups_in_flight() as u64,
            cache_entries,
            cache_bytes,
            store_bytes,
            store_errors,
            ..Status::default()
        };
        resolver.sources().kept.iter().for_each(|source| source.report(&mut status));
        for partner in status.partners.iter_mut().flat_map(|it| &mut it.attention) {
            partner.findings = diagnosis::of_partner(partner, status.now);
        }
        status
    })
    .await
}
