//! The `[limits]` settings: a bound on everything that a stranger can drive.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::SettingsError;
use crate::units::{Size, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// Characters in an entityID.
    pub entity_id_length: usize,
    /// A self-published document, after decompression.
    pub document_size: Size,
    /// A feed, after decompression.
    pub feed_size: Size,
    /// One entity, within any document.
    pub entity_size: Size,
    /// Depth of XML elements.
    pub nesting: usize,
    /// Redirects in one fetch.
    pub redirects: usize,
    /// Aliases and non-terminal rules in one look-up.
    pub dns_steps: usize,
    /// How long a caller waits. The work may go on, for the next caller.
    pub timeout: Span,
    /// Cold look-ups in flight.
    pub lookups: usize,
    /// Cold look-ups in flight under one registrable domain.
    pub lookups_per_domain: usize,
    /// Open connections on each listener.
    pub connections: usize,
    /// How long a client may take to send a request, or pause in reading a reply.
    pub client_timeout: Span,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            entity_id_length: 1024,
            document_size: Size::mib(16),
            feed_size: Size::mib(2048),
            entity_size: Size::mib(4),
            nesting: 100,
            redirects: 10,
            dns_steps: 10,
            // The Shibboleth IdP gives up after 5 s.
            timeout: Span(Duration::from_millis(4500)),
            lookups: 64,
            lookups_per_domain: 16,
            connections: 512,
            client_timeout: Span::secs(30),
        }
    }
}

impl Limits {
    /// Refuses limits under which nothing could be answered.
    pub fn check(&self) -> Result<(), SettingsError> {
        let zero = [
            ("entity_id_length", self.entity_id_length == 0),
            ("document_size", self.document_size.0 == 0),
            ("feed_size", self.feed_size.0 == 0),
            ("entity_size", self.entity_size.0 == 0),
            ("nesting", self.nesting == 0),
            ("timeout", self.timeout.0.is_zero()),
            ("lookups", self.lookups == 0),
            ("lookups_per_domain", self.lookups_per_domain == 0),
            ("connections", self.connections == 0),
            ("client_timeout", self.client_timeout.0.is_zero()),
        ];
        match zero.into_iter().find(|(_, is_zero)| *is_zero) {
            Some((key, _)) => {
                Err(SettingsError::new(format!("limits.{key}"), "must be above zero"))
            }
            None => Ok(()),
        }
    }
}
