//! The sources, in the order in which they are asked.

use std::sync::Arc;

use serde_json::json;

use super::context::{Context, Setup, SharedState, content_digest};
use super::documents::Documents;
use super::naptr::{Locations, Naptr};
use super::partner::{self, Partners};
use super::rewrite::{self, Rewrites};
use super::source::{Manner, Source};
use super::well_known::WellKnown;
use super::{feed, upstream};
use crate::cache::Flush;
use crate::crypto::sha256;
use crate::error::SettingsError;
use crate::identifier::{EntityId, sha1};

pub struct Sources {
    pub context: Arc<Context>,
    pub all: Vec<Arc<dyn Source>>,
    pub documents: Arc<Documents>,
    pub locations: Locations,
    /// Names the settings that a stored document cannot be judged against again.
    pub settings_digest: String,
    /// Where the feeds are, which names their copies on disk.
    feed_origins: Vec<String>,
}

/// The settings of each kind of source.
pub struct Settings<'a> {
    pub shared: Setup<'a>,
    pub partners: &'a [partner::Settings],
    pub partners_directory: &'a partner::DirectorySettings,
    pub feeds: &'a [feed::Settings],
    pub upstreams: &'a [upstream::Settings],
    pub rewrites: &'a [rewrite::Settings],
}

impl Sources {
    /// Reads and checks every file that the settings name. Sends nothing.
    pub fn new(settings: &Settings<'_>, shared: &SharedState) -> Result<Self, SettingsError> {
        let context = Arc::new(Context::new(&settings.shared, shared)?);
        let documents = Arc::new(Documents::new(&context));
        let locations = Locations::new(&context);
        let partners = Partners::new(settings.partners, settings.partners_directory, &context)?;
        let feeds = feed::all(settings.feeds, &context)?;
        let feed_origins = feeds.iter().map(|feed| feed.origin().into()).collect();

        let mut all: Vec<Arc<dyn Source>> = Vec::new();
        all.extend(partners.map(shared_source));
        all.extend(feeds.into_iter().map(shared_source));
        all.extend(upstream::all(settings.upstreams, &documents)?.into_iter().map(shared_source));
        all.push(shared_source(Naptr::new(&documents, &locations)));
        all.push(shared_source(Rewrites::new(settings.rewrites, &documents)?));
        all.push(shared_source(WellKnown::new(&documents)));

        let settings_digest = digest(settings)?;
        Ok(Self { context, all, documents, locations, settings_digest, feed_origins })
    }

    pub fn of(&self, manner: Manner) -> impl Iterator<Item = &Arc<dyn Source>> {
        self.all.iter().filter(move |source| source.manner() == manner)
    }

    /// Gives up what only other settings had a use for. There is no way back to those after this.
    pub fn tidy_store(&self) {
        let store = &self.context.shared.store;
        store.set_capacity(self.context.cache.disk);
        self.all.iter().for_each(|source| source.tidy_store());
        if let Some(directory) = store.directory() {
            directory.keep_only_feeds(self.feed_origins.iter().map(String::as_str));
        }
    }
}

/// So a flush also reaches the sources of a reload that is under way.
impl Flush for Sources {
    fn flush(&self, entity: Option<&EntityId>) {
        let hash = entity.map(|id| sha1(id.as_str()));
        self.all.iter().for_each(|source| source.flush(hash));
    }
}

fn shared_source(source: impl Source) -> Arc<dyn Source> {
    Arc::new(source)
}

/// A DNSSEC chain, a TLS handshake and an upstream's miss leave no proof that could be checked
/// again. So what was stored under other such settings is not used.
fn digest(settings: &Settings<'_>) -> Result<String, SettingsError> {
    let Setup { dns, fetch, .. } = settings.shared;
    let mut parts = vec![
        json!(content_digest("dns.trust_anchor", &dns.trust_anchor)?),
        json!(content_digest("fetch.ca_file", &fetch.ca_file)?),
        json!(fetch.allow_networks),
        json!(settings.upstreams.iter().map(|upstream| &upstream.url).collect::<Vec<_>>()),
    ];
    // These count only if they are set, so that what the first release stored stays in use.
    if !dns.naptr || !dns.insecure_domains.is_empty() {
        let domains: Vec<_> = dns.insecure_domains.iter().map(ToString::to_string).collect();
        parts.push(json!([dns.naptr, domains]));
    }
    parts.extend(settings.rewrites.iter().map(|it| json!([it.expression, it.url])));
    Ok(hex::encode(sha256(json!(parts).to_string().as_bytes())))
}
