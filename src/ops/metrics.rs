//! Prometheus metrics. Every label value comes from a closed set, or is the operator's own.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use jiff::Timestamp;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::status::status;
use crate::error::Result;
use crate::resolver::Resolver;
use crate::wire::{CopyState, FeedStatus, PartnersStatus, Status};

type Labels<const N: usize> = [(&'static str, String); N];

/// The counters, and the status as gauges, in the OpenMetrics text format.
pub async fn metrics(resolver: &Arc<Resolver>) -> Result<String> {
    let (status, mut all) = (status(resolver).await?, Registry::with_prefix("samlmd"));
    resolver.context().shared.counters.register(&mut all);
    all.register("store_errors", "Failures of the store", ConstCounter::new(status.store_errors));
    for (name, help, value) in [
        (
            "ready",
            "Whether every feed is loaded, and each partner has been tried",
            status.ready.into(),
        ),
        ("lookups_in_flight", "Look-ups using the network", status.lookups_in_flight),
        ("cache_entries", "Answers in memory", status.cache_entries),
        ("cache_bytes", "Size of the answers in memory", status.cache_bytes),
        ("store_bytes", "Size of the store, feeds apart", status.store_bytes),
    ] {
        all.register(name, help, ConstGauge::new(value as f64));
    }
    register_feeds(&mut all, &status);
    status.partners.iter().for_each(|partners| register_partners(&mut all, partners));
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, &all);
    Ok(text)
}

fn register_feeds(all: &mut Registry, status: &Status) {
    let from_now = |time: Timestamp| time.duration_since(status.now).as_secs_f64();
    let mut register = |name, help, value: &dyn Fn(&FeedStatus) -> Option<f64>| {
        let feeds = status.feeds.iter();
        let values = feeds.filter_map(|feed| Some(([("feed", feed.name.clone())], value(feed)?)));
        all.register(name, help, gauges(values));
    };
    register("feed_up", "Whether the last check succeeded", &|feed| {
        Some(u8::from(feed.error.is_none() && feed.checked_at.is_some()).into())
    });
    register("feed_entities", "Entities in the copy held", &|feed| Some(feed.entities.into()));
    register("feed_skipped", "Entities and files left out of it", &|it| Some(it.skipped as f64));
    register("feed_refused_files", "Files of a folder that are refused", &|feed| {
        Some(feed.files.iter().filter(|file| file.error.is_some()).count() as f64)
    });
    register("feed_age_seconds", "Time since the copy was last found current", &|feed| {
        feed.checked_at.map(|time| -from_now(time))
    });
    register("feed_expiry_seconds", "Time until the copy ends, if no check succeeds", &|feed| {
        // Each successful check restarts `max_stale`, so it counts only while checks fail.
        feed.error.as_ref().map_or(feed.valid_until, |_| feed.expires_at).map(from_now)
    });
    let files = status.feeds.iter().flat_map(|feed| {
        feed.files.iter().filter_map(|file| {
            let labels = [("feed", feed.name.clone()), ("file", file.name.clone())];
            Some((labels, from_now(file.expires_at?)))
        })
    });
    all.register("feed_file_expiry_seconds", "Time until a folder's file ends", gauges(files));
}

/// Counts only, since there may be thousands. The status has their names.
fn register_partners(all: &mut Registry, partners: &PartnersStatus) {
    let counts = CopyState::ALL.into_iter().map(|state| {
        let count = partners.by_state.get(&state).copied().unwrap_or(0);
        ([("state", state.to_string())], count as f64)
    });
    all.register("partners", "Partners, by state", gauges(counts));
    for (name, help, value) in [
        (
            "partners_expiring",
            "Partners that end within 30 days, or have",
            partners.expiring as f64,
        ),
        (
            "partners_expired",
            "Partners whose last signing certificate has ended",
            partners.expired as f64,
        ),
        (
            "partners_keyless",
            "Partners' IdPs without a usable signing key",
            partners.keyless as f64,
        ),
        ("partners_held", "Partners with a key that waits for approval", partners.held as f64),
        ("partner_refused_files", "Refused files of partners", partners.refused_files.len() as f64),
    ] {
        all.register(name, help, ConstGauge::new(value));
    }
}

fn gauges<const N: usize>(
    values: impl Iterator<Item = (Labels<N>, f64)>,
) -> Family<Labels<N>, Gauge<f64, AtomicU64>> {
    let family = Family::<_, Gauge<f64, AtomicU64>>::default();
    for (labels, value) in values {
        family.get_or_create(&labels).set(value);
    }
    family
}
