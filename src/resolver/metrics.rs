//! Prometheus metrics. Every label value comes from a closed set or from the settings.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::answer::Source;
use super::locate::Located;
use super::status::Status;
use crate::dns::Security;
use crate::error::{Code, Error, Result};

type Counters<const LABELS: usize> = Family<[(&'static str, &'static str); LABELS], Counter>;

pub(super) struct Metrics {
    lookups: Counters<2>,
    /// The successes in `lookups`, by source, so that a warm answer takes no lock.
    answered: [Counter; 4],
    hits: Counter,
    misses: Counter,
    latency: Histogram,
    dns: Counters<1>,
    discoveries: Counters<1>,
    renditions: Counter,
    reloads: Counters<1>,
}

impl Default for Metrics {
    fn default() -> Self {
        let lookups = Counters::default();
        let answered = Source::ALL.map(|source| {
            lookups.get_or_create(&[("source", source.as_str()), ("code", "ok")]).clone()
        });
        Self {
            lookups,
            answered,
            hits: Counter::default(),
            misses: Counter::default(),
            latency: Histogram::new([0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0]),
            dns: Counters::default(),
            discoveries: Counters::default(),
            renditions: Counter::default(),
            reloads: Counters::default(),
        }
    }
}

impl Metrics {
    pub fn hit(&self, source: Source) {
        self.hits.inc();
        self.answered_from(source);
    }

    pub fn missed(&self, outcome: Result<Source, &Error>, took: Duration) {
        self.misses.inc();
        self.latency.observe(took.as_secs_f64());
        match outcome {
            Ok(source) => self.answered_from(source),
            Err(error) => count(&self.lookups, [("source", "none"), ("code", error.code.as_str())]),
        }
    }

    pub fn asked_dns(&self, outcome: &Result<Located>) {
        let status = match outcome.as_ref().map(|located| located.dnssec) {
            Ok(None) => return,
            Ok(Some(Security::Secure)) => "secure",
            Ok(Some(Security::Insecure)) => "insecure",
            Err(error) if error.code == Code::DnssecBogus => "bogus",
            Err(_) => "failure",
        };
        count(&self.dns, [("dnssec", status)]);
    }

    pub fn discovered(&self, error: Option<&Error>) {
        count(&self.discoveries, [("code", error.map_or("ok", |error| error.code.as_str()))]);
    }

    pub fn rendered(&self) {
        self.renditions.inc();
    }

    pub fn reloaded(&self, succeeded: bool) {
        count(&self.reloads, [("outcome", if succeeded { "ok" } else { "failed" })]);
    }

    /// The counters, and `status` as gauges, in the OpenMetrics text format.
    pub fn encode(&self, status: &Status) -> String {
        let mut all = Registry::with_prefix("samlmd");
        all.register("lookups", "Look-ups, by source and outcome", self.lookups.clone());
        all.register("cache_hits", "Look-ups answered from memory", self.hits.clone());
        all.register("cache_misses", "Other look-ups", self.misses.clone());
        all.register("lookup_duration_seconds", "Time taken by cache misses", self.latency.clone());
        all.register("dns_lookups", "NAPTR look-ups, by DNSSEC status", self.dns.clone());
        all.register("discoveries", "Email discoveries, by outcome", self.discoveries.clone());
        all.register("renditions", "Renditions made", self.renditions.clone());
        all.register("reloads", "Reloads of the settings, by outcome", self.reloads.clone());
        all.register(
            "store_errors",
            "Failures of the store",
            ConstCounter::new(status.store_errors),
        );
        for (name, help, value) in [
            ("ready", "Whether every feed is loaded", status.ready.into()),
            ("lookups_in_flight", "Look-ups using the network", status.lookups_in_flight),
            ("cache_entries", "Answers in memory", status.cache_entries),
            ("cache_bytes", "Size of the answers in memory", status.cache_bytes),
            ("store_bytes", "Size of the store, feeds apart", status.store_bytes),
        ] {
            all.register(name, help, ConstGauge::new(value as f64));
        }
        register_feeds(&mut all, status);
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &all);
        text
    }

    fn answered_from(&self, source: Source) {
        if let Some(counter) = self.answered.get(source as usize) {
            counter.inc();
        }
    }
}

fn register_feeds(all: &mut Registry, status: &Status) {
    let mut register = |name, help, value: &dyn Fn(&super::feed::Status) -> Option<f64>| {
        let family = Family::<[(&str, String); 1], Gauge<f64, AtomicU64>>::default();
        for (feed, value) in status.feeds.iter().filter_map(|feed| Some((feed, value(feed)?))) {
            family.get_or_create(&[("feed", feed.name.clone())]).set(value);
        }
        all.register(name, help, family);
    };
    let from_now = |time: jiff::Timestamp| time.duration_since(status.now).as_secs_f64();
    register("feed_up", "Whether the last check succeeded", &|feed| {
        Some(u8::from(feed.error.is_none() && feed.checked_at.is_some()).into())
    });
    register("feed_entities", "Entities in the copy held", &|feed| Some(feed.entities.into()));
    register("feed_age_seconds", "Time since the copy was last found current", &|feed| {
        feed.checked_at.map(|time| -from_now(time))
    });
    register("feed_expiry_seconds", "Time until the copy's validUntil", &|feed| {
        feed.valid_until.map(from_now)
    });
}

fn count<const LABELS: usize>(
    counters: &Counters<LABELS>,
    labels: [(&'static str, &'static str); LABELS],
) {
    counters.get_or_create(&labels).inc();
}
