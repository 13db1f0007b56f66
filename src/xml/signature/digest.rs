//! Hashing an element's canonical form as it goes by.

use aws_lc_rs::digest::{Context, Digest};

use crate::crypto::Hash;
use crate::error::Result;
use crate::xml::canonical::{Canonicaliser, Form};
use crate::xml::{Element, Event, NodeId};

/// How much canonical form gathers before it is hashed.
const BLOCK: usize = 16 << 10;

pub struct Digester {
    writer: Canonicaliser,
    context: Context,
}

impl Digester {
    /// Hashes any `prolog`, then the start tag of `apex`.
    pub fn open(apex: Element<'_>, form: Form, hash: Hash, prolog: Option<&str>) -> Result<Self> {
        let mut context = Context::new(hash.implementation());
        context.update(prolog.unwrap_or_default().as_bytes());
        let mut writer = Canonicaliser::open(apex, form, false)?;
        writer.out.reserve(BLOCK);
        Ok(Self { writer, context })
    }

    #[inline]
    pub fn feed(&mut self, event: &Event<'_>) -> Result<()> {
        self.writer.feed(event)?;
        if self.writer.out.len() >= BLOCK {
            self.context.update(self.writer.out.as_bytes());
            self.writer.out.clear();
        }
        Ok(())
    }

    /// Feeds the events of `apex`, but for its own two tags.
    pub fn feed_content<'a>(
        &mut self,
        apex: Element<'a>,
        events: impl Iterator<Item = (NodeId, Event<'a>)>,
    ) -> Result<()> {
        events.filter(|&(id, _)| id != apex.id()).try_for_each(|(_, event)| self.feed(&event))
    }

    pub fn finish(mut self, epilog: &str) -> Digest {
        self.context.update(self.writer.out.as_bytes());
        self.context.update(epilog.as_bytes());
        self.context.finish()
    }
}
